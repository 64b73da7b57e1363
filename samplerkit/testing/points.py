"""Where to probe a region: points that may be inside, and values on either side of a slice's ends."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.regions.intervals import Intervals


def guesses(dim: int, rng: np.random.Generator) -> Iterator[Array]:
    """Points of any scale, perhaps positive or sorted, as the commonest constraints ask."""
    for tries in itertools.count():
        x = rng.standard_normal(dim) * 10 ** np.clip(rng.normal(-0.3, 1 + tries / 500), -9, 9)
        x = abs(x) if rng.random() < 0.5 else x
        yield np.sort(x)[:: rng.choice([-1, 1])] if rng.random() < 0.5 else x


def value_within(allowed: Intervals, near: float, rng: np.random.Generator) -> float:
    """A value in one of the intervals. It favours their ends, where a region's corners are."""
    lower, upper = allowed[rng.integers(len(allowed))]
    if upper - lower < math.inf:
        return lower + (upper - lower) * (0.001 + 0.998 * rng.beta(0.6, 0.6))
    end = lower if lower > -math.inf else upper if upper < math.inf else near
    sign = 1 if lower > -math.inf else -1 if upper < math.inf else rng.choice([-1, 1])
    return end + sign * (abs(end) or 1) * 10 ** rng.uniform(-2, 0.5)


def probes(allowed: Intervals, rounding: float, rng: np.random.Generator) -> list[tuple[float, bool]]:
    """Values on both sides of each end, near it and far from it, each with whether it is allowed."""
    ends = [end for pair in allowed for end in pair if math.isfinite(end)]
    values, margins = [value_within([pair], 0.0, rng) for pair in allowed for _ in range(2)], []
    for lower, upper in allowed:
        for end, outward in (lower, -1), (upper, 1):
            if math.isinf(end):
                values.append(outward * max(map(abs, ends), default=1) * 10 ** rng.uniform(0.5, 3))
                continue
            scale = upper - lower if 0 < upper - lower < math.inf else abs(end) or 1
            # A single value comes from an equality, whose membership test must allow for more rounding.
            margins.append(margin := 1e-6 * scale + (1e5 if lower == upper else 10) * rounding)
            values += [end - margin, end + margin, end + outward * scale * 10 ** rng.uniform(-2, 1)]
    values += [before[1] / 2 + after[0] / 2 for before, after in itertools.pairwise(allowed)]
    return [
        (value, holds(allowed, value))
        for value in values
        if all(abs(value - end) > margin / 2 for end, margin in zip(ends, margins, strict=True))
    ]


def holds(allowed: Intervals, value: float, rounding: float = 0.0) -> bool:
    return any(lower - rounding <= value <= upper + rounding for lower, upper in allowed)


def replaced(x: Array, i: int, value: float) -> Array:
    moved = x.copy()
    moved[i] = value
    return moved
