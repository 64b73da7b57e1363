"""Flights between flat walls, a block at a time.

Between bounces a flight needs only its height and speed towards each solid wall, and a bounce changes those
by a row of the Gram matrix. So the compiled loop notes the impulses, and BLAS finds the points from them
afterwards.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from samplerkit.kernels.bouncing.flight import Planes, time_in_well, time_on_line
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined, vectorized_sum
from samplerkit.numerics.stream import Stream, normals, uniform


def fly_blocks(
    x: Array, out: Array, planes: Planes, well: bool, duration: float, limit: int, stream: Stream
) -> tuple[int, int]:
    """As `fly`. Each flight of a block assumes that those before it were accepted, so a refusal ends the
    block."""
    solid, done, bounces, refused = planes.normals[: planes.solid], 0, 0, 0
    count = 128 if len(solid) == len(planes.limits) else 32
    while done < len(out):
        count = min(count, len(out) - done)
        velocities, times, hits = normals(count, len(x), stream), np.empty(count), np.zeros(count, np.int64)
        impulses = velocities @ solid.T  # it holds the speeds until their flight is over
        _fly(
            solid @ x,
            impulses,
            times,
            hits,
            planes.limits[: len(solid)],
            planes.gram,
            well,
            duration,
            limit,
            np.empty(len(solid)),
            np.zeros(len(solid) + -len(solid) % 8, np.uint8),
            stream,
        )
        _add_free_flights(x, velocities, times, well, points := impulses @ solid)
        # The solid walls too: rounding must not carry a draw through.
        is_good = (points @ planes.normals.T <= planes.limits).all(axis=1) & (hits <= limit)
        good = count if is_good.all() else int(is_good.argmin())
        out[done : done + good], x = points[:good], points[good - 1] if good else x
        bounces, done = bounces + int(hits[: good + 1].sum()), done + good
        if good < count:
            out[done], done, refused = x, done + 1, refused + 1
        count = min(2 * count, 128) if good == count else max(count // 2, 2)
    return bounces, refused


@compiled
def _fly(
    heights: Array,
    impulses: Array,
    times: Array,
    hits: NDArray[np.int64],
    limits: Array,
    gram: Array,
    well: bool,
    duration: float,
    limit: int,
    speeds: Array,
    flags: NDArray[np.uint8],
    stream: Stream,
) -> None:
    """A bounce's entry in `impulses` is how far it has moved the end of the flight along its wall's normal.

    Only walls that may be hit within a horizon, of a few times between bounces, have that time worked out.
    """
    words, horizon = flags.view(np.uint64), duration / len(limits)
    for n in range(len(times)):
        times[n] = duration * (0.5 + uniform(stream))  # a fixed duration could make the chain periodic
        for j in range(len(limits)):
            speeds[j], impulses[n, j] = impulses[n, j], 0.0
        left, time, kick, wall = math.tan(times[n] / 2) if well else times[n], 0.0, 0.0, 0
        while hits[n] <= limit:
            _move_and_flag(heights, speeds, limits, gram[wall], time, kick, well, horizon, flags)
            time, kick = horizon, 0.0
            for word in range(len(words)):
                marks = words[word]
                while marks:
                    j = 8 * word + int(np.int64(trailing_zeros(marks)) >> 3)  # type: ignore[call-arg]
                    marks &= marks - np.uint64(1)
                    due = (
                        time_in_well(heights[j], speeds[j], limits[j])
                        if well
                        else time_on_line(heights[j], speeds[j], limits[j])
                    )
                    wall, time = (j, due) if due < time else (wall, time)
            if time >= left:
                break
            left = (left - time) / (1 + left * time) if well else left - time
            if time < horizon:
                sine, versine = _turn(time, well)
                kick = 2 * (speeds[wall] - (heights[wall] * sine + speeds[wall] * versine) * well)
                impulses[n, wall] -= kick * _turn(left, well)[0]
                hits[n] += 1
            horizon = min(0.9 * horizon + 0.3 * time, duration) + 1e-300
        sine, versine = _turn(left, well)
        for j in range(len(limits)):
            heights[j] += speeds[j] * sine - heights[j] * versine


@compiled
def _add_free_flights(x: Array, velocities: Array, times: Array, well: bool, points: Array) -> None:
    for n in range(len(points)):
        cosine, sine = (math.cos(times[n]), math.sin(times[n])) if well else (1.0, times[n])
        start = points[n - 1] if n else x
        for i in range(len(x)):
            points[n, i] += cosine * start[i] + sine * velocities[n, i]


@inlined
def _turn(time: float, well: bool) -> tuple[float, float]:
    """The sine and 1 less the cosine, for `time` as in `flight`."""
    return (2 * time / (1 + time * time), 2 * time * time / (1 + time * time)) if well else (time, 0.0)


@vectorized_sum
def _move_and_flag(
    heights: Array,
    speeds: Array,
    limits: Array,
    row: Array,
    time: float,
    kick: float,
    well: bool,
    horizon: float,
    flags: NDArray[np.uint8],
) -> None:
    """Move on to the last bounce and make it. In the well, the flag bounds the quadratic of
    `time_in_well`."""
    sine, versine = _turn(time, well)
    if well:
        for j in range(len(limits)):
            height = heights[j] + (speeds[j] * sine - heights[j] * versine)
            speed = speeds[j] - (heights[j] * sine + speeds[j] * versine) - kick * row[j]
            heights[j], speeds[j], far = height, speed, limits[j] + height
            reach = horizon * (2 * speed - (far if far < 0 else 0.0) * horizon)
            flags[j] = limits[j] - height <= reach
    else:
        for j in range(len(limits)):
            height, speed = heights[j] + speeds[j] * time, speeds[j] - kick * row[j]
            heights[j], speeds[j], flags[j] = height, speed, limits[j] - height <= speed * horizon
