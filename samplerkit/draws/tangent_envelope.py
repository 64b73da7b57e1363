"""Rejection under three tangents, for any gamma in log x and any beta in logit x.

On those scales both are log-concave for all shapes. At an offset t from the highest point of the interval,
x = p, the beta's log density has fallen by

    -slope t + weight (log(1 + p (e^t - 1)) / p - t),    weight = (a + b) p,

and the gamma's by the limit of that as p goes to 0, with weight = rate x. The envelope is flat at the top,
and on each side follows the tangent at a point where the fall is about 1. Every tangent gives exact draws;
that choice bounds their cost (as in Devroye 1986, section VII.2).
"""

import math

from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.stream import Stream, exponential, uniform

LEAST, MOST = 1e-300, 1e300
"""The range of shapes within which the envelope's arithmetic neither underflows nor overflows."""


@compiled
def log_offset(weight: float, p: float, slope: float, below: float, above: float, stream: Stream) -> float:
    """A draw of t in [-below, above]. Needs p <= 1/2, and a slope that rises out of the interval or is 0."""
    # The fall reaches 1 by `bend` if its curvature grows like e^t, and by 1 / (final slope) more if it fades.
    inverse_curvature = 1 / (weight * (1 - p))
    bend = _log1p(math.sqrt(2 * inverse_curvature) + inverse_curvature)
    left_flat, left_tail = _side(weight, p, slope, -1.0, bend + 1 / weight, below)
    right_flat, right_tail = _side(weight, p, slope, 1.0, bend + p * inverse_curvature, above)
    flat = left_flat + right_flat
    area = flat + left_tail + right_tail
    while area < math.inf:
        place, steps = uniform(stream) * area, exponential(stream)
        if place <= flat:
            t, steps = place - left_flat, 0.0
        elif place <= flat + left_tail:
            t = -left_flat - steps * left_tail
        else:
            t = right_flat + steps * right_tail
        if exponential(stream) + steps > _fall(weight, p, slope, t)[0] and -below <= t <= above:
            return t
    return math.nan


@inlined
def _side(
    weight: float, p: float, slope: float, sign: float, reach: float, room: float
) -> tuple[float, float]:
    """The length of the envelope's flat part on one side, and the area of its exponential tail."""
    if not abs(slope) * reach < 1:
        reach = 1 / abs(slope)
    if room <= reach / 2:
        return room, 0.0
    fall, steepness = _fall(weight, p, slope, sign * reach)
    tail = sign / steepness
    flat = max(reach - fall * tail, 0.0)
    return (room, 0.0) if room <= flat + tail else (flat, tail)


@inlined
def _fall(weight: float, p: float, slope: float, t: float) -> tuple[float, float]:
    """How far the log density at t is below the top, and the derivative of that."""
    growth = math.exp(t) - 1 if weight < 1e3 else math.expm1(t)  # the first is faster, and errs by 1e-13
    q = 1 - p
    if abs(t) < 1e-4:  # the closed form cancels; these are the cumulants of a Bernoulli variable
        bent = weight * t * t * q * (1 / 2 + t * ((q - p) / 6 + t * (1 - 6 * p * q) / 24))
    elif p == 0 or abs(p * growth) < 1e-17:
        bent = weight * (growth - t)
    elif t < 700:
        bent = weight * (_log1p(p * growth) / p - t)
    else:
        log_odds = t + math.log(p)
        bent = weight / p * (max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))) - weight * t
    return bent - slope * t, weight * q / (1 / growth + p) - slope


@inlined
def log_distance(gap: float, smaller: float, rest: float) -> float:
    """The distance in logit x from `smaller` to smaller + gap = 1 - rest. With rest = 1, that in log x."""
    ratio = gap / smaller / rest
    if ratio < math.inf:
        return _log1p(ratio)
    if gap == math.inf or smaller == 0 or rest == 0:
        return math.inf
    return math.log(gap) - math.log(smaller) - math.log(rest)


@inlined
def times_exp(x: float, t: float) -> float:
    """x e^t, also where e^t alone is out of range."""
    return x * math.exp(t) if abs(t) < 700 else math.exp(t + math.log(x))


@inlined
def _log1p(y: float) -> float:
    """log(1 + y) for finite y, from the faster `log` and the first-order term in what rounding 1 + y lost."""
    rounded = 1 + y
    return math.log(rounded) + (y - (rounded - 1)) / rounded
