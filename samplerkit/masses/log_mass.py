"""The probability of a region."""

import math
from typing import Any, final

import attrs
import numpy as np
from scipy import special

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.kernels.tilting.sampler import tilted
from samplerkit.masses.monte_carlo import by_counting, by_tilting
from samplerkit.numerics.arguments import Seed, as_generator, as_points
from samplerkit.problem.as_target import as_target
from samplerkit.problem.problem import Problem, prepare
from samplerkit.problem.statement import Statement, intrinsic_dim, state
from samplerkit.regions.base import slices
from samplerkit.regions.indicator import lacks_slices
from samplerkit.regions.membership import contains_all
from samplerkit.targets.base import Target, coordinates_of, is_discrete
from samplerkit.targets.evaluation import log_densities
from samplerkit.univariate.truncate import truncate


@final
@attrs.frozen(eq=False)
class LogMass:
    value: float
    """The log probability of the region."""
    standard_error: float
    """Of `value`. 0 for quadrature, whose error is about 1e-9."""
    method: str
    _statement: Statement | None = attrs.field(repr=False)
    _log_total: float | None = attrs.field(repr=False)
    """The log of the target's integral over all space, if known."""

    def __float__(self) -> float:
        return self.value

    def log_density(self, x: Any) -> Any:
        """The normalised log density of the truncated distribution, at a point or a stack of points."""
        if (statement := self._statement) is None:
            raise UnsupportedError("the region has no mass, so there is no truncated distribution")
        if self._log_total is None:
            raise UnsupportedError(
                "it needs a target whose density is normalised, and says so with `normalized`"
            )
        points = as_points(statement.in_order("x", x), statement.target.dim)
        rows = points.reshape(-1, points.shape[-1])
        inside = contains_all(statement.region, rows) if statement.region else np.ones(len(rows), bool)
        values = np.full(len(rows), -np.inf)
        values[inside] = log_densities(statement.standard, rows[inside]) - self._log_total - self.value
        return values.reshape(points.shape[:-1])[()]


_NO_MASS = LogMass(-math.inf, 0.0, "geometry", None, None)


def log_mass(target: Any, region: Any, *, rng: Seed = None) -> LogMass:
    """The log probability that `target` gives `region`, with its standard error.

    By quadrature for one dimension or independent coordinates in a box; by tilting with randomised
    quasi-Monte Carlo where `tilting` applies; else by plain Monte Carlo, if that can see the region. It is
    -inf for a region that is empty or has no volume.
    """
    generator = as_generator(rng)
    try:
        return _log_mass(prepare(state(as_target(target), region)), generator)
    except EmptyRegionError:
        return _NO_MASS


def _log_mass(problem: Problem, generator: np.random.Generator) -> LogMass:
    whole, hull = problem.statement.standard, problem.hull
    total = 0.0 if whole.normalized else None
    if problem.statement.form.flat:
        raise UnsupportedError("Uniform is flat on all of space, so it gives a region no probability")
    widest = problem.pieces[0] if problem.pieces else problem
    if widest.dim < intrinsic_dim(whole) and not is_discrete(whole):
        return _NO_MASS
    if not (problem.dim or is_discrete(whole)):  # the target is a point
        inside = problem.statement.contains(problem.lift(problem.point)[None])[0]
        return LogMass(0.0, 0.0, "geometry", problem.statement, total) if inside else _NO_MASS
    if not any(map(lacks_slices, problem.statement.opaque)) and (
        (whole.dim == 1 and problem.dim == 1) or is_discrete(whole)
    ):
        line = whole.conditional(problem.point, 0) or whole if problem.dim else whole
        total = _log_total(line)
        only = problem.lift(problem.point).item()
        ends = slices(problem.region, problem.point, 0) if problem.dim else [(only, only)]
        value = special.logsumexp([_quadrature(line, lower, upper) for lower, upper in ends]) - total
        found = LogMass(float(value), 0.0, "quadrature", problem.statement, total)
        return found if value > -math.inf else _NO_MASS
    if hull.is_box and not problem.opaque and (lines := coordinates_of(whole)) is not None:
        lines = lines if problem.embedding is None else [lines[i] for i in problem.embedding.free]
        value = sum(map(_quadrature, lines, hull.lower, hull.upper)) - sum(map(_log_total, lines))
        return LogMass(float(value), 0.0, "quadrature", problem.statement, total)
    try:
        return LogMass(*by_tilting(tilted(problem), generator), "tilting", problem.statement, total)
    except UnsupportedError as error:
        no_tilting = error
    try:
        return LogMass(*by_counting(problem, generator), "rejection", problem.statement, total)
    except UnsupportedError as error:
        raise UnsupportedError(
            f"cannot estimate this region's mass. Tilting: {no_tilting}. Plain Monte Carlo: {error}."
        ) from None


def _log_total(line: Target) -> float:
    return 0.0 if line.normalized else truncate(line).log_mass


def _quadrature(line: Target, lower: float, upper: float) -> float:
    return truncate(line, lower, upper).log_mass if lower < upper or is_discrete(line) else -math.inf
