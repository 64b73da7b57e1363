"""The standard normal's mass and moments on an interval, with no cancellation or underflow."""

import math

import numpy as np
from scipy import special

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_FIRST, _LAST, _TERMS = -8.5, 64.0, 9


@compiled
def _excess(x: float) -> tuple[float, float]:
    """The first two moments of Z - x given Z > x, for x >= 0."""
    if x < 5:
        first = math.exp(-x * x / 2 - _LOG_ROOT_TWO_PI) / (0.5 * math.erfc(x * _ROOT_HALF)) - x
        return first, 1 - x * first
    fraction = 0.0  # Laplace's continued fraction, 2 / (x + 3 / (x + ...))
    for k in range(8 + int(130 / x), 1, -1):
        fraction = k / (x + fraction)
    return 1 / (x + fraction), fraction / (x + fraction)


def _tail_table() -> Array:
    """For each quarter of a unit, the polynomial of log P(Z > x) in the distance from its middle."""
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS) / 8
    middles = np.arange(_FIRST, _LAST, 0.25) + 0.125
    values = special.log_ndtr(-(middles + nodes[:, None]))
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), values).T)


_TAILS = _tail_table()


@inlined
def _log_tail(x: float) -> float:
    """log P(Z > x), to about 1e-15 times (1 + x^2), for x < _LAST. Several times faster than erfc and log."""
    if x < _FIRST:
        return 0.0
    piece = int((x - _FIRST) * 4)
    t, total = x - (_FIRST + 0.125 + piece / 4), 0.0
    for k in range(_TERMS):
        total = total * t + _TAILS[np.uint64(piece), k]
    return total


@inlined
def log_normal_tail(x: float) -> float:
    """log P(Z > x)."""
    return _log_tail(x) if x < _LAST - 2 else normal_moments(x, math.inf)[0]


@inlined
def log_normal_mass(lower: float, upper: float) -> float:
    """log P(lower < Z < upper)."""
    if upper < -lower:
        lower, upper = -upper, -lower
    if lower < _LAST - 2 and upper - lower > 0.01:
        near = _log_tail(lower)
        if (
            upper > _LAST - 1 or upper * upper > 80 + max(lower, 0.0) ** 2
        ):  # under e^-39 of the tail lies beyond
            return near
        return near + math.log(1 - math.exp(_log_tail(upper) - near))
    return normal_moments(lower, upper)[0] if lower < upper else -math.inf


@compiled
def normal_moments(lower: float, upper: float) -> tuple[float, float, float]:
    """The log mass of [lower, upper], and the mean and variance there."""
    sign = 1.0
    if upper < -lower:
        sign, lower, upper = -1.0, -upper, -lower
    width = upper - lower
    if width * max(1.0, upper) < 2:  # the density is nearly a polynomial: Gauss-Legendre about the middle
        middle = lower + width / 2
        mass = first = second = 0.0
        for k in range(len(_NODES)):
            t = _NODES[k] * width / 2
            weight = _WEIGHTS[k] * math.exp(-t * (middle + t / 2))
            mass, first, second = mass + weight, first + weight * t, second + weight * t * t
        log_mass = math.log(mass * width / 2) - middle * middle / 2 - _LOG_ROOT_TWO_PI
        return log_mass, sign * (middle + first / mass), second / mass - (first / mass) ** 2
    if lower < 0:
        lower, upper = max(lower, -40.0), min(upper, 40.0)  # the density is 0 in float64 out there
        mass = 0.5 * (math.erfc(lower * _ROOT_HALF) - math.erfc(upper * _ROOT_HALF))
        left = math.exp(-lower * lower / 2 - _LOG_ROOT_TWO_PI) / mass
        right = math.exp(-upper * upper / 2 - _LOG_ROOT_TWO_PI) / mass
        return math.log(mass), sign * (left - right), 1 + lower * left - upper * right - (left - right) ** 2
    # The tail past `lower`, less the tail past `upper`, in moments about `lower`.
    first, second = _excess(lower)
    log_mass = -math.log(lower + first) - lower * lower / 2 - _LOG_ROOT_TWO_PI
    share = math.exp(-width * (lower + width / 2))
    if share > 0:
        far_first, far_second = _excess(upper)
        share *= (lower + first) / (upper + far_first)
        first = (first - share * (width + far_first)) / (1 - share)
        second = (second - share * (width * width + 2 * width * far_first + far_second)) / (1 - share)
    return log_mass + math.log1p(-share), sign * (lower + first), second - first * first


@compiled
def log_mass_of_width(lower: float, upper: float, width: float) -> float:
    """For an interval that may be so thin that upper less lower has lost its digits."""
    middle = lower + width / 2
    if width * max(abs(middle), 1.0) < 1e-3:
        bend = width * width * (middle * middle - 1) / 24
        return math.log(width) - middle * middle / 2 - _LOG_ROOT_TWO_PI + bend
    return log_normal_mass(lower, upper)


@compiled
def moments_of_width(lower: float, upper: float, width: float) -> tuple[float, float, float]:
    middle, variance = lower + width / 2, width * width / 12
    if width * max(abs(middle), 1.0) < 1e-3:
        return log_mass_of_width(lower, upper, width), middle * (1 - variance), variance
    return normal_moments(lower, upper)


def _inverse_table() -> Array:
    """The same for the x at which sqrt(-log P(Z > x)) is given, for each eighth of a unit."""
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS) / 16
    roots = np.arange(0.75, 40, 0.125) + 0.0625 + nodes[:, None]
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), -special.ndtri_exp(-(roots**2))).T)


_INVERSES = _inverse_table()


@inlined
def normal_tail_point(log_tail: float) -> float:
    """The x >= 0 with that log P(Z > x), to about 1e-13."""
    root = math.sqrt(-log_tail)
    if not root < 40:
        x = math.sqrt(2.0) * root
        for _ in range(3):  # Newton's method
            height, mean, _ = normal_moments(x, math.inf)
            x += (height - log_tail) / mean
        return x
    piece = int((root - 0.75) * 8)
    t, total = root - (0.8125 + piece / 8), 0.0
    for k in range(_TERMS):
        total = total * t + _INVERSES[np.uint64(piece), k]
    return total
