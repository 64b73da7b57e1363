"""A normal's probability of a box that bounds up to three coordinates, by nested quadrature in logarithms.

The first coordinate's density times the probability of the rest is log-concave. So its peak can be bracketed,
and a panel's two ends show any cliff within it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack

from samplerkit.draws.normal_tails import log_mass_of_width
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined


def _weights(count: int) -> Any:
    """Of the Clenshaw-Curtis rule on [0, 1]."""
    integrals = [1 / (1 - k * k) if k % 2 == 0 else 0.0 for k in range(count)]
    return np.linalg.solve(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1).T, integrals)


_NODES, _FINE, _COARSE = (1 + chebyshev.chebpts2(33)) / 2, _weights(33), np.kron(_weights(17), [1, 0])[:-1]
_DEPTH = 30.0
"""How far the log of the integrand is followed down."""


def log_box_mass(mean: Array, cov: Array, lower: Array, upper: Array) -> float | None:
    """None if more than three coordinates are bounded, or float64 cannot give nine digits."""
    bounded = [
        i
        for i, ends in enumerate(zip(lower.tolist(), upper.tolist(), strict=True))
        if ends != (-math.inf, math.inf)
    ]
    if not 0 < len(bounded) <= 3:
        return None if bounded else 0.0
    if len(bounded) < len(mean):
        mean, cov, lower, upper = mean[bounded], cov[np.ix_(bounded, bounded)], lower[bounded], upper[bounded]
    factor, failed = lapack.dpotrf(cov, True)
    if failed:
        return None
    sds, dim = factor.diagonal().tolist(), len(mean)
    rows = [
        ((a - m) / sd, (b - m) / sd, (b - a) / sd)
        for m, a, b, sd in zip(mean.tolist(), lower.tolist(), upper.tolist(), sds, strict=True)
    ]
    if dim == 1:
        value = log_mass_of_width(*rows[0])
    elif dim == 2:
        value = _two(rows[0], (rows[1], factor.item(1, 0) / sds[1]))
    else:
        value = _three(
            rows[0],
            (
                rows[1],
                rows[2],
                factor.item(1, 0) / sds[1],
                factor.item(2, 0) / sds[2],
                factor.item(2, 1) / sds[2],
            ),
        )
    return min(value, 0.0) if value > -1e12 else None


@inlined
def _shifted(interval: Any, shift: float) -> Any:
    """An interval is its lower end, its upper end and its width, in conditional sds."""
    return interval[0] - shift, interval[1] - shift, interval[2]


def _integral_of(log_rest: Callable[..., float]) -> Callable[..., float]:
    @inlined
    def height(x: float, rest: Any) -> float:
        return log_rest(x, rest) - x * x / 2

    @compiled
    def peak(lower: float, upper: float, rest: Any) -> tuple[float, float, float]:
        """A point within half a unit of the top in height, that height, and the width of a bracket about
        it."""
        x = min(max(0.0, lower), upper)
        top = height(x, rest)
        # The probability of the rest is at most 1, so nothing further out than this is higher.
        reach = math.sqrt(-2 * top) + 1 if top < 0 else 1.0
        left, right, at_left, at_right = max(lower, -reach), min(upper, reach), -math.inf, -math.inf
        for _ in range(300):
            is_left = x - left > right - x
            if min(top if left == x else at_left, top if right == x else at_right) > top - 0.5 and min(
                x - left, right - x
            ) >= 0.1 * (right - left) * (left < x < right):
                break
            trial = x + 0.382 * ((left if is_left else right) - x)
            if trial == x:
                break
            value = height(trial, rest)
            if value > top:
                x, top, trial, value, is_left = trial, value, x, top, not is_left
            if is_left:
                left, at_left = trial, value
            else:
                right, at_right = trial, value
        return x, top, right - left

    @compiled
    def integral(interval: Any, rest: Any) -> float:
        lower, upper, width = interval
        if width * (1 + abs(lower)) < 1e-12:
            return height(lower, rest) + math.log(width / math.sqrt(2 * math.pi))
        (center, top, scale), total = peak(lower, upper, rest), 0.0
        for end in lower, upper:
            x, step, done = center, math.copysign(4 * scale, end - center), end == center
            for _ in range(10_000):
                if done:
                    break
                step = step if abs(step) < abs(end - x) else end - x
                fine = coarse = last = 0.0
                for k in range(len(_NODES)):
                    last = math.exp(height(x + step * _NODES[k], rest) - top)
                    fine, coarse = fine + _FINE[k] * last, coarse + _COARSE[k] * last
                noise = 1e-10 + 1e-14 * abs(top)
                if abs(step * (fine - coarse)) > noise * max(total, scale / 4) and abs(step) > 1e-14 * abs(x):
                    step /= 3
                else:
                    total, done = total + abs(step) * fine, step == end - x or last < math.exp(-_DEPTH)
                    x, step = x + step, 2 * step
            if not done:
                return math.nan
        rounded = width / (upper - lower) if width < 1 else 1.0
        return top + math.log(total * rounded / math.sqrt(2 * math.pi))

    return integral


@inlined
def _one_more(x: float, rest: Any) -> float:
    return log_mass_of_width(*_shifted(rest[0], rest[1] * x))


_over_one = _integral_of(_one_more)


@compiled
def _two(interval: Any, rest: Any) -> float:
    return _over_one(interval, rest)


@inlined
def _two_more(x: float, rest: Any) -> float:
    second, third, slope, far_slope, next_slope = rest
    return _over_one(_shifted(second, slope * x), (_shifted(third, far_slope * x), next_slope))


_over_two = _integral_of(_two_more)


@compiled
def _three(interval: Any, rest: Any) -> float:
    return _over_two(interval, rest)
