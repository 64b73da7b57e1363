"""Hit-and-run (Smith 1984): redraw the point on a line of random direction.

Directions come from a normal whose covariance is fitted to the draws in warm-up, which rounds the region.
"""

from typing import Self

import attrs
import numpy as np

from samplerkit.kernels.base import Kernel
from samplerkit.kernels.gibbs.directions import adapted
from samplerkit.kernels.gibbs.lines import callbacks_for, line_sweep
from samplerkit.kernels.gibbs.python_moves import move_along
from samplerkit.kernels.tuning import refit
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem


def hit_and_run(problem: Problem) -> Kernel:
    """For any target. A step is one move for each dimension, up to 100, to compare with a Gibbs sweep."""
    moves = min(problem.dim, 100)
    if (callbacks := callbacks_for(problem)) is None:
        return HitAndRun(problem, problem.shape[1], moves)
    return line_sweep(problem, callbacks, adapted(problem), random_moves=moves)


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
