"""The method of Gessner, Kanjilal and Hennig (arXiv 1910.09328).

With y the point less the mean and v a fresh draw of it, every y cos a + v sin a is as likely as y. So a step
takes the angle a uniformly from the arcs of that ellipse which lie in the region, and those have a closed
form.
"""

import math
from typing import TypeAlias

import attrs
import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import samplerkit as sk

Array: TypeAlias = NDArray[np.float64]


def elliptical_slice(problem: sk.Problem) -> sk.Kernel:
    normal, hull = problem.form.normal, problem.hull
    if normal is None:
        raise sk.UnsupportedError("it needs a normal target")
    if problem.opaque or hull.ellipsoids:
        raise sk.UnsupportedError("it needs a region of linear constraints")
    if problem.dim > 3000:
        raise sk.UnsupportedError("it needs dense matrices, and the dimension is too large for them")
    rows = sparse.vstack([sparse.eye_array(problem.dim), hull.A])
    limits = np.concatenate([hull.upper, hull.row_upper, -hull.lower, -hull.row_lower])
    rows, limits = sparse.vstack([rows, -rows], "csr")[limits < np.inf].toarray(), limits[limits < np.inf]
    factor = np.array(normal.scale.factor, order="C")
    if (rows @ normal.mean - limits > 1e5 * np.linalg.norm(rows @ factor, axis=1)).any():
        raise sk.UnsupportedError("the region is too far out in the tail for its angles in float64")
    cost = 100 + 10 * problem.dim + 60 * len(limits) + 0.2 * (factor.size + 2 * rows.size)
    return EllipticalSlice(np.array(normal.mean), factor, rows, limits, cost)


@attrs.frozen(eq=False)
class EllipticalSlice(sk.Kernel):
    """For mean + factor @ (standard normals), given that rows @ x <= limits."""

    mean: Array
    factor: Array
    rows: Array
    limits: Array
    cost: float

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        return self.advance(x, 1, rng)[0][0]

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, dict[str, float]]:
        randomness = rng.standard_normal((steps, len(x))), rng.random(steps)
        return _walk(np.array(x), *randomness, self.mean, self.factor, self.rows, self.limits), {}


@numba.njit(cache=True, nogil=True)
def _walk(
    x: Array, whites: Array, shares: Array, mean: Array, factor: Array, rows: Array, limits: Array
) -> Array:
    out, centers, heights = np.empty_like(whites), _times(rows, mean), _times(rows, x)
    for n in range(len(out)):
        v = _times(factor, whites[n])
        angle = _angle(heights - centers, _times(rows, v), limits - centers, shares[n])
        moved = mean + (x - mean) * math.cos(angle) + v * math.sin(angle)
        moved_heights = _times(rows, moved)
        if (moved_heights <= limits).all():  # only rounding can fail this
            x, heights = moved, moved_heights
        out[n] = x
    return out


@numba.njit(cache=True, nogil=True)
def _angle(p: Array, q: Array, limits: Array, share: float) -> float:
    """The angle that has this share of the allowed ones, where p cos a + q sin a <= limits, below it.

    A constraint bars one arc. As a = 0 is allowed, that arc lies within [0, 2 pi].
    """
    barred = [(math.tau, math.tau)]
    for k in range(len(p)):
        radius = math.hypot(p[k], q[k])
        if limits[k] < radius:
            middle, half = math.atan2(q[k], p[k]) % math.tau, math.acos(max(limits[k] / radius, -1.0))
            barred.append((middle - half, middle + half))
    barred.sort()
    starts, lengths, reached = np.empty(len(barred)), np.empty(len(barred)), 0.0
    for k, (start, stop) in enumerate(barred):
        starts[k], lengths[k], reached = reached, max(start - reached, 0.0), max(reached, stop)
    totals = np.cumsum(lengths)
    k = int(np.searchsorted(totals, share * totals[-1]))
    return starts[k] + lengths[k] - (totals[k] - share * totals[-1])


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _times(matrix: Array, x: Array) -> Array:
    """Not through BLAS, whose last digits can depend on its number of threads."""
    out = np.empty(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(x)):
            total += matrix[i, j] * x[j]
        out[i] = total
    return out
