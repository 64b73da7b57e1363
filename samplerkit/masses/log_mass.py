"""The probability of a region, or the integral of a density over it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, final

import attrs
import numpy as np
from scipy import special

from samplerkit.errors import ArgumentError, EmptyRegionError, UnsupportedError, warn
from samplerkit.kernels.tilting.sampler import tilted
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.masses.monte_carlo import by_counting, by_tempering, log_volume
from samplerkit.masses.quasi import by_tilting
from samplerkit.masses.small_boxes import log_box_mass
from samplerkit.numerics.arguments import Seed, as_generator, as_number, as_points
from samplerkit.numerics.labels import has_labels
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.notices import setting_up
from samplerkit.problem.as_target import as_target
from samplerkit.problem.problem import Problem, as_problem, prepare, repays_dense
from samplerkit.problem.statement import Statement, intrinsic_dim, state
from samplerkit.regions.base import slices
from samplerkit.regions.box import Box
from samplerkit.regions.indicator import lacks_slices
from samplerkit.regions.membership import contains_all
from samplerkit.runs.scheduler import check_executor
from samplerkit.targets.base import Target, coordinates_of, form_of, is_discrete
from samplerkit.targets.evaluation import log_densities, log_density_at
from samplerkit.univariate.truncate import truncate


class Estimate(NamedTuple):
    value: float
    error: float
    method: str


@final
@attrs.frozen(eq=False, slots=False)
class LogMass:
    value: float
    """The log probability of the region; or, for a target that is not normalised, the log integral."""
    standard_error: float
    """Of `value`. 0 for quadrature, whose error is about 1e-9."""
    method: str
    _target: Target = attrs.field(repr=False)
    _region: Any = attrs.field(repr=False)

    def __float__(self) -> float:
        return self.value

    def log_density(self, x: Any) -> Any:
        """The normalised log density of the restricted distribution, at a point or a stack of points."""
        if self.value == -math.inf:
            raise UnsupportedError("the region has no mass, so there is no truncated distribution")
        statement, log_integral = self._normaliser
        points = as_points(statement.in_order("x", x), statement.target.dim)
        rows = points.reshape(-1, points.shape[-1])
        inside, values = statement.contains(rows), np.full(len(rows), -np.inf)
        if statement.region is not None and inside.any():
            inside[inside] = contains_all(statement.region, rows[inside])
        values[inside] = log_densities(statement.standard, rows[inside]) - log_integral
        return np.where(np.isnan(rows).any(axis=1), np.nan, values).reshape(points.shape[:-1])[()]

    @cached_property
    def _normaliser(self) -> tuple[Statement, float]:
        statement = state(self._target, self._region)
        is_share = _is_probability(statement) and not statement.standard.normalized
        return statement, self.value + (log_mass(self._target, rng=0).value if is_share else 0.0)


def log_mass(
    target: Any, region: Any = None, *, rng: Seed = None, tolerance: float | None = None, executor: Any = None
) -> LogMass:
    """The log probability that `target` gives `region`, with its standard error.

    For a target that is not normalised it is the log of the integral of the density as given: a volume for
    `Uniform`, and the evidence for a `Posterior`. But a target with its own `draw`, or of one dimension, with
    a finite integral and not a `Posterior`, counts as a distribution whenever a region is given, and the
    answer is then a probability.

    tolerance: the standard error to reach. A warning says if it was not. By default tilting and counting aim
    at 0.001, and sequential Monte Carlo at 0.05.
    executor: runs the repeats of sequential Monte Carlo.
    """
    target = target if isinstance(target, Target) else as_target(target)
    tolerance = None if tolerance is None else as_number("tolerance", tolerance, positive=True)
    if tolerance is not None and tolerance < 1e-15:
        raise ArgumentError(f"tolerance must be at least 1e-15, where float64 ends, not {tolerance:g}")
    generator = rng if rng is None else as_generator(rng)  # making one takes longer than a small box
    check_executor(executor)
    if (value := _small_box(target, region)) is not None:
        return LogMass(value, 0.0, "quadrature", target, region)
    with setting_up():
        try:
            # Pieces with no volume have no probability, whatever their planes.
            statement = state(target, region)
            problem = prepare(statement) if _is_probability(statement) else as_problem(target, region)
            found = estimate(problem, as_generator(generator), tolerance, executor)
        except EmptyRegionError:
            found = _NO_MASS
    return reported(found, target, region, tolerance)


def reported(found: Estimate, target: Target, region: Any, tolerance: float | None = None) -> LogMass:
    if found.error > (tolerance := tolerance or _TOLERANCE):
        warn(f"the standard error is {found.error:.2g}: the work allowed did not reach {tolerance:g}")
    return LogMass(*found, target, region)


_NO_MASS, _TOLERANCE = Estimate(-math.inf, 0.0, "geometry"), 0.05


def _small_box(target: Target, region: Any) -> float | None:
    """Before any set-up, which would take far longer than the answer."""
    if not (isinstance(region, Box) and region.dim == target.dim > 1) or has_labels(region):
        return None
    form = form_of(target)
    normal = None if form.family else form.normal
    if (
        normal is None
        or normal.scale.is_sparse
        or normal.scale.null_rows is not None
        or region.lower.ndim > 1
    ):
        return None
    is_open = np.count_nonzero(region.lower < region.upper) == target.dim
    return (
        log_box_mass(normal.mean, normal.scale.matrix, region.lower, region.upper)
        if is_open and target.dim < 50
        else None
    )


def _is_probability(statement: Statement) -> bool:
    target = statement.standard
    is_posterior = hasattr(target, "draw_starts")
    if target.normalized or statement.region is None or statement.form.flat or is_posterior:
        return bool(target.normalized)
    if target.draw(0, pilot_generator()) is not None:
        return True
    try:
        with np.errstate(all="ignore"):
            return target.dim == 1 and math.isfinite(truncate(target).log_mass)
    except ArgumentError:  # it is a density on the region alone
        return False


def estimate(
    problem: Problem, rng: np.random.Generator, tolerance: float | None = None, executor: Any = None
) -> Estimate:
    statement = problem.statement
    whole, is_probability = statement.standard, _is_probability(statement)
    widest = problem.pieces[0] if problem.pieces else problem
    if not is_discrete(whole):
        if widest.dim < min(intrinsic_dim(whole), whole.dim if is_probability else 1):
            return _NO_MASS
        if not problem.dim:  # the target is a point
            if not statement.contains(point := problem.lift(problem.point)[None])[0]:
                return _NO_MASS
            return Estimate(0.0 if is_probability else log_densities(whole, point).item(), 0.0, "geometry")
    if whole.normalized and statement.region is None:
        return Estimate(0.0, 0.0, "geometry")
    if (value := _by_quadrature(problem, is_probability)) is not None:
        return Estimate(value, 0.0, "quadrature") if value > -math.inf else _NO_MASS
    aim, enough = tolerance or 1e-3, tolerance or _TOLERANCE
    measure = 0.0 if is_probability else _log_measure(problem)
    try:
        found = Estimate(*by_tilting(tilted(problem), rng, aim, 1e10 if tolerance else 1e9), "tilting")
        if found.error <= max(enough, 0.02) or problem.dim > 200:
            return found
    except UnsupportedError:
        pass
    if is_probability or problem.form.flat:
        try:
            value, error = by_counting(problem, rng, aim, enough)
            return Estimate(value + measure, error, "rejection")
        except UnsupportedError:
            pass
    # A plug-in's density on its own plane may be for any measure there, so its constant is not trusted.
    is_ratio = is_probability and (
        not whole.normalized or (problem.embedding and statement.form.target is None)
    )
    try:
        value, error = by_tempering(problem, rng, enough * (0.7 if is_ratio else 1), executor)
        if is_ratio:
            total, total_error = by_tempering(as_problem(statement.target, None), rng, 0.7 * enough, executor)
            value, error = value - total, math.hypot(error, total_error)
    except UnsupportedError as cause:
        raise UnsupportedError(
            f"cannot estimate this region's mass by sequential Monte Carlo: {cause}"
        ) from None
    return Estimate(min(value, 0.0) if is_probability else value + measure, error, "smc")


def _by_quadrature(problem: Problem, is_probability: bool) -> float | None:
    statement, hull = problem.statement, problem.hull
    whole = statement.standard

    def on(line: Target, lower: float, upper: float) -> float:
        if line.dim == 1 and form_of(line).flat:
            return log_volume(lower, upper) if lower < upper else -math.inf
        if not (lower < upper or is_discrete(line)):
            return -math.inf
        return truncate(line, lower, upper).log_mass - (
            truncate(line).log_mass if is_probability and not line.normalized else 0.0
        )

    if whole.dim == 1 and not any(map(lacks_slices, statement.opaque)):
        line = (whole.conditional(problem.point, 0) if is_probability and problem.dim else None) or whole
        only = problem.lift(problem.point).item()
        ends = slices(problem.region, problem.point, 0) if problem.dim else [(only, only)]
        return float(special.logsumexp([on(line, lower, upper) for lower, upper in ends]))
    if not hull.is_box or problem.opaque:
        return None
    if problem.form.flat:
        return log_volume(hull.lower, hull.upper) + _log_measure(problem)
    if (is_probability or statement.hull.is_box) and (lines := coordinates_of(whole)) is not None:
        lines = lines if problem.embedding is None else [lines[i] for i in problem.embedding.free]
        constant = 0.0 if is_probability else _log_ratio(problem, lines)
        if math.isfinite(constant):
            return constant + float(sum(map(on, lines, hull.lower, hull.upper)))
    if (stack := statement.form.stack) is not None and stack.df == math.inf:
        dim, covs = stack.scale.dim, np.broadcast_to(stack.scale.matrix, (*stack.mean.shape, stack.scale.dim))
        rows = map(
            log_box_mass,
            stack.mean.reshape(-1, dim),
            covs.reshape(-1, dim, dim),
            hull.lower.reshape(-1, dim),
            hull.upper.reshape(-1, dim),
        )
        return None if None in (values := list(rows)) else math.fsum(values)  # type: ignore[arg-type]
    if (
        (normal := problem.form.normal) is None
        or np.sum(np.isfinite(hull.lower) | np.isfinite(hull.upper)) > 3
        or not repays_dense(problem)
    ):
        return None
    return log_box_mass(normal.mean, normal.scale.matrix, hull.lower, hull.upper)


def _log_ratio(problem: Problem, lines: Sequence[Target]) -> float:
    """Of the density to the product of the free coordinates' own."""
    parts = map(log_density_at, lines, problem.point[:, None])
    return log_density_at(problem.statement.standard, problem.lift(problem.point)) - sum(parts)


def _log_measure(problem: Problem) -> float:
    """From volume in the free coordinates to Euclidean volume within the plane. A Dirichlet's density is for
    the volume of all its components but one, which is smaller by the root of their number."""
    if (embedding := problem.embedding) is None:
        return 0.0
    tied = dense(embedding.basis[np.setdiff1d(np.flatnonzero(~embedding.fixed), embedding.free)])
    stretch = (
        np.linalg.slogdet(
            np.eye(min(tied.shape)) + (tied @ tied.T if len(tied) < problem.dim else tied.T @ tied)
        )[1]
        / 2
    )
    prior = target = problem.statement.target
    while isinstance(getattr(prior, "prior", None), Target):
        prior = prior.prior  # type: ignore[attr-defined]
    alpha = None if prior is target else form_of(prior).alpha
    return float(stretch) - (0.0 if alpha is None else math.log(len(alpha)) / 2)
