"""Where a line meets a region."""

import math

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError, asked
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.rounding import DRIFT
from samplerkit.regions.base import Region, raw_slice, slices
from samplerkit.regions.intervals import Intervals, as_intervals


def chords(region: Region, x: Array, direction: Array) -> Intervals | None:
    """`region.chord(x, direction)` as disjoint intervals; along an axis, slices serve."""
    found = asked(region.chord, "chord", x, direction)
    if found is not None:
        return as_intervals(found, "chord")
    axes = np.flatnonzero(direction)
    if len(axes) > 1:
        return None
    if len(axes) == 0:
        return [(-math.inf, math.inf)] if region.contains(x) else []
    i = int(axes[0])
    if (allowed := known_slices(region, x, i)) is None:
        return None
    ends = [((lower - x[i]) / direction[i], (upper - x[i]) / direction[i]) for lower, upper in allowed]
    return sorted((min(pair), max(pair)) for pair in ends)


def known_slices(region: Region, x: Array, i: int) -> Intervals | None:
    """None for an `Indicator`; and where equalities tie x[i] to other coordinates, and the region has no
    `chord` to say."""
    try:
        return slices(region, x, i)
    except UnsupportedError:
        return None


def slice_through(region: Region, x: Array, i: int) -> Intervals:
    """The slice through a point of the region, which must hold that point."""
    current = x.item(i)
    allowed = slices(region, x, i)
    for lower, upper in allowed:
        if lower <= current <= upper:
            return allowed
    if not allowed and np.shape(ends := raw_slice(region, x, i)) == (2,):
        lower, upper = ends  # in a corner, rounding can reverse them
        if abs(lower - current) + abs(upper - current) <= DRIFT * abs(x).max():
            return [(current, current)]
    return _stretch(allowed, current, DRIFT * abs(x).max(), f"the slice for x[{i}]", x)


def chords_through(region: Region, x: Array, direction: Array) -> Intervals | None:
    """The same along a direction, if the region can tell."""
    allowed = chords(region, x, direction)
    if allowed is None or any(lower <= 0 <= upper for lower, upper in allowed):
        return allowed
    return _stretch(allowed, 0.0, DRIFT * abs(x).max() / abs(direction).max(), "a chord through it", x)


def _stretch(allowed: Intervals, current: float, rounding: float, what: str, x: Array) -> Intervals:
    for k, (lower, upper) in enumerate(allowed):
        if lower - rounding <= current <= upper + rounding:
            return [*allowed[:k], (min(lower, current), max(upper, current)), *allowed[k + 1 :]]
    raise ArgumentError(
        f"x = {x} is outside the region: {what} is {allowed or 'empty'}. If the chain began inside, the "
        "region's bounds contradict one another or the kernel is wrong; samplerkit.testing finds where."
    )
