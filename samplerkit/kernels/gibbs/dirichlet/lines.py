"""Compiled slice sampling of a Dirichlet along any lines: for equalities beyond its own, and for regions
that tie its components together more tightly than exchanges between pairs can follow."""

import math
from typing import Self

import attrs
import numpy as np

from samplerkit.kernels.base import Batched, refit
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, add, as_rows, multiply
from samplerkit.numerics.stream import Stream, exponential, index, new_stream, normal, uniform
from samplerkit.problem.problem import Problem
from samplerkit.regions.walls import Walls, chord_through
from samplerkit.targets.dirichlet import Dirichlet

SYSTEMATIC, SHUFFLED, RANDOM_DIRECTIONS = range(3)


@attrs.frozen(eq=False)
class DirichletLines(Batched):
    problem: Problem
    directions: Array
    """A row each, in the free coordinates."""
    order: int
    adapts: bool
    columns: Rows
    basis: Rows
    offset: Array
    powers: Array
    cost: float

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        out, scratch = np.empty((steps, len(x))), (np.empty(len(x)), np.empty((2, len(self.powers))))
        target = self.basis, self.offset, self.powers
        _sweeps(
            x.copy(),
            out,
            scratch,
            self.problem._hull._walls,
            self.columns,
            self.order,
            *target,
            new_stream(rng),
        )
        return out, {}

    def tune(self, draws: Array) -> Self:
        if not self.adapts:
            return self
        directions = refit(self.directions.T, draws).T
        return attrs.evolve(self, directions=directions, columns=as_rows(directions))


def is_plain_dirichlet(problem: Problem) -> bool:
    return isinstance(problem._statement.target, Dirichlet) and not problem._opaque


def dirichlet_lines(problem: Problem, directions: Array, order: int, adapts: bool) -> DirichletLines:
    target, embedding, walls = problem._statement.target, problem._embedding, problem._hull._walls
    assert isinstance(target, Dirichlet) and embedding is not None
    moving = ~embedding.fixed
    parts = (
        as_rows(directions),
        as_rows(embedding.basis[moving]),
        embedding.offset[moving],
        target.alpha[moving] - 1,
    )
    move = 50.0 + 30 * int(moving.sum()) + 3 * len(walls.flat.values) + len(walls.curved.values)
    move += (order == RANDOM_DIRECTIONS) * 0.3 * directions.size
    return DirichletLines(problem, directions, order, adapts, *parts, len(directions) * move)


@compiled
def _sweeps(
    z: Array,
    out: Array,
    scratch: tuple[Array, Array],
    walls: Walls,
    directions: Rows,
    order: int,
    basis: Rows,
    offset: Array,
    powers: Array,
    stream: Stream,
) -> None:
    direction, x, rates = scratch[0], scratch[1][0], scratch[1][1]
    count = len(directions.pointers) - 1
    for n in range(len(out)):
        for turn in range(count):
            for i in range(len(z)):
                direction[i] = 0.0
            if order == RANDOM_DIRECTIONS:
                for j in range(count):
                    add(directions, j, normal(stream), direction)
            else:
                add(directions, index(count, stream) if order == SHUFFLED else turn, 1.0, direction)
            multiply(basis, z, x)
            multiply(basis, direction, rates)
            for i in range(len(x)):  # each component's relative change for a unit step
                # One that has rounded to 0 stands for its rounding error, or the chain could never leave.
                rates[i] /= max(x[i] + offset[i], 1e-16 * abs(offset[i]), 1e-300)
            lower, upper = chord_through(walls, z, direction)
            t = _slice(rates, powers, min(lower, 0.0), max(upper, 0.0), stream)
            for i in range(len(z)):
                z[i] += t * direction[i]
        for i in range(len(z)):
            out[n, i] = z[i]


@compiled
def _slice(rates: Array, powers: Array, lower: float, upper: float, stream: Stream) -> float:
    """Neal's (2003) shrinkage for the density prod (1 + rate t)^power, from t = 0."""
    drop = exponential(stream)
    while True:
        t, change = lower + (upper - lower) * uniform(stream), 0.0
        if not lower < t < upper:
            return 0.0
        for i in range(len(rates)):
            change += powers[i] * math.log(1 + rates[i] * t)
        if -drop <= change < math.inf:
            return t
        lower, upper = (t, upper) if t < 0 else (lower, t)
