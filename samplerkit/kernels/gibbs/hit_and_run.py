"""Hit-and-run (Smith 1984): redraw the point on a line of random direction.

Directions come from a normal whose covariance is fitted to the draws in warm-up, which rounds the region.
"""

from typing import Self

import attrs
import numpy as np

from samplerkit.kernels.base import Batched, Kernel, refit
from samplerkit.kernels.gibbs.dirichlet.lines import RANDOM_DIRECTIONS, dirichlet_lines, is_plain_dirichlet
from samplerkit.kernels.gibbs.python_moves import move_along
from samplerkit.kernels.gibbs.quadratic import (
    Tails,
    is_quadratic,
    normal_move,
    precision_weight,
    quadratic_form,
    tails_of,
)
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, as_rows, dot, multiply
from samplerkit.numerics.stream import Stream, new_stream, normal
from samplerkit.problem.problem import Problem
from samplerkit.regions.walls import Walls, chord_through


def hit_and_run(problem: Problem) -> Kernel:
    """For any target. A step is one move for each dimension, up to 100, to compare with a Gibbs sweep."""
    factor, moves = problem._shape[1], min(problem.dim, 100)
    if is_plain_dirichlet(problem):
        return dirichlet_lines(problem, factor.T, RANDOM_DIRECTIONS, adapts=True)
    if not is_quadratic(problem):
        return HitAndRun(problem, factor, moves)
    mean, precision = quadratic_form(problem)
    walls, rows = problem._hull._walls, as_rows(precision)
    streamed = factor.size + len(rows.values) + 2 * (len(walls.flat.values) + len(walls.curved.values))
    cost = moves * (40 + 12 * problem.dim + 8 * len(walls.lower) + 0.2 * streamed)
    return CompiledHitAndRun(problem, factor, moves, mean, rows, tails_of(problem), cost)


@attrs.frozen(eq=False)
class HitAndRun(Kernel):
    problem: Problem
    factor: Array
    moves: int

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        x = x.copy()
        for _ in range(self.moves):
            move_along(self.problem, x, (self.factor * rng.standard_normal(len(x))).sum(axis=1), None, rng)
        return x

    def tune(self, draws: Array) -> Self:
        return attrs.evolve(self, factor=refit(self.factor, draws))


@attrs.frozen(eq=False)
class CompiledHitAndRun(Batched, HitAndRun):
    mean: Array
    precision: Rows
    tails: Tails | None
    cost: float

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        out, target = np.empty((steps, len(x))), (self.mean, self.precision, self.tails)
        _run(
            x.copy(),
            out,
            np.empty((2, len(x))),
            self.moves,
            self.problem._hull._walls,
            as_rows(self.factor),
            *target,
            new_stream(rng),
        )
        return out, {}


@compiled
def _run(
    x: Array,
    out: Array,
    scratch: Array,
    moves: int,
    walls: Walls,
    factor: Rows,
    mean: Array,
    precision: Rows,
    tails: Tails | None,
    stream: Stream,
) -> None:
    dim, weight = len(x), 1.0
    white, direction = scratch[0], scratch[1]
    for n in range(len(out)):
        if tails is not None:
            weight = precision_weight(tails, x, stream)
        for _ in range(moves):
            for i in range(dim):
                white[i] = normal(stream)
            multiply(factor, white, direction)
            slope = curvature = 0.0
            for i in range(dim):
                pull = weight * dot(precision, i, direction)
                slope, curvature = slope + pull * (x[i] - mean[i]), curvature + pull * direction[i]
            lower, upper = chord_through(walls, x, direction)
            t = normal_move(slope, curvature, min(lower, 0.0), max(upper, 0.0), stream)  # x is inside
            for i in range(dim):
                x[i] += t * direction[i]
        for i in range(dim):
            out[n, i] = x[i]
