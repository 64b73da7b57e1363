"""The truncated normal by rejection from a normal, a uniform or an exponential (Robert 1995, section 2)."""

import math

from samplerkit.numerics.jit import compiled
from samplerkit.numerics.stream import Stream, exponential, normal, uniform

VAST = 1e290
"""While the mean or the sd is below this, no difference that matters can overflow."""


@compiled
def robert_between(mean: float, sd: float, lower: float, upper: float, stream: Stream) -> tuple[float, int]:
    """A draw from the normal on [lower, upper], or NaN for invalid arguments, and the proposals it took."""
    if not (lower <= upper and 0 < sd < math.inf and abs(mean) < math.inf):
        return math.nan, 0
    if lower == upper:
        return lower, 1
    unit = 0.25 if min(abs(mean), sd) > VAST else 1.0
    if upper <= mean:  # the mirror image, in which the near bound is the lower
        unit = -unit
    near, far = (lower * unit, upper * unit) if unit > 0 else (upper * unit, lower * unit)
    mean, sd = mean * unit, sd * abs(unit)
    start, width = (near - mean) / sd, (far - near) / sd

    # The best exponential's rate solves rate - 1 / rate = start.
    rate = start / 2 + math.sqrt(start * start / 4 + 1) if start < 1e100 else start
    if start < 0:
        narrow = width < math.sqrt(2 * math.pi)
    else:  # inequality (2.1), written in the rate; its right side is between 1 and sqrt(e)
        narrow = width * rate < 1 or (width * rate < 1.65 and width * rate < math.exp(0.5 / (rate * rate)))

    # Where it can be, the draw is an excess over the near bound: mean + sd * z would cancel.
    proposals = 0
    while True:
        proposals += 1
        if narrow:
            fraction = uniform(stream)
            excess = fraction * width
            fall = (start + excess) ** 2 / 2 if start < 0 else excess * (start + excess / 2)
            x, accepted = near + fraction * (far - near), exponential(stream) > fall
        elif start < 0:
            z = normal(stream)
            x, accepted = mean + sd * z, start <= z <= (far - mean) / sd
        else:
            excess = exponential(stream) / rate
            x = near + sd * excess
            accepted = 2 * exponential(stream) > (excess - 1 / rate) ** 2 and excess <= width
        if accepted:
            return min(max(x / unit, lower), upper), proposals  # the limits undo rounding only
