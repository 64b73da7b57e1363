"""The envelope of adaptive uniform rejection sampling, AURS (Damien and Walker 2001, section 4).

For a density l(x) pi(x), the level u has density proportional to h(u), the mass that pi gives to {l > u}.
As h is monotone, its values at the rejected levels make a staircase above it. A level is held as its
depth, log(max l) - log(u), and h as its logarithm, so neither underflows. Every case runs this loop:

    while True:
        depth, ceiling = propose(envelope, stream)
        if accepts(envelope, depth, log_h(depth), ceiling, stream):
            break
"""

import math
from typing import TypeAlias

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.stream import Stream, exponential, uniform

Case: TypeAlias = tuple[float, float, float, float]
"""A built-in family's two parameters, and the bounds."""

DEEPEST = 700.0
"""Where pi has infinite mass, the level set at this depth stands for the whole interval. Outside it l is
below 1e-304 of its top, which no draw from 64 random bits could reach."""

_STEPS = 1024  # a rejection reaches about 1 deeper, so these are enough to walk down to DEEPEST
# The rows. Step j spans the depths from _DEPTH[j] to _DEPTH[j + 1].
_DEPTH, _LOG_HEIGHT, _LOG_AREA, _CUMULATIVE, _TALLY = range(5)
_USED, _PROPOSALS = range(2)


def new_envelope() -> Array:
    """Scratch space for one envelope. Once it is full it is no longer refined, and draws stay exact."""
    envelope = np.empty((5, _STEPS + 1))
    envelope[_TALLY, :2] = 0
    return envelope


def proposals(envelope: Array) -> float:
    """How many levels have been proposed since `new_envelope`."""
    return float(envelope[_TALLY, _PROPOSALS])


@inlined
def clear(envelope: Array) -> None:
    envelope[_TALLY, _USED] = 0


@compiled
def propose(envelope: Array, stream: Stream) -> tuple[float, float]:
    """A depth drawn from the staircase, and the log height there. An empty envelope asks for DEEPEST."""
    used = int(envelope[_TALLY, _USED])
    if used == 0:
        return DEEPEST, math.inf
    envelope[_TALLY, _PROPOSALS] += 1
    j = _search(envelope, _CUMULATIVE, used - 1, uniform(stream) * envelope[_CUMULATIVE, used - 1])
    start, end = envelope[_DEPTH, j], envelope[_DEPTH, j + 1]
    # A uniform u is an exponential depth.
    return start - math.log1p(uniform(stream) * math.expm1(start - end)), envelope[_LOG_HEIGHT, j]


@compiled
def accepts(envelope: Array, depth: float, log_height: float, ceiling: float, stream: Stream) -> bool:
    """Judge a proposal by log h at its depth. A rejected one refines the envelope."""
    used = int(envelope[_TALLY, _USED])
    if used == 0:
        if not math.isfinite(log_height):  # a single point, or NaN: no level would do better
            return True
        envelope[_DEPTH, 0], envelope[_DEPTH, 1] = 0.0, math.inf
        envelope[_LOG_HEIGHT, 0] = envelope[_LOG_AREA, 0] = log_height
        envelope[_CUMULATIVE, 0] = envelope[_TALLY, _USED] = 1.0
        return False
    if not exponential(stream) < ceiling - log_height:
        return True
    if used < _STEPS:
        _refine(envelope, used, depth, log_height)
    return False


@inlined
def _refine(envelope: Array, used: int, depth: float, log_height: float) -> None:
    """Cut the step that holds `depth` in two, and lower its shallower part."""
    cut = _search(envelope, _DEPTH, used, depth) - 1
    for j in range(used, cut, -1):
        envelope[_DEPTH, j + 1] = envelope[_DEPTH, j]
        envelope[_LOG_HEIGHT, j] = envelope[_LOG_HEIGHT, j - 1]
        envelope[_LOG_AREA, j] = envelope[_LOG_AREA, j - 1]
    envelope[_DEPTH, cut + 1] = depth
    envelope[_LOG_HEIGHT, cut] = log_height
    envelope[_TALLY, _USED] = used + 1
    for j in range(cut, cut + 2):
        start, end = envelope[_DEPTH, j], envelope[_DEPTH, j + 1]
        envelope[_LOG_AREA, j] = envelope[_LOG_HEIGHT, j] - start + math.log(-math.expm1(start - end))
    largest, total = -math.inf, 0.0
    for j in range(used + 1):
        largest = max(largest, envelope[_LOG_AREA, j])
    for j in range(used + 1):
        total += math.exp(envelope[_LOG_AREA, j] - largest)
        envelope[_CUMULATIVE, j] = total


@inlined
def _search(envelope: Array, row: int, count: int, value: float) -> int:
    """How many of the first `count` entries of an ascending row are at most `value`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if envelope[row, middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low
