"""One move along a line, in Python, for any target and any region."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from samplerkit.draws.normal_tails import log_normal_mass
from samplerkit.errors import ArgumentError, UnsupportedError, asked
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem
from samplerkit.regions.base import Region
from samplerkit.regions.intervals import Intervals, intersect
from samplerkit.regions.lines import chords_through, slice_through
from samplerkit.targets.base import Target, form_of
from samplerkit.targets.evaluation import log_density_at
from samplerkit.targets.form import UNKNOWN, Form
from samplerkit.targets.log_density import LogDensity
from samplerkit.univariate.base import UnivariateSampler
from samplerkit.univariate.slice import slice_step


def allowed_values(problem: Problem, x: Array, i: int) -> tuple[Intervals, list[Region]]:
    """Where x[i] may go, and the regions that cannot say but must still contain the point."""
    hull = problem.hull
    if hull.is_box:
        allowed = [(hull.lower.item(i), hull.upper.item(i))]
    else:
        lower, upper = hull.slice_bounds(x, i)
        allowed = [(min(lower, x.item(i)), max(upper, x.item(i)))]
    unchecked = []
    for part in problem.opaque:
        try:
            allowed = intersect(allowed, slice_through(part, x, i))
        except UnsupportedError:
            unchecked.append(part)
    return allowed, unchecked


def move_coordinate(
    problem: Problem, x: Array, i: int, sampler: UnivariateSampler | None, rng: np.random.Generator
) -> None:
    """Redraw x[i] in place."""
    current, (allowed, unchecked) = x.item(i), allowed_values(problem, x, i)

    def point(value: float) -> Array:
        moved = x.copy()
        moved[i] = value
        return moved

    line = asked(problem.target.conditional, "conditional", x, i) or (problem.target if len(x) == 1 else None)
    x[i] = _move(problem.target, line, point, allowed, unchecked, current, sampler, rng)


def move_along(
    problem: Problem, x: Array, direction: Array, sampler: UnivariateSampler | None, rng: np.random.Generator
) -> None:
    """Redraw x in place on the line through it."""
    lower, upper = problem.hull.chord(x, direction)
    allowed, unchecked = [(min(lower, 0.0), max(upper, 0.0))], []
    for part in problem.opaque:
        if (found := chords_through(part, x, direction)) is None:
            unchecked.append(part)
        else:
            allowed = intersect(allowed, found)
    line = asked(problem.target.along, "along", x, direction.copy())
    x += direction * _move(
        problem.target, line, lambda t: x + t * direction, allowed, unchecked, 0.0, sampler, rng
    )


def _move(
    target: Target,
    line: Target | None,
    point: Callable[[float], Array],
    allowed: Intervals,
    unchecked: list[Region],
    current: float,
    sampler: UnivariateSampler | None,
    rng: np.random.Generator,
) -> float:
    """`line` is the target on this line, if known. `unchecked` regions can only say whether a point is in."""

    def inside(value: float) -> bool:
        return all(asked(part.contains, "contains", point(value)) for part in unchecked)

    def log_density(value: float) -> float:
        if unchecked and value != current and not inside(value):
            return -math.inf
        return log_density_at(line, np.array([value])) if line else log_density_at(target, point(value))

    lower, upper = allowed[0]
    if len(allowed) > 1:
        form = UNKNOWN if line is None else form_of(line)
        if form.family == "normal" and not unchecked and (sampler is None or sampler.exact):
            lower, upper = _pick_by_mass(form, allowed, rng)
        else:
            current, lower, upper = _slice_across(log_density, allowed, current, rng)
    if sampler is None and line is not None and (not unchecked or upper - lower < math.inf):
        while (drawn := line.draw_between(lower, upper, 1, rng)) is not None:
            value = np.asarray(drawn).item()
            if not unchecked or value == current or inside(value):
                return value
            if value in (lower, upper):  # the interval has shrunk to rounding level
                return current
            lower, upper = (value, upper) if value < current else (lower, value)  # Neal's (2003) shrinkage
    if sampler is None:
        return slice_step(log_density, lower, upper, current, rng)
    known = None if unchecked and not sampler.exact else line
    given = known or LogDensity(lambda v: log_density(v.item()))
    value = np.asarray(sampler.draw(given, lower, upper, rng, current), dtype=np.float64).item()
    if not lower <= value <= upper:
        raise ArgumentError(f"{type(sampler).__name__} drew {value}, which is outside [{lower}, {upper}]")
    return value if not known or inside(value) else current  # an independence proposal from the target itself


def _pick_by_mass(normal: Form, allowed: Intervals, rng: np.random.Generator) -> tuple[float, float]:
    mean, sd = normal.parameters
    logs = [log_normal_mass((lower - mean) / sd, (upper - mean) / sd) for lower, upper in allowed]
    return allowed[int(np.argmax(logs + rng.gumbel(size=len(logs))))]


def _slice_across(
    log_density: Callable[[float], float], allowed: Intervals, current: float, rng: np.random.Generator
) -> tuple[float, float, float]:
    """A slice step on the intervals laid end to end, without their gaps. Gives the value and its interval."""
    gaps = np.cumsum([0.0] + [after[0] - before[1] for before, after in itertools.pairwise(allowed)])
    gaps -= next(gap for gap, (lower, upper) in zip(gaps, allowed, strict=True) if lower <= current <= upper)
    ends = np.array([upper for _, upper in allowed]) - gaps

    def restore(glued: float) -> tuple[float, float, float]:
        k = int(np.argmin(abs(gaps)) if glued == current else min(ends.searchsorted(glued), len(ends) - 1))
        lower, upper = allowed[k]
        return min(max(glued + gaps.item(k), lower), upper), lower, upper

    return restore(
        slice_step(
            lambda glued: log_density(restore(glued)[0]), allowed[0][0] - gaps[0], ends[-1], current, rng
        )
    )
