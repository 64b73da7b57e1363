"""Tilted proposals many at a time, a column each.

Coordinates are drawn a panel at a time in compiled code, and BLAS carries each finished run of 2^j panels
into the centres of the next 2^j. Every gap is positive, so a proposal is dropped once their sum passes its
exponential allowance.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.draws.gamma import gamma_between
from samplerkit.draws.normal import BLOCK, fill_between, normal_between
from samplerkit.draws.normal_tails import log_normal_mass, log_normal_tail
from samplerkit.kernels.tilting.saddle_point import Radial, Tangents, tangent_height
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.blas import add_product, product_scratch
from samplerkit.numerics.jit import compiled, inlined, vectorized_sum
from samplerkit.numerics.stream import Stream, exponential, fill_normals

_PANEL = 8
_ALLOWANCES, _BOUNDS, _RADII, _EVALUATED = range(4)
"""The rows of `notes`."""


class Units(NamedTuple):
    """Constrained quantity order[k] is means[k] + scales[k] y[k], and has these bounds."""

    order: NDArray[np.intp]
    means: Array
    scales: Array
    lower: Array
    upper: Array


def batch_scratch(dim: int, width: int) -> tuple[Array, Array, NDArray[np.int32]]:
    """The first has rows of z, of y and of notes. Until a coordinate is drawn, its row of z holds what is
    known of its centre. The padding keeps a column out of one set of the cache."""
    return np.empty((2 * dim + 4, width + 8)), np.zeros((9, BLOCK)), product_scratch()


@compiled
def fill(
    out: Array,
    wanted: int,
    limit: int,
    strict: Array,
    tangents: Tangents,
    radial: Radial | None,
    units: Units,
    gemm: Any,
    state: Array,
    work: Array,
    sizes: NDArray[np.int32],
    stream: Stream,
) -> tuple[int, int, int]:
    """`out` has room for a batch more than is `wanted`. Gives the draws made, the proposals that they took,
    and the coordinates drawn."""
    dim, width, filled, made, visited = len(strict), state.shape[1] - 8, 0, 0, 0
    z, y, notes = state[:dim], state[dim : 2 * dim], state[2 * dim :]
    while filled < wanted and made < limit:
        count = min(width, limit - made)
        for n in range(count):
            notes[_ALLOWANCES, n], notes[_RADII, n] = exponential(stream), 1.0
            notes[_BOUNDS, n] = notes[_EVALUATED, n] = 0.0
            if radial is not None:
                notes[_RADII, n] = gamma_between(radial.df, radial.rate, 0.0, math.inf, stream)
                notes[_ALLOWANCES, n] -= (notes[_RADII, n] - radial.touch) ** 2 / 2
        made += count
        for k in range(dim):
            row, tilt = z[k], tangents.tilt[k]
            for n in range(count):
                row[n] = tilt
        for k in range(dim):
            for j in range(k - k % _PANEL, k):
                add_row(strict[k, j], z[j], z[k, :count])
            _weigh(tangents, radial, k, z[k, :count], notes)
            _draw(tangents, k, z[k, :count], notes[_RADII], y[k], work, stream)
            visited, last = visited + count, k + 1
            if last % _PANEL == 0 or last == dim:
                count, run = _thin(state, count, last, tangents, radial), last & -last
                if not count or last == dim:
                    break
                block, ahead = strict[last : last + run, last - run : last], z[last : last + run, :count]
                add_product(gemm, block, z[last - run : last, :count], ahead, sizes)
        for n in range(count):
            if notes[_ALLOWANCES, n] >= 0:
                _place(y, n, 1 / notes[_RADII, n], units, out[filled])
                filled += 1
    return filled, made, visited


@vectorized_sum
def add_row(weight: float, row: Array, out: Array) -> None:
    for n in range(len(out)):
        out[n] += weight * row[n]


@inlined
def _weigh(tangents: Tangents, radial: Radial | None, k: int, centers: Array, notes: Array) -> None:
    """A normal's gap is at most half the squared distance from the anchor, since a truncated normal's
    variance is at most 1. A narrow interval's gap is dear, so it is evaluated only if that bound exhausts the
    allowance."""
    allowances, bounds, radii = notes[_ALLOWANCES], notes[_BOUNDS], notes[_RADII]
    lower, upper, anchor = tangents.lower[k], tangents.upper[k], tangents.anchors[k]
    if _is_deferred(tangents, radial, k):
        for n in range(len(centers)):
            bounds[n] += (centers[n] - anchor) ** 2 / 2
        return
    height, slope, pull = (
        tangents.heights[k] - tangents.radial[k] * tangents.radius,
        tangents.slopes[k],
        tangents.radial[k],
    )
    for n in range(len(centers)):
        allowances[n] -= height + slope * (centers[n] - anchor) + pull * radii[n]
    if upper == math.inf or lower == -math.inf:
        bound, sign = (lower, 1.0) if upper == math.inf else (upper, -1.0)
        for n in range(len(centers)):
            allowances[n] += log_normal_tail(sign * (radii[n] * bound - centers[n]))
        return
    for n in range(len(centers)):
        allowances[n] += log_normal_mass(radii[n] * lower - centers[n], radii[n] * upper - centers[n])


@inlined
def _draw(
    tangents: Tangents, k: int, centers: Array, radii: Array, y: Array, work: Array, stream: Stream
) -> None:
    """Draw y, and leave z in the place of the centres."""
    lower, upper, tilt = tangents.lower[k], tangents.upper[k], tangents.tilt[k]
    if tangents.heights[k] > -0.15:  # most plain draws will fall inside
        fill_normals(y[: len(centers)], stream)
        for n in range(len(centers)):
            y[n] += centers[n]
            if not radii[n] * lower < y[n] < radii[n] * upper:
                y[n] = normal_between(centers[n], 1.0, radii[n] * lower, radii[n] * upper, stream)
    else:
        sds, lows, highs = work[6], work[7], work[8]
        for start in range(0, len(centers), BLOCK):
            part, scales = y[start : min(start + BLOCK, len(centers))], radii[start:]
            for n in range(len(part)):
                sds[n], lows[n], highs[n] = 1.0, scales[n] * lower, scales[n] * upper
            fill_between(centers[start:], sds, lows, highs, part, work, stream)
    for n in range(len(centers)):
        centers[n] = y[n] - centers[n] + tilt


@compiled
def _thin(state: Array, count: int, last: int, tangents: Tangents, radial: Radial | None) -> int:
    """Drop the proposals that are refused after `last` coordinates, and give the columns that are left."""
    dim, alive = len(tangents.tilt), 0
    z, y, notes = state[:dim], state[dim:], state[2 * dim :]
    allowances, bounds = notes[_ALLOWANCES], notes[_BOUNDS]
    for n in range(count):
        if bounds[n] > 0 and bounds[n] > allowances[n] >= 0:
            for k in range(int(notes[_EVALUATED, n]), last):
                if _is_deferred(tangents, radial, k):
                    allowances[n] -= _gap(tangents, k, y[k, n] - z[k, n] + tangents.tilt[k], 1.0)
            notes[_EVALUATED, n], bounds[n] = last, 0.0
        alive += allowances[n] >= 0
    if alive == 0 or (count - alive) * (dim - last) < 0.02 * count * dim:  # it would not repay the copying
        return count * (alive > 0)
    for n in range(alive):  # the last ones fill the holes
        while allowances[n] < 0 or math.isnan(allowances[n]):
            count -= 1
            if allowances[count] >= 0:
                for row in range(dim + last):
                    state[row, n] = state[row, count]
                for row in range(len(notes)):
                    notes[row, n] = notes[row, count]
    return alive


@inlined
def _place(y: Array, n: int, scale: float, units: Units, x: Array) -> None:
    for k in range(len(y)):
        value = units.means[k] + units.scales[k] * y[k, n] * scale
        x[np.uint64(units.order[k])] = min(max(value, units.lower[k]), units.upper[k])  # for rounding only


@inlined
def _is_deferred(tangents: Tangents, radial: Radial | None, k: int) -> bool:
    return radial is None and tangents.upper[k] - tangents.lower[k] < 4


@inlined
def _gap(tangents: Tangents, k: int, center: float, r: float) -> float:
    log_mass = log_normal_mass(r * tangents.lower[k] - center, r * tangents.upper[k] - center)
    return tangent_height(tangents, k, center, r) - log_mass
