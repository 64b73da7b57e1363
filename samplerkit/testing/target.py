"""Checking a target: every optional method must agree with the log density."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, warn
from samplerkit.kernels.fitted.gradient_check import check_gradient
from samplerkit.kernels.fitted.landscape import Landscape
from samplerkit.numerics.arguments import Array, Seed, as_count, as_generator
from samplerkit.numerics.duck_typing import declared, require_dim
from samplerkit.problem.as_target import as_target
from samplerkit.problem.problem import as_problem, prepare
from samplerkit.problem.statement import Statement, state
from samplerkit.regions.box import Box
from samplerkit.targets.base import Target, coordinates_of, ends_of, form_of, has_gradient
from samplerkit.targets.evaluation import as_log_value, density_callback, log_densities, log_density_at
from samplerkit.targets.form import UNKNOWN
from samplerkit.testing.draws import check_draws, check_normalized, own_draws
from samplerkit.testing.failure import ConformanceError, as_rows, call, require_continuous, show, spell
from samplerkit.testing.laws import LEVEL
from samplerkit.testing.line import check_line
from samplerkit.testing.points import replaced
from samplerkit.testing.reference import typical_points

_LINES = 24
_DEEP_LINES = 4
"""How many conditionals of each kind also have their own draws and splits checked."""


def check_target(
    target: Any, region: Any = None, *, points: Any = None, size: int = 4000, rng: Seed = 0
) -> None:
    """Check that each optional method and flag of `target` agrees with its `log_density`.

    region: where to look. A density that cannot be normalised without one needs it, or `points`.
    points: some where the density is positive, (n, dim), for mass that a search may miss.
    size: how many draws to test in each call of `draw` and `draw_between`.
    """
    target, size, rng = as_target(target), as_count("size", size, 100), as_generator(rng)
    dim, level = require_dim(target), LEVEL / (2 * _DEEP_LINES + 4)
    require_continuous(target)
    if region is None and call("standard_form", lambda: form_of(target)).flat:
        region = Box(np.full(dim, -1.0), 1)
    call("support", lambda: state(target, None))
    statement = state(target, region)
    with np.errstate(all="ignore"):
        points = _points(statement, points, rng)
        spread = np.ptp(points, axis=0) + 1e-3 * abs(points).max(axis=0)
        spread[spread == 0] = 1
        _check_values(statement, points, spread, rng)
        _check_other_densities(statement, points, spread, rng)
        _check_gradient(statement, points, rng)
        _check_support(target, points, spread)
        _check_equalities(target, points, spread)
        _check_lines(statement, points, spread, size // 2, level, rng)
        if dim == 1:
            visited = np.append(points, points + spread * rng.uniform(-1, 1, (20, 1, 1)))
            check_line(target, visited[statement.contains(visited[:, None])], size, level, rng)
            return
        check_draws(target, None, size, level, rng)
        check_normalized(target, size, level, rng)
        if target.equalities() is None:
            low, high = np.quantile(points, [0.1, 0.8], axis=0)
            least, most = (np.broadcast_to(end, dim) for end in target.support())
            check_draws(
                target,
                (np.maximum(low - spread / 9, least), np.minimum(high + spread / 9, most)),
                size,
                level,
                rng,
            )


def _check_gradient(statement: Statement, points: Array, rng: np.random.Generator) -> None:
    if (
        has_gradient(target := statement.target)
        and call("gradient", lambda: target.gradient(points[0].copy())) is not None
    ):
        problem = prepare(attrs.evolve(statement, form=UNKNOWN))
        free = problem.project(points)
        call(
            "gradient",
            lambda: check_gradient(Landscape(problem, problem.hull, free, True), free, rng, strict=True),
        )


def _points(statement: Statement, given: Any, rng: np.random.Generator) -> Array:
    target = statement.target
    if given is not None:
        points = as_rows("points", given, target.dim)
        for x in points:
            if _log_density(target, x) == -math.inf:
                raise ConformanceError(f"{spell('log_density', x)} is -inf, but that is one of `points`")
        return points
    if (draws := own_draws(target, None, 200, rng)) is not None:
        _check_equalities(target, draws, None)
        if (good := statement.contains(draws) & np.isfinite(log_densities(target, draws))).sum() >= 12:
            return draws[good][:_LINES]
    watched = _Watched(target)
    try:
        return typical_points(as_problem(watched, statement.region), 12, rng)
    except ArgumentError as error:
        raise ArgumentError(
            f"{str(error).rstrip('.')}. To check this target, pass `region` or `points`."
        ) from None


class _Watched(Target):
    """The bare density, with any fault in it blamed on the target."""

    def __init__(self, target: Target) -> None:
        self.dim, self._target = target.dim, target

    def log_density(self, x: Array) -> float:
        return _log_density(self._target, x)

    def support(self) -> tuple[Any, Any]:
        return self._target.support()

    def equalities(self) -> tuple[Array, Array] | None:
        return self._target.equalities()


def _log_density(target: Target, x: Array) -> float:
    return call("log_density", partial(log_density_at, target), x)


def _close(first: Any, second: Any, size: Any = 0.0) -> Any:
    """Equal but for the rounding of logarithms of this `size`."""
    return (first == second) | (
        abs(first - second) <= 1e-6 + 1e-10 * (np.minimum(abs(first), abs(second)) + size)
    )


def _check_values(statement: Statement, points: Array, spread: Array, rng: np.random.Generator) -> None:
    """The density is a number wherever a method may ask, the same each time, and the same in a stack."""
    target = statement.target
    near = (points + spread * rng.standard_normal((3, *points.shape))).reshape(-1, target.dim)
    rows = np.concatenate([points, near[statement.contains(near)]])
    alone = np.array([_log_density(target, x) for x in rows])
    for x, first in zip(rows, alone, strict=True):
        if not _close(first, second := _log_density(target, x)):
            raise ConformanceError(f"{spell('log_density', x)} gave {first} and then {second}")
    # A square stack hides a sum over the wrong axis, and a stack of one a lost axis.
    for count in (len(rows) + 1, target.dim, 1) if target.vectorized else ():
        chosen = np.arange(count) % len(rows)
        stacked = call("log_density", partial(log_densities, target), rows[chosen])
        for k in np.flatnonzero(~_close(stacked, alone[chosen])):
            raise ConformanceError(
                f"vectorized is True, but {spell('log_density', rows[chosen[k]])} "
                f"is {alone[chosen[k]]} alone, and {stacked[k]} in a stack of {count}"
            )


def _check_other_densities(
    statement: Statement, points: Array, spread: Array, rng: np.random.Generator
) -> None:
    """Each other statement of the density is the same up to a constant, where the mass is and far from it."""
    target, others = statement.target, dict[str, Callable[[Array], Any]]()
    if statement.standard is not target:
        others["standard_form()"] = partial(log_density_at, statement.standard)
    elif isinstance(declared(target, "standard_form"), Target):
        warn("standard_form() is ignored, since it returns a target: return that target's standard_form()")
    if (lines := coordinates_of(target)) is not None:
        others["independent_coordinates()"] = lambda x: sum(map(log_density_at, lines, x[:, None]))
    if (callback := density_callback(target)) is not None:
        others["compiled_log_density()"] = lambda x: as_log_value(callback(x, 0))
    if not others:
        return
    steps = rng.standard_normal((4, len(points), len(points))) @ (points - points[0]) / math.sqrt(len(points))
    steps = steps if target.equalities() is not None else spread * rng.standard_normal(steps.shape)
    near = (points + steps * np.array([0.1, 0.5, 1, 3])[:, None, None]).reshape(-1, target.dim)
    rows = np.concatenate([points, near[statement.contains(near)]])
    own = np.array([_log_density(target, x) for x in rows])
    for name, function in others.items():
        other = np.array([call(name, function, x) for x in rows])
        for k in np.flatnonzero(~_close(other - other[0], own - own[0], abs(own[0]) + abs(other[0]))):
            raise ConformanceError(
                f"from {show(rows[0])} to {show(rows[k])} log_density changes by {own[k] - own[0]:.9g}, "
                f"but the density of {name} by {other[k] - other[0]:.9g}"
            )


def _check_support(target: Target, points: Array, spread: Array) -> None:
    lower, upper = (np.broadcast_to(end, target.dim) for end in target.support())
    outside = [x for x in points if ((x < lower) | (x > upper)).any()]
    for ends, outward in (lower, -1), (upper, 1):
        for i in np.flatnonzero(np.isfinite(ends)).tolist():
            steps = outward * (spread[i] + abs(ends[i])) * np.array([1e-6, 0.1, 3])
            outside += [
                replaced(points[(i + k) % len(points)], i, ends[i] + step) for k, step in enumerate(steps)
            ]
    for x in outside:
        if (value := _log_density(target, x)) > -math.inf:
            raise ConformanceError(
                f"{spell('log_density', x)} is {value}, not -inf, though that is outside support()"
            )


def _check_equalities(target: Target, points: Array, spread: Array | None) -> None:
    """The points are on the plane; and, given a `spread` to step by, the density is 0 off it."""
    if (plane := target.equalities()) is None:
        return
    rows, sides = np.atleast_2d(plane[0]), np.atleast_1d(plane[1])
    off = abs(points @ rows.T - sides) > 1e-7 * (abs(points).max(axis=0) @ abs(rows).T + abs(sides))
    for k in np.flatnonzero(off.any(axis=1)):
        raise ConformanceError(
            f"x = {show(points[k])} has mass, but breaks equalities(): "
            f"A x is {show(rows @ points[k])}, not {show(sides)}"
        )
    if spread is None:
        return
    for row in rows:
        x = points[0] + 0.01 * spread * np.sign(row)
        if (value := _log_density(target, x)) > -math.inf:
            raise ConformanceError(
                f"{spell('log_density', x)} is {value}, not -inf, though that breaks equalities()"
            )


def _check_lines(
    statement: Statement, points: Array, spread: Array, size: int, level: float, rng: np.random.Generator
) -> None:
    target, dim = statement.target, statement.target.dim
    for k in range(max(_LINES, dim)):
        x, i = points[rng.integers(len(points))], k % dim
        steps = np.append(0, rng.standard_normal(20) * 10 ** rng.uniform(-2, 0.7, 20))
        if target.equalities() is None:
            direction = spread * rng.standard_normal(dim)
        else:
            direction = rng.standard_normal(len(points)) @ (points - x)
        values = x[i] + spread[i] * steps
        lines: list[tuple[str, Callable[..., Any], Any, Array, Array]] = [
            ("conditional", target.conditional, i, values, np.array([replaced(x, i, v) for v in values])),
            ("along", target.along, direction, steps, x + steps[:, None] * direction),
        ]
        for name, method, argument, values, moved in lines[: 1 + direction.any()]:
            if (line := call(name, method, x, argument)) is None:
                continue
            try:
                good = statement.contains(moved)
                visited = _check_proportional(target, line, values[good], moved[good])
                if k < _DEEP_LINES and line is not target and len(visited):
                    check_line(line, visited, size, level, rng)
            except ConformanceError as error:
                raise ConformanceError(f"in {spell(name, x, argument)}: {error}") from error.__cause__


def _check_proportional(target: Target, line: Any, values: Array, moved: Array) -> Array:
    """Gives the values at which the density is positive."""
    if not isinstance(line, Target) or line.dim != 1:
        raise ConformanceError(f"it must return a Target of dimension 1, or None, not {line!r:.80}")
    lower, upper = ends_of(line)
    joint = np.array([_log_density(target, x) for x in moved])
    own = np.array(
        [_log_density(line, v) if lower <= v.item() <= upper else -math.inf for v in values[:, None]]
    )
    for k in range(len(values)):
        if not _close(own[k] - own[0], joint[k] - joint[0], abs(own[0]) + abs(joint[0])):
            raise ConformanceError(
                f"from {values[0]} to {values[k]} its log density changes by {own[k] - own[0]:.9g}, "
                f"but the target's by {joint[k] - joint[0]:.9g}"
            )
    return values[np.isfinite(joint)]
