"""The truncated normal from a table of cells of equal area (Chopin 2011, arXiv 1201.6140).

The cells cover the density, so a uniform point in the cells that meet an interval is a proposal. Nearly
all of a cell lies under the density, and a point there is accepted without evaluating anything. After a
rejection any exact method may take over; Robert's does, which keeps the usual path free of loops.
"""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from samplerkit.draws.broadcasting import Family, Size
from samplerkit.draws.robert import VAST, robert_between
from samplerkit.numerics.arguments import Array, Seed
from samplerkit.numerics.jit import allocating, compiled, inlined
from samplerkit.numerics.stream import Stream, bits, exponential, fill_uniforms, seeded, uniform

_AREA = 1 / 512
"""Of each cell, where the density's peak is 1. So also the narrowest's width. It gives under 2^11 cells."""

_REACH = 4.0
"""Somewhere in the last cell."""

_FAR = 2.3
"""Where the tail has too few cells left."""

_FEWEST_CELLS = 12
"""With fewer, too much of them lies outside the interval, and Robert's proposals do better."""


def _table() -> tuple[Array, Array]:
    """The cells' edges, and the share of each cell's height that is all under the density."""
    right = [0.0]
    while (height := math.exp(-(right[-1] ** 2) / 2)) > _AREA * right[-1]:  # until the tail fits in one cell
        right.append(right[-1] + _AREA / height)
    edges = np.array([*right, math.inf])
    cores = np.exp(-np.diff(edges**2) / 2)
    return np.concatenate([-edges[:0:-1], edges]), np.concatenate([cores[::-1], cores])


_EDGES, _CORES = _table()
_STRETCHES = np.where(_CORES > 0, np.diff(_EDGES), 0) / np.maximum(_CORES, 1e-300)
"""A level within a cell's core, times this, is a uniform place along the cell."""
_TAIL = float(_EDGES[-2])
_CELL_AT = (np.searchsorted(_EDGES, np.arange(-_REACH, _REACH + 2 * _AREA, _AREA), "right") - 1).astype("u2")


@inlined
def normal_between(mean: float, sd: float, lower: float, upper: float, stream: Stream) -> float:
    """A draw from the normal on [lower, upper], or NaN for invalid arguments."""
    start, stop = (lower - mean) / sd, (upper - mean) / sd
    near = max(start, -stop)
    if _FAR < near < 1e100 and (stop - start) * near > 1 and 0 < sd < VAST:
        excess = exponential(stream) / near  # out here the tangent at the bound fits well, with no set-up
        x = lower + sd * excess if start > 0 else upper - sd * excess
        if 2 * exponential(stream) > excess * excess and lower <= x <= upper:
            return x
    elif start < stop and 0 < sd < VAST:
        first = np.int64(_CELL_AT[_grid_point(start)])
        count = np.int64(_CELL_AT[_grid_point(stop) + np.uint64(1)]) - first + 1
        if count >= _FEWEST_CELLS:
            # A uniform times the count, with 53 bits after the point: the cell, then the level within it.
            place = (bits(stream) >> np.uint64(11)) * np.uint64(count)
            cell = np.uint64(first) + (place >> np.uint64(53))
            level = np.int64(place & np.uint64(2**53 - 1)) * 2.0**-53
            left, right = _EDGES[cell], _EDGES[cell + np.uint64(1)]
            z = left + uniform(stream) * (right - left)
            if level >= _CORES[cell]:
                z = _outside_core(z, left, right, level, stream)
            if start <= z <= stop:
                return min(max(mean + sd * z, lower), upper)  # the limits undo rounding only
    return robert_between(mean, sd, lower, upper, stream)[0]


@inlined
def _grid_point(z: float) -> np.uint64:
    z = z if z > -_REACH else -_REACH  # also for NaN
    return np.uint64(np.int32(((z if z < _REACH else _REACH) + _REACH) / _AREA))


@compiled
def _outside_core(z: float, left: float, right: float, level: float, stream: Stream) -> float:
    """The point if it is under the density, else NaN. A tail's cell is an exponential of rate `_TAIL`."""
    height = _AREA / (right - left)
    if height == 0:
        steps = exponential(stream)
        z = math.copysign(_TAIL + steps / _TAIL, left)
        height = _AREA * _TAIL * math.exp(-steps)
    return z if level * height < math.exp(-z * z / 2) else math.nan


@inlined
def _or_point(mean: float, sd: float, lower: float, upper: float, stream: Stream) -> float:
    if sd == 0:
        return mean if lower <= mean <= upper and math.isfinite(mean) else math.nan
    return normal_between(mean, sd, lower, upper, stream)


@allocating
def _one(mean: float, sd: float, lower: float, upper: float, seed: Array) -> float:
    return _or_point(mean, sd, lower, upper, seeded(seed))


BLOCK = 256


@compiled
def fill_between(
    means: Array, sds: Array, lower: Array, upper: Array, out: Array, work: Array, stream: Stream
) -> None:
    """Up to `BLOCK` draws, as from `_or_point` but in half the time. `work` is (6, BLOCK), and at first 0.

    The usual path is cut into loops with no branch, which can use SIMD, and the few draws that they leave as
    NaN are finished one by one. If those are many, as in a tail, the next blocks skip the loops.
    """
    levels, starts, stops, cores, cells, pause = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4].view(np.uint32),
        work[5],
    )
    if pause[0] > 0:
        pause[0] -= 1
        for i in range(len(out)):
            out[i] = _or_point(means[i], sds[i], lower[i], upper[i], stream)
        return
    fill_uniforms(levels[: len(out)], stream)
    for i in range(len(out)):
        starts[i], stops[i] = (lower[i] - means[i]) / sds[i], (upper[i] - means[i]) / sds[i]
        cells[i], cells[BLOCK + i] = _grid_point(starts[i]), _grid_point(stops[i])
    for i in range(len(out)):
        cells[i], cells[BLOCK + i] = _CELL_AT[cells[i]], _CELL_AT[cells[BLOCK + i] + np.uint64(1)]
    for i in range(len(out)):
        count = np.int32(np.int32(cells[BLOCK + i]) - np.int32(cells[i]) + 1)
        place = levels[i] * (count if count >= _FEWEST_CELLS else 0)
        cells[i], levels[i] = cells[i] + np.int32(place), place - np.int32(place)
    for i in range(len(out)):
        out[i], cores[i] = _EDGES[cells[i]] + levels[i] * _STRETCHES[cells[i]], _CORES[cells[i]]
    for i in range(len(out)):
        x = means[i] + sds[i] * out[i]
        is_inside = (starts[i] <= out[i]) & (out[i] <= stops[i]) & (lower[i] <= x) & (x <= upper[i])
        is_in_core = (levels[i] > 0) & (levels[i] < cores[i])
        out[i] = x if is_inside & is_in_core & (sds[i] > 0) & (sds[i] < VAST) else math.nan
    missed = 0
    for i in range(len(out)):
        if math.isnan(out[i]):
            missed += 1
            if levels[i] > 0 and levels[i] >= cores[i] and 0 < sds[i] < VAST:
                left, right = _EDGES[cells[i]], _EDGES[cells[i] + np.uint64(1)]
                z = _outside_core(left + uniform(stream) * (right - left), left, right, levels[i], stream)
                if starts[i] <= z <= stops[i]:
                    out[i] = min(max(means[i] + sds[i] * z, lower[i]), upper[i])
                    continue
            out[i] = _or_point(means[i], sds[i], lower[i], upper[i], stream)
    pause[0] = 15 * (missed > BLOCK / 3)


def _fill(arguments: Array, out: Array, stream: Stream) -> None:
    (_fill_singly if len(out) < 16 else _fill_in_blocks)(arguments, out, stream)


@compiled
def _fill_singly(arguments: Array, out: Array, stream: Stream) -> None:
    for i in range(len(out)):
        j = i if i < arguments.shape[1] else 0
        out[i] = _or_point(arguments[0, j], arguments[1, j], arguments[2, j], arguments[3, j], stream)


@allocating
def _fill_in_blocks(arguments: Array, out: Array, stream: Stream) -> None:
    work, is_fixed = np.empty((10, BLOCK)), arguments.shape[1] < len(out)
    work[5, 0] = 0.0
    if is_fixed:
        for k in range(4):
            for i in range(BLOCK):
                work[6 + k, i] = arguments[k, 0]
    given = work[6:] if is_fixed else arguments
    for start in range(0, len(out), BLOCK):
        at = 0 if is_fixed else start
        fill_between(
            given[0, at:],
            given[1, at:],
            given[2, at:],
            given[3, at:],
            out[start : start + BLOCK],
            work,
            stream,
        )


NORMAL = Family("normal", ("mean", "sd"), (-sys.float_info.max, 0.0), (-math.inf, math.inf), _one, _fill)


def truncated_normal(
    mean: ArrayLike,
    sd: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    size: Size = None,
    rng: Seed = None,
) -> Any:
    """Draws from the normal on [lower, upper], by the methods of Chopin (2011) and Robert (1995).

    The bounds are in the data's units, not standardised, and may be infinite or equal. An sd of 0 gives the
    mean. The first four arguments broadcast, and to `size` if it is given. The result is a float64 array, or
    a float if all four are numbers and there is no size.
    """
    return NORMAL.draw(mean, sd, lower, upper, size, rng)
