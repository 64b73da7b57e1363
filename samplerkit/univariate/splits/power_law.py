"""The density x^(a - 1) on an interval, by inversion in logarithms.

Within [0, 1] a point is the pair (x, 1 - x), and an interval is [lower, upper] for x together with
[rest_lower, rest_upper] for 1 - x. Each number need be accurate only where it is the small one of its pair.
"""

import math

from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.stream import Stream, uniform


@inlined
def clip(x: float, lower: float, upper: float) -> float:
    """The point of the interval nearest to x. NaN stays NaN."""
    return lower if x < lower else upper if x > upper else x


@inlined
def pair_width(lower: float, upper: float, rest_lower: float, rest_upper: float) -> float:
    """The length of an interval, from its more accurate ends."""
    return rest_upper - rest_lower if lower > 0.5 else upper - lower


@compiled
def _share(a: float, lower: float, upper: float, width: float) -> float:
    """1 - (lower / upper)^a: the interval's share of the mass below `upper`."""
    if width <= 0:
        return 0.0
    log_ratio = math.log1p(-width / upper) if width < lower else math.log(lower) - math.log(upper)
    return -math.expm1(a * log_ratio)


@compiled
def log_power_mass(a: float, lower: float, upper: float, width: float) -> float:
    """The log of the integral of x^(a - 1) over an interval of this width."""
    return a * math.log(upper) + math.log(_share(a, lower, upper, width) / a)


@inlined
def _log_fraction(a: float, lower: float, upper: float, width: float, stream: Stream) -> float:
    """A draw of log(x / upper), from (x / upper)^a = 1 - U (1 - (lower / upper)^a)."""
    return math.log1p(-uniform(stream) * _share(a, lower, upper, width)) / a


@compiled
def power_between(a: float, lower: float, upper: float, stream: Stream) -> float:
    """A draw on any finite interval of the positive numbers."""
    return clip(upper * math.exp(_log_fraction(a, lower, upper, upper - lower, stream)), lower, upper)


@compiled
def power_pair(
    a: float, lower: float, upper: float, rest_lower: float, rest_upper: float, stream: Stream
) -> tuple[float, float]:
    """A draw within [0, 1] as (x, 1 - x), each to full relative accuracy."""
    if math.isnan(a + lower + upper + rest_lower + rest_upper):
        return math.nan, math.nan
    log_fraction = _log_fraction(a, lower, upper, pair_width(lower, upper, rest_lower, rest_upper), stream)
    x = upper * math.exp(log_fraction)
    rest = 1 - x
    if x > 0.5:
        rest = rest_lower - upper * math.expm1(log_fraction)
        x = 1 - rest
    return clip(x, lower, upper), clip(rest, rest_lower, rest_upper)
