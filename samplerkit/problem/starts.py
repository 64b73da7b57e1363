"""Feasible, dispersed starting points."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.gibbs.methods import gibbs
from samplerkit.kernels.gibbs.quadratic import is_quadratic
from samplerkit.kernels.jumps import piece_problems
from samplerkit.kernels.user_coordinates import place, violation
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.problem.problem import LARGEST_DENSE, Problem
from samplerkit.regions.base import slices
from samplerkit.targets.base import log_density_at
from samplerkit.targets.dirichlet import Dirichlet

_TRIES = 3000


def find_starts(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    """`count` points in the user's coordinates."""
    found: list[Array] = []
    with np.errstate(all="ignore"):
        for tries, z in enumerate(_candidates(problem, rng)):
            if (inside := _enter(problem, z, rng)) is not None:
                found.append(inside)
            if len(found) == count or tries > (100 + 2 * count if found else _TRIES):
                break
    if not found:
        raise ArgumentError(
            "found no point of the region with a positive density. The region may be empty; if it is not, "
            "pass `start`, or give the region an `interior_point`."
        )
    starts = problem._lift(np.array([found[k % len(found)] for k in range(count)]))
    # A Dirichlet's mass can lie in a speck of its simplex, which the latent chain would take an age to find.
    # The same goes for a correlated normal and moves along the coordinates.
    if len(found) < count or isinstance(problem._statement.target, Dirichlet) or _has_shape(problem):
        return settle(problem, starts, rng)
    return starts


def _has_shape(problem: Problem) -> bool:
    """Whether compiled sweeps along the barrier's axes are at hand, and cheap."""
    return (
        is_quadratic(problem)
        and problem.dim > 1
        and problem.dim**2 * (len(problem._hull._flat[1]) + problem.dim) < 2e8
    )


def settle(problem: Problem, starts: Array, rng: np.random.Generator) -> Array:
    """Move each point by a few Gibbs sweeps."""
    kernel = place(gibbs(problem, directions="adapted" if _has_shape(problem) else None), problem)
    steps = 10 if kernel.cost is None else int(np.clip(1e6 / kernel.cost, 15, 100))
    return np.array([kernel.advance(x, steps, rng)[0][-1] for x in starts])


def check_starts(problem: Problem, start: Any, count: int, what: str = "chain") -> Array:
    """The user's start, one point or one for each chain, as (count, dim)."""
    statement, points = problem._statement, as_array("start", start)
    dim = statement.target.dim
    if dim == 1 and points.ndim < 2:
        points = points.reshape(-1, 1)
    if isinstance(statement.target, Dirichlet) and points.shape[-1:] == (dim - 1,):
        points = np.concatenate([points, 1 - points.sum(axis=-1, keepdims=True)], axis=-1)
    if points.shape not in [(dim,), (1, dim), (count, dim)]:
        raise ArgumentError(
            f"start must have shape ({dim},), or ({count}, {dim}) for one a {what}, not {np.shape(start)}"
        )
    points = np.atleast_2d(points)
    for k, x in enumerate(points):
        name = "start" if len(points) == 1 else f"start[{k}]"
        if (cause := violation(statement, x)) is not None:
            raise ArgumentError(f"{name} is outside the region: {cause}")
        if not isinstance(statement.target, Dirichlet) and log_density_at(statement.target, x) == -math.inf:
            raise ArgumentError(f"{name} is where the target's density is 0")
    return np.array(np.broadcast_to(points, (count, dim)))


def _candidates(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
    """Points in the free coordinates, from each source in turn, so that they cover a region's pieces."""
    statement = problem._statement
    sources: list[Iterator[Array]] = [
        map(problem._project, map(piece._lift, _dispersed(piece, rng))) for piece in piece_problems(problem)
    ]
    if len(sources) > 1:  # there may be more pieces than chains, so the densest come first
        sources.sort(key=lambda source: -max(_log_density(problem, z) for z in itertools.islice(source, 3)))
    if problem._opaque and statement.region is not None and not sources:
        yield from map(problem._project, statement.region._landmarks())
    sources = sources or [_dispersed(problem, rng)]
    for tries in itertools.count():
        yield from map(next, sources)
        if tries >= 8:
            yield _wild_guess(problem, rng)


def _log_density(problem: Problem, z: Array) -> float:
    return log_density_at(problem.target, z) if problem.region.contains(z) else -math.inf


def _dispersed(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
    """Points spread over the hull."""
    hull, point, scales = problem._hull, problem._point, problem._scales
    guided = problem._elliptical is not None or isinstance(problem._statement.target, Dirichlet)
    if hull._is_box and not (guided and problem.dim <= 400):
        lower, upper = np.maximum(hull.lower, point - 2 * scales), np.minimum(hull.upper, point + 2 * scales)
        while True:
            yield lower + (upper - lower) * rng.uniform(0.05, 0.95, problem.dim)
    factor = None
    if problem.dim <= LARGEST_DENSE and len(hull._flat[1]) * problem.dim <= 10**8:
        point, factor = problem._shape
    reach = 2.0 if guided or not problem._bounded else math.inf
    while True:
        white = rng.standard_normal(problem.dim)
        direction = white * scales if factor is None else factor @ white
        yield point + direction * min(reach, rng.uniform(0.3, 0.9) * hull.chord(point, direction)[1])


def _wild_guess(problem: Problem, rng: np.random.Generator) -> Array:
    """For a region or density of which nothing is known: a draw from the target, or a point of any scale,
    perhaps positive or sorted, as the commonest constraints ask."""
    if rng.random() < 0.3 and (drawn := problem._statement.target.draw(1, rng)) is not None:
        x = np.reshape(drawn, -1)
        return problem._project(np.sort(x) if rng.random() < 0.3 else x)
    z = rng.standard_normal(problem.dim) * 10 ** np.clip(2.5 * rng.standard_normal(), -9, 9)
    z = abs(z) if rng.random() < 0.5 else z
    z = np.sort(z)[:: rng.choice([-1, 1])] if rng.random() < 0.5 else z
    if isinstance(problem._statement.target, Dirichlet) and len(z) == problem._statement.target.dim - 1:
        return abs(z) / (abs(z).sum() + abs(z).max() * 2 * rng.random())
    return z + problem._point * (rng.random() < 0.5)


def _enter(problem: Problem, z: Array, rng: np.random.Generator) -> Array | None:
    """`z` if it will do, or else a point reached by moving its coordinates into their slices."""
    z, hull = np.array(z), problem._hull
    for _ in range(4 if problem._opaque else 1):
        in_hull = ((hull.lower < z) & (z < hull.upper)).all() if hull._is_box else hull.contains(z)
        if in_hull and all(part.contains(z) for part in problem._opaque):
            return z if math.isfinite(log_density_at(problem.target, z)) else None
        before = z.copy()
        for i, part in itertools.product(range(problem.dim), problem._opaque):
            with contextlib.suppress(UnsupportedError):
                allowed = slices(problem.region, z, i) or slices(part, z, i)
                if allowed and not any(lower <= z[i] <= upper for lower, upper in allowed):
                    lower, upper = allowed[rng.integers(len(allowed))]
                    inward = rng.uniform(0.1, 0.9) * (
                        upper - lower if upper - lower < math.inf else problem._scales[i]
                    )
                    z[i] = lower + inward if lower > -math.inf else upper - inward
        if (z == before).all():
            break
    return None
