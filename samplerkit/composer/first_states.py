"""The first state of each chain, from the user's `start` or from a search."""

from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Kernel
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem
from samplerkit.problem.starts import check_starts, find_starts, settle
from samplerkit.targets.base import log_densities


def first_states(
    problem: Problem, kernel: Kernel, chains: int, start: Any, rng: np.random.Generator
) -> Array:
    if kernel._walkers is not None:
        return _walkers(problem, kernel._walkers, start, rng)[None]
    if start is not None:
        return check_starts(problem, start, chains)
    if kernel.exact:
        return np.tile(problem._lift(problem._point), (chains, 1))
    return find_starts(problem, chains, rng)


def _walkers(problem: Problem, count: int, start: Any, rng: np.random.Generator) -> Array:
    """An ensemble never leaves the span of its walkers, and spreads slowly. So Gibbs sweeps spread it."""
    from emcee.ensemble import walkers_independent

    given = (
        find_starts(problem, count, rng) if start is None else check_starts(problem, start, count, "walker")
    )
    walkers = given if start is not None and np.ptp(given, axis=0).any() else settle(problem, given, rng)
    with np.errstate(all="ignore"):
        usable = np.isfinite(log_densities(problem.target, problem._project(walkers)))
    if not usable.all():
        raise UnsupportedError(
            "emcee cannot start: some walkers are within rounding of a pole or a zero of the density"
        )
    if not walkers_independent(problem._project(walkers)):
        raise ArgumentError(
            "the walkers' starting points are linearly dependent, so emcee could not leave their plane"
        )
    return walkers
