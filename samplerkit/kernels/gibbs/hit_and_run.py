"""Hit-and-run (Smith 1984): redraw the point on a line of random direction.

Directions come from a normal whose covariance is fitted to the draws in warm-up, which rounds the region.
"""

from samplerkit.kernels.base import Kernel
from samplerkit.kernels.gibbs.directions import adapted
from samplerkit.kernels.gibbs.lines import callbacks_for, line_sweep
from samplerkit.kernels.gibbs.python_sweep import DirectionSweep
from samplerkit.problem.problem import Problem


def hit_and_run(problem: Problem) -> Kernel:
    """For any target. A step is one move for each dimension, up to 100, to compare with a Gibbs sweep."""
    moves = min(problem.dim, 100)
    if (callbacks := callbacks_for(problem)) is None:
        return DirectionSweep(problem, adapted(problem), random_moves=moves)
    return line_sweep(problem, callbacks, adapted(problem), random_moves=moves)
