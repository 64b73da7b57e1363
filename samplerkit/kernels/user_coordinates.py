"""Kernels in the user's own coordinates."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import (
    Batched,
    Fit,
    Kernel,
    Unreduced,
    batch_of,
    fit_of,
    is_settled,
    needs_start,
    spreads,
    together_of,
    walkers_of,
)
from samplerkit.numerics.arguments import Array, Counts, as_array, as_generator
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.rounding import DRIFT
from samplerkit.problem.problem import Problem
from samplerkit.problem.support_ends import require_reachable_faces
from samplerkit.regions.indicator import lacks_slices
from samplerkit.regions.leading import as_given
from samplerkit.regions.lines import slice_through
from samplerkit.regions.walls import broken_wall, inside_walls


@attrs.frozen(eq=False, slots=False, repr=False)
class InUserCoordinates(Batched):
    """Takes and gives the user's coordinates, and checks the point that it is handed."""

    kernel: Kernel
    problem: Problem
    reduced: bool
    """Whether `kernel` works in the free coordinates."""

    def __attrs_post_init__(self) -> None:
        kernel, embedding = self.kernel, self.problem.embedding
        cost = kernel.cost
        if embedding is not None and self.reduced and cost is not None:
            cost += 2 * len(embedding.offset) + 0.15 * len(embedding.columns.values)
        vars(self).update(exact=kernel.exact, cost=cost, batch=batch_of(kernel), walkers=walkers_of(kernel))
        vars(self).update(
            afresh=not needs_start(kernel),
            settled=is_settled(kernel),
            together=together_of(kernel),
            spreads=spreads(kernel),
            fit=fit_of(kernel) and self._fit,
        )

    def __repr__(self) -> str:
        return f"<kernel {type(self.kernel).__name__} in {self.problem.statement.target.dim} dimensions>"

    def step(self, x: Any, rng: Any) -> Array:
        statement = self.problem.statement
        x = as_array("x", x)
        shape = (statement.target.dim,) if self.walkers is None else (self.walkers, statement.target.dim)
        if x.shape != shape and not (x.size == 1 and shape == (1,)):
            raise ArgumentError(f"x must have shape {shape}, not {x.shape}")
        x = x.reshape(shape)
        if not self.exact and self.walkers is None and broken_wall(statement.hull.walls, x, DRIFT) >= 0:
            raise ArgumentError(f"x is outside the region: {statement.violation(x)}")
        return self.advance(x, 1, as_generator(rng))[0][0]

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        x, problem = np.array(x, dtype=np.float64), self.problem
        points, counts = self.kernel.advance(problem.project(x) if self.reduced else x, steps, rng)
        points = problem.lift(points) if self.reduced else points
        if self.cost is None and self.walkers is None:  # beside a Python loop this check is free
            self._check(np.array(points, dtype=np.float64, order="C"))
        return points, counts

    def _check(self, points: Array) -> None:
        statement = self.problem.statement
        if not (inside := inside_walls(statement.hull.walls, points, DRIFT)).all():
            cause = statement.violation(points[inside.argmin()])
            raise ArgumentError(f"the kernel {type(self.kernel).__name__} left the region: {cause}")
        for region in map(as_given, statement.opaque if len(points) > 1 else ()):
            for i in range(0 if lacks_slices(region) else region.dim):
                slice_through(region, points[-1, : region.dim], i)

    def _fit(self, starts: Array, rng: np.random.Generator, may_search: bool) -> Fit:
        fit: Any = fit_of(self.kernel)
        found = fit(self.problem.project(starts) if self.reduced else starts, rng, may_search)
        starts = self.problem.lift(found.starts) if self.reduced else found.starts
        return found._replace(kernel=attrs.evolve(self, kernel=found.kernel), starts=starts)

    def tune(self, draws: Array) -> InUserCoordinates:
        with one_thread(self.cost is not None and self.problem.dim > 50):
            tuned = self.kernel.tune(self.problem.project(draws) if self.reduced else draws)
        if not isinstance(tuned, Kernel):
            raise ArgumentError(f"{type(self.kernel).__name__}.tune must return a Kernel, not {tuned!r:.80}")
        return self if tuned is self.kernel else attrs.evolve(self, kernel=tuned)


def in_user_coordinates(kernel: Kernel, problem: Problem) -> InUserCoordinates:
    """Wrap what a method built."""
    if problem.embedding is None or isinstance(kernel, Unreduced):
        return InUserCoordinates(kernel, problem, reduced=False)
    require_reachable_faces(problem.statement, problem.embedding)
    return InUserCoordinates(kernel, problem, reduced=True)
