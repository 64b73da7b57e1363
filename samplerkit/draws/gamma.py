"""The truncated gamma, drawn as an offset from the highest point of its interval so that nothing cancels."""

import math
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from samplerkit.draws.broadcasting import POSITIVE, Family, Size
from samplerkit.draws.normal_envelope import NormalEnvelope, normal_envelope, relative_offset
from samplerkit.draws.tangent_envelope import LEAST, MOST, log_distance, log_offset, times_exp
from samplerkit.numerics.arguments import Array, Seed
from samplerkit.numerics.jit import allocating, compiled, inlined
from samplerkit.numerics.stream import Stream, seeded

_Fitted: TypeAlias = tuple[tuple[float, ...], float, NormalEnvelope]


@compiled
def gamma_between(shape: float, rate: float, lower: float, upper: float, stream: Stream) -> float:
    """A draw from the gamma on [lower, upper], or NaN for invalid arguments. Bounds may pass the support."""
    return _draw(_fit(shape, rate, lower, upper), stream)


@inlined
def _fit(shape: float, rate: float, lower: float, upper: float) -> _Fitted:
    """The arguments, the density's peak, and the normal envelope about it."""
    peak, slope = _peak(shape - 1, rate, lower, upper)
    if not (LEAST < peak < math.inf and rate > 0 and lower < upper):
        slope = math.nan
    below, above = min((peak - lower) / peak, 1.0), (upper - peak) / peak
    return (shape, rate, lower, upper), peak, normal_envelope(shape - 1, 0.0, 0.0, slope, below, above)


@inlined
def _draw(fitted: _Fitted, stream: Stream) -> float:
    (shape, rate, lower, upper), peak, envelope = fitted
    if math.isnan(envelope.sd):
        x = _from_tangents(shape, rate, lower, upper, stream)
    else:
        x = peak + peak * relative_offset(envelope, stream)
    return x if math.isnan(x) else min(max(x, lower, 0.0), upper)  # the limits undo rounding only


@inlined
def _peak(power: float, rate: float, lower: float, upper: float) -> tuple[float, float]:
    """Where x^power exp(-rate x) is highest, and the slope of its logarithm against log x there."""
    mode = power / rate
    if mode < lower:
        return lower, min(power - rate * lower, 0.0)
    if mode > upper:
        return upper, max(power - rate * upper, 0.0)
    return mode, 0.0


@compiled
def _from_tangents(shape: float, rate: float, lower: float, upper: float, stream: Stream) -> float:
    if not (LEAST <= shape <= MOST and 0 < rate < math.inf and lower <= upper):
        return math.nan
    if lower == upper or upper <= 0:
        return lower if lower >= 0 else math.nan
    unit = 2.0**1000 if max(shape / rate, lower) < 1e-305 else 1.0  # keeps the peak from underflowing
    rate, lower, upper = rate / unit, max(lower, 0.0) * unit, upper * unit
    peak, slope = _peak(shape, rate, lower, upper)
    if peak == math.inf or slope < -MOST:  # the draw overflows, or rounds to the bound
        return peak / unit
    below, above = log_distance(peak - lower, lower, 1.0), log_distance(upper - peak, peak, 1.0)
    t = log_offset(shape - slope, 0.0, slope, below, above, stream)
    return (peak + peak * math.expm1(t) if abs(t) < 1e-4 else times_exp(peak, t)) / unit


@allocating
def _one(shape: float, rate: float, lower: float, upper: float, seed: Array) -> float:
    return gamma_between(shape, rate, lower, upper, seeded(seed))


@compiled
def _fill(arguments: Array, out: Array, stream: Stream) -> None:
    for i in range(out.size):
        if i < arguments.shape[1]:
            fitted = _fit(arguments[0, i], arguments[1, i], arguments[2, i], arguments[3, i])
        out[i] = _draw(fitted, stream)


GAMMA = Family("gamma", ("shape", "rate"), (POSITIVE, POSITIVE), (0.0, math.inf), _one, _fill)


def truncated_gamma(
    shape: ArrayLike,
    rate: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = math.inf,
    size: Size = None,
    rng: Seed = None,
) -> Any:
    """Draws with density proportional to x^(shape - 1) exp(-rate x) on [lower, upper].

    The bounds may be wider than the support. Otherwise as `truncated_normal`.
    """
    return GAMMA.draw(shape, rate, lower, upper, size, rng)
