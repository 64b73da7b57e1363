"""The order in which tilting draws the constraints, and the factor of their covariance in that order."""

import numpy as np
from numpy.typing import NDArray

from samplerkit.draws.normal_tails import normal_moments
from samplerkit.kernels.tilting.saddle_point import log_masses
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.notices import stage

_PANEL = 128


def reorder(gram: Array, lower: Array, upper: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Cholesky's factorisation, taking next the constraint with the least mass given the expected values of
    those before it (Gibson, Glasbey and Elston 1994). What is left is updated a panel at a time.

    Gives the order, the triangle, and each constraint's expected centre in that order.
    """
    count = len(gram)
    triangle, order, centers = np.zeros((count, count)), np.empty(count, np.intp), np.zeros(count)
    rest, floor = np.arange(count), 1e-14 * gram.diagonal()
    for start in range(0, count, _PANEL):
        stage(f"ordering the constraints, {start:,} of {count:,}")
        panel, is_taken = np.zeros((min(_PANEL, len(rest)), len(rest))), np.zeros(len(rest), bool)
        variances, means, least, low, high = (
            gram.diagonal().copy(),
            centers[rest],
            floor[rest],
            lower[rest],
            upper[rest],
        )
        for k, column in enumerate(panel):
            sds = np.sqrt(np.maximum(variances, least))
            left, right = (low - means) / sds, (high - means) / sds
            masses = log_masses(left, right)
            masses[is_taken] = np.inf
            i = masses.argmin()
            order[start + k], is_taken[i] = rest[i], True
            column[:] = (gram[i] - panel[:k, i] @ panel[:k]) / sds[i]
            column[is_taken] = 0.0
            variances -= column**2
            means += column * normal_moments(left[i], right[i])[1]
            column[i] = sds[i]
        triangle[rest, start : start + len(panel)], centers[rest] = panel.T, means
        kept = np.flatnonzero(~is_taken)
        panel, rest, gram = panel[:, kept], rest[kept], gram.take(kept, 0).take(kept, 1)
        gram -= panel.T @ panel
    return order, triangle[order], centers[order]
