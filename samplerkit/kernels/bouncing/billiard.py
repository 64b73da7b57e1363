"""The billiard walk (Gryazina and Polyak 2014), in coordinates that make the region round."""

import attrs

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.bouncing.kernel import Bouncing, frame
from samplerkit.kernels.tuning import pilot_generator, refit
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem, require_convex

_DURATION = 2.5
"""In standard deviations of the draws: about the time to forget the start."""


def billiard(problem: Problem) -> Kernel:
    """For the uniform distribution under linear and quadratic constraints."""
    hull, alpha = require_convex(problem), problem.statement.form.alpha
    if not (problem.form.flat or (alpha is not None and (alpha == 1).all())):
        raise UnsupportedError("it needs a uniform target")
    center, factor = problem.shape
    return Billiard(frame(hull, center, factor), well=False).timed(_DURATION, center)


class Billiard(Bouncing):
    def tune(self, draws: Array) -> Kernel:
        factor = refit(self.frame.factor, draws)
        hull, origin, x = self.frame.hull, self.frame.origin, draws[0, -1]
        for evidence in (draws.reshape(-1, hull.dim), None):  # all the walls, if fewer lose too many flights
            kernel = attrs.evolve(self, frame=frame(hull, origin, factor, evidence)).timed(_DURATION, x)
            every_wall = kernel.frame.planes.solid == len(kernel.frame.planes.limits)
            if every_wall or kernel.advance(x, 60, pilot_generator())[1]["refused"] <= 6:
                break
        return kernel
