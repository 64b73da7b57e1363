"""The truncated beta, drawn as an offset from the highest point of its interval so that nothing cancels.

A point is a pair, x and its rest 1 - x, because near 1 only the rest has any digits.
"""

import math
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from samplerkit.draws.broadcasting import POSITIVE, Family, Size
from samplerkit.draws.normal_envelope import NormalEnvelope, normal_envelope, relative_offset
from samplerkit.draws.tangent_envelope import LEAST, MOST, log_distance, log_offset, times_exp
from samplerkit.numerics.arguments import Array, Seed
from samplerkit.numerics.jit import allocating, compiled, inlined
from samplerkit.numerics.stream import Stream, seeded, uniform

_Fitted: TypeAlias = tuple[tuple[float, ...], float, float, float, NormalEnvelope]


@compiled
def beta_pair(
    a: float, b: float, lower: float, upper: float, rest_lower: float, rest_upper: float, stream: Stream
) -> tuple[float, float]:
    """A draw x from the beta on [lower, upper], and 1 - x; or NaNs for invalid arguments.

    [rest_lower, rest_upper] is the same interval for 1 - x. A bound near 1 may have lost its digits.
    """
    return _draw(_fit(a, b, lower, upper, rest_lower, rest_upper), stream)


@inlined
def _fit(a: float, b: float, lower: float, upper: float, rest_lower: float, rest_upper: float) -> _Fitted:
    """The arguments, the density's peak and its rest, and the unit of y in the normal envelope about it."""
    p, q, slope, below, above = _peak(a - 1, b - 1, lower, upper, rest_lower, rest_upper)
    if not (0 <= lower <= upper and 0 <= rest_lower <= rest_upper and min(p, q) > LEAST):
        slope = math.nan
    if p < q:
        unit, envelope = p, normal_envelope(a - 1, b - 1, p / q, slope / q, below / p, above / p)
    else:
        unit, envelope = -q, normal_envelope(b - 1, a - 1, q / p, -slope / p, above / q, below / q)
    return (a, b, lower, upper, rest_lower, rest_upper), p, q, unit, envelope


@inlined
def _draw(fitted: _Fitted, stream: Stream) -> tuple[float, float]:
    (a, b, lower, upper, rest_lower, rest_upper), p, q, unit, envelope = fitted
    if math.isnan(envelope.sd):
        x, rest = _from_tangents(a, b, lower, upper, rest_lower, rest_upper, stream)
        if math.isnan(x):
            return math.nan, math.nan
    else:
        shift = unit * relative_offset(envelope, stream)
        x, rest = p + shift, q - shift
    return min(max(x, lower), upper), min(max(rest, rest_lower), rest_upper)  # the limits undo rounding only


@inlined
def _peak(
    a: float, b: float, lower: float, upper: float, rest_lower: float, rest_upper: float
) -> tuple[float, float, float, float, float]:
    """Where x^a (1 - x)^b is highest and its rest, its log's slope in logit x, and the room each side."""
    p, q, slope = a / (a + b), b / (a + b), 0.0
    if p < lower if p < q else q > rest_upper:
        p, q = lower, rest_upper
        slope = min(a * q - b * p, 0.0)
    elif p > upper if p < q else q < rest_lower:
        p, q = upper, rest_lower
        slope = max(a * q - b * p, 0.0)
    if p < q:
        return p, 1 - p, slope, max(p - lower, 0.0), max(upper - p, 0.0)
    return 1 - q, q, slope, max(rest_upper - q, 0.0), max(q - rest_lower, 0.0)


@compiled
def _from_tangents(
    a: float, b: float, lower: float, upper: float, rest_lower: float, rest_upper: float, stream: Stream
) -> tuple[float, float]:
    shapes_valid = LEAST <= a <= MOST and LEAST <= b <= MOST
    if not (shapes_valid and 0 <= lower <= upper and 0 <= rest_lower <= rest_upper):
        return math.nan, math.nan
    if upper == 0 or rest_upper == 0:
        return lower, rest_lower
    if a == 1 and b == 1:  # the uniform is its own envelope
        width, share = upper - lower if upper < rest_upper else rest_upper - rest_lower, uniform(stream)
        return lower + share * width, rest_lower + (1 - share) * width
    p, q, slope, below, above = _peak(a, b, lower, upper, rest_lower, rest_upper)
    below = log_distance(below, lower, q) if below > 0 else 0.0
    above = log_distance(above, p, rest_lower) if above > 0 else 0.0
    mirrored = p > q
    if mirrored:
        p, q, slope, below, above = q, p, -slope, above, below
    if p < 1e-308 and slope <= 0:  # the shapes are so unequal that the mode has underflowed
        return math.nan, math.nan
    t = log_offset((a + b) * p, p, slope, below, above, stream)
    if math.isnan(t):
        return t, t
    grown = times_exp(p, t)
    if abs(t) < 1e-4:
        shift = p * q / (1 / math.expm1(t) + p)
        x, rest = p + shift, q - shift
    elif grown < MOST:
        smaller = min(grown, q) / (grown + q)
        x, rest = (smaller, 1 - smaller) if grown < q else (1 - smaller, smaller)
    else:
        x, rest = 1.0, times_exp(q / p, -t)
    return (rest, x) if mirrored else (x, rest)


@inlined
def _fit_within_support(a: float, b: float, lower: float, upper: float) -> _Fitted:
    if not (lower == upper or (lower < 1 and upper > 0)):
        lower = math.nan
    elif lower < upper:
        lower, upper = max(lower, 0.0), min(upper, 1.0)
    return _fit(a, b, lower, upper, 1 - upper, 1 - lower)


@allocating
def _one(a: float, b: float, lower: float, upper: float, seed: Array) -> float:
    return _draw(_fit_within_support(a, b, lower, upper), seeded(seed))[0]


@compiled
def _fill(arguments: Array, out: Array, stream: Stream) -> None:
    for i in range(out.size):
        if i < arguments.shape[1]:
            fitted = _fit_within_support(arguments[0, i], arguments[1, i], arguments[2, i], arguments[3, i])
        out[i] = _draw(fitted, stream)[0]


BETA = Family("beta", ("a", "b"), (POSITIVE, POSITIVE), (0.0, 1.0), _one, _fill)


def truncated_beta(
    a: ArrayLike,
    b: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    size: Size = None,
    rng: Seed = None,
) -> Any:
    """Draws with density proportional to x^(a - 1) (1 - x)^(b - 1) on [lower, upper].

    The bounds may be wider than the support. Otherwise as `truncated_normal`.
    """
    return BETA.draw(a, b, lower, upper, size, rng)
