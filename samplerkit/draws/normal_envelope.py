"""Rejection from a truncated normal, for a gamma or beta that is nearly one on its interval.

With x = peak (1 + y), the log density is slope y - a g(y) - b g(-odds y), where g(y) = y - log(1 + y), a and
b are the exponents of x and 1 - x, and odds = peak / (1 - peak). The gamma has b = 0. As g(y) / y^2 is the
integral of s / (1 + s y) over [0, 1], and 1 / (1 + s y) is convex in s,

    1 / (2 + 4 y / 3) <= g(y) / y^2 <= 1 / 6 + 1 / (3 + 3 y).

The left side gives the envelope, and the two sides settle most proposals without a logarithm.
"""

import math
from typing import NamedTuple

from samplerkit.draws.normal import normal_between
from samplerkit.numerics.jit import inlined
from samplerkit.numerics.stream import Stream, exponential

_LEAST_CURVATURE = 0.4
"""Of the envelope, as a share of the density's at its peak. The acceptance rate is about its square root."""


class NormalEnvelope(NamedTuple):
    """y = sd z, where z is normal about `centre` with variance 1, from `start` to `stop`."""

    a: float
    b: float
    odds: float
    sd: float
    centre: float
    start: float
    stop: float


@inlined
def normal_envelope(
    a: float, b: float, odds: float, slope: float, below: float, above: float
) -> NormalEnvelope:
    """The envelope for y in [-below, above]. Its sd is NaN if it would fit badly, or not at all."""
    b_scaled = b * odds * odds
    curvature = a / (1 + above * (2 / 3)) + b_scaled / (1 + odds * below * (2 / 3))
    fits = max(_LEAST_CURVATURE * (a + b_scaled), 1e-100) < curvature < 1e100 and abs(slope) < 1e100
    root = math.sqrt(curvature) if fits and a >= 0 and b >= 0 and below + above > 0 else math.nan
    return NormalEnvelope(a, b, odds, 1 / root, slope / root, -below * root, above * root)


@inlined
def relative_offset(envelope: NormalEnvelope, stream: Stream) -> float:
    """A draw of y."""
    a, b, odds, sd, centre, start, stop = envelope
    while True:
        z = normal_between(centre, 1.0, start, stop, stream)
        y, allowance = sd * z, exponential(stream) + z * z / 2
        # The two inequalities, multiplied through by their denominators.
        first, second = a * y * y, b * odds * odds * y * y
        up, down = max(1 + y, 0.0), max(1 - odds * y, 0.0)
        if 6 * allowance * up * down > first * (up + 2) * down + second * (down + 2) * up:
            return y
        wide_up, wide_down = 1 + 2 * up, 1 + 2 * down
        if allowance * wide_up * wide_down < 1.5 * (first * wide_down + second * wide_up):
            continue
        if allowance > a * (y - math.log1p(y)) - b * (odds * y + math.log1p(-odds * y)):
            return y
