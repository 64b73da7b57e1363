"""Exact draws for one row after another: a few plain proposals, and if all miss, minimax tilting.

`kernels/tilting/saddle_point.py` has the derivation and the notation. Here the set-up must take about a
microsecond, so it uses no library. Any anchors give exact draws, so Newton's method stops early.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.draws.normal import normal_between
from samplerkit.draws.normal_tails import log_mass_of_width, moments_of_width
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.rounding import CANCELLED, SOLVER
from samplerkit.numerics.stream import Stream, exponential, normal

DONE, PAUSED, INVALID, ASYMMETRIC, INDEFINITE, TOO_FAR = range(6)
PAUSE = 10**6
"""The loop returns after proposing this many coordinates, so that Ctrl-C is heard."""


class Row(NamedTuple):
    """Scratch space. Place k holds coordinate order[k]: the fixed ones first, the unbounded ones last."""

    order: NDArray[np.int64]
    plain: Array
    """The Cholesky factor in the given order."""
    unit: Array
    """I + L, by place."""
    square: Array
    means: Array
    """By coordinate, given the fixed ones. All the rest are by place."""
    sds: Array
    lower: Array
    upper: Array
    widths: Array
    """Of the interval, in sds. Upper less lower could lose all its digits."""
    anchors: Array
    heights: Array
    slopes: Array
    variances: Array
    tilt: Array
    z: Array
    residuals: Array
    steps: Array


def scratch(dim: int) -> tuple[NDArray[np.int64], Array]:
    return np.empty(dim, np.int64), np.empty((3 * dim + 13, dim))


@compiled
def fill_rows(
    arguments: Array,
    covs: Array,
    scales: Array,
    out: Array,
    start: int,
    order: NDArray[np.int64],
    v: Array,
    stream: Stream,
) -> tuple[int, int]:
    """Fill `out` from row `start` on. Gives the row at which it stopped, and why.

    `arguments` is (mean, lower, upper) by row and coordinate. `covs`, and `scales` on their sds, are each one
    for all rows or one for each.
    """
    dim = out.shape[1]
    a, b, c = v[13 : 13 + dim], v[13 + dim : 13 + 2 * dim], v[13 + 2 * dim :]
    row = Row(order, a, b, c, v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9], v[10], v[11], v[12])
    is_ready, first, last, work = False, 0, 0, 0
    for n in range(start, len(out)):
        mean, lower, upper, x = arguments[0, n], arguments[1, n], arguments[2, n], out[n]
        cov, scale = covs[min(n, len(covs) - 1)], scales[min(n, len(scales) - 1)]
        fault = _factorize(cov, row.plain) if n == start or len(covs) > 1 else DONE
        if fault != DONE:
            return n, fault
        is_ready &= len(covs) == 1 and len(scales) == 1
        tries = 4 * dim + 4
        for i in range(dim):
            if not (abs(mean[i]) < math.inf and -math.inf < upper[i] >= lower[i] < math.inf):
                return n, INVALID
            distance = max(lower[i] - mean[i], mean[i] - upper[i], 0.0) / scale
            tries *= (lower[i] < upper[i]) & (distance * distance < 0.5 * cov[i, i])  # or they would all miss
            for j in range(3 * is_ready):
                is_ready &= arguments[j, n, i] == arguments[j, n - 1, i]
        if not is_ready:
            if _propose_plainly(row, mean, scale, lower, upper, x, tries, stream):
                continue
            first, last = _arrange(row, mean, cov, scale, lower, upper)
            if first < 0:
                return n, INDEFINITE
            if not _find_anchors(row, first, last):
                return n, TOO_FAR
            is_ready = True
        while True:
            reached = _propose(row, first, last, lower, upper, x, stream)
            if reached == dim:
                break
            work += reached + 1
            if work > PAUSE:
                return n, PAUSED
        for i in range(dim):
            if not abs(x[i]) < math.inf:
                return n, TOO_FAR
    return len(out), DONE


@compiled
def _factorize(cov: Array, factor: Array) -> int:
    for i in range(len(cov)):
        for j in range(i + 1):
            if not (abs(cov[i, j]) < math.inf and abs(cov[j, i]) < math.inf):
                return INVALID
            if abs(cov[i, j] - cov[j, i]) > 100 * SOLVER * math.sqrt(cov[i, i]) * math.sqrt(cov[j, j]):
                return ASYMMETRIC
            factor[i, j] = cov[i, j] / 2 + cov[j, i] / 2
    return DONE if _cholesky(factor, 0, len(cov), CANCELLED) else INDEFINITE


@compiled
def _cholesky(matrix: Array, first: int, last: int, least: float) -> bool:
    """In place, for a block of the lower triangle. Whether each pivot was this share of its entry."""
    for i in range(first, last):
        for j in range(first, i + 1):
            rest = matrix[i, j]
            for k in range(first, j):
                rest -= matrix[i, k] * matrix[j, k]
            if i == j and not rest > least * abs(matrix[i, i]):
                return False
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]
    return True


@inlined
def _propose_plainly(
    row: Row, mean: Array, scale: float, lower: Array, upper: Array, x: Array, tries: int, stream: Stream
) -> bool:
    for _ in range(tries):
        for i in range(len(x)):
            row.z[i], total = normal(stream), 0.0
            for j in range(i + 1):
                total += row.plain[i, j] * row.z[j]
            x[i] = mean[i] + scale * total
            if not lower[i] < x[i] < upper[i]:
                break
        else:
            return True
    return False


@compiled
def _arrange(row: Row, mean: Array, cov: Array, scale: float, lower: Array, upper: Array) -> tuple[int, int]:
    """Factorise, taking next the coordinate with the least mass given the expected values of those before.
    Gives the places where the fixed coordinates end and the unbounded ones begin; or -1 if a pivot fails."""
    dim, order, columns, variances, centers = len(mean), row.order, row.square, row.residuals, row.steps
    first = last = 0
    for i in range(dim):
        order[i], row.means[i], variances[i], centers[i] = i, mean[i], cov[i, i], 0.0
    for k in range(dim):
        best, least = k, math.inf
        for place in range(k, dim if k < dim - 1 else k):
            i = order[place]
            sd, center = scale * math.sqrt(variances[i]), row.means[i] + centers[i]
            mass = log_mass_of_width(
                (lower[i] - center) / sd, (upper[i] - center) / sd, (upper[i] - lower[i]) / sd
            )
            mass = -math.inf if lower[i] == upper[i] else max(mass, -1e308)
            mass += lower[i] == -math.inf and upper[i] == math.inf
            if mass < least:
                best, least = place, mass
        order[k], order[best] = order[best], order[k]
        i = order[k]
        if not variances[i] > 0:
            return -1, -1
        root = math.sqrt(variances[i])
        row.sds[k] = sd = scale * root
        row.lower[k], row.upper[k] = (lower[i] - row.means[i]) / sd, (upper[i] - row.means[i]) / sd
        row.widths[k], row.anchors[k] = (upper[i] - lower[i]) / sd, centers[i] / sd
        if lower[i] == upper[i]:
            first, expected = k + 1, row.lower[k]
        else:
            _read_moments(row, k)
            expected = row.slopes[k]
        last = k + 1 if lower[i] > -math.inf or upper[i] < math.inf else last
        for j in range(k):
            row.unit[k, j] = columns[i, j] / root
        row.unit[k, k] = 1.0
        for other in order[k + 1 :]:
            rest = cov[i, other] / 2 + cov[other, i] / 2
            for j in range(k):
                rest -= columns[i, j] * columns[other, j]
            columns[other, k] = rest / root
            variances[other] -= columns[other, k] ** 2
            (row.means if k < first else centers)[other] += scale * columns[other, k] * expected
    return first, last


@inlined
def _read_moments(row: Row, k: int) -> None:
    found = moments_of_width(row.lower[k] - row.anchors[k], row.upper[k] - row.anchors[k], row.widths[k])
    row.heights[k], row.slopes[k], row.variances[k] = found


@compiled
def _excess(row: Row, first: int, last: int) -> float:
    """The most by which the log bound exceeds the best: half the square of the residuals U's - z, where
    U z = anchors + s. It also sets the tilt."""
    total = 0.0
    for k in range(first, last):
        row.z[k], row.tilt[k] = row.anchors[k] + row.slopes[k], 0.0
        for j in range(first, k):
            row.z[k] -= row.unit[k, j] * row.z[j]
            row.tilt[j] += row.unit[k, j] * row.slopes[k]
    for k in range(first, last):
        row.residuals[k] = row.tilt[k] + row.slopes[k] - row.z[k]
        total += row.residuals[k] ** 2
    return total / 2


@compiled
def _find_anchors(row: Row, first: int, last: int) -> bool:
    """Newton's step is w / (1 - v), where (U U' + diag(v / (1 - v))) w = U residuals and v are the variances.
    False if the log masses, whose differences decide acceptance, have lost their digits."""
    unit, square, steps = row.unit, row.square, row.steps
    excess, length = _excess(row, first, last), 1.0
    for _ in range(200):
        if not excess > 0.3 or length < 1e-9:
            break
        for k in range(first, last):
            steps[k] = 0.0
            for j in range(first, k + 1):
                steps[k] += unit[k, j] * row.residuals[j]
                total = row.variances[k] / max(1 - row.variances[k], 1e-12) if j == k else 0.0
                for i in range(first, j + 1):
                    total += unit[k, i] * unit[j, i]
                square[k, j] = total
        if not _cholesky(square, first, last, 0.0):
            break
        for k in range(first, last):
            for j in range(first, k):
                steps[k] -= square[k, j] * steps[j]
            steps[k] /= square[k, k]
        for k in range(last - 1, first - 1, -1):
            steps[k] /= square[k, k]
            for j in range(first, k):
                steps[j] -= square[k, j] * steps[k]
            steps[k] /= max(1 - row.variances[k], 1e-12)
        before, length, move = excess, 1.0, 1.0
        while length >= 1e-9:
            for k in range(first, last):
                row.anchors[k] += move * steps[k]
                _read_moments(row, k)
            excess = _excess(row, first, last)
            if excess < before * (1 - 1e-4 * length):
                break
            length /= 2
            move = -length
    for k in range(first, last):
        if not (abs(row.tilt[k]) < math.inf and (abs(row.heights[k]) < 1e9 or not _is_tied(row, first, k))):
            return False
    return True


@inlined
def _is_tied(row: Row, first: int, k: int) -> bool:
    """Otherwise its gap is the same for every proposal, and may be left out."""
    tied = False
    for j in range(first, k):
        tied |= row.unit[k, j] != 0
    return tied


@compiled
def _propose(row: Row, first: int, last: int, lower: Array, upper: Array, x: Array, stream: Stream) -> int:
    """The place at which the proposal was refused, or the dimension. Draws are made in the data's units, so
    that one next to a far bound keeps its digits."""
    allowance = exponential(stream)
    for k in range(len(x)):
        i, tilt = row.order[k], row.tilt[k] if first <= k < last else 0.0
        center = tilt
        for j in range(first, k):
            center += row.unit[k, j] * row.z[j]
        if k < last and _is_tied(row, first, k):
            allowance += log_mass_of_width(row.lower[k] - center, row.upper[k] - center, row.widths[k])
            allowance -= row.heights[k] + row.slopes[k] * (center - row.anchors[k])
            if not allowance >= 0:
                return k
        mean = row.means[i] + row.sds[k] * center
        x[i] = normal_between(mean, row.sds[k], lower[i], upper[i], stream)
        row.z[k] = (x[i] - mean) / row.sds[k] + tilt
    return len(x)
