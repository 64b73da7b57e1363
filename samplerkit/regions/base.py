"""What a region must tell, and what more it may."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_points
from samplerkit.regions.intervals import Intervals, as_intervals

if TYPE_CHECKING:
    from samplerkit.regions.constraints import Constraints

Slice: TypeAlias = Any
"""(lower, upper), or a list of such pairs. It is empty if lower > upper or either is NaN."""


class Region(ABC):
    """A set of points. Give `dim` and `slice_bounds`; the rest is optional and must agree with them."""

    dim: int

    vectorized: bool = False
    """Whether `contains` also takes a stack of points, (n, dim), and gives n answers."""

    @abstractmethod
    def slice_bounds(self, x: Array, i: int) -> Slice:
        """The values of x[i] that put x in the region, given the other coordinates, whatever x[i] is now."""

    def contains(self, x: Array) -> Any:
        points = as_points(x, self.dim)
        if points.ndim > 1:
            return np.apply_along_axis(self.contains, -1, points)
        with np.errstate(invalid="ignore"):
            return _outside_slice(self, points) is None

    def chord(self, x: Array, direction: Array) -> Slice | None:
        """The values of t that put x + t * direction in the region. None for "not known"."""
        return None

    def interior_point(self) -> Array | None:
        """A point well inside. None for "not known"."""
        return None

    def constraints(self) -> Constraints | None:
        """The region as linear and quadratic constraints, which gets it the compiled methods."""
        return None

    def __and__(self, other: Any) -> Region:
        from samplerkit.regions.combined import Intersection

        return Intersection.of(self, other)

    def __or__(self, other: Any) -> Region:
        from samplerkit.regions.combined import Union

        return Union.of(self, other)

    __rand__ = __and__
    __ror__ = __or__

    def _landmarks(self) -> list[Array]:
        """Where to begin a search for points inside."""
        point = self.interior_point()
        return [] if point is None else [as_points(point, self.dim)]

    def _violation(self, x: Array) -> str:
        """Which constraint `x`, a point outside, breaks."""
        name = type(self).__name__
        with np.errstate(invalid="ignore"):
            i = _outside_slice(self, x)
            if i is None:
                return f"{name} does not contain it"
            allowed = " or ".join(f"[{lower}, {upper}]" for lower, upper in slices(self, x, i)) or "nothing"
        return f"x[{i}] is {x[i]}, but given the other coordinates {name} allows {allowed}"


def _outside_slice(region: Region, x: Array) -> int | None:
    for i, value in enumerate(x.tolist()):
        if not any(lower <= value <= upper for lower, upper in slices(region, x, i)):
            return i
    return None


def slices(region: Region, x: Array, i: int) -> Intervals:
    """`region.slice_bounds(x, i)` as disjoint intervals in ascending order."""
    try:
        found = region.slice_bounds(x.copy(), i)
    except ValueError as error:
        if str(error).startswith(("math domain error", "expected a nonnegative input")):
            return []  # math.sqrt's way of giving NaN, on a line that misses the region
        raise
    return as_intervals(found, "slice_bounds")


def chords(region: Region, x: Array, direction: Array) -> Intervals | None:
    """`region.chord(x, direction)` as disjoint intervals; along an axis, slices serve."""
    found = region.chord(x.copy(), direction)
    if found is not None:
        return as_intervals(found, "chord")
    axes = np.flatnonzero(direction)
    if len(axes) > 1:
        return None
    if len(axes) == 0:
        return [(-math.inf, math.inf)] if region.contains(x) else []
    i = int(axes[0])
    ends = [
        ((lower - x[i]) / direction[i], (upper - x[i]) / direction[i])
        for lower, upper in slices(region, x, i)
    ]
    return sorted((min(pair), max(pair)) for pair in ends)


def contains_all(region: Region, points: Array) -> NDArray[np.bool_]:
    """Whether the region contains each row of `points`."""
    if region.vectorized:
        return np.asarray(region.contains(points), dtype=bool).reshape(len(points))
    return np.array([bool(region.contains(x)) for x in points], dtype=bool)


def require_dim(part: Any) -> int:
    """The `dim` of a user's target or region."""
    dim = getattr(part, "dim", None)
    if not isinstance(dim, int | np.integer) or dim < 1:
        raise ArgumentError(f"{type(part).__name__}.dim must be a positive integer, not {dim!r}")
    return int(dim)
