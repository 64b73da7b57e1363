"""Where l has fallen by the factor exp(-depth) from its value at a point, for the built-in splits."""

import math

from samplerkit.numerics.jit import compiled, inlined

LARGE_SHAPE = 3.0
"""With pi = x^(shape - 1), the proposals of AURS grow with the shape. Above this, pi is flat instead."""


@inlined
def normal_reach(z: float, depth: float) -> float:
    """The w >= 0 with (z + w)^2 / 2 = z^2 / 2 + depth, for z >= 0, without cancellation."""
    root = math.sqrt(z * z + 2 * depth) if z < 1e150 else z
    return 2 * depth / (z + root)


@inlined
def beta_end(b: float, x: float, rest: float, depth: float) -> tuple[float, float]:
    """The end, as a pair, for l = (1 - x)^(b - 1): above x if b > 1, and below it if b < 1."""
    log_factor = depth / (1 - b)
    return x - rest * math.expm1(log_factor), rest * math.exp(log_factor)


@compiled
def concave_reach(power: float, pull: float, peak: float, side: float, depth: float) -> float:
    """The root s, with the sign of `side`, of pull log(1 + peak (e^s - 1)) / peak - power s = depth.

    For l = x^power (1 - x)^other, with pull = (power + other) peak, s is the step in log odds from `peak`.
    The limit peak = 0 is l = x^power exp(-rate x), with s the step in log x from pull / rate.
    The left side is convex, so Newton's method converges from any start on the right side of 0.
    """
    slope, curvature = abs(pull - power), pull * (1 - peak)
    s = 2 * depth / (slope + math.hypot(slope, math.sqrt(2 * depth * curvature)))
    if not s > 0:
        return 0.0
    s = math.log1p(s + depth / pull) if side > 0 else -s
    for _ in range(60):  # only rounding noise, at shapes past 1e15, outlasts a dozen steps
        growth = math.expm1(s)
        fall = pull * (math.log1p(peak * growth) / peak if peak > 0 else growth) - power * s
        step = (fall - depth) / (pull - power + curvature * growth / (1 + peak * growth))
        if not (s - step) * side > 0:  # noise again: the level set is within rounding of the peak
            break
        s -= step
        if abs(step) < 1e-8 * abs(s):
            break
    return s
