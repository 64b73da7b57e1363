"""Checking a one-dimensional target, which may be another's conditional, against quadrature."""

import math

import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.targets.base import Target, ends_of
from samplerkit.targets.split import Split
from samplerkit.testing.draws import own_draws
from samplerkit.testing.failure import ConformanceError, call, densities, spell
from samplerkit.testing.laws import require_follows, require_independent
from samplerkit.testing.quadrature import Quadrature, integrate_target
from samplerkit.univariate.splits.level_sets import LevelSets, tolerance

_SHARES = np.concatenate([[1e-5, 1e-3], np.linspace(0.01, 0.99, 36), [0.999, 0.99999]])


def check_line(target: Target, visited: Array, size: int, level: float, rng: np.random.Generator) -> None:
    """`visited` are values where the density is positive. They bound the checks if it is improper."""
    lower, upper = ends_of(target)
    try:
        whole = integrate_target(target, lower, upper)
    except UnsupportedError:
        lower, upper = np.quantile(visited, [0.1, 0.9]).tolist()
        if not lower < upper:
            return
        whole = integrate_target(target, lower, upper)
    else:
        if target.normalized and abs(whole.log_total) > 2e-3:
            raise ConformanceError(
                f"normalized is True, but the density integrates to {np.exp(whole.log_total):.5g}"
            )
        _check_draws("draw", own_draws(target, None, size, rng), whole, level)
    low, left, right, high = whole.quantile([0.02, 0.2, 0.7, 0.999]).tolist()
    for ends in (lower, upper), (left, right), (lower, right), (left, upper), (lower, low), (high, upper):
        draws = own_draws(target, ends, size, rng)
        split = call("split", target.split, *ends)
        if draws is None and split is None:
            continue
        try:
            truth = integrate_target(target, *ends)
        except UnsupportedError:  # a sliver next to a pole
            continue
        _check_draws(spell("draw_between", *ends), draws, truth, level)
        if split is not None:
            if not isinstance(split, Split):
                raise ConformanceError(f"split must return a Split or None, not {split!r:.80}")
            call("split", lambda a, b, truth=truth: _check_split(target, a, b, truth), *ends)


def _check_draws(name: str, draws: Array | None, truth: Quadrature, level: float) -> None:
    if draws is not None:
        require_follows(f"{name} disagrees with log_density", draws[:, 0], truth, level / 14)
        pairs = {"x": draws[:-1, 0]}, {"x": draws[1:, 0]}
        require_independent(f"the draws of {name} are not independent", *pairs, level / 14)


def _check_split(target: Target, lower: float, upper: float, truth: Quadrature) -> None:
    """`LevelSets` checks what a run can afford to. This goes on, from one tail to the other."""
    sets, name = LevelSets(target, lower, upper), spell("split", lower, upper)
    x = truth.quantile(_SHARES)
    x = x[(lower < x) & (x < upper)]
    log_l, log_base = np.array([sets.log_l(value) for value in x.tolist()]), sets.base.log_densities(x)
    gaps, middle = densities(target, x[:, None]) - log_l - log_base, len(x) // 2
    for k in range(len(x)):
        if not abs(gaps[k] - gaps[middle]) <= tolerance(log_l[middle], log_base[middle], gaps[middle]):
            raise ConformanceError(
                f"in {name}, l(x) pi(x) is not proportional to the density: the log of their ratio is "
                f"{gaps[k]:.9g} at x = {x[k]}, but {gaps[middle]:.9g} at x = {x[middle]}"
            )
        if log_l[k] > sets.top + tolerance(sets.top):
            raise ConformanceError(
                f"in {name}, the mode is wrong: l is greater at {x[k]} than at {sets.peak}"
            )
    # A level just below l(x) must take x in, and one just above must leave it out.
    levels = np.array([log + sign * 10 * tolerance(log) for log in log_l for sign in (-1, 1)])
    levels = levels[levels < sets.top]
    for log_level, left, right in zip(levels, *sets.ends(levels), strict=True):
        margin = 4 * np.array([math.ulp(value) for value in x])
        clear = (abs(log_l - log_level) > tolerance(log_level)) & (
            np.fmin(abs(x - left), abs(x - right)) > margin
        )
        for k in np.flatnonzero(clear & ((log_l > log_level) != ((left < x) & (x < right)))).tolist():
            raise ConformanceError(
                f"in {name}, level_set({log_level}) gives ({left}, {right}), but log_l({x[k]}) is {log_l[k]}"
            )
