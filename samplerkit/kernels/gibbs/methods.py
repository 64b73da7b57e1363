"""The Gibbs family of methods, and the loops that serve it."""

from typing import Any

import attrs

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.direct import direct
from samplerkit.kernels.gibbs.dirichlet.pairs import dirichlet_pairs
from samplerkit.kernels.gibbs.dirichlet.python_pairs import python_pairs
from samplerkit.kernels.gibbs.dirichlet.splits import dirichlet_splits, suits_splits
from samplerkit.kernels.gibbs.elliptical import elliptical_gibbs
from samplerkit.kernels.gibbs.lines import line_gibbs
from samplerkit.kernels.gibbs.options import Options, as_options
from samplerkit.kernels.gibbs.python_sweep import python_sweep
from samplerkit.kernels.gibbs.quadratic import is_quadratic
from samplerkit.kernels.unions import with_jumps
from samplerkit.problem.problem import Problem
from samplerkit.univariate.aurs.sampler import Aurs
from samplerkit.univariate.direct import Direct
from samplerkit.univariate.latent import Latent

_LOOPS = (dirichlet_splits, dirichlet_pairs, elliptical_gibbs, line_gibbs, python_pairs, python_sweep)
"""From the fastest to the most general. Each gives None for a problem or options that are not its own."""


def gibbs(
    problem: Problem,
    *,
    sampler: Any = None,
    scan: str = "systematic",
    coordinates: Any = None,
    directions: str | None = None,
    jumps: bool = False,
) -> Kernel:
    """Redraws one coordinate, or moves along one direction, at a time."""
    options = as_options(problem, "gibbs", sampler, scan, coordinates, directions)
    if jumps and options.block is not None:
        raise ArgumentError("jumps move every coordinate, so they cannot be combined with coordinates")
    own = options.along_axes and coordinates is None and all(isinstance(s, Direct) for s in options.samplers)
    sweep = _build if sampler is None else python_sweep
    kernel = (direct(problem) if own else None) or sweep(problem, options)
    return with_jumps(problem, kernel, settling) if jumps else kernel


def latent(
    problem: Problem, *, scan: str = "systematic", coordinates: Any = None, directions: str | None = None
) -> Kernel:
    """Damien and Walker's Gibbs sampler with a latent variable."""
    return _build(problem, as_options(problem, "latent", Latent(), scan, coordinates, directions))


def aurs(
    problem: Problem, *, scan: str = "systematic", coordinates: Any = None, directions: str | None = None
) -> Kernel:
    """Gibbs with adaptive uniform rejection sampling for each conditional. Exact in one dimension."""
    return _build(problem, as_options(problem, "aurs", Aurs(), scan, coordinates, directions))


def settling(problem: Problem) -> Kernel:
    """A sweep that finds the mass without tuning: along the barrier's axes, where that is compiled and
    cheap."""
    return gibbs(
        problem,
        directions="adapted" if has_cheap_shape(problem) else "splits" if suits_splits(problem) else None,
    )


def has_cheap_shape(problem: Problem) -> bool:
    work = problem.dim**2 * (len(problem.hull.linear[1]) + problem.dim)
    return is_quadratic(problem) and not problem.opaque and problem.dim > 1 and work < 2e8


def _build(problem: Problem, options: Options) -> Kernel:
    if problem.form.flat:  # l is constant, so all three rules draw uniformly
        options = attrs.evolve(options, rule="gibbs", samplers=[None] * problem.dim)
    return next(kernel for loop in _LOOPS if (kernel := loop(problem, options)) is not None)
