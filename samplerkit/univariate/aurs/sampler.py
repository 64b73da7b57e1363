"""Adaptive uniform rejection sampling (Damien and Walker 2001, section 4)."""

import math
from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.random import Generator

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.stream import new_stream
from samplerkit.targets.base import Target, form_of
from samplerkit.univariate.aurs.beta import fill_beta
from samplerkit.univariate.aurs.envelope import DEEPEST, accepts, clear, new_envelope, proposals, propose
from samplerkit.univariate.aurs.gamma import fill_gamma
from samplerkit.univariate.aurs.normal import fill_normal
from samplerkit.univariate.base import BatchedSampler, within_support
from samplerkit.univariate.splits.level_sets import LevelSets, require_finite, tolerance

_COMPILED: dict[str, Callable[..., None]] = {"normal": fill_normal, "gamma": fill_gamma, "beta": fill_beta}
_PATIENCE = 1200  # rejections in a row; by then the envelope is full


@final
@attrs.frozen
class Aurs(BatchedSampler):
    """Exact draws for a target with a split: a level by adaptive rejection, then pi on its level set."""

    exact = True

    keep_envelope: bool = True
    """Whether the draws of one call share an envelope. If not, each starts afresh, as in the paper."""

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
        draws, envelope = np.full(size, lower), new_envelope()
        if lower == upper:
            return draws, {"proposals": size}
        shared = bool(self.keep_envelope), envelope, new_stream(rng)
        if (form := form_of(target)).family is not None:
            _COMPILED[form.family](draws, (*form.parameters, lower, upper), *shared)
        else:
            with np.errstate(all="ignore"):
                self._fill(draws, LevelSets(target, lower, upper), envelope, rng)
        return require_finite(draws), {"proposals": max(proposals(envelope), size)}

    def _fill(self, draws: Array, sets: LevelSets, envelope: Array, rng: Generator) -> None:
        """The black box. Proposals come in growing batches, each judged by the ceiling it was drawn under."""
        stream, log_total = new_stream(rng), _log_total(sets)
        done = rejections = 0
        while done < draws.size:
            if rejections == 0 and not (done and self.keep_envelope):
                clear(envelope)
                accepts(envelope, DEEPEST, log_total, math.inf, stream)
            count = min(done + 1, draws.size - done) if self.keep_envelope else 1
            depths, ceilings = np.array([propose(envelope, stream) for _ in range(count)]).T
            left, right = sets.ends(sets.top - depths)
            heights = sets.base.log_masses(left, right)
            if (heights > ceilings + tolerance(sets.top)).any():
                raise ArgumentError("the split's level sets are not nested: a higher level has a larger set")
            kept = [i for i in range(count) if accepts(envelope, depths[i], heights[i], ceilings[i], stream)]
            rejections = 0 if kept else rejections + count
            if kept:
                draws[done : done + len(kept)] = sets.draw(
                    sets.top - depths[kept], left[kept], right[kept], rng
                )
                done += len(kept)
            elif rejections > _PATIENCE:
                raise UnsupportedError(
                    f"AURS rejected {rejections} levels in a row, because pi has almost no mass where l is "
                    "large. Choose a split whose pi is nearer to the density."
                )


def _log_total(sets: LevelSets) -> float:
    """The log height of the first envelope: pi's mass on the interval, or on as much as l can reach."""
    if sets.top == math.inf:
        raise UnsupportedError(
            f"AURS needs a bounded l, but l is infinite at {sets.peak}: move the pole to pi"
        )
    if sets.base.log_total < math.inf:
        return sets.base.log_total
    shallow, deepest = sets.base.log_masses(*sets.ends(sets.top - np.array([1.0, DEEPEST])))
    if not deepest - shallow < DEEPEST - 100:  # else the mass left out might not be negligible
        raise UnsupportedError(
            "l falls too slowly for a flat pi on an infinite interval: give the split a base"
        )
    return float(deepest)
