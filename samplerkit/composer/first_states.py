"""The first state of each chain, from the user's `start` or from a search."""

import inspect
from typing import Any

import numpy as np

from samplerkit.composer.methods import find_method
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Kernel, needs_start, walkers_of
from samplerkit.kernels.fitted.landscape import Landscape
from samplerkit.kernels.fitted.method import LARGEST_FITTED
from samplerkit.kernels.fitted.peaks import are_sound, find_peaks
from samplerkit.kernels.gibbs.methods import has_cheap_shape, settling
from samplerkit.kernels.unions import survey
from samplerkit.kernels.user_coordinates import in_user_coordinates
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.blas import one_thread
from samplerkit.problem.pieces import is_guided
from samplerkit.problem.problem import Problem
from samplerkit.problem.starts import check_starts, search
from samplerkit.targets.evaluation import log_densities


def first_states(
    problem: Problem, kernel: Kernel, chains: int, start: Any, rng: np.random.Generator
) -> Array:
    if (walkers := walkers_of(kernel)) is not None:
        return _walkers(problem, walkers, start, rng)[None]
    if start is not None:
        return check_starts(problem, start, chains)
    if not needs_start(kernel):
        return np.tile(problem.lift(problem.point), (chains, 1))
    with one_thread(problem.dim > 50):
        return find_starts(problem, chains, rng)


def find_starts(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    """`count` points in the user's coordinates."""
    if (
        problem.pieces
    ):  # a chain to each piece that matters, the heaviest first, so that R-hat can compare them
        surveyed = survey(problem, settling)
        order = np.argsort(-surveyed.shares, kind="stable")[:count]
        order = order[surveyed.shares[order] >= 1e-3 * surveyed.shares.max()]
        each = [find_starts(surveyed.pieces[k], -(-count // len(order)), rng) for k in order]
        return np.stack(each, axis=1).reshape(-1, each[0].shape[1])[:count]
    found = search(problem, count, rng)
    starts = found[np.arange(count) % len(found)]
    # A Dirichlet's mass can lie in a speck of its simplex, which the latent chain would take an age to find.
    # The same goes for a correlated normal and moves along the coordinates.
    if len(found) < count or problem.statement.form.alpha is not None or has_cheap_shape(problem):
        return settle(problem, starts, rng)
    return starts


def settle(problem: Problem, starts: Array, rng: np.random.Generator) -> Array:
    """Move each point by a few Gibbs sweeps."""
    kernel = in_user_coordinates(settling(problem), problem)
    steps = 10 if kernel.cost is None else int(np.clip(1e6 / kernel.cost, 15, 100))
    with np.errstate(over="ignore"):
        return np.array([kernel.advance(x, steps, rng)[0][-1] for x in starts])


def _walkers(problem: Problem, count: int, start: Any, rng: np.random.Generator) -> Array:
    """An ensemble never leaves the span of its walkers, and spreads slowly. So Gibbs sweeps spread it."""
    from emcee.ensemble import walkers_independent

    given = (
        find_starts(problem, count, rng) if start is None else check_starts(problem, start, count, "walker")
    )
    if start is None and not (is_guided(problem) or problem.pieces):
        given = _near_peaks(problem, given, rng)
    walkers = given if start is not None and np.ptp(given, axis=0).any() else settle(problem, given, rng)
    with np.errstate(all="ignore"):
        usable = np.isfinite(log_densities(problem.target, problem.project(walkers)))
    if not usable.all():
        raise UnsupportedError(
            "emcee cannot start: some walkers are within rounding of a pole or a zero of the density"
        )
    if not walkers_independent(problem.project(walkers)):
        raise ArgumentError(
            "the walkers' starting points are linearly dependent, so emcee could not leave their plane"
        )
    return walkers


def walkers_in(start: Any, problem: Problem) -> int:
    """How many points `start` has, if they are enough for an ensemble, as emcee's `p0` is. Otherwise 0."""
    shape = () if start is None else as_array("start", start).shape
    return shape[0] if len(shape) == 2 and shape[0] >= max(2 * problem.dim, 5) else 0


def sized(method: str, options: dict[str, Any], walkers: int) -> dict[str, Any]:
    """The options, with that many walkers for a method that takes them and was not told."""
    takes = walkers and "walkers" in inspect.signature(find_method(method, {})[1]).parameters
    return {"walkers": walkers} | options if takes else options


def _near_peaks(problem: Problem, starts: Array, rng: np.random.Generator) -> Array:
    """A few sweeps cannot bring points from a search to a mass that is far away or on another scale."""
    with np.errstate(all="ignore"):
        land = Landscape(problem, problem.hull, problem.project(starts), has_gradient=False)
        if problem.dim > LARGEST_FITTED or not are_sound(peaks := find_peaks(land, land.alive[:4], rng)):
            return starts
        homes = [peaks[k % len(peaks)] for k in range(len(starts))]
        points = np.array(
            [peak.point + peak.factor @ rng.normal(0, 0.5 / problem.dim**0.5, problem.dim) for peak in homes]
        )
        return np.where(
            land(points)[:, None] > -np.inf,
            problem.lift(points),
            problem.lift(np.array([p.point for p in homes])),
        )
