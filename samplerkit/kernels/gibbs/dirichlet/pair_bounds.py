"""Moves that share out x[i] + x[j] anew, for points whose components may be as small as 1e-300.

A step t added to x[i] would lose a small component to rounding. So bounds come as four numbers: lower
and upper for x[i], then for x[j]. They describe one interval, and each is accurate where it is small.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import Rows
from samplerkit.numerics.rounding import ROUNDING
from samplerkit.regions.walls import curved_chord, flat_chord

PairBounds: TypeAlias = tuple[float, float, float, float]


class PairWalls(NamedTuple):
    """A box, other linear constraints by row and by column, and ellipsoids as dense columns."""

    lower: Array
    upper: Array
    rows: Rows
    columns: Rows
    row_lower: Array
    row_upper: Array
    curved: Array
    centers: Array
    parts: np.ndarray


@inlined
def pair_bounds(walls: PairWalls, x: Array, i: int, j: int) -> PairBounds:
    lower, upper, rows, columns, row_lower, row_upper, curved, centers, parts = walls
    total = min(x[i] + x[j], 1.0)
    bounds = (
        max(lower[i], total - upper[j]),
        min(upper[i], total - lower[j]),
        max(lower[j], total - upper[i]),
        min(upper[j], total - lower[i]),
    )
    for side in range(2):
        column = np.uint64(j if side else i)
        for entry in range(columns.pointers[column], columns.pointers[column + np.uint64(1)]):
            row = columns.indices[entry]
            mine = theirs = others = 0.0
            for k in range(rows.pointers[row], rows.pointers[row + np.uint32(1)]):
                at, value = rows.indices[k], rows.values[k]
                mine += value if at == i else 0.0
                theirs += value if at == j else 0.0
                others += 0.0 if (at == i) | (at == j) else value * x[at]
            bounds = narrowed(bounds, mine, theirs, others, total, row_lower[row], row_upper[row])
    for k in range(len(parts) - 1):
        first, last = _curved_limits(curved, centers, parts[k], parts[k + 1], x, i, j)
        bounds = _meet(bounds, (x[i] + first, x[i] + last, x[j] - last, x[j] - first))
    return around(bounds, x[i], x[j])


@inlined
def narrowed(
    bounds: PairBounds, mine: float, theirs: float, others: float, total: float, lower: float, upper: float
) -> PairBounds:
    """With lower <= mine u + theirs v + others <= upper too, for the two values u + v = total."""
    if not abs(mine - theirs) > 10 * ROUNDING * abs(mine):
        return bounds
    low, high = flat_chord(others + theirs * total, mine - theirs, lower, upper)
    rest_low, rest_high = flat_chord(others + mine * total, theirs - mine, lower, upper)
    return _meet(bounds, (low, high, rest_low, rest_high))


@inlined
def _meet(a: PairBounds, b: PairBounds) -> PairBounds:
    return max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])


@inlined
def around(bounds: PairBounds, first: float, second: float) -> PairBounds:
    """Holding the present values, which are inside whatever rounding says."""
    return min(bounds[0], first), max(bounds[1], first), min(bounds[2], second), max(bounds[3], second)


@compiled
def _curved_limits(
    curved: Array, centers: Array, start: int, stop: int, x: Array, i: int, j: int
) -> tuple[float, float]:
    square, cross, room = 0.0, 0.0, 1.0
    for row in range(start, stop):
        value, slope = -centers[row], curved[row, i] - curved[row, j]
        for k in range(len(x)):
            value += curved[row, k] * x[k]
        square, cross, room = square + slope * slope, cross + slope * value, room - value * value
    return curved_chord(square, cross, max(room, 0.0))


@inlined
def shares(bounds: PairBounds, total: float) -> PairBounds:
    """The bounds as fractions of the total."""
    return bounds[0] / total, min(bounds[1] / total, 1.0), bounds[2] / total, min(bounds[3] / total, 1.0)


@inlined
def share_out(total: float, share: float, rest: float, bounds: PairBounds) -> tuple[float, float]:
    """The new x[i] and x[j]. The larger is the total less the smaller, so that the sum does not drift."""
    first = total * share if share <= rest else total - total * rest
    second = total - total * share if share <= rest else total * rest
    if math.isnan(first):
        return first, second
    return min(max(first, bounds[0]), bounds[1]), min(max(second, bounds[2]), bounds[3])
