"""Estimates of a log mass, each with its standard error: by counting, and by tilting."""

import math

import numpy as np
from scipy import special

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.rejection import proposer
from samplerkit.kernels.tilting.saddle_point import log_masses, tangent_height
from samplerkit.kernels.tilting.sampler import Tilting
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem

_REPLICATES = 16


_AIM = 1e-3
"""The standard error at which to stop, if the work allowed reaches it."""


def by_counting(problem: Problem, rng: np.random.Generator) -> tuple[float, float]:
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


def by_tilting(kernel: Tilting, rng: np.random.Generator) -> tuple[float, float]:
    from scipy.stats import qmc

    dim = len(kernel.strict)
    # Given a generator, SciPy would spawn from its first seed, and ignore its state.
    engines = [qmc.Sobol(dim + 1, rng=seed) for seed in rng.integers(2**63, size=_REPLICATES).tolist()]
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
