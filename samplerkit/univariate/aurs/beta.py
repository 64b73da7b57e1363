"""AURS for the beta (Damien and Walker 2001, section 4), on pairs (x, 1 - x) as in `power`.

Their split gives the smaller shape to pi and the larger to l. Two cases need another: both shapes below 1,
where their l is unbounded, and both large, where their envelope is refined too slowly.
"""

import math

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.stream import Stream, uniform
from samplerkit.univariate.aurs.envelope import Case, accepts, clear, propose
from samplerkit.univariate.splits.power_law import clip, log_power_mass, pair_width, power_pair
from samplerkit.univariate.splits.reaches import LARGE_SHAPE, beta_end, concave_reach

Pair = tuple[float, float]
Bounds = tuple[float, float, float, float]
"""lower, upper, rest_lower, rest_upper"""


@inlined
def aurs_beta_pair(a: float, b: float, bounds: Bounds, envelope: Array, stream: Stream) -> Pair:
    """One exact draw of (x, 1 - x), each to full relative accuracy, from a fresh envelope."""
    clear(envelope)
    return next_beta(a, b, bounds, envelope, stream)


@compiled
def next_beta(a: float, b: float, bounds: Bounds, envelope: Array, stream: Stream) -> Pair:
    """One exact draw, from an envelope that is empty or was left by the same arguments."""
    lower, upper, rest_lower, rest_upper = bounds
    if math.isnan(a + b + lower + upper + rest_lower + rest_upper):
        return math.nan, math.nan
    if pair_width(lower, upper, rest_lower, rest_upper) <= 0:
        return lower, rest_upper
    if max(a, b) < 1:
        return _two_poles(a, b, bounds, envelope, stream)
    flat = min(a, b) > LARGE_SHAPE
    mirrored = clip((a - 1) / (a + b - 2), lower, upper) > 0.5 if flat else a > b
    if mirrored:
        a, b, bounds = b, a, (rest_lower, rest_upper, lower, upper)
    base_shape = 1.0 if flat else a
    while True:
        depth, ceiling = propose(envelope, stream)
        left, right, rest_right, rest_left = _level_set(a, b, flat, bounds, depth)
        width = pair_width(left, right, rest_right, rest_left)
        if accepts(envelope, depth, log_power_mass(base_shape, left, right, width), ceiling, stream):
            x, rest = power_pair(base_shape, left, right, rest_right, rest_left, stream)
            return (rest, x) if mirrored else (x, rest)


@inlined
def _level_set(a: float, b: float, flat: bool, bounds: Bounds, depth: float) -> Bounds:
    """For l = (1 - x)^(b - 1) with b >= 1, or if `flat` for the whole density, peaking at 1/2 or below."""
    left, right, rest_right, rest_left = bounds
    end, rest_end = right, rest_right
    if flat:
        peak = clip((a - 1) / (a + b - 2), left, right)
        if peak < right:
            end, rest_end = _concave_end(a, b, peak, 1.0, depth)
        if peak > left:
            start, rest_start = _concave_end(a, b, peak, -1.0, depth)
            left, rest_left = clip(start, left, right), clip(rest_start, rest_right, rest_left)
    elif b > 1:
        end, rest_end = beta_end(b, left, rest_left, depth)
    return left, clip(end, left, right), clip(rest_end, rest_right, rest_left), rest_left


@compiled
def _concave_end(a: float, b: float, peak: float, side: float, depth: float) -> Pair:
    odds = peak / (1 - peak) * math.exp(concave_reach(a - 1, (a + b - 2) * peak, peak, side, depth))
    return odds / (1 + odds), 1 / (1 + odds)


@inlined
def _two_poles(a: float, b: float, bounds: Bounds, envelope: Array, stream: Stream) -> Pair:
    """On each side of the point nearest 1/2, pi takes that side's pole and l the other, bounded, factor."""
    lower, upper, rest_lower, rest_upper = bounds
    peak, rest_peak = clip(0.5, lower, upper), clip(0.5, rest_lower, rest_upper)
    while True:
        depth, ceiling = propose(envelope, stream)
        left, rest_left, below = _pole_side(a, b, peak, rest_peak, lower, rest_upper, depth)
        rest_right, right, above = _pole_side(b, a, rest_peak, peak, rest_lower, upper, depth)
        if accepts(envelope, depth, math.log(below + above), ceiling, stream):
            if uniform(stream) * (below + above) < below:
                return power_pair(a, left, peak, rest_peak, rest_left, stream)
            rest, x = power_pair(b, rest_right, rest_peak, peak, right, stream)
            return x, rest


@compiled
def _pole_side(
    a: float, b: float, peak: float, rest_peak: float, lower: float, rest_upper: float, depth: float
) -> tuple[float, float, float]:
    """The level set's end below the peak, as a pair, and the mass of pi = (x / peak)^(a - 1) from there."""
    if rest_upper <= 0.5:  # the whole interval is on the other side
        return lower, rest_upper, 0.0
    end, rest_end = beta_end(b, peak, rest_peak, depth)
    end, rest_end = max(end, lower), min(rest_end, rest_upper)
    log_mass = log_power_mass(a, end, peak, pair_width(end, peak, rest_peak, rest_end))
    return end, rest_end, math.exp(log_mass + (1 - a) * math.log(peak))


@compiled
def fill_beta(out: Array, case: Case, keep: bool, envelope: Array, stream: Stream) -> None:
    a, b, lower, upper = case
    for i in range(out.size):
        if not keep:
            clear(envelope)
        out[i] = next_beta(a, b, (lower, upper, 1 - upper, 1 - lower), envelope, stream)[0]
