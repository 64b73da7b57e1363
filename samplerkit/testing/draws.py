"""Checking a target's own draws in any dimension, and its normalising constant."""

import math
from typing import Any

import numpy as np
from scipy import special

from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import as_problem
from samplerkit.targets.base import Target
from samplerkit.testing.failure import (
    ConformanceError,
    call,
    densities,
    require_repeatable,
    shaped,
    show,
    spell,
)
from samplerkit.testing.laws import require_alike, require_independent, views
from samplerkit.testing.reference import fit_proposal

_MOVES = 25


def own_draws(
    target: Target, box: tuple[Any, Any] | None, size: int, rng: np.random.Generator
) -> Array | None:
    """From `draw`, or from `draw_between` on `box`, with all checked but their distribution."""
    name, function, bounds = (
        ("draw", target.draw, ()) if box is None else ("draw_between", target.draw_between, box)
    )

    def draw(count: int, rng: np.random.Generator) -> Array:
        found = call(name, function, *bounds, count, rng)
        return shaped(spell(name, *bounds, count, rng), found, (count, target.dim))

    if call(name, function, *bounds, 1, rng) is None:
        return None
    if box is None:
        draw(0, rng)
    require_repeatable(spell(name, *bounds, 2, rng), lambda rng: draw(2, rng))
    singles = size // 10 if box is not None and target.dim == 1 else 1  # as a Gibbs sweep asks for them
    draws = np.concatenate([*(draw(1, rng) for _ in range(singles)), draw(size - singles, rng)])
    lower, upper = box or target.support()
    good = ((lower <= draws) & (draws <= upper)).all(axis=1)
    if not good.all():
        where = "support()" if box is None else "the bounds"
        raise ConformanceError(f"{spell(name, *bounds)} gave {show(draws[good.argmin()])}, outside {where}")
    if not (good := densities(target, draws) > -np.inf).all():
        raise ConformanceError(
            f"{spell(name, *bounds)} gave {show(draws[good.argmin()])}, where the density is 0"
        )
    return draws


def check_draws(
    target: Target, box: tuple[Array, Array] | None, size: int, level: float, rng: np.random.Generator
) -> None:
    """Right draws keep their law under Metropolis moves made from the log density, and wrong ones drift.

    A move is a multiple of the difference between two other draws (ter Braak 2006), so it has the right
    scale, keeps any equalities, and can jump between modes.
    """
    if (draws := own_draws(target, box, size + 500, rng)) is None:
        return
    name, (lower, upper) = spell("draw_between", *box) if box else "draw", box or target.support()
    pairs = views(draws[:-1], draws), views(draws[1:], draws)
    require_independent(f"the draws of {name} are not independent", *pairs, level / 2)
    starts, others = draws[:size], draws[size:]
    x, before = starts.copy(), densities(target, starts)
    logs = before.copy()
    for move in range(_MOVES):
        first, second = rng.integers(len(others), size=(2, size))
        scale = 1 if move % 5 == 0 else rng.uniform(0.2, 2, (size, 1)) / math.sqrt(target.dim)
        jumps = scale * (others[first] - others[second])
        proposed, proposed_logs = x + jumps, np.full(size, -np.inf)
        reversible = np.minimum(abs(x), abs(proposed)) >= 1e-9 * abs(jumps)  # else rounding bars the way back
        if (within := (reversible & (lower <= proposed) & (proposed <= upper)).all(axis=1)).any():
            proposed_logs[within] = densities(target, proposed[within])
        accepted = proposed_logs - logs > -rng.standard_exponential(size)
        x[accepted], logs[accepted] = proposed[accepted], proposed_logs[accepted]
    require_alike(
        f"{name} disagrees with log_density",
        views(starts, others) | {"the log density": before.round(9)},
        views(x, others) | {"the log density": logs.round(9)},
        ("as drawn", "after Metropolis moves"),
        level / 2,
    )


def check_normalized(target: Target, size: int, level: float, rng: np.random.Generator) -> None:
    """By importance sampling, if its weights are even. On a plane, the measure is a matter of convention."""
    if not target.normalized or target.equalities() is not None:
        return
    if (proposal := fit_proposal(as_problem(target, None), rng)) is None:
        return
    logs = proposal.weighted(5 * size, rng)[1]
    shares = special.softmax(logs)
    log_total, error = special.logsumexp(logs) - math.log(len(logs)), math.sqrt(shares @ shares)
    if shares.max() < 0.002 and abs(log_total) > -special.ndtri(level / 2) * error + 0.01:
        raise ConformanceError(
            f"normalized is True, but the density integrates to about {np.exp(log_total):.3g}"
        )
