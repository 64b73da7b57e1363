"""A region on a Dirichlet's first k - 1 components, seen from all k."""

import math
from typing import Any

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import identity
from samplerkit.regions.base import Region, Slice, landmarks, why_outside
from samplerkit.regions.constraints import Constraints, constraints
from samplerkit.regions.intervals import as_slice
from samplerkit.regions.lines import chords
from samplerkit.regions.membership import contains_all


@attrs.frozen(eq=False, slots=False)
class Leading(Region):
    """A region on all coordinates but the last: a Dirichlet's remainder."""

    region: Region

    vectorized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", self.region.dim + 1)

    def slice_bounds(self, x: Array, i: int) -> Slice:
        if i < self.region.dim:
            return self.region.slice_bounds(x[:-1], i)
        return as_slice([(-math.inf, math.inf)] if self.contains(x) else [])

    def chord(self, x: Array, direction: Array) -> Slice | None:
        return chords(self.region, x[:-1], direction[:-1])

    def contains(self, x: Array) -> Any:
        return self.region.contains(x[:-1]) if x.ndim == 1 else contains_all(self.region, x[:, :-1])

    def constraints(self) -> Constraints | None:
        if (inner := self.region.constraints()) is None:
            return None
        drop_last = identity(self.dim)[:-1]
        return constraints(
            self.dim,
            np.append(inner.lower, -np.inf),
            np.append(inner.upper, np.inf),
            (inner.A @ drop_last, inner.row_lower, inner.row_upper),
            [(matrix @ drop_last, center) for matrix, center in inner.ellipsoids],
        )


@landmarks.register
def _landmarks(region: Leading) -> list[Array]:
    return [np.append(point, 1 - point.sum()) for point in landmarks(region.region)]


@why_outside.register
def _why_outside(region: Leading, x: Array) -> str:
    return why_outside(region.region, x[:-1])


def as_given(region: Region) -> Region:
    """The user's own, which reads the first `dim` coordinates of a point."""
    return region.region if isinstance(region, Leading) else region
