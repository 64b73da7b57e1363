"""What a region must tell, and what more it may."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import singledispatch
from typing import Any, TypeAlias

import numpy as np
from numba.extending import is_jitted

from samplerkit.errors import asked
from samplerkit.numerics.arguments import Array, as_points
from samplerkit.regions.intervals import Intervals, as_intervals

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

    def constraints(self) -> Any:
        """The region as `Constraints`, linear and quadratic, which gets it the compiled methods."""
        return None

    def as_combination(self) -> Region | None:
        """The same set as other regions joined by `&` and `|`, which methods then use in its place."""
        return None

    def compiled_slice_bounds(self) -> Any:
        """`slice_bounds` as a `numba.njit` function of (x, i), or a pair of one of (x, i, parameters) and
        that vector. It returns one tuple. By default it is `slice_bounds` itself, if that is compiled."""
        return self.slice_bounds if is_jitted(self.slice_bounds) else None

    def __and__(self, other: Any) -> Region:
        from samplerkit.regions.combined import Intersection

        return Intersection.of(self, other)

    def __or__(self, other: Any) -> Region:
        from samplerkit.regions.combined import Union

        return Union.of(self, other)

    __rand__ = __and__
    __ror__ = __or__


@singledispatch
def landmarks(region: Region) -> list[Array]:
    """Where to begin a search for points inside."""
    point = region.interior_point()
    return [] if point is None else [as_points(point, region.dim)]


@singledispatch
def why_outside(region: Region, x: Array) -> str:
    """Which constraint `x`, a point outside, breaks."""
    name = type(region).__name__
    with np.errstate(invalid="ignore"):
        i = _outside_slice(region, x)
        if i is None:
            return f"{name} does not contain it"
        allowed = " or ".join(f"[{lower}, {upper}]" for lower, upper in slices(region, x, i)) or "nothing"
    return f"x[{i}] is {x[i]}, but given the other coordinates {name} allows {allowed}"


def _outside_slice(region: Region, x: Array) -> int | None:
    for i, value in enumerate(x.tolist()):
        if not any(lower <= value <= upper for lower, upper in slices(region, x, i)):
            return i
    return None


def slices(region: Region, x: Array, i: int) -> Intervals:
    """`region.slice_bounds(x, i)` as disjoint intervals in ascending order."""
    return as_intervals(raw_slice(region, x, i), "slice_bounds")


def raw_slice(region: Region, x: Array, i: int) -> Slice:
    try:
        return asked(region.slice_bounds, "slice_bounds", x, i)
    except ValueError as error:
        if str(error).startswith(("math domain error", "expected a nonnegative input")):
            return []  # math.sqrt's way of giving NaN, on a line that misses the region
        raise
