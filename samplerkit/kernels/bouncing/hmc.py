"""Exact Hamiltonian dynamics for the truncated normal (Pakman and Paninski 2014, arXiv 1208.4118)."""

import math

import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.bouncing.kernel import Bouncing, duration_in_well, frame
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem, require_convex


def hmc(problem: Problem) -> Kernel:
    """For a normal under any number of linear and quadratic constraints."""
    target, hull = problem.form.normal, require_convex(problem)
    if target is None:
        raise UnsupportedError("it needs a normal target")
    center, factor = problem.shape
    kernel = Hamiltonian(frame(hull, target.mean, target.scale.factor), well=True)
    width = float(np.linalg.norm(target.scale.whitener @ factor, 2))
    if np.linalg.norm(kernel.frame.whiten(center)) > 1e5:  # a wall's slack would have no digits left
        raise UnsupportedError("the region is too far out in the tail for its dynamics in float64")
    return kernel.timed(duration_in_well(width), center)


class Hamiltonian(Bouncing):
    def tune(self, draws: Array) -> Kernel:
        white = self.frame.whiten(draws[:, draws.shape[1] // 2 :].reshape(-1, draws.shape[-1]))
        if len(white) < 20:
            return self
        width = np.linalg.norm(white - white.mean(axis=0), 2) / math.sqrt(len(white))
        return self.timed(duration_in_well(width), draws[0, -1]) if width > 0 else self
