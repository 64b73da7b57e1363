"""A particle that bounces off linear and quadratic walls: on straight lines, or in the unit normal's well.

In the well it follows x cos t + v sin t, and time is kept as u = tan(t / 2). A flat wall is then hit at a
root of a quadratic in u, with no trigonometry in the loop.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined, vectorized_sum
from samplerkit.numerics.rounding import ROUNDING
from samplerkit.numerics.stream import Stream, normal, uniform
from samplerkit.regions.walls import curved_chord


class Planes(NamedTuple):
    """normals @ x <= limits, for unit normals."""

    normals: Array
    limits: Array
    gram: Array
    """normals @ normals.T for the solid walls, or empty if that would be too large."""
    solid: int
    """How many of the walls, from the first, are bounced off. A flight that ends past another is refused."""


class Bowls(NamedTuple):
    """|(matrix @ x - centers)[part k]| <= 1, as in `Walls`."""

    matrix: Array
    centers: Array
    parts: NDArray[np.int64]


@compiled
def fly(
    x: Array,
    out: Array,
    planes: Planes,
    bowls: Bowls | None,
    well: bool,
    duration: float,
    limit: int,
    stream: Stream,
    scratch: tuple[Array, ...],
    tails: tuple[float, Array] | None,
) -> tuple[int, int]:
    """One flight with a fresh velocity for each row of `out`. Gives the bounces, and the flights refused.

    A flight of more than `limit` bounces is refused. Its reverse has as many, so the chain stays reversible.
    For a t, `tails` has its df and a gamma draw for each flight, which sets the scale of the velocity.
    """
    dim, y, v, heights = len(x), scratch[0][0], scratch[0][1], scratch[1][0]
    bounces = refused = 0
    multiply(planes.normals, x, heights)
    for n in range(len(out)):
        heat = 1.0
        if tails is not None:
            heat = tails[0]
            for i in range(dim):
                heat += x[i] * x[i]
            heat = math.sqrt(heat / 2 / tails[1][n])
        for i in range(dim):
            y[i], v[i] = x[i], heat * normal(stream)
        left = duration * (0.5 + uniform(stream))  # a fixed duration could make the chain periodic
        hits = glide(y, v, left, planes, bowls, well, limit, scratch)
        bounces += hits
        multiply(planes.normals, y, heights)
        inside = hits <= limit
        for j in range(len(heights)):  # the solid ones too: rounding must not carry a draw through
            inside &= heights[j] <= planes.limits[j]
        if inside:
            for i in range(dim):
                x[i] = y[i]
        else:
            refused += 1
            multiply(planes.normals, x, heights)
        for i in range(dim):
            out[n, i] = x[i]
    return bounces, refused


@inlined
def glide(
    y: Array,
    v: Array,
    left: float,
    planes: Planes,
    bowls: Bowls | None,
    well: bool,
    limit: int,
    scratch: tuple[Array, ...],
) -> int:
    """Move y and v on for a time, and give the bounces; or stop at one past the limit.

    `scratch` has three rows each for the point, the walls and the bowls. The walls' first holds normals @ y.
    """
    for_point, for_walls, for_bowls = scratch
    count, gram, push = planes.solid, planes.gram, for_point[2]
    normals, limits = planes.normals[:count], planes.limits[:count]
    heights, speeds, times = for_walls[0][:count], for_walls[1][:count], for_walls[2][:count]
    keys, left, hits = times.view(np.int64), math.tan(left / 2) if well else left, 0
    multiply(normals, v, speeds)
    while hits <= limit:
        wall = _first_wall(heights, speeds, limits, well, times, keys)
        time = times[wall] if count else math.inf
        if bowls is not None:
            for k in range(len(bowls.parts) - 1):
                exit_time = _leave_bowl(bowls, k, y, v, well, min(time, left), for_bowls)
                if exit_time < time:
                    time, wall = exit_time, count + k
        _drift(y, v, min(time, left), well)
        if time >= left:
            break
        _drift(heights, speeds, time, well)
        left = (left - time) / (1 + left * time) if well else left - time
        hits += 1
        if wall < count:
            speed = speeds[wall]
            _subtract(v, 2 * speed, normals, wall)
            if len(gram):
                _subtract(speeds, 2 * speed, gram, wall)
                continue
        elif bowls is not None:
            _reflect_in_bowl(bowls, wall - count, y, v, push, for_bowls[0])
        multiply(normals, v, speeds)
    return hits


@inlined
def _first_wall(
    heights: Array, speeds: Array, limits: Array, well: bool, times: Array, keys: NDArray[np.int64]
) -> int:
    """Fill in when each wall is hit, and say which is first."""
    count = len(limits)
    if well:
        for j in range(count):
            times[j] = time_in_well(heights[j], speeds[j], limits[j])
    else:
        for j in range(count):
            times[j] = time_on_line(heights[j], speeds[j], limits[j])
    # Positive floats sort like their bits. With the index in the lowest bits, one SIMD minimum finds both.
    mask, least = 1, 2**63 - 1
    while mask < count:
        mask = 2 * mask + 1
    for j in range(count):
        least = min(least, (keys[j] & ~mask) | j)
    return least & mask


@inlined
def time_in_well(height: float, speed: float, limit: float) -> float:
    """(limit + height) u^2 - 2 speed u + slack = 0, by whichever form of the root does not cancel."""
    slack, far = max(limit - height, 0.0), limit + height
    discriminant = speed * speed - far * slack
    total = abs(speed) + math.sqrt(abs(discriminant))
    time = (slack if speed > 0 else total) / (total if speed > 0 else -far)
    return abs(time) if (discriminant >= 0) & ((speed > 0) | (far < 0)) else math.inf


@inlined
def time_on_line(height: float, speed: float, limit: float) -> float:
    time = max(limit - height, 0.0) / speed
    return abs(time) if speed > 0 else math.inf


@inlined
def _drift(position: Array, velocity: Array, time: float, well: bool) -> None:
    if well:
        sine, versine = 2 * time / (1 + time * time), 2 * time * time / (1 + time * time)
        for i in range(len(position)):
            x, v = position[i], velocity[i]
            position[i], velocity[i] = x + (v * sine - x * versine), v - (x * sine + v * versine)
    else:
        for i in range(len(position)):
            position[i] += time * velocity[i]


@vectorized_sum
def _subtract(vector: Array, amount: float, matrix: Array, row: int) -> None:
    for i in range(len(vector)):
        vector[i] -= amount * matrix[np.uint64(row), i]


@vectorized_sum
def multiply(matrix: Array, x: Array, out: Array) -> None:
    for j in range(len(out)):
        total = 0.0
        for i in range(len(x)):
            total += matrix[j, i] * x[i]
        out[j] = total


@compiled
def _leave_bowl(
    bowls: Bowls, k: int, x: Array, v: Array, well: bool, horizon: float, scratch: Array
) -> float:
    """When the particle first leaves ellipsoid k; inf if that is past the horizon.

    In the well the squared radius is bounded by a parabola, whose root is a step that cannot pass the exit.
    The steps converge quadratically, and unlike the roots of the quartic they cannot miss a grazing exit.
    """
    start, stop = bowls.parts[k], bowls.parts[k + 1]
    centers, image, motion = bowls.centers[start:stop], scratch[0][start:stop], scratch[1][start:stop]
    multiply(bowls.matrix[start:stop], x, image)
    multiply(bowls.matrix[start:stop], v, motion)
    force = 0.0
    for center in centers:
        force += center * center
    force, elapsed = 1 + math.sqrt(force), 0.0  # bounds the acceleration while inside
    while elapsed < horizon:
        square, cross, room = 0.0, 0.0, 1.0
        for i in range(len(image)):
            inner = image[i] - centers[i]
            square, cross, room = square + motion[i] ** 2, cross + motion[i] * inner, room - inner * inner
        if not well:
            return curved_chord(square, cross, max(room, 0.0))[1]
        if not (room > ROUNDING * force or cross < 0):
            return elapsed
        bound = (math.sqrt(square) + math.sqrt(force)) ** 2 + force  # holds for steps up to 1 / sqrt(force)
        step = min(curved_chord(bound, cross, max(room, 0.0))[1], 1 / math.sqrt(force))
        time = max(step / 2, 1e-17 / math.sqrt(bound))  # below tan(step / 2), and never 0
        if elapsed * time >= 1:
            break
        _drift(image, motion, time, True)
        elapsed = (elapsed + time) / (1 - elapsed * time)
    return math.inf


@compiled
def _reflect_in_bowl(bowls: Bowls, k: int, x: Array, v: Array, push: Array, scratch: Array) -> None:
    start, stop = bowls.parts[k], bowls.parts[k + 1]
    image = scratch[start:stop]
    multiply(bowls.matrix[start:stop], x, image)
    push.fill(0.0)
    for row in range(start, stop):
        _subtract(push, image[row - start] - bowls.centers[row], bowls.matrix, row)
    along = length = 0.0
    for i in range(len(v)):
        along, length = along + push[i] * v[i], length + push[i] ** 2
    for i in range(len(v)):
        v[i] -= 2 * along / length * push[i]
