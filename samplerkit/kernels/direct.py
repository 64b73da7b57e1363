"""Problems with nothing to alternate between: one coordinate, or independent ones in a box."""

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Batched, pilot_generator
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.problem.problem import Problem
from samplerkit.regions.base import slices
from samplerkit.regions.intervals import Intervals
from samplerkit.targets.base import Target, is_discrete
from samplerkit.targets.independent import Independent
from samplerkit.univariate.aurs.sampler import Aurs
from samplerkit.univariate.base import UnivariateSampler
from samplerkit.univariate.inversion import Inversion
from samplerkit.univariate.latent import Latent
from samplerkit.univariate.robert import Robert
from samplerkit.univariate.truncate import truncate


@attrs.frozen(eq=False)
class BoxDraws(Batched):
    """The target's own exact draws within a box."""

    target: Target
    lower: Array | float
    upper: Array | float
    cost: float | None

    exact = True

    @property
    def _batch(self) -> int:  # type: ignore[override]
        return 1 + 8192 // self.target.dim

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        draws = self.target.draw_between(self.lower, self.upper, steps, rng)
        return np.asarray(draws, dtype=np.float64).reshape(steps, self.target.dim), {}


@attrs.frozen(eq=False)
class IntervalDraws(Batched):
    """A univariate sampler on one interval."""

    target: Target
    lower: float
    upper: float
    sampler: UnivariateSampler
    exact: bool
    cost: float | None

    _batch = 1024

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        current = None if self.exact else min(max(x.item(), self.lower), self.upper)
        draws, counts = self.sampler.draw_many(self.target, self.lower, self.upper, steps, rng, current)
        draws = np.asarray(draws, dtype=np.float64).reshape(steps, 1)
        if steps and not self.lower <= draws.min() <= draws.max() <= self.upper:
            raise UnsupportedError(f"{type(self.sampler).__name__} drew outside [{self.lower}, {self.upper}]")
        return draws, counts


@attrs.frozen(eq=False)
class PieceDraws(Batched):
    """Exact draws on several intervals: each has its own kernel, and is chosen by its mass."""

    kernels: list[Batched]
    weights: Array

    exact = True
    _batch = 8192

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        chosen, draws = rng.choice(len(self.weights), steps, p=self.weights), np.empty((steps, 1))
        for k in np.unique(chosen):
            draws[chosen == k] = self.kernels[k].advance(x, int(np.sum(chosen == k)), rng)[0]
        return draws, {}


def direct(problem: Problem) -> Batched:
    """Exact draws by the target's own `draw_between`."""
    if problem.dim == 1:
        return on_line(problem, None)
    hull = problem._hull
    if problem._opaque or not hull._is_box:
        raise UnsupportedError("in several dimensions it needs a box")
    return _box_draws(problem.target, hull.lower, hull.upper)


def _box_draws(target: Target, lower: Array | float, upper: Array | float) -> BoxDraws:
    if target.draw_between(lower, upper, 0, pilot_generator()) is None:
        raise UnsupportedError("it needs a target that gives `draw_between`")
    return BoxDraws(target, lower, upper, 30.0 * target.dim if isinstance(target, Independent) else None)


def on_line(problem: Problem, sampler: UnivariateSampler | None) -> Batched:
    """The kernel for a one-dimensional problem. None stands for the target's own sampler."""
    allowed = _intervals(problem)
    target = problem.target.conditional(problem._point, 0) or problem.target

    def kernel(lower: float, upper: float) -> Batched:
        if sampler is None:
            return _box_draws(target, lower, upper)
        if isinstance(sampler, Inversion) and lower < upper:  # its tables, once for all batches
            return IntervalDraws(truncate(target, lower, upper), lower, upper, sampler, True, None)
        if sampler.exact:
            sampler.draw_many(target, lower, upper, 1, pilot_generator())  # so that a refusal comes now
        is_compiled = isinstance(target, Independent) and isinstance(sampler, Aurs | Latent | Robert)
        return IntervalDraws(target, lower, upper, sampler, sampler.exact, 100.0 if is_compiled else None)

    if len(allowed) == 1:
        return kernel(*allowed[0])
    if sampler is not None and not sampler.exact:
        raise UnsupportedError("on several intervals it needs an exact sampler")
    logs = np.array([truncate(target, lower, upper).log_mass for lower, upper in allowed])
    weights = np.exp(logs - logs.max())
    return PieceDraws([kernel(lower, upper) for lower, upper in allowed], weights / weights.sum())


def _intervals(problem: Problem) -> Intervals:
    allowed = slices(problem.region, problem._point, 0)
    if not allowed:
        raise ArgumentError("the region is empty: no interval is left within the target's support")
    if is_discrete(problem.target):
        return allowed
    return [(lower, upper) for lower, upper in allowed if lower < upper] or allowed[:1]
