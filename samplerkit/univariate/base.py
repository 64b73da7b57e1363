"""What a sampler on an interval must do."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array, Counts, as_number, require_bounds
from samplerkit.targets.base import Target, ends_of


class UnivariateSampler(ABC):
    """Draws from a one-dimensional target on an interval, whose ends may be infinite.

    A sampler keeps nothing between calls that could change a draw. For a target that it cannot handle it
    raises `UnsupportedError`, saying what it needs.
    """

    exact: bool = False
    """True if a draw is exact, whatever `current` is. Otherwise it is a Markov step from `current` that
    leaves the target on the interval invariant."""

    @abstractmethod
    def draw(
        self, target: Target, lower: float, upper: float, rng: Generator, current: float | None = None
    ) -> float:
        """One draw in [lower, upper]."""

    def draw_many(
        self,
        target: Target,
        lower: float,
        upper: float,
        size: int,
        rng: Generator,
        current: float | None = None,
    ) -> tuple[Array, Counts]:
        """`size` successive draws, and counts of the work done, such as "proposals"."""
        draws = np.empty(size)
        for i in range(size):
            draws[i] = current = np.asarray(self.draw(target, lower, upper, rng, current)).item()
        return draws, {}


class BatchedSampler(UnivariateSampler):
    """A sampler that overrides `draw_many`, its natural unit."""

    def draw(
        self, target: Target, lower: float, upper: float, rng: Generator, current: float | None = None
    ) -> float:
        return float(self.draw_many(target, lower, upper, 1, rng, current)[0][0])


def overlap(lower: Any, upper: Any, support: tuple[float, float]) -> tuple[float, float]:
    if not (isinstance(lower, float) and isinstance(upper, float) and lower < upper):
        lower, upper = as_number("lower", lower, finite=False), as_number("upper", upper, finite=False)
        require_bounds(lower, upper)
    start, stop = max(lower, support[0]), min(upper, support[1])
    if start > stop or (start == stop and math.isinf(start)):
        raise EmptyRegionError(f"[{lower}, {upper}] has no mass: the support is [{support[0]}, {support[1]}]")
    return float(start), float(stop)


def within_support(target: Target, lower: float, upper: float) -> tuple[float, float]:
    """The part of the interval where a one-dimensional target has mass."""
    if target.dim != 1:
        raise UnsupportedError(f"this sampler needs a target of dimension 1, not {target.dim}")
    left, right = overlap(lower, upper, support := ends_of(target))
    if left == right and lower < upper:
        raise EmptyRegionError(f"[{lower}, {upper}] has no mass: the support is {list(support)}")
    return left, right
