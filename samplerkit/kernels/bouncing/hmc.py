"""Exact Hamiltonian dynamics for the truncated normal (Pakman and Paninski 2014, arXiv 1208.4118)."""

import math
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.bouncing.kernel import Bouncing, duration_in_well, frame
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem, require_convex


def hmc(problem: Problem) -> Kernel:
    """For a normal under any number of linear and quadratic constraints."""
    target, hull = problem.form.normal, require_convex(problem)
    if target is None:
        raise UnsupportedError("it needs a normal target")
    center, factor = problem.shape
    kernel = Hamiltonian(frame(hull, target.mean, target.scale.factor), well=True)
    width = _largest_stretch(target.scale.whitener @ factor)
    if np.linalg.norm(kernel.frame.whiten(center)) > 1e5:  # a wall's slack would have no digits left
        raise UnsupportedError("the region is too far out in the tail for its dynamics in float64")
    return kernel.timed(duration_in_well(width), center)


class Hamiltonian(Bouncing):
    def tune(self, draws: Array) -> Kernel:
        white = self.frame.whiten(draws[:, draws.shape[1] // 2 :].reshape(-1, draws.shape[-1]))
        if len(white) < 20:
            return self
        width = _largest_stretch(white - white.mean(axis=0)) / math.sqrt(len(white))
        kernel = attrs.evolve(self, settled=self.mixes_at_once(draws))
        return kernel.timed(duration_in_well(width), draws[0, -1]) if width > 0 else self


def _largest_stretch(matrix: Array) -> float:
    """The largest singular value. For a large matrix a few powers come close enough."""
    if min(matrix.shape) <= 100:
        return float(np.linalg.norm(matrix, 2))
    vector: Any = pilot_generator().standard_normal(matrix.shape[1])
    for _ in range(20):
        vector = matrix @ (vector / (np.linalg.norm(vector) or 1)) @ matrix
    return math.sqrt(np.linalg.norm(vector))
