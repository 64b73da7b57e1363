"""The simplex."""

from typing import final

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array, checked
from samplerkit.numerics.memory import as_size
from samplerkit.regions.constraints import Constraints, Convex, constraints


@final
@attrs.frozen(eq=False, slots=False)
class Simplex(Convex):
    """x >= 0 and sum(x) <= 1."""

    dim: int = checked(as_size)

    def interior_point(self) -> Array:
        return np.full(self.dim, 1 / (self.dim + 1))

    def _describe(self) -> Constraints:
        return constraints(self.dim, lower=0.0, rows=(np.ones((1, self.dim)), -np.inf, 1.0))
