"""The method, and the plan of its warm-up: each stage runs only if the last has shown the need."""

import math

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Batched, Fit, Kernel, batch_of
from samplerkit.kernels.fitted.peaks import survey_peaks
from samplerkit.kernels.fitted.pooled import Pooled
from samplerkit.kernels.fitted.trials import Trial, has_pole, hidden_mass, scout, try_mixtures, try_wells
from samplerkit.kernels.gibbs.dirichlet.pairs import groups_of
from samplerkit.kernels.gibbs.methods import gibbs
from samplerkit.kernels.nuts.method import explore_by_nuts
from samplerkit.kernels.tuning import Exploration, autocorrelation_time
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.problem.problem import Problem
from samplerkit.targets.evaluation import calls_so_far

LARGEST_FITTED = 500


def fitted(problem: Problem) -> Kernel:
    """Fits a proposal to any density in warm-up, and corrects it by Metropolis."""
    if problem.pieces:
        raise UnsupportedError("it does not weigh the pieces of a union")
    if problem.dim > LARGEST_FITTED:
        raise UnsupportedError(f"fitting a proposal in {problem.dim} dimensions would take too many calls")
    directions = "mixed" if problem.dim > 1 and groups_of(problem) is None else None
    local = gibbs(problem, directions=directions)
    return Unfitted(problem, local, local.cost, batch_of(local))


@attrs.frozen(eq=False, slots=False)
class Unfitted(Batched):
    """Until it is fitted, as within a compound kernel, it makes its local moves alone."""

    problem: Problem
    local: Kernel
    cost: float | None = None
    batch: int | None = None

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        return self.local.advance(x, steps, rng)

    def tune(self, draws: Array) -> Kernel:
        local = self.local.tune(draws)
        return self if local is self.local else attrs.evolve(self, local=local)

    def fit(self, starts: Array, rng: np.random.Generator, may_search: bool) -> Fit:  # type: ignore[override]
        problem, dim, chains = self.problem, self.problem.dim, len(starts)
        land, peaks = survey_peaks(problem, starts, rng, may_search, strict=False)
        if not peaks:
            return Fit(self.local, starts, "no peak was found, so it makes Gibbs sweeps", settled=False)
        # A normal cloud gives the sweeps their directions.
        local = self.local.tune(peaks[0].point + rng.standard_normal((4, 20 * dim, dim)) @ peaks[0].factor.T)
        trials = [try_wells(land, peaks[0], rng)[0]]
        scouted = [scout(land, peaks, rng)] if dim <= 20 or len(peaks) > 1 else []
        hidden = (
            len(peaks) > 1
            or has_pole(land, peaks[0], trials[0])
            or any(hidden_mass(trials[0], one) > 0.002 for one in scouted)
        )
        if not hidden and trials[0].is_telling and trials[0].price < (2.5 if dim <= 15 else 8):
            return _pooled(problem, trials[0], "a t", local, 7.0 * dim, 0.02, chains, rng)
        if not all(land.hull.contains(one.points[one.values > -np.inf]).all() for one in scouted):
            land.hull = problem.hull
        homes = np.array([peaks[k % len(peaks)].point for k in range(max(chains, len(peaks), 4))])
        moves = (
            explore_by_nuts(land, peaks[0], homes, rng)
            if land.has_gradient and not problem.opaque
            else _explore(problem, local, homes, rng)
        )
        options = [] if hidden else [(trials[0], "a t")]
        if dim <= 30 or len(peaks) > 1:
            seeds = np.array([peak.point for peak in peaks])
            if mixture := try_mixtures(land, moves.draws.reshape(-1, dim), trials + scouted, seeds, rng):
                options.append((mixture, f"a mixture of {len(mixture.proposal.weights)} t's"))
        price = moves.calls * autocorrelation_time(moves.draws)
        options = [
            pair for pair in options if pair[0].is_telling and (pair[0].price < price or len(peaks) > 1)
        ]
        if not options:
            summary = f"no proposal fitted well, so it makes {moves.name}"
            return Fit(moves.kernel, moves.draws[:chains, -1], summary, settled=land.has_gradient)
        trial, name = min(options, key=lambda pair: pair[0].price)
        share = min(max(2 * trial.price / price, 0.1), 0.5)
        return _pooled(problem, trial, name, moves.kernel, moves.calls, share, chains, rng)


def _explore(problem: Problem, kernel: Kernel, starts: Array, rng: np.random.Generator) -> Exploration:
    for steps in 10, 30:
        before = calls_so_far()
        draws = np.array([kernel.advance(x, steps, rng)[0] for x in starts])
        kernel, starts = kernel.tune(draws), draws[:, -1]
    # Compiled code and exact conditionals make no calls that can be counted.
    calls = max((calls_so_far() - before) / draws[..., 0].size, 6.0 * problem.dim)
    return Exploration(kernel, draws, calls, "Gibbs sweeps")


def _pooled(
    problem: Problem,
    trial: Trial,
    name: str,
    local: Kernel,
    calls: float,
    share: float,
    chains: int,
    rng: np.random.Generator,
) -> Fit:
    """Local moves, of `calls` each, get this `share` of all calls."""
    tries = max(
        1,
        math.floor(
            max(1.2 * trial.price, min(trial.stay / 1.3, 3 * trial.price))
            if share < 0.1
            else 2.5 * trial.price
        ),
    )
    rate = min(1.0, share / (1 - share) * tries / calls)
    cost = local.cost and tries * (300 + problem.dim**2) + rate * local.cost
    kernel = Pooled(problem, trial.proposal, tries, local, rate, share < 0.3, cost)
    summary = f"it proposes from {name}, {tries} at a step, and gives local moves {share:.0%} of its calls"
    return Fit(kernel, trial.resampled(chains, rng), summary)
