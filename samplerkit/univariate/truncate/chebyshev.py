"""Polynomials on [0, 1], given by their values at the Chebyshev points.

Trefethen, "Approximation Theory and Approximation Practice", chapters 2 to 4 and 19.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled

DEGREE = 24
NODES = (1 + chebyshev.chebpts2(DEGREE + 1)) / 2

TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE)).T
"""values @ TO_SERIES are the Chebyshev coefficients."""


def _running_means() -> Array:
    points, weights = legendre.leggauss(DEGREE)
    basis = chebyshev.chebvander(np.outer(NODES, 1 + points) - 1, DEGREE)
    return TO_SERIES @ (weights @ basis / 2).T


TO_RUNNING_MEAN = _running_means()
"""values @ TO_RUNNING_MEAN are the means over [0, s] at each node s.

An integral held as s times such a mean keeps its relative accuracy as s goes to 0.
"""

WEIGHTS = TO_RUNNING_MEAN[:, -1].copy()
"""values @ WEIGHTS is the integral (Clenshaw-Curtis)."""


def unresolved(values: Array) -> Array:
    """For each row, the size of the last coefficients, which estimates the error of interpolation."""
    return np.abs(values @ TO_SERIES[:, -3:]).sum(axis=1)


@compiled
def _integral_and_slope(means: Array, row: int, s: float) -> tuple[float, float]:
    """Clenshaw's recurrence, and its derivative."""
    y = 4 * s - 2
    value = previous = slope = previous_slope = 0.0
    for k in range(DEGREE, 0, -1):
        slope, previous_slope = (2 * value - previous_slope) + y * slope, slope
        value, previous = (means[row, k] - previous) + y * value, value
    mean = means[row, 0] - previous + 0.5 * y * value
    return s * mean, mean + 2 * s * (value - previous_slope + 0.5 * y * slope)


@compiled
def integrate(means: Array, rows: Array, s: Array) -> None:
    """Replace each s by the integral over [0, s]. A row of `means` is the series of a running mean."""
    for i in range(len(s)):
        s[i] = _integral_and_slope(means, rows[i], s[i])[0]


@compiled
def invert(means: Array, rows: Array, levels: Array, starts: Array) -> None:
    """Replace each start by the s at which the integral reaches its level: Newton's method in a bracket."""
    for i in range(len(levels)):
        low, high, s = 0.0, 1.0, starts[i]
        while True:
            value, slope = _integral_and_slope(means, rows[i], s)
            if value > levels[i]:
                high = s
            else:
                low = s
            step = (levels[i] - value) / slope if slope > 0 else 2.0
            if abs(step) <= 1e-8 * s:  # the error after a step is about its square
                s += step
                break
            s = s + step if low < s + step < high else 0.5 * (low + high)
            if not low < s < high:
                break
        starts[i] = s
