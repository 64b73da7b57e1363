"""AURS for the gamma (Damien and Walker 2001, section 4).

Their split is pi = x^(shape - 1) and l = exp(-rate x). For a large shape, pi is flat and l is the density.
"""

import math

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.stream import Stream
from samplerkit.univariate.aurs.envelope import Case, accepts, clear, propose
from samplerkit.univariate.splits.power_law import clip, log_power_mass, power_between
from samplerkit.univariate.splits.reaches import LARGE_SHAPE, concave_reach


@compiled
def next_gamma(
    shape: float, rate: float, lower: float, upper: float, envelope: Array, stream: Stream
) -> float:
    """One exact draw, from an envelope that is empty or was left by the same arguments."""
    flat = shape > LARGE_SHAPE
    base_shape = 1.0 if flat else shape
    peak = clip((shape - base_shape) / rate, lower, upper)
    while True:
        depth, ceiling = propose(envelope, stream)
        left, right = lower, upper
        if peak > lower:
            left = max(lower, peak * math.exp(concave_reach(shape - 1, rate * peak, 0.0, -1.0, depth)))
        if not flat:
            right = min(upper, lower + depth / rate)
        elif peak < upper:
            right = min(upper, peak * math.exp(concave_reach(shape - 1, rate * peak, 0.0, 1.0, depth)))
        if accepts(envelope, depth, log_power_mass(base_shape, left, right, right - left), ceiling, stream):
            return power_between(base_shape, left, right, stream)


@compiled
def fill_gamma(out: Array, case: Case, keep: bool, envelope: Array, stream: Stream) -> None:
    for i in range(out.size):
        if not keep:
            clear(envelope)
        out[i] = next_gamma(*case, envelope, stream)
