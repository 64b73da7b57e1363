"""Bounds on single coordinates."""

from typing import Any, final

import attrs
import numpy as np

from samplerkit.numerics.arguments import (
    Array,
    as_array,
    as_number,
    as_vector,
    broadcast,
    checked,
    require_bounds,
)
from samplerkit.numerics.labels import by_label
from samplerkit.regions.base import Region
from samplerkit.regions.combined import FROM_SCIPY, for_points, resized
from samplerkit.regions.constraints import Constraints, Convex, constraints


@final
@by_label(lower="x", upper="x")
@attrs.frozen(eq=False, slots=False)
class Box(Convex):
    """lower <= x <= upper. A single number bounds every coordinate, so a box of two numbers fits any
    dimension. Equal bounds fix a coordinate."""

    lower: Any = checked(as_array, finite=False)
    upper: Any = checked(as_array, finite=False)

    def __attrs_post_init__(self) -> None:
        sides = {"lower": self.lower, "upper": self.upper}
        lower, upper = broadcast(
            **{name: as_vector(name, side, finite=False) for name, side in sides.items()}
        )
        require_bounds(lower, upper)
        fits_any = self.lower.ndim == self.upper.ndim == 0
        vars(self).update(lower=lower, upper=upper, dim=len(lower), _fits_any=fits_any)

    def contains(self, x: Array) -> Any:
        return Convex.contains(for_points(self, x), x)  # type: ignore[arg-type]

    def _describe(self) -> Constraints:
        return constraints(self.dim, self.lower, self.upper)


@final
@attrs.frozen(eq=False, slots=False)
class Interval(Convex):
    """lower <= x <= upper in one dimension."""

    lower: float = checked(as_number, -np.inf, finite=False)
    upper: float = checked(as_number, np.inf, finite=False)

    dim = 1

    def __attrs_post_init__(self) -> None:
        require_bounds(self.lower, self.upper)

    def slice_bounds(self, x: Any, i: int) -> tuple[float, float]:
        return self.lower, self.upper

    def _describe(self) -> Constraints:
        return constraints(1, self.lower, self.upper)


@resized.register
def _resized(region: Box, dim: int) -> Box:
    if not vars(region).get("_fits_any"):
        return region
    box = Box(np.full(dim, region.lower[0]), region.upper[0])
    vars(box)["_fits_any"] = True
    return box


def _from_bounds(given: Any, dim: int) -> Region:
    """As in SciPy, single numbers bound every coordinate."""
    return resized(Box(*(np.squeeze(side) for side in (given.lb, given.ub))), dim)


FROM_SCIPY["Bounds"] = _from_bounds
