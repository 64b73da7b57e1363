"""The Gibbs family of methods: which loop serves a problem and a choice of options."""

import contextlib
from typing import Any

import numpy as np

from samplerkit import registry
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Kernel, pilot_generator
from samplerkit.kernels.direct import direct, on_line
from samplerkit.kernels.gibbs.directions import Scan, as_scan, choose_directions, free_axes
from samplerkit.kernels.gibbs.dirichlet.lines import SHUFFLED, SYSTEMATIC, dirichlet_lines, is_plain_dirichlet
from samplerkit.kernels.gibbs.dirichlet.pairs import dirichlet_gibbs, groups_of
from samplerkit.kernels.gibbs.dirichlet.python_pairs import DirichletSweep
from samplerkit.kernels.gibbs.dirichlet.splits import dirichlet_splits
from samplerkit.kernels.gibbs.elliptical import elliptical_gibbs
from samplerkit.kernels.gibbs.python_sweep import LineSweep, coordinate_sweep
from samplerkit.kernels.gibbs.quadratic import is_quadratic
from samplerkit.numerics.duck_typing import adopt
from samplerkit.numerics.matrices import dense
from samplerkit.problem.problem import Problem
from samplerkit.targets.base import Target
from samplerkit.targets.log_density import LogDensity
from samplerkit.targets.uniform import Uniform
from samplerkit.univariate.aurs.sampler import Aurs
from samplerkit.univariate.base import UnivariateSampler
from samplerkit.univariate.direct import Direct
from samplerkit.univariate.latent import Latent


def gibbs(
    problem: Problem,
    *,
    sampler: Any = None,
    scan: str = "systematic",
    coordinates: Any = None,
    directions: str | None = None,
) -> Kernel:
    """Redraws one coordinate, or moves along one direction, at a time."""
    order = as_scan(scan, coordinates, problem._statement.target.dim)
    if sampler is None:
        return _build(problem, "gibbs", None, order, directions)
    samplers = _samplers(problem, sampler)
    if directions not in (None, "coordinates") and isinstance(sampler, list | tuple):
        raise ArgumentError("a sampler for each coordinate cannot be combined with other directions")
    return _in_python(problem, samplers, order, directions)


def latent(
    problem: Problem, *, scan: str = "systematic", coordinates: Any = None, directions: str | None = None
) -> Kernel:
    """Damien and Walker's Gibbs sampler with a latent variable."""
    return _build(
        problem, "latent", Latent(), as_scan(scan, coordinates, problem._statement.target.dim), directions
    )


def aurs(
    problem: Problem, *, scan: str = "systematic", coordinates: Any = None, directions: str | None = None
) -> Kernel:
    """Gibbs with adaptive uniform rejection sampling for each conditional. Exact in one dimension."""
    return _build(
        problem, "aurs", Aurs(), as_scan(scan, coordinates, problem._statement.target.dim), directions
    )


def _build(
    problem: Problem, rule: str, sampler: UnivariateSampler | None, scan: Scan, directions: str | None
) -> Kernel:
    if isinstance(problem.target, Uniform):  # l is constant, so all three rules draw uniformly
        rule, sampler = "gibbs", None
    if directions == "splits" and rule == "gibbs" and scan.block is None:
        return dirichlet_splits(problem, scan)
    groups = groups_of(problem) if directions in (None, "pairs") else None
    if groups is not None and (len(groups) == 1 or not problem._opaque):
        kernel = dirichlet_gibbs(problem, groups, rule, scan)
        if not problem._opaque:
            return kernel
        hull = problem._statement.hull
        plain = not (
            len(kernel.walls.row_lower) or hull.ellipsoids or hull.lower.any() or (hull.upper < 1).any()
        )
        return DirichletSweep(kernel, problem._statement.opaque, plain)
    if rule == "gibbs" and is_plain_dirichlet(problem):
        chosen = choose_directions(problem, directions or "coordinates", scan.block)
        order = SHUFFLED if scan.shuffled else SYSTEMATIC
        return dirichlet_lines(problem, dense(chosen.matrix), order, chosen.factor is not None)
    if is_quadratic(problem) and (problem.dim > 1 or problem.target.conditional(problem._point, 0) is None):
        return elliptical_gibbs(
            problem, choose_directions(problem, directions, scan.block), rule, scan.shuffled
        )
    return _in_python(problem, [sampler] * problem.dim, scan, directions)


def _in_python(problem: Problem, samplers: list[Any], scan: Scan, directions: str | None) -> Kernel:
    if directions not in (None, "coordinates"):
        chosen = choose_directions(problem, directions, scan.block)
        _try_out(samplers[0], problem.target.along(problem._point, dense(chosen.rounds[0][[0]])[0]), 0.0)
        return LineSweep(problem, chosen, samplers[0], scan.shuffled)
    if scan.block is None and all(isinstance(sampler, Direct) for sampler in samplers):
        with contextlib.suppress(UnsupportedError):
            return direct(problem)
    axes = free_axes(problem, scan.block)
    for i in {id(samplers[i]): i for i in axes.tolist()}.values():
        try:
            line = samplers[i] and problem.target.conditional(problem._point.copy(), i)
        except (ArithmeticError, ValueError):  # the point may be outside a region written in Python
            continue
        _try_out(samplers[i], line or (problem.target if problem.dim == 1 else None), problem._point.item(i))
    if problem.dim == 1:
        try:
            return on_line(problem, samplers[0])
        except UnsupportedError:
            if samplers[0] is not None and samplers[0].exact and not problem._opaque:
                raise
    return coordinate_sweep(problem, axes, samplers, scan.shuffled)


def _try_out(sampler: UnivariateSampler | None, line: Target | None, value: float) -> None:
    """Let a sampler refuse now rather than in mid-run. Other complaints may be about this trial point."""
    if sampler is None:
        return
    reach = 1e-3 * (abs(value) or 1)
    try:
        with np.errstate(all="ignore"):
            sampler.draw(
                line or LogDensity(lambda x: 0.0), value - reach, value + reach, pilot_generator(), value
            )
    except UnsupportedError as error:
        if line is None:
            raise UnsupportedError(
                f"the target gives no conditionals, and for a bare log density: {error}"
            ) from None
        raise
    except ArgumentError:
        pass


def _samplers(problem: Problem, given: Any) -> list[UnivariateSampler | None]:
    """One for each free coordinate."""
    if not isinstance(given, list | tuple):
        return [_sampler(given)] * problem.dim
    dim = problem._statement.target.dim
    if len(given) != dim:
        raise ArgumentError(f"sampler lists {len(given)} samplers, but the target has {dim} coordinates")
    return [_sampler(given[i]) for i in problem._project(np.arange(dim))]


def _sampler(given: Any) -> UnivariateSampler | None:
    sampler = registry.univariate_sampler(given)() if isinstance(given, str) else given
    sampler = adopt(sampler, UnivariateSampler)
    if sampler is not None and not isinstance(sampler, UnivariateSampler):
        raise ArgumentError(f"sampler must be a registered name or a UnivariateSampler, not {given!r:.80}")
    return sampler
