"""Checking a kernel: exact draws that it moves must still be exact draws."""

from typing import Any

import numpy as np

from samplerkit.composer.methods import build_method
from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Kernel, walkers_of
from samplerkit.kernels.compound import as_kernel
from samplerkit.numerics.arguments import Array, Seed, as_count, as_generator
from samplerkit.problem.problem import Problem, as_problem
from samplerkit.problem.statement import Statement
from samplerkit.targets.evaluation import log_densities
from samplerkit.testing.failure import (
    ConformanceError,
    as_rows,
    call,
    require_continuous,
    require_repeatable,
    shaped,
    show,
    spell,
)
from samplerkit.testing.laws import LEVEL, Views, require_alike, require_independent, views
from samplerkit.testing.reference import reference_draws

_STEPS = 3
_LEAST_STATES = 100


def check_kernel(
    kernel: Kernel | str,
    target: Any,
    region: Any = None,
    *,
    reference: Any = None,
    size: int | None = None,
    rng: Seed = 0,
) -> None:
    """Check that `kernel` leaves `target` on `region` invariant, before and after tuning.

    kernel: a Kernel in the target's coordinates, or the name of a method.
    reference: exact independent draws, (n, dim), for a problem too hard for plain rejection.
    size: how many draws to move; by default all of `reference`, or 2000, or 4000 for a compiled kernel.
    """
    problem, rng = as_problem(target, region), as_generator(rng)
    require_continuous(problem.statement.target)
    kernel = build_method(problem, kernel, {}).kernel if isinstance(kernel, str) else as_kernel(kernel)
    with np.errstate(all="ignore"):
        starts = _starts(problem, kernel, reference, size, rng)
        first = _check(kernel, problem, starts, rng)
        # Tuning sees other draws than those that it is tested on, as in a run.
        few = len(starts) // 5
        tuned = call("tune", kernel.tune, starts[:few].reshape(1, -1, starts.shape[-1]))
        if not isinstance(tuned, Kernel):
            raise ConformanceError(f"tune must return a Kernel, not {tuned!r:.80}")
        if not np.array_equal(first, _step(kernel, starts[0], np.random.default_rng(0))):
            raise ConformanceError(
                f"{spell('step', starts[0], rng)} gives another result for the same seed once the kernel has "
                "been used and tuned. A kernel must not change: tune returns a new one"
            )
        if tuned is not kernel:
            try:
                _check(tuned, problem, starts[few:], rng)
            except ConformanceError as error:
                raise ConformanceError(f"after tune, {error}") from error.__cause__


def _starts(
    problem: Problem, kernel: Kernel, reference: Any, size: int | None, rng: np.random.Generator
) -> Array:
    """Independent states of the kernel, each a point or an ensemble."""
    statement, walkers = problem.statement, walkers_of(kernel) or 1
    size = None if size is None else as_count("size", size, _LEAST_STATES)
    if reference is None:
        size = size or (2000 if kernel.cost is None else 4000)
        draws = reference_draws(problem, max(size, 2 * _LEAST_STATES * walkers * (walkers > 1)), rng)
    else:
        draws = rng.permutation(as_rows("reference", reference, statement.target.dim))[:size]
        if len(draws) < _LEAST_STATES * walkers:
            raise ArgumentError(f"reference needs at least {_LEAST_STATES * walkers} draws, not {len(draws)}")
        if not (good := statement.contains(draws)).all():
            x = draws[good.argmin()]
            raise ArgumentError(f"reference holds {show(x)}, which is outside: {statement.violation(x)}")
    if walkers_of(kernel) is None:
        return draws
    return draws[: len(draws) // walkers * walkers].reshape(-1, walkers, draws.shape[1])


def _check(kernel: Kernel, problem: Problem, starts: Array, rng: np.random.Generator) -> Array:
    """Gives the step from the first start with the seed 0."""
    statement, level = problem.statement, LEVEL / 12
    first = require_repeatable(spell("step", starts[0], rng), lambda rng: _step(kernel, starts[0], rng))
    require_repeatable(spell("advance", starts[0], _STEPS, rng), lambda rng: _advance(kernel, starts[0], rng))
    paths = np.array([[x, *_advance(kernel, x, rng)] for x in starts])
    _require_inside(statement, paths)
    if problem.dim and (paths == paths[:, :1]).all():
        raise ConformanceError(
            f"the kernel never moves: it stayed at {show(starts[0])}, and at {len(starts) - 1} other starts"
        )
    seen = [_views(statement, paths[:, k], starts) for k in range(_STEPS + 1)]
    for k in 1, _STEPS:
        labels = "among exact draws", "after one step" if k == 1 else f"after {k} steps"
        require_alike("the kernel does not leave the target invariant", seen[0], seen[k], labels, level)
    for k in (0, 1) if kernel.exact else ():
        claim = "the kernel claims to be exact, but a step depends on the point before"
        require_independent(claim, seen[k], seen[k + 1], level)
    if type(kernel).advance is not Kernel.advance:
        _compare_step(kernel, statement, paths[: max(len(paths) // 2, _LEAST_STATES), :3], level, rng)
    return first


def _compare_step(
    kernel: Kernel, statement: Statement, paths: Array, level: float, rng: np.random.Generator
) -> None:
    """Two calls of `step` have the law of two rows of `advance`: in where they go, and in how far."""
    stepped = paths.copy()
    for path in stepped:
        for k in 1, 2:
            path[k] = _step(kernel, path[k - 1], rng)
    _require_inside(statement, stepped)
    starts, both = paths[:, 0], []
    for found in paths, stepped:
        both.append(_views(statement, found[:, 2], starts))
        for a, b in (0, 1), (1, 2), (0, 2):
            jumps = np.linalg.norm(found[:, b] - found[:, a], axis=-1)
            # Rounding may differ between two right implementations.
            both[-1][f"the distance from point {a} to point {b}"] = jumps.astype(np.float32).astype(float)
    require_alike("step and advance disagree", both[0], both[1], ("by advance", "by step"), level)


def _step(kernel: Kernel, x: Array, rng: np.random.Generator) -> Array:
    return shaped("step", call("step", kernel.step, x, rng), x.shape)


def _advance(kernel: Kernel, x: Array, rng: np.random.Generator) -> Array:
    if type(kernel).advance is Kernel.advance:  # it would hide a step that writes to x
        return np.array([x := _step(kernel, x, rng) for _ in range(_STEPS)])
    found = call("advance", kernel.advance, x, _STEPS, rng)
    if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], dict)):
        raise ConformanceError(f"advance must return (points, a dict of counts), not {found!r:.80}")
    return shaped("advance", found[0], (_STEPS, *x.shape))


def _require_inside(statement: Statement, paths: Array) -> None:
    before, after = (part.reshape(-1, paths.shape[-1]) for part in (paths[:, :-1], paths[:, 1:]))
    good = statement.contains(after)
    if good.all():
        good = log_densities(statement.target, after) > -np.inf
    if not good.all():
        k = good.argmin()
        cause = statement.violation(np.array(after[k])) or "the density is 0 there"
        raise ConformanceError(
            f"the kernel left the region, from {show(before[k])} to {show(after[k])}: {cause}"
        )


def _views(statement: Statement, points: Array, like: Array) -> Views:
    logs = log_densities(statement.target, points.reshape(-1, points.shape[-1]))
    return views(points, like) | {"the log density": logs.reshape(points.shape[:-1]).round(9)}
