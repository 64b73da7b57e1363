"""Problems with nothing to alternate between: one coordinate, or independent ones in a box."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.kernels.base import Batched, Unreduced
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.problem.problem import Problem
from samplerkit.regions.intervals import Intervals
from samplerkit.regions.lines import known_slices
from samplerkit.targets.base import Target, form_of, is_discrete
from samplerkit.targets.evaluation import log_densities
from samplerkit.univariate.aurs.sampler import Aurs
from samplerkit.univariate.base import UnivariateSampler
from samplerkit.univariate.inversion import Inversion
from samplerkit.univariate.latent import Latent
from samplerkit.univariate.robert import Robert
from samplerkit.univariate.truncate import truncate
from samplerkit.univariate.truncate.single import log_interval_mass


@attrs.frozen(eq=False)
class BoxDraws(Batched):
    """The target's own exact draws within a box."""

    target: Target
    lower: Array | float
    upper: Array | float
    cost: float | None
    batch: int | None

    exact = True

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        draws = self.target.draw_between(self.lower, self.upper, steps, rng)
        return np.asarray(draws, dtype=np.float64).reshape(steps, self.target.dim), {}


class _StackDraws(BoxDraws, Unreduced):
    """A stack draws given its fixed coordinates by itself."""


@attrs.frozen(eq=False)
class IntervalDraws(Batched):
    """A univariate sampler on one interval."""

    target: Target
    lower: float
    upper: float
    sampler: UnivariateSampler
    exact: bool
    cost: float | None
    batch: int | None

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
    batch = 8192

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        chosen, draws = rng.choice(len(self.weights), steps, p=self.weights), np.empty((steps, 1))
        for k in np.unique(chosen):
            draws[chosen == k] = self.kernels[k].advance(x, int(np.sum(chosen == k)), rng)[0]
        return draws, {}


def direct(problem: Problem) -> Batched | None:
    """Exact draws by the target's own `draw_between`, if it has one and the region is a box or on a line."""
    hull, statement = problem.statement.hull, problem.statement
    if statement.form.stack and statement.form.stack.df == np.inf and hull.is_box and not problem.opaque:
        return _StackDraws(statement.standard, hull.lower, hull.upper, None, 1 + 8192 // hull.dim)
    if problem.dim == 1:
        return on_line(problem, None)
    hull = problem.hull
    return _box_draws(problem.target, hull.lower, hull.upper) if hull.is_box and not problem.opaque else None


def _box_draws(target: Target, lower: Array | float, upper: Array | float) -> BoxDraws | None:
    if target.draw_between(lower, upper, 0, pilot_generator()) is None:
        return None
    if form_of(target).family is not None:
        return BoxDraws(target, lower, upper, 30.0 * target.dim, None)
    return BoxDraws(target, lower, upper, None, 1 + 8192 // target.dim)


def on_line(problem: Problem, sampler: UnivariateSampler | None) -> Batched | None:
    """The kernel for a one-dimensional problem, or None if only a Gibbs sweep can serve. No `sampler` stands
    for the target's own."""
    if (allowed := _intervals(problem)) is None or (len(allowed) > 1 and sampler and not sampler.exact):
        return None
    target = problem.target.conditional(problem.point, 0) or problem.target

    def kernel(lower: float, upper: float) -> Batched | None:
        if sampler is None:
            return _box_draws(target, lower, upper)
        if isinstance(sampler, Inversion) and lower < upper:  # its tables, once for all batches
            return IntervalDraws(truncate(target, lower, upper), lower, upper, sampler, True, None, 1024)
        if sampler.exact:
            sampler.draw_many(target, lower, upper, 1, pilot_generator())  # so that a refusal comes now
        if form_of(target).family is not None and isinstance(sampler, Aurs | Latent | Robert):
            return IntervalDraws(target, lower, upper, sampler, sampler.exact, 100.0, None)
        return IntervalDraws(target, lower, upper, sampler, sampler.exact, None, 1024)

    logs = np.zeros(1)
    if len(allowed) > 1:
        try:
            logs = np.array([log_interval_mass(target, *pair) for pair in allowed])
        except UnsupportedError:  # a sweep needs no masses
            return None
        if logs.max() == -np.inf:
            raise EmptyRegionError("the region has no mass: it holds none of the target's values")
        allowed, logs = (
            [pair for pair, log in zip(allowed, logs, strict=True) if log > -np.inf],
            logs[logs > -np.inf],
        )
    kernels: list[Any] = [kernel(lower, upper) for lower, upper in allowed]
    if len(kernels) == 1 or None in kernels:
        return None if None in kernels else kernels[0]
    weights = np.exp(logs - logs.max())
    return PieceDraws(kernels, weights / weights.sum())


def _intervals(problem: Problem) -> Intervals | None:
    allowed = known_slices(problem.region, problem.point, 0)
    if allowed == []:
        raise EmptyRegionError("the region is empty: no interval is left within the target's support")
    if allowed is None or is_discrete(problem.target):
        return allowed
    if len(allowed) > 1 and all(lower == upper for lower, upper in allowed):
        raise UnsupportedError(
            "the region's slice is several single points; join them with | to have them weighed"
        )
    return [(lower, upper) for lower, upper in allowed if lower < upper] or allowed


@attrs.frozen(eq=False)
class PointDraws(Unreduced):
    """The kernel for a region that is one point, or a union of some."""

    points: Array
    weights: Array

    exact = True
    cost = 20.0

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        return self.points[rng.choice(len(self.points), steps, p=self.weights)], {}


def point_draws(pieces: Sequence[Problem]) -> PointDraws:
    """As on any plane, the density is the target's, restricted."""
    points = np.unique([piece.lift(piece.point) for piece in pieces], axis=0)
    logs = log_densities(pieces[0].statement.standard, points) if len(points) > 1 else np.zeros(1)
    if not np.isfinite(logs.max()):
        raise UnsupportedError("the region is a few points, at which the density is 0 or infinite")
    return PointDraws(points, special.softmax(logs))
