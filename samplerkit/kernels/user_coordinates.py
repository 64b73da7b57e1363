"""Kernels in the user's own coordinates."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Batched, Kernel
from samplerkit.kernels.gibbs.python_moves import slice_through
from samplerkit.numerics.arguments import Array, Counts, as_array, as_generator
from samplerkit.problem.problem import Problem, Statement
from samplerkit.problem.restriction import Leading
from samplerkit.problem.support_ends import require_reachable_faces
from samplerkit.regions.constraints import describe_row
from samplerkit.regions.walls import broken_wall, inside_walls


class Unreduced(Batched):
    """A kernel that keeps the equalities itself, and so works in the user's coordinates."""


@attrs.frozen(eq=False)
class Constant(Unreduced):
    """The kernel for a region that is a single point."""

    point: Array

    exact = True
    cost = 1.0

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        return np.tile(self.point, (steps, 1)), {}


@attrs.frozen(eq=False, slots=False, repr=False)
class Placed(Kernel):
    """Takes and gives the user's coordinates, and checks the point that it is handed."""

    kernel: Kernel
    problem: Problem
    reduced: bool
    """Whether `kernel` works in the free coordinates."""

    def __attrs_post_init__(self) -> None:
        kernel, embedding = self.kernel, self.problem._embedding
        cost = kernel.cost
        if embedding is not None and self.reduced and cost is not None:
            cost += 2 * len(embedding.offset) + 0.15 * len(embedding.columns.values)
        vars(self).update(exact=kernel.exact, cost=cost, _batch=kernel._batch, _walkers=kernel._walkers)

    def __repr__(self) -> str:
        return f"<kernel {type(self.kernel).__name__} in {self.problem._statement.target.dim} dimensions>"

    def step(self, x: Any, rng: Any) -> Array:
        statement = self.problem._statement
        x = as_array("x", x)
        shape = (statement.target.dim,) if self._walkers is None else (self._walkers, statement.target.dim)
        if x.shape != shape and not (x.size == 1 and shape == (1,)):
            raise ArgumentError(f"x must have shape {shape}, not {x.shape}")
        x = x.reshape(shape)
        if not self.exact and self._walkers is None and broken_wall(statement.hull._walls, x, 1e-9) >= 0:
            raise ArgumentError(f"x is outside the region: {violation(statement, x)}")
        return self.advance(x, 1, as_generator(rng))[0][0]

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        x, problem = np.array(x, dtype=np.float64), self.problem
        points, counts = self.kernel.advance(problem._project(x) if self.reduced else x, steps, rng)
        points = problem._lift(points) if self.reduced else points
        if self.cost is None and self._walkers is None:  # beside a Python loop this check is free
            inside = inside_walls(
                problem._statement.hull._walls, np.array(points, dtype=np.float64, order="C"), 1e-9
            )
            if not inside.all():
                cause = violation(problem._statement, np.array(points[inside.argmin()]))
                raise ArgumentError(f"the kernel {type(self.kernel).__name__} left the region: {cause}")
            for part in problem._statement.opaque if steps > 1 else ():
                whole, last = (
                    (part.region, points[-1, :-1]) if isinstance(part, Leading) else (part, points[-1])
                )
                for i in range(whole.dim):
                    slice_through(whole, np.asarray(last, dtype=np.float64), i)
        return points, counts

    def tune(self, draws: Array) -> Placed:
        tuned = self.kernel.tune(self.problem._project(draws) if self.reduced else draws)
        if not isinstance(tuned, Kernel):
            raise ArgumentError(f"{type(self.kernel).__name__}.tune must return a Kernel, not {tuned!r:.80}")
        return self if tuned is self.kernel else attrs.evolve(self, kernel=tuned)


def place(kernel: Kernel, problem: Problem) -> Placed:
    """Wrap what a method built."""
    if problem._embedding is None or isinstance(kernel, Unreduced):
        return Placed(kernel, problem, reduced=False)
    require_reachable_faces(problem._statement.target, problem._statement.hull, problem._embedding)
    return Placed(kernel, problem, reduced=True)


def violation(statement: Statement, x: Array) -> str | None:
    """Which constraint `x` breaks by more than rounding, if any."""
    wall = broken_wall(statement.hull._walls, x, 1e-12)
    if wall < 0 and all(part.contains(x) for part in statement.opaque):
        return None
    if statement.region is not None and not statement.region.contains(x):
        return statement.region._violation(x)
    if wall >= len(statement.hull._flat[1]):
        return "it is outside a ball or ellipsoid"
    return f"the target needs {describe_row(statement.hull, wall)}"
