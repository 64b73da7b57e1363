"""AURS for the normal (Damien and Walker 2001, section 4): pi is flat and l is the density."""

import math

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.stream import Stream, uniform
from samplerkit.univariate.aurs.envelope import Case, accepts, clear, propose
from samplerkit.univariate.splits.power_law import clip
from samplerkit.univariate.splits.reaches import normal_reach


@inlined
def aurs_normal(mean: float, sd: float, lower: float, upper: float, envelope: Array, stream: Stream) -> float:
    """One exact draw, from a fresh envelope."""
    clear(envelope)
    return next_normal(mean, sd, lower, upper, envelope, stream)


@compiled
def next_normal(mean: float, sd: float, lower: float, upper: float, envelope: Array, stream: Stream) -> float:
    """One exact draw, from an envelope that is empty or was left by the same arguments."""
    if math.isnan(mean + sd) or not lower <= upper:
        return math.nan
    # Distances are from the peak, not the mean, which keeps their digits in a far tail.
    peak = clip(mean, lower, upper)
    z = abs(peak - mean) / sd
    while True:
        depth, ceiling = propose(envelope, stream)
        reach = sd * normal_reach(z, depth)
        below, above = min(reach, peak - lower), min(reach, upper - peak)
        if accepts(envelope, depth, math.log(below + above), ceiling, stream):
            share = uniform(stream)
            return clip(peak + (share * above - (1 - share) * below), lower, upper)


@compiled
def fill_normal(out: Array, case: Case, keep: bool, envelope: Array, stream: Stream) -> None:
    for i in range(out.size):
        if not keep:
            clear(envelope)
        out[i] = next_normal(*case, envelope, stream)
