"""Estimates of a log mass, each with its standard error: by counting, and by repeats of tempering."""

import math
from typing import Any

import numpy as np

from samplerkit.errors import UnsupportedError, warn
from samplerkit.kernels.rejection import proposer
from samplerkit.kernels.smc.method import family_of, repeat, require_suitable
from samplerkit.numerics.cores import usable_cores
from samplerkit.problem.problem import Problem
from samplerkit.runs.scheduler import mapped

_FEWEST = 10
"""Repeats. With fewer, their spread says too little."""
_PATIENCE = 1e9
"""The most work that a further round may take: about a minute."""


def by_counting(
    problem: Problem, rng: np.random.Generator, aim: float, tolerance: float
) -> tuple[float, float]:
    """The log probability; or, for a flat target, the log volume. It gives up early if `tolerance` is out of
    reach."""
    kernel, hits, proposals = proposer(problem), 0, 0
    most = min(2**26, 2e9 / kernel.proposal_cost)
    needed = min(1 / tolerance**2, 1e5)  # tempering would do no better than so many hits
    while proposals < most and (
        hits < 1000 or (1 - hits / proposals) / hits > aim**2 or proposals < min(2**17, most / 8)
    ):
        limit = min(max(1024, proposals), 1 + 2**20 // problem.dim, 1 + int(2e8 / kernel.proposal_cost))
        draws, made, _ = kernel.attempt(2 * limit, limit, rng)
        hits, proposals = hits + len(draws), proposals + made
        if (hits + 3 + 3 * math.sqrt(hits)) * most / proposals < needed and hits < proposals / 2:
            break
    error = math.sqrt(max(proposals - hits, 1) / proposals / max(hits, 1))
    if hits < 30 or (error > tolerance and hits < 10**4):
        raise UnsupportedError(f"only {hits} of {proposals:,} draws fell in the region")
    box = getattr(kernel, "box", None)
    return math.log(hits / proposals) + (log_volume(*box) if box else 0.0), error


def log_volume(lower: Any, upper: Any) -> float:
    """Of a box, whose sides may be too long for float64."""
    half = np.where(np.maximum(abs(lower), abs(upper)) > 1e300, 0.5, 1.0)
    return float(np.sum(np.log(half * upper - half * lower) - np.log(half)))


def by_tempering(
    problem: Problem, rng: np.random.Generator, tolerance: float, executor: Any
) -> tuple[float, float]:
    """The log of the integral of `problem.target`, from the mean of independent repeats.

    A first round shows how many particles and repeats the tolerance needs. If it is not enough it is set
    aside, since stopping when the spread happens to look small would understate the error.
    """
    require_suitable(problem)
    threads = min(usable_cores(), _FEWEST) if family_of(problem) and problem.dim > 20 else 1
    particles, repeats = 2000 + 20 * problem.dim, _FEWEST
    for turn in range(3):
        seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(repeats)
        logs, works, sluggish = np.transpose(
            mapped(_log_integral, (problem, particles), seeds, executor, threads)
        )
        values, size = np.exp(logs - logs.max()), particles * repeats
        # Where the repeats differ by much, their mean hangs on the largest, and their logs show that better.
        error = max(values.std(ddof=1) / values.mean(), logs.std(ddof=1)) / math.sqrt(repeats)
        growth = min(1.8 * (error / tolerance) ** 2, _PATIENCE / (works.sum() + 50 * size))
        if error < tolerance * (1 if turn else 0.7) or growth < 1.3 * (error > tolerance):
            break
        particles = int(np.clip(growth * size / 16, particles, max(2**22 // (problem.dim + 20), particles)))
        repeats = max(math.ceil(growth * size / particles), _FEWEST)
    if sluggish.mean() > 0.3:
        warn(
            "the particles hardly moved, so the log mass may be too low by more than its standard error says"
        )
    return float(logs.max() + math.log(values.mean())), float(error)


def _log_integral(job: tuple[Problem, int], seed: np.random.SeedSequence) -> tuple[float, float, bool]:
    return repeat(*job, np.random.default_rng(seed))[1:]
