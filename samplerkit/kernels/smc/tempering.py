"""The loop: reweigh, resample and move, along reference^(1 - beta) target^beta within the region."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from samplerkit.errors import UnboundedError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.notices import stage
from samplerkit.univariate.slice import IMPROPER


class Heat(NamedTuple):
    beta: float
    rest: float
    """1 - beta, whose digits matter when the reference is far narrower than the target."""


class Particles(NamedTuple):
    points: Array
    gains: Array
    """The log of the target's density over the reference's."""


class Path(ABC):
    """It belongs to one repeat, so it may adapt as it goes."""

    is_sluggish: bool = False
    """Whether its moves have failed to spread the particles, which biases an estimate downwards."""
    work: float = 0.0
    """Counted so far, in units of some 70 nanoseconds."""

    @abstractmethod
    def first(self, count: int, rng: np.random.Generator) -> tuple[Particles, float]:
        """Draws from the reference within the region, and the log of its mass there."""

    @abstractmethod
    def moved(self, particles: Particles, weights: Array, heat: Heat, rng: np.random.Generator) -> Particles:
        """As many again, with equal weights, and with relatives side by side."""


def temper(path: Path, count: int, rng: np.random.Generator, kept: float = 0.6) -> tuple[Array, float]:
    """The last particles, and the log of the target's integral. Each step keeps that share of the effective
    sample size."""
    (particles, log_integral), heat = path.first(count, rng), Heat(0.0, 1.0)
    for number in range(1, 2001):
        gains = particles.gains
        step = _next_step(gains - gains.max(), heat.rest, kept)
        weights = np.exp(step * (gains - gains.max()))
        heat = Heat(heat.beta + step, heat.rest - step)
        if 0 < heat.rest < 1e-24:
            raise UnboundedError(IMPROPER)
        if path.work > 2e9:
            raise UnsupportedError(
                f"one repeat used its two minutes of counted work, and reached beta = {heat.beta:.2g}"
            )
        stage(f"tempering, step {number}")
        particles = path.moved(particles, weights / weights.sum(), heat, rng)
        if not np.isfinite(particles.gains).all():
            raise UnsupportedError("some of the mass is closer to a pole or a zero than float64 can show")
        # Each stage meets the other half way, by a geometric bridge. From the first alone, a tail
        # that only the second has would go unseen.
        log_integral += special.logsumexp(step / 2 * gains) - special.logsumexp(-step / 2 * particles.gains)
        if not heat.rest:
            return particles.points, log_integral
    raise UnsupportedError("2,000 steps of tempering did not reach the target")


def _next_step(drops: Array, rest: float, kept: float) -> float:
    def share(step: float) -> float:
        weights = np.exp(step * drops)
        return weights.sum() ** 2 / (weights @ weights) / len(weights)

    if share(rest) > 0.5 + kept / 2:  # the last step frees the tails, of which the weights see least
        return rest
    # One step cannot give a particle a weight below e^-0.1 before this.
    low, high = min(0.1 / -drops.min(), 0.8 * rest), 0.8 * rest
    while high > 1.05 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if share(middle) > kept else (low, middle)
    return low


def resample(weights: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Systematically, which keeps the order."""
    return weights.cumsum()[:-1].searchsorted((np.arange(count) + rng.random()) / count)


def gather(attempt: Callable[[int], Array], count: int, share: float) -> tuple[Array, float]:
    """`count` of the points that `attempt` keeps, at about that share, and the log of the share."""
    found, tries = list[Array](), 0
    while (hits := sum(map(len, found))) < count:
        size = min(int(1.1 * (count - hits) / share) + 16, 2**15)
        found.append(attempt(size))
        tries += size
    return np.concatenate(found)[:count], math.log(hits / tries)
