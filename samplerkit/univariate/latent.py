"""Gibbs sampling with one latent variable (Damien and Walker 2001, sections 2 and 3).

The latent y is uniform below l(x), so log y lies a standard exponential below log l(x). Then x is drawn
from pi on the level set.
"""

import math
from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.random import Generator

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array, Counts, as_number
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.stream import Stream, exponential, new_stream, uniform
from samplerkit.targets.base import Target, form_of
from samplerkit.univariate.aurs.sampler import Aurs
from samplerkit.univariate.base import BatchedSampler, within_support
from samplerkit.univariate.splits.level_sets import LevelSets, require_finite
from samplerkit.univariate.splits.power_law import clip, power_between, power_pair
from samplerkit.univariate.splits.reaches import beta_end, normal_reach


@final
@attrs.frozen
class Latent(BatchedSampler):
    """A Markov step for a target with a split: a level uniform below l(x), then pi on its level set.

    If `current` is None or outside the interval, the chain finds a start of its own.
    """

    def draw_many(
        self,
        target: Target,
        lower: float,
        upper: float,
        size: int,
        rng: Generator,
        current: float | None = None,
    ) -> tuple[Array, Counts]:
        lower, upper = within_support(target, lower, upper)
        draws = np.full(size, lower)
        x = math.nan if current is None else as_number("current", current)
        if lower == upper:
            return draws, {}
        if (form := form_of(target)).family is None:
            with np.errstate(all="ignore"):
                _walk(draws, LevelSets(target, lower, upper), x, rng)
            return require_finite(draws), {}
        if not lower <= x <= upper:
            x = Aurs().draw(target, lower, upper, rng)
        _COMPILED[form.family](draws, *form.parameters, lower, upper, x, new_stream(rng))
        return require_finite(draws), {}


def _walk(draws: Array, sets: LevelSets, x: float, rng: Generator) -> None:
    """The same chain for any split. It starts from l's top if x is no point of the target."""
    log_l = sets.log_l(x) if sets.lower <= x <= sets.upper else -math.inf
    if log_l == -math.inf:
        log_l = sets.top
    for i in range(draws.size):
        if log_l == math.inf:
            raise UnsupportedError(
                f"the chain cannot leave {sets.peak}, where l is infinite: move the pole to pi"
            )
        level = np.array([log_l - rng.standard_exponential()])
        draws[i] = x = sets.draw(level, *sets.ends(level), rng).item()
        log_l = max(sets.log_l(x), level.item())  # rounding may put x just outside its level set


_HALF_SPACING = 2.0**-54  # of the floats just below 1


@compiled
def walk_normal(
    out: Array, mean: float, sd: float, lower: float, upper: float, x: float, stream: Stream
) -> None:
    """pi is flat and l is the density."""
    peak = clip(mean, lower, upper)
    for i in range(out.size):
        reach = abs(x - peak) + sd * normal_reach(abs(x - mean) / sd, exponential(stream))
        below, above = min(reach, peak - lower), min(reach, upper - peak)
        share = uniform(stream)
        out[i] = x = clip(peak + (share * above - (1 - share) * below), lower, upper)


@compiled
def walk_gamma(
    out: Array, shape: float, rate: float, lower: float, upper: float, x: float, stream: Stream
) -> None:
    """pi = x^(shape - 1) and l = exp(-rate x)."""
    for i in range(out.size):
        out[i] = x = power_between(shape, lower, min(upper, x + exponential(stream) / rate), stream)


@compiled
def walk_beta(out: Array, a: float, b: float, lower: float, upper: float, x: float, stream: Stream) -> None:
    """pi = x^(a - 1) and l = (1 - x)^(b - 1)."""
    for i in range(out.size):
        left, right, rest_right, rest_left = lower, upper, 1 - upper, 1 - lower
        rest = 1 - x
        if b < 1 and rest < 1e-9:
            # Much of the mass may round to the pole, where the chain would stick. Drawing 1 - x among the
            # reals that round to x is one more Gibbs step.
            least, most = max(rest - _HALF_SPACING, rest_right), min(rest + _HALF_SPACING, rest_left)
            rest = power_between(b, least, most, stream)
        end, rest_end = beta_end(b, x, rest, exponential(stream))
        if b > 1:
            right, rest_right = min(right, end), max(rest_right, rest_end)
        elif b < 1:
            left, rest_left = max(left, end), min(rest_left, rest_end)
        out[i] = x = power_pair(a, left, right, rest_right, rest_left, stream)[0]


_COMPILED: dict[str, Callable[..., None]] = {"normal": walk_normal, "gamma": walk_gamma, "beta": walk_beta}
