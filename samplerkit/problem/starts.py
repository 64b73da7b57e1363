"""Feasible, dispersed starting points."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.memory import dense_work
from samplerkit.numerics.rounding import FAR
from samplerkit.problem.problem import Problem
from samplerkit.regions.base import landmarks
from samplerkit.regions.lines import known_slices
from samplerkit.targets.evaluation import log_density_at


class NoStartError(ArgumentError):
    """The search failed, which does not prove the region empty."""


def no_start_error() -> NoStartError:
    return NoStartError(
        "found no point of the region with a positive density. The region may be empty; if it is not, "
        "pass `start`, or give the region an `interior_point`."
    )


def search(problem: Problem, count: int, rng: np.random.Generator, patience: int = 3000) -> Array:
    """From one to `count` points of positive density, in the user's coordinates."""
    found: list[Array] = []
    with np.errstate(all="ignore"):
        for tries, z in enumerate(_candidates(problem, rng)):
            if (inside := _enter(problem, z, rng)) is not None:
                found.append(inside)
            if len(found) == count or tries > (100 + 2 * count if found else patience):
                break
    if not found:
        raise no_start_error()
    return problem.lift(np.array(found))


def check_starts(problem: Problem, start: Any, count: int, what: str = "chain") -> Array:
    """The user's start, one point or one for each chain, as (count, dim)."""
    statement, points = problem.statement, as_array("start", problem.statement.in_order("start", start))
    dim = statement.target.dim
    if dim == 1 and points.ndim < 2:
        points = points.reshape(-1, 1)
    if statement.form.alpha is not None and points.shape[-1:] == (dim - 1,):
        points = np.concatenate([points, 1 - points.sum(axis=-1, keepdims=True)], axis=-1)
    if points.shape not in [(dim,), (1, dim), (count, dim)]:
        raise ArgumentError(
            f"start must have shape ({dim},), or ({count}, {dim}) for one a {what}, not {np.shape(start)}"
        )
    points = np.atleast_2d(points)
    for k, x in enumerate(points):
        name = "start" if len(points) == 1 else f"start[{k}]"
        if (cause := statement.violation(x)) is not None:
            raise ArgumentError(f"{name} is outside the region: {cause}")
        if (
            statement.form.alpha is None
            and not statement.form.normal
            and log_density_at(statement.target, x) == -math.inf
        ):
            raise ArgumentError(f"{name} is where the target's density is 0")
    return np.array(np.broadcast_to(points, (count, dim)))


def _candidates(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
    """Points in the free coordinates."""
    if problem.opaque and problem.statement.region is not None:
        yield from map(problem.project, landmarks(problem.statement.region))
    if (drawn := getattr(problem.statement.target, "draw_starts", lambda *_: None)(64, rng)) is not None:
        yield from problem.project(np.reshape(drawn, (64, -1)))
    for tries, z in enumerate(_dispersed(problem, rng)):
        yield z
        if tries >= 8:
            yield _wild_guess(problem, rng)


def _dispersed(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
    """Points spread over the hull."""
    hull, point, scales = problem.hull, problem.point, problem.scales
    guided = problem.form.elliptical is not None or problem.statement.form.alpha is not None
    if hull.is_box and not (guided and problem.dim <= 400):
        lower, upper = np.maximum(hull.lower, point - 2 * scales), np.minimum(hull.upper, point + 2 * scales)
        while True:
            yield lower + (upper - lower) * rng.uniform(0.05, 0.95, problem.dim)
    factor = None
    if dense_work(problem.dim, len(hull.row_lower)) < 3e9 and len(hull.linear[1]) * problem.dim <= 10**8:
        point, factor = problem.shape
    reach = 2.0 if guided or not problem.bounded else math.inf
    while True:
        white = rng.standard_normal(problem.dim)
        direction = white * scales if factor is None else factor @ white
        yield point + direction * min(reach, rng.uniform(0.3, 0.9) * hull.chord(point, direction)[1])


def _wild_guess(problem: Problem, rng: np.random.Generator) -> Array:
    """For a region or density of which nothing is known: a draw from the target, or a point of any scale,
    perhaps positive or sorted, as the commonest constraints ask."""
    if rng.random() < 0.3 and (drawn := problem.statement.standard.draw(1, rng)) is not None:
        x = np.reshape(drawn, -1)
        return problem.project(np.sort(x) if rng.random() < 0.3 else x)
    lower, upper = problem.hull.lower, problem.hull.upper
    far = np.isfinite(lower) & np.isfinite(upper) & (upper / 2 - lower / 2 > FAR * problem.scales)
    if far.any() and rng.random() < 0.3:  # the mass may be out among the far walls after all
        share = rng.random(problem.dim)
        return np.where(far, (1 - share) * lower + share * upper, problem.point)
    z = rng.standard_normal(problem.dim) * 10 ** np.clip(2.5 * rng.standard_normal(), -9, 9)
    z = abs(z) if rng.random() < 0.5 else z
    z = np.sort(z)[:: rng.choice([-1, 1])] if rng.random() < 0.5 else z
    if problem.statement.form.alpha is not None and len(z) == problem.statement.target.dim - 1:
        return abs(z) / (abs(z).sum() + abs(z).max() * 2 * rng.random())
    return z + problem.point * (rng.random() < 0.5)


def _enter(problem: Problem, z: Array, rng: np.random.Generator) -> Array | None:
    """`z` if it will do, or else a point reached by moving its coordinates into their slices."""
    z, hull = np.array(z), problem.hull
    for _ in range(4 if problem.opaque else 1):
        in_hull = ((hull.lower < z) & (z < hull.upper)).all() if hull.is_box else hull.contains(z)
        if in_hull and all(part.contains(z) for part in problem.opaque):
            # A sparse normal's constant would take a factorisation.
            return z if problem.form.normal or math.isfinite(log_density_at(problem.target, z)) else None
        before = z.copy()
        for i, part in itertools.product(range(problem.dim), problem.opaque):
            own = known_slices(part, z, i)
            allowed = own and known_slices(problem.region, z, i)
            allowed = own if allowed == [] else allowed
            if allowed and not any(lower <= z[i] <= upper for lower, upper in allowed):
                lower, upper = allowed[rng.integers(len(allowed))]
                width = upper - lower if upper - lower < math.inf else problem.scales[i]
                inward = rng.uniform(0.1, 0.9) * width
                z[i] = lower + inward if lower > -math.inf else upper - inward
        if (z == before).all():
            break
    return None
