"""A coordinate sweep with no set-up, for a few linear constraints that change at every step."""

import math
from functools import reduce

import numpy as np

from samplerkit.kernels.gibbs.quadratic import normal_move
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.rounding import DRIFT
from samplerkit.numerics.stream import Stream, new_stream
from samplerkit.regions.constraints import Constraints
from samplerkit.regions.walls import flat_chord
from samplerkit.targets.form import Form

LARGEST_UNPREPARED = 30
"""The dimension up to which a sweep with dense matrices beats one that must be prepared."""


def sweep_within(form: Form, parts: list[Constraints], x: Array, rng: np.random.Generator) -> Array | None:
    """For a normal, t or uniform. None for any other problem, and unless x is strictly inside."""
    dim = len(x)
    if (
        dim > LARGEST_UNPREPARED
        or all(part.is_box for part in parts)
        or any(part.ellipsoids for part in parts)
    ):
        return None
    mean, precision = np.zeros(dim), np.zeros((dim, dim))
    if form.family == "normal":
        if np.count_nonzero((form.parameters[1] > 1e-150) & (form.parameters[1] < 1e150)) < np.size(
            form.parameters[1]
        ):
            return None
        mean[:], precision.flat[:: dim + 1] = form.parameters[0], form.parameters[1] ** -2.0
    elif (target := form.elliptical) is not None and target.scale.null_rows is None:
        mean[:], precision[:] = target.mean, dense(target.scale.precision)
        if target.df < math.inf:
            precision *= rng.chisquare(target.df + dim) / (target.df + target.scale.square(x - mean))
    elif not form.flat:
        return None
    rows = [part for part in parts if not part.is_box]
    matrix = np.concatenate([part.A.toarray() for part in rows], dtype=np.float64)
    if dim > 2 and np.count_nonzero(abs(np.sign(matrix).sum(axis=1)) == dim):
        return None  # a limit on the sum of them all calls for exchanges between pairs
    lower, upper = (
        np.concatenate([part.row_lower for part in rows]),
        np.concatenate([part.row_upper for part in rows]),
    )
    least, most = (
        np.array(reduce(np.maximum, [part.lower for part in parts])),
        np.array(reduce(np.minimum, [part.upper for part in parts])),
    )
    if form.flat and not _is_hemmed_in(least, most, matrix, lower, upper):
        return None
    x = x.copy()
    if not _sweep(
        x, mean, precision, least, most, matrix, lower, upper, np.empty(len(lower)), new_stream(rng)
    ):
        return None
    return x


def _is_hemmed_in(least: Array, most: Array, matrix: Array, lower: Array, upper: Array) -> bool:
    """A quick proof that the region is bounded: a row bounds a term once all its other terms are bounded."""
    rows = np.concatenate([matrix[upper < np.inf], -matrix[lower > -np.inf]])
    rising, falling, below, above = rows > 0, rows < 0, least > -np.inf, most < np.inf
    for _ in range(2 * len(least)):
        if np.count_nonzero(below & above) == len(least):
            return True
        endless = (rising & ~below) | (falling & ~above)
        is_held = endless.sum(axis=1, keepdims=True) == endless
        below, above = below | (is_held & falling).any(axis=0), above | (is_held & rising).any(axis=0)
    return False


@compiled
def _sweep(
    x: Array,
    mean: Array,
    precision: Array,
    least: Array,
    most: Array,
    matrix: Array,
    lower: Array,
    upper: Array,
    values: Array,
    stream: Stream,
) -> bool:
    for k in range(len(values)):
        values[k] = size = 0.0
        for i in range(len(x)):
            values[k], size = values[k] + matrix[k, i] * x[i], size + abs(matrix[k, i] * x[i])
        if not lower[k] + DRIFT * size < values[k] < upper[k] - DRIFT * size:
            return False
    for i in range(len(x)):
        first, last, slope = least[i] - x[i], most[i] - x[i], 0.0
        if not first < 0 < last:
            return False
        for k in range(len(values)):
            if matrix[k, i] != 0:
                low, high = flat_chord(values[k], matrix[k, i], lower[k], upper[k])
                first, last = max(first, low), min(last, high)
        for j in range(len(x)):
            slope += precision[i, j] * (x[j] - mean[j])
        t = normal_move(slope, precision[i, i], min(first, 0.0), max(last, 0.0), stream)
        x[i] = min(max(x[i] + t, least[i]), most[i])  # the limits undo rounding only
        for k in range(len(values)):
            values[k] += matrix[k, i] * t
    return True
