"""A Gibbs sweep over every row of a stack, for a compound sampler that needs no exact draw."""

import math

import numpy as np

from samplerkit.draws.chunks import CHUNK, for_each_chunk, read_chunk
from samplerkit.draws.normal import BLOCK, fill_between
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.stream import Stream


def swept(
    x: Array,
    mean: Array,
    precision: Array,
    scales: Array,
    lower: Array,
    upper: Array,
    rng: np.random.Generator,
) -> Array | None:
    """x has the shape of `mean`. `scales` are as for `fill_rows`. None if x is outside its box."""
    dim = len(precision)
    out = np.array(x, dtype=np.float64).reshape(-1, dim)

    def work(start: int, stop: int, stream: Stream) -> bool:
        arguments = read_chunk([mean, lower, upper], mean.shape, start * dim, stop * dim).reshape(3, -1, dim)
        return _sweep(
            arguments,
            matrix,
            scales[start:stop] if len(scales) > 1 else scales,
            out[start:stop],
            np.zeros((11, BLOCK)),
            stream,
        )

    matrix = np.array(precision, order="C")
    return out if for_each_chunk(work, len(out), rng, 1 + CHUNK // dim) else None


@compiled
def _sweep(arguments: Array, precision: Array, scales: Array, x: Array, work: Array, stream: Stream) -> bool:
    """A coordinate at a time over a block of rows, so that the draws can be made together."""
    centers, sds, lower, upper, is_inside = work[6], work[7], work[8], work[9], True
    for start in range(0, len(x), BLOCK):
        rows, means = x[start : start + BLOCK], arguments[0, start:]
        for i in range(len(precision)):
            variance = 1 / precision[i, i]
            for n in range(len(rows)):
                centers[n], lower[n], upper[n] = (
                    means[n, i],
                    arguments[1, start:][n, i],
                    arguments[2, start:][n, i],
                )
                sds[n] = math.sqrt(variance) * scales[np.uint64(min(start + n, len(scales) - 1))]
                is_inside &= (lower[n] <= rows[n, i]) & (rows[n, i] <= upper[n])
            for j in range(len(precision)):
                slope = precision[i, j] * variance
                for n in range(len(rows) * (j != i)):
                    centers[n] -= slope * (rows[n, j] - means[n, j])
            fill_between(centers, sds, lower, upper, work[10, : len(rows)], work, stream)
            for n in range(len(rows)):
                rows[n, i] = work[10, n]
    return is_inside
