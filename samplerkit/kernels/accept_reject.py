"""What accept-reject kernels share: a pilot that measures the acceptance rate, and the loop."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Batched
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.numerics.arguments import Array, Counts, as_number
from samplerkit.numerics.notices import stage

_PILOT_WORK = 1e9


class AcceptReject(Batched):
    exact = True

    acceptance: float = 1.0
    is_compiled: bool = True
    width: int = 1
    """The proposals that it makes best at once."""
    proposal_cost: float
    draw_cost: float
    """Rough nanoseconds, like `cost`, but known for loops that are not compiled too."""

    @abstractmethod
    def attempt(self, wanted: int, limit: int, rng: np.random.Generator) -> tuple[Array, int, float]:
        """Up to `wanted` draws from about `limit` proposals at most; the proposals made; and their cost."""

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        found, proposals, missing = [], 0, steps
        while True:  # the pilot has seen acceptances, so this ends
            limit = min(int(1.1 * missing / self.acceptance) + 4, int(1e8 / self.proposal_cost) + self.width)
            draws, made, _ = self.attempt(missing, limit, rng)
            found.append(draws)
            proposals, missing = proposals + made, missing - len(draws)
            if not missing:
                return found[0] if len(found) == 1 else np.concatenate(found), {"proposals": proposals}

    def piloted(self, min_acceptance: float) -> Self:
        """A copy that knows its acceptance rate and cost; or a refusal, if it would take for ever."""
        least = as_number("min_acceptance", min_acceptance, positive=True)
        if least >= 1:
            raise ArgumentError(f"min_acceptance must be below 1, not {least}")
        rng, accepted, proposals, work = pilot_generator(), 0, 0, 0.0
        while accepted < 30 and proposals < 10 / least and work < _PILOT_WORK:
            stage("trying proposals")
            draws, made, cost = self.attempt(100, max(proposals, 32), rng)
            accepted, proposals, work = accepted + len(draws), proposals + made, work + cost
        if accepted < max(least * proposals, min(5, proposals / 10)):
            raise UnsupportedError(f"it has no hope: {accepted} of {proposals:,} proposals were accepted")
        kernel = copy.copy(self)
        cost, batches = work / accepted, min(0.8 + 1e8 / (self.width * self.proposal_cost), 5)
        vars(kernel).update(
            acceptance=accepted / proposals,
            draw_cost=cost,
            together=1 + int(batches * (self.width - 1) * accepted / proposals),
        )
        vars(kernel).update({"cost": cost} if self.is_compiled else {"batch": max(1, int(1e7 / cost))})
        return kernel
