"""The probability of a region."""

import math
from typing import Any, final

import attrs
import numpy as np
from scipy import special

from samplerkit.composer.arguments import as_problem
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.rejection import intrinsic_dim, proposer
from samplerkit.kernels.tilting.saddle_point import log_masses, tangent_height
from samplerkit.kernels.tilting.sampler import Tilting, tilted
from samplerkit.numerics.arguments import Array, Seed, as_generator, as_points
from samplerkit.problem.problem import Problem
from samplerkit.regions.base import contains_all, slices
from samplerkit.targets.base import Target, is_discrete, log_densities
from samplerkit.targets.independent import Independent
from samplerkit.targets.uniform import Uniform
from samplerkit.univariate.truncate import truncate

_REPLICATES = 16
_AIM = 1e-3
"""The standard error at which to stop, if the work allowed reaches it."""


@final
@attrs.frozen(eq=False)
class LogMass:
    value: float
    """The log probability of the region."""
    standard_error: float
    """Of `value`. 0 for quadrature, whose error is about 1e-9."""
    method: str
    _problem: Problem = attrs.field(repr=False)
    _log_total: float | None = attrs.field(repr=False)
    """The log of the target's integral over all space, if known."""

    def __float__(self) -> float:
        return self.value

    def log_density(self, x: Any) -> Any:
        """The normalised log density of the truncated distribution, at a point or a stack of points."""
        statement = self._problem._statement
        if self._log_total is None:
            raise UnsupportedError(
                "it needs a target whose density is normalised, and says so with `normalized`"
            )
        points = as_points(x, statement.target.dim)
        rows = points.reshape(-1, points.shape[-1])
        inside = (
            np.ones(len(rows), bool) if statement.region is None else contains_all(statement.region, rows)
        )
        values = np.full(len(rows), -np.inf)
        values[inside] = log_densities(statement.target, rows[inside]) - self._log_total - self.value
        return values.reshape(points.shape[:-1])[()]


def log_mass(target: Any, region: Any, *, rng: Seed = None) -> LogMass:
    """The log probability that `target` gives `region`, with its standard error.

    By quadrature for one dimension or independent coordinates in a box; by tilting with randomised
    quasi-Monte Carlo where `tilting` applies; else by plain Monte Carlo, if that can see the region.
    """
    problem, generator = as_problem(target, region), as_generator(rng)
    whole, hull = problem._statement.target, problem._hull
    total = 0.0 if whole.normalized else None
    if isinstance(whole, Uniform):
        raise UnsupportedError("Uniform is flat on all of space, so it gives a region no probability")
    if problem.dim < intrinsic_dim(whole) and not is_discrete(whole):
        raise UnsupportedError("the region's equalities leave it no volume, so its probability is 0")
    if (whole.dim == 1 and problem.dim == 1) or is_discrete(whole):
        line = whole.conditional(problem._point, 0) or whole if problem.dim else whole
        total = 0.0 if line.normalized else truncate(line).log_mass
        ends = (
            slices(problem.region, problem._point, 0)
            if problem.dim
            else [tuple(problem._lift(problem._point)) * 2]
        )
        value = special.logsumexp([_quadrature(line, lower, upper) for lower, upper in ends]) - total
        return LogMass(float(value), 0.0, "quadrature", problem, total)
    if isinstance(whole, Independent) and hull._is_box and not problem._opaque:
        ends = zip(hull.lower, hull.upper, strict=True)  # type: ignore[assignment]
        value = sum(_quadrature(whole.conditional(problem._point, i), *pair) for i, pair in enumerate(ends))
        return LogMass(float(value), 0.0, "quadrature", problem, total)
    try:
        return LogMass(*_by_tilting(tilted(problem), generator), "tilting", problem, total)
    except UnsupportedError as error:
        no_tilting = error
    try:
        return LogMass(*_by_counting(problem, generator), "rejection", problem, total)
    except UnsupportedError as error:
        raise UnsupportedError(
            f"cannot estimate this region's mass. Tilting: {no_tilting}. Plain Monte Carlo: {error}."
        ) from None


def _quadrature(line: Target, lower: float, upper: float) -> float:
    return truncate(line, lower, upper).log_mass if lower < upper or is_discrete(line) else -math.inf


def _by_counting(problem: Problem, rng: np.random.Generator) -> tuple[float, float]:
    kernel, hits, proposals, work = proposer(problem), 0, 0, 0.0
    while (
        work < 2e9
        and proposals < 2**26
        and (hits < 1000 or (1 - hits / proposals) / hits > _AIM**2 or proposals < 2**17)
    ):
        limit = min(max(1024, proposals), 1 + 2**20 // problem.dim, 1 + int(2e8 / kernel.proposal_cost))
        draws, made, cost = kernel.attempt(2 * limit, limit, rng)
        hits, proposals, work = hits + len(draws), proposals + made, work + cost
    if hits < 30:
        raise UnsupportedError(f"only {hits} of {proposals:,} draws fell in the region")
    return math.log(hits / proposals), math.sqrt(max(proposals - hits, 1) / proposals / hits)


def _by_tilting(kernel: Tilting, rng: np.random.Generator) -> tuple[float, float]:
    from scipy.stats import qmc

    dim = len(kernel.strict)
    engines = [qmc.Sobol(dim + 1, rng=rng) for _ in range(_REPLICATES)]
    logs = np.empty((_REPLICATES, 0))
    while True:
        count = max(256, logs.shape[1])
        # Sobol points lie on a grid of 2^-30 that includes 0, so they are moved to the middles of its cells.
        more = [_log_weights(kernel, engine.random(count).T + 2.0**-31) for engine in engines]
        logs = np.hstack([logs, more])
        weights = np.exp(logs - logs.max())
        means = weights.mean(axis=1)
        error = means.std(ddof=1) / means.mean() / math.sqrt(_REPLICATES)
        effective = weights.sum() ** 2 / (weights**2).sum()
        if (error < _AIM and effective > 1000) or logs.size * dim > 8e6:
            break
    if not effective > 100:  # the estimate and its error would both hang on a few points
        raise UnsupportedError(f"its {logs.size:,} weights are worth only {effective:.0f} points")
    value = kernel.log_bound + logs.max() + math.log(means.mean())
    # Points that all miss a rare set of low weight agree with one another, so their spread is not enough.
    unseen = 1 / logs.size if kernel.radial is not None or kernel.strict.any() else 0.0
    return min(float(value), 0.0), max(float(error), unseen, 1e-15 * (dim + abs(value)))


def _log_weights(kernel: Tilting, uniforms: Array) -> Array:
    """The proposals of `Tilting` by inversion, a column each: their log weights less the log bound."""
    tangents, radial = kernel.tangents, kernel.radial
    z, logs = np.zeros_like(uniforms[1:]), np.zeros(uniforms.shape[1])
    r = np.ones_like(logs)
    if radial is not None:
        r = np.maximum(special.gammaincinv(radial.df, uniforms[0]) / radial.rate, 1e-300)
        logs -= (r - radial.touch) ** 2 / 2
    for k, u in enumerate(uniforms[1:]):
        center = tangents.tilt[k] + kernel.strict[k, :k] @ z[:k]
        lower, upper = r * tangents.lower[k] - center, r * tangents.upper[k] - center
        masses = log_masses(lower, upper)
        logs += masses - tangent_height.py_func(tangents, k, center, r)  # type: ignore[attr-defined]
        flip = lower > -upper  # invert in the lower tail, where the log CDF keeps its digits
        below = np.logaddexp(
            special.log_ndtr(np.where(flip, -upper, lower)), np.log(np.where(flip, 1 - u, u)) + masses
        )
        z[k] = tangents.tilt[k] + np.clip(special.ndtri_exp(below) * np.where(flip, -1, 1), lower, upper)
    return logs
