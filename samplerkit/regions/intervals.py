"""Subsets of a line, as lists of disjoint (lower, upper) in ascending order."""

import math
from typing import Any, TypeAlias

import numpy as np

from samplerkit.errors import ArgumentError

Intervals: TypeAlias = list[tuple[float, float]]


def as_intervals(found: Any, source: str) -> Intervals:
    """Read one pair or a list of pairs. Pairs that are reversed, NaN or complex are empty."""
    if type(found) is tuple and len(found) == 2:
        lower, upper = found
        if isinstance(lower, float | int) and isinstance(upper, float | int):
            return [(float(lower), float(upper))] if lower <= upper else []
    try:
        pairs = np.asarray(found)
        if pairs.dtype.kind not in "biufc" or (pairs.size not in (0, 2) and pairs.shape[1:] != (2,)):
            raise ValueError
    except ValueError:
        raise ArgumentError(
            f"{source} must return (lower, upper) or a list of such pairs, not {found!r:.80}"
        ) from None
    pairs = pairs.reshape(-1, 2)
    return unite(
        [(a, b) for a, b in pairs[np.isreal(pairs).all(axis=1)].real.astype(float).tolist() if a <= b]
    )


def as_slice(intervals: Intervals) -> Any:
    """The form that regions return: one pair where one will do."""
    if len(intervals) > 1:
        return intervals
    return intervals[0] if intervals else (math.inf, -math.inf)


def unite(intervals: Intervals) -> Intervals:
    merged: Intervals = []
    for lower, upper in sorted(intervals):
        if merged and lower <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], upper)
        else:
            merged.append((lower, upper))
    return merged


def intersect(first: Intervals, second: Intervals) -> Intervals:
    return [(max(a, c), min(b, d)) for a, b in first for c, d in second if a <= d and c <= b]


def within(lower: float, upper: float) -> float:
    """A point well inside an interval."""
    if lower > -math.inf:
        return lower / 2 + upper / 2 if upper < math.inf else lower + abs(lower) + 1
    return upper - abs(upper) - 1 if upper < math.inf else 0.0
