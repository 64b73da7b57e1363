"""Ordered coordinates."""

from functools import lru_cache
from typing import final

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array, checked
from samplerkit.numerics.matrices import identity
from samplerkit.numerics.memory import as_size
from samplerkit.regions.constraints import Constraints, Convex, constraints


@final
@attrs.frozen(eq=False, slots=False)
class Ordered(Convex):
    """x[0] <= x[1] <= ... <= x[dim - 1]."""

    dim: int = checked(as_size)

    def interior_point(self) -> Array:
        return np.arange(1.0, self.dim + 1) * (2 / (self.dim * (self.dim + 1)))  # suits a Dirichlet too

    def _describe(self) -> Constraints:
        return _ascending(self.dim)


@lru_cache(maxsize=8)
def _ascending(dim: int) -> Constraints:
    return constraints(dim, rows=(identity(dim)[:-1] - identity(dim)[1:], -np.inf, 0.0))
