"""Slice sampling (Neal 2003), which needs only the log density."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.random import Generator

from samplerkit.errors import ArgumentError, UnboundedError
from samplerkit.targets.base import Target
from samplerkit.targets.evaluation import log_density_at
from samplerkit.univariate.base import UnivariateSampler

IMPROPER = "the density does not fall off on an unbounded region, so it cannot be normalised"


@attrs.frozen
class Slice(UnivariateSampler):
    """A Markov step. A finite interval is shrunk from its whole length; an infinite one is first doubled
    out. Either way, a scale that is wrong by a factor f costs about log f evaluations."""

    def draw(
        self, target: Target, lower: float, upper: float, rng: Generator, current: float | None = None
    ) -> float:
        if current is None:
            raise ArgumentError("slice sampling makes a Markov step, so it needs the `current` value")
        return slice_step(lambda x: log_density_at(target, np.array([x])), lower, upper, current, rng)


def slice_step(
    log_density: Callable[[float], float], lower: float, upper: float, current: float, rng: Generator
) -> float:
    if lower == upper:
        return lower
    height = require_finite_height(log_density(current))
    drop = rng.standard_exponential()

    def above(x: float) -> bool:
        # A pole has no mass, and a chain that landed on it could never leave.
        return lower < x < upper and -drop <= log_density(x) - height < math.inf

    doubled = upper - lower == math.inf
    outer = left, right = _double(above, current, rng) if doubled else (lower, upper)
    while True:
        x = left + (right - left) * rng.random()
        if x == current or (above(x) and (not doubled or _reversible(above, current, x, *outer))):
            return x
        left, right = (x, right) if x < current else (left, x)


def require_finite_height(height: float) -> float:
    if not math.isfinite(height):
        raise ArgumentError(
            f"slice sampling needs a finite log density at the current point, but it is {height}"
        )
    return height


def _double(above: Callable[[float], bool], current: float, rng: Generator) -> tuple[float, float]:
    left = current - rng.random()
    right, width = left + 1, 1.0
    left_in, right_in = above(left), above(right)
    while left_in or right_in:
        if width > 1e300:
            raise UnboundedError(IMPROPER)
        if rng.random() < 0.5:
            left_in = above(left := left - width)
        else:
            right_in = above(right := right + width)
        width *= 2
    return left, right


def _reversible(above: Callable[[float], bool], current: float, x: float, left: float, right: float) -> bool:
    """Whether doubling from x could have given the same interval (Neal's Figure 6)."""
    parted = False
    while right - left > 1.1 and left < (middle := left / 2 + right / 2) < right:
        parted = parted or (current < middle) != (x < middle)
        left, right = (left, middle) if x < middle else (middle, right)
        if parted and not above(left) and not above(right):
            return False
    return True
