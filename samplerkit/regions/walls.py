"""Linear and quadratic constraints as compiled loops see them, and where a line leaves them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import allocating, compiled, inlined
from samplerkit.numerics.matrices import Rows, dot
from samplerkit.numerics.rounding import CANCELLED, DRIFT, ROUNDING


class Walls(NamedTuple):
    """lower <= flat @ x <= upper, and for each ellipsoid k, |(curved @ x - centers)[part k]| <= 1."""

    flat: Rows
    lower: Array
    upper: Array
    curved: Rows
    centers: Array
    parts: NDArray[np.int64]
    """Part k is parts[k]:parts[k + 1]."""


@inlined
def flat_chord(value: float, slope: float, lower: float, upper: float) -> tuple[float, float]:
    """The t with lower <= value + slope t <= upper, for a slope that is not 0."""
    first, second = (lower - value) / slope, (upper - value) / slope
    return min(first, second), max(first, second)


@inlined
def curved_chord(square: float, cross: float, room: float) -> tuple[float, float]:
    """The t with square t^2 + 2 cross t <= room. None gives (inf, -inf)."""
    discriminant = cross * cross + square * room
    if square == 0 and room >= 0:
        return -math.inf, math.inf
    if square == 0 or discriminant < 0:
        return math.inf, -math.inf
    # The root further from 0 has no cancellation; the product of the roots gives the other.
    far = -(cross + math.copysign(math.sqrt(discriminant), cross))
    if far == 0:
        return 0.0, 0.0
    return min(far / square, -room / far), max(far / square, -room / far)


@inlined
def chord_through(walls: Walls, x: Array, direction: Array, may_be_flat: bool) -> tuple[float, float]:
    """The t that keep x + t direction inside the walls; lower > upper if there is none.

    With `may_be_flat`, the line may lie in a wall, and a slope at rounding level is taken for 0.
    """
    lower, upper = -math.inf, math.inf
    for i in range(len(walls.lower)):
        value, slope = dot(walls.flat, i, x), dot(walls.flat, i, direction)
        if slope != 0 and not (may_be_flat and abs(slope) <= ROUNDING * _magnitude(walls.flat, i, direction)):
            first, last = flat_chord(value, slope, walls.lower[i], walls.upper[i])
            lower, upper = max(lower, first), min(upper, last)
        elif max(walls.lower[i] - value, value - walls.upper[i]) > CANCELLED * _magnitude(walls.flat, i, x):
            return math.inf, -math.inf
    for k in range(len(walls.parts) - 1):
        shift = 0.0
        for _ in range(2):  # from far outside the roots cancel, so go again from the nearest point
            square, cross, room = 0.0, 0.0, 1.0
            for i in range(walls.parts[k], walls.parts[k + 1]):
                slope = dot(walls.curved, i, direction)
                value = dot(walls.curved, i, x) - walls.centers[i] + shift * slope
                square, cross, room = square + slope * slope, cross + slope * value, room - value * value
            if room > -1 or square == 0 or shift != 0:
                break
            shift = -cross / square
        first, last = curved_chord(square, cross, room)
        lower, upper = max(lower, shift + first), min(upper, shift + last)
    return lower, upper


@inlined
def _magnitude(rows: Rows, i: int, x: Array) -> float:
    """The sum of the sizes of the terms of row i times x, which scales its rounding error."""
    total = 0.0
    for k in range(rows.pointers[i], rows.pointers[i + 1]):
        total += abs(rows.values[k] * x[rows.indices[k]])
    return total


@compiled
def broken_wall(walls: Walls, x: Array, tolerance: float) -> int:
    """The first wall that x is outside, flat ones first, or -1. The tolerance is relative."""
    for i in range(len(walls.lower)):
        value = dot(walls.flat, i, x)
        if not walls.lower[i] <= value <= walls.upper[i]:
            excess = max(walls.lower[i] - value, value - walls.upper[i])
            allowed = max(tolerance, DRIFT) if walls.lower[i] == walls.upper[i] else tolerance
            if not excess < allowed * _magnitude(walls.flat, i, x):
                return i
    for k in range(len(walls.parts) - 1):
        square, size = 0.0, 1.0
        for i in range(walls.parts[k], walls.parts[k + 1]):
            square += (dot(walls.curved, i, x) - walls.centers[i]) ** 2
            size = max(size, abs(walls.centers[i]))
        if not square <= 1 + tolerance * size:
            return len(walls.lower) + k
    return -1


@compiled
def is_clear(walls: Walls, x: Array, margin: float) -> bool:
    """Whether x is inside each flat wall by more than this share of its terms."""
    for i in range(len(walls.lower)):
        value, error = dot(walls.flat, i, x), margin * _magnitude(walls.flat, i, x)
        if not (walls.lower[i] < value - error and value + error < walls.upper[i]):
            return False
    return True


@allocating
def inside_walls(walls: Walls, points: Array, tolerance: float) -> NDArray[np.bool_]:
    inside = np.empty(len(points), dtype=np.bool_)
    for n in range(len(points)):
        inside[n] = broken_wall(walls, points[n], tolerance) < 0
    return inside
