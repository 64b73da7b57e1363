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
        hull, x, settled = self.frame.hull, draws[0, -1], self.mixes_at_once(draws)
        factor = self.frame.factor if settled else refit(self.frame.factor, draws)
        if factor is self.frame.factor and draws.size < 200 * hull.dim:
            return self
        whole = (
            self.frame
            if factor is self.frame.factor and self.frame.is_whole
            else frame(hull, self.frame.origin, factor)
        )
        if draws.size >= (200 if settled else 500) * hull.dim:
            kernel = attrs.evolve(self, frame=whole.near(draws.reshape(-1, hull.dim)), settled=settled).timed(
                _DURATION, x
            )
            if kernel.frame.is_whole or kernel.advance(x, 60, pilot_generator())[1]["refused"] <= 6:
                return kernel
        return attrs.evolve(self, frame=whole, settled=False).timed(
            _DURATION, x
        )  # fewer walls lose too many flights
