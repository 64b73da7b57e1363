"""Independent draws from a restricted target, made from its log density and the region's membership alone."""

import math

import attrs
import numpy as np
from scipy import special

from samplerkit.composer.first_states import find_starts, settle
from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem, retarget
from samplerkit.problem.statement import intrinsic_dim
from samplerkit.regions.lines import known_slices
from samplerkit.regions.membership import contains_all
from samplerkit.targets.log_density import LogDensity
from samplerkit.testing.failure import densities
from samplerkit.testing.quadrature import integrate

LARGEST_FIT = 20
"""The dimension above which rejection from a fitted proposal has no hope."""

_DF = 4.0
_BATCH = 2000


def reference_draws(problem: Problem, size: int, rng: np.random.Generator) -> Array:
    """In the user's coordinates. The target's own `draw` is the last resort."""
    if problem.dim == 0:
        return np.tile(problem.lift(problem.point), (size, 1))
    for source in (_by_quadrature, _by_fitted_rejection, _by_own_draws):
        try:
            draws = source(problem, size, rng)
        except UnsupportedError:  # such as a density that quadrature cannot resolve
            continue
        if draws is not None:
            return draws
    raise UnsupportedError(
        "no exact draws can be had to start from: plain rejection accepts too few on this problem. Check a "
        "problem of lower dimension, or pass independent draws of your own as `reference=`."
    )


def typical_points(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    """Points where the mass is, found by slice sampling, which uses none of the target's optional methods."""
    target = problem.statement.target
    bare = retarget(problem, LogDensity(target.log_density, target.dim, vectorized=target.vectorized))
    starts = find_starts(bare, count, rng)
    return settle(bare, starts, rng) if 0 < problem.dim <= LARGEST_FIT else starts


def restricted_log_density(problem: Problem, z: Array) -> Array:
    """At points in the free coordinates."""
    values, good = np.full(len(z), -np.inf), contains_all(problem.region, z)
    if good.any():
        values[good] = densities(problem.statement.target, problem.lift(z[good]))
    return values


@attrs.frozen(eq=False)
class Proposal:
    """Student's t in the free coordinates."""

    problem: Problem
    center: Array
    factor: Array

    def weighted(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draws, the logs of their importance weights, and their squared standardised lengths."""
        dim = len(self.center)
        white = rng.standard_normal((size, dim)) * np.sqrt(_DF / rng.chisquare(_DF, (size, 1)))
        z, squares = self.center + white @ self.factor.T, (white**2).sum(axis=1)
        constant = math.lgamma((_DF + dim) / 2) - math.lgamma(_DF / 2) - dim / 2 * math.log(_DF * math.pi)
        logs = constant - np.log(np.diag(self.factor)).sum() - (_DF + dim) / 2 * np.log1p(squares / _DF)
        return z, restricted_log_density(self.problem, z) - logs, squares


def fit_proposal(problem: Problem, rng: np.random.Generator) -> Proposal | None:
    """Adaptive importance sampling: EM steps for the t (Cappe and others 2008), on flattened weights."""
    if problem.dim > LARGEST_FIT:
        return None
    z = problem.project(typical_points(problem, 2 * problem.dim + 6, rng))
    weights, settled = np.full(len(z), 1 / len(z)), 0
    for _ in range(25):
        center = weights @ z
        try:
            factor = np.linalg.cholesky((z - center).T * weights @ (z - center))
        except np.linalg.LinAlgError:
            return None
        if settled == 2:
            return Proposal(problem, center, 1.1 * factor)
        z, logs, squares = Proposal(problem, center, 1.2 * factor).weighted(_BATCH, rng)
        if not math.isfinite(logs.max()):
            return None
        for power in 0.5 ** np.arange(60):
            weights = special.softmax(power * logs)
            if 1 / (weights @ weights) > 20 + 5 * problem.dim:
                settled += power == 1
                break
        weights /= _DF + squares
        weights /= weights.sum()
    return None


def _by_quadrature(problem: Problem, size: int, rng: np.random.Generator) -> Array | None:
    if problem.dim > 1:
        return None
    landmarks = problem.project(typical_points(problem, 4, rng))[:, 0].tolist()
    landmarks += [end for pair in known_slices(problem.region, problem.point, 0) or [] for end in pair]
    lower, upper = problem.hull.slice_bounds(problem.point, 0)
    truth = integrate(lambda z: restricted_log_density(problem, z[:, None]), lower, upper, landmarks)
    return problem.lift(truth.quantile(rng.random((size, 1))))


def _by_fitted_rejection(problem: Problem, size: int, rng: np.random.Generator) -> Array | None:
    """Rejection under the largest weight seen (Caffo, Booth and Davison 2002). The mass above that bound is
    of order 1 / size, far below the noise of a test."""
    if (proposal := fit_proposal(problem, rng)) is None:
        return None
    kept, scores, top = np.empty((0, problem.dim)), np.empty(0), -math.inf
    for batches in range(1, size // 10 + 2):
        z, logs, _ = proposal.weighted(_BATCH, rng)
        top = max(top, logs.max())
        kept, scores = np.vstack([kept, z]), np.append(scores, logs + rng.standard_exponential(_BATCH))
        kept, scores = kept[scores > top], scores[scores > top]
        if len(kept) >= size:
            return problem.lift(kept[:size])
        if len(kept) < 5 * batches:
            break
    return None


def _by_own_draws(problem: Problem, size: int, rng: np.random.Generator) -> Array | None:
    statement, kept = problem.statement, []
    if problem.dim < intrinsic_dim(statement.target):
        return None
    count = 0
    while count < size:
        if (draws := statement.target.draw(5 * _BATCH, rng)) is None:
            return None
        kept.append(draws[statement.contains(draws)])
        count += len(kept[-1])
        if count < 10 * len(kept) - 20:  # fewer than one in a thousand
            return None
    return np.concatenate(kept)[:size]
