"""Bounds on single coordinates."""

from typing import Any, final

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import (
    Array,
    as_number,
    as_stack,
    checked,
    common_shape,
    require_bounds,
)
from samplerkit.numerics.labels import arranged, by_label, set_shape, shape_of
from samplerkit.regions.base import Region
from samplerkit.regions.combined import FROM_SCIPY, for_points, map_leaves, resized
from samplerkit.regions.constraints import Constraints, Convex, constraints

_FLOAT = np.dtype(np.float64)


@final
@by_label(lower="x", upper="x")
@attrs.frozen(eq=False, slots=False, init=False)
class Box(Convex):
    """lower <= x <= upper. A single number bounds every coordinate, so a box of two numbers fits any
    dimension. Equal bounds fix a coordinate. For a stack of targets, the bounds broadcast to its shape."""

    lower: Any
    upper: Any

    def __init__(self, lower: Any, upper: Any) -> None:
        is_plain = type(lower) is type(upper) is np.ndarray and lower.dtype == upper.dtype == _FLOAT
        fits_any = False
        if (
            is_plain
            and lower.shape == upper.shape != ()
            and 0 < lower.size == np.count_nonzero(lower < upper)
        ):
            shape = lower.shape  # which rules out NaN too. A Gibbs model may build a box at every step.
        else:
            lower, upper = as_stack("lower", lower, finite=False), as_stack("upper", upper, finite=False)
            fits_any, shape = lower.ndim == upper.ndim == 0, common_shape(lower=lower, upper=upper) or (1,)
            require_bounds(np.atleast_1d(lower), upper)
        self.__dict__.update(lower=_filled(lower, shape), upper=_filled(upper, shape), _fits_any=fits_any)
        set_shape(self, shape)

    def contains(self, x: Array) -> Any:
        return Convex.contains(for_points(self, x), x)  # type: ignore[arg-type]

    def _describe(self) -> Constraints:
        return constraints(self.dim, self.lower.ravel(), self.upper.ravel())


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


def _filled(side: Array, shape: tuple[int, ...]) -> Array:
    array = np.empty(shape)
    array[...] = side
    array.setflags(write=False)
    return array


def sides_for(box: Box, target: Any) -> tuple[Array, Array]:
    """The bounds in the shape of a stack, and in the order of its labels."""
    shape = shape_of(target)
    lower, upper = arranged(box.lower, box, target), arranged(box.upper, box, target)
    if lower.shape in [shape, (target.dim,)]:
        return lower.reshape(shape), upper.reshape(shape)
    try:
        return _filled(lower, shape), _filled(upper, shape)
    except ValueError:
        raise ArgumentError(
            f"mismatched dimensions: the target has shape {shape} but the box {lower.shape}"
        ) from None


def broadcast_boxes(region: Region, target: Any) -> Region:
    """For a target that is a stack, the region with each of its boxes in that shape."""
    if len(shape_of(target)) == 1:
        return region
    return map_leaves(region, lambda leaf: Box(*sides_for(leaf, target)) if isinstance(leaf, Box) else leaf)


@resized.register
def _resized(region: Box, dim: int) -> Box:
    if not vars(region).get("_fits_any"):
        return region
    if (box := vars(region).get("_resized")) is None or box.dim != dim:  # a Gibbs model asks at every step
        box = Box(np.full(dim, region.lower[0]), region.upper[0])
        vars(box)["_fits_any"], vars(region)["_resized"] = True, box
    return box


def _from_bounds(given: Any, dim: int) -> Region:
    """As in SciPy, single numbers bound every coordinate."""
    return resized(Box(*(np.squeeze(side) for side in (given.lb, given.ub))), dim)


FROM_SCIPY["Bounds"] = _from_bounds
