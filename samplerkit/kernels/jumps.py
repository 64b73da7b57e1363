"""Jumps between the pieces of a union, which moves along a line may be unable to connect."""

from __future__ import annotations

import math

import attrs
import numpy as np

from samplerkit.kernels.base import Kernel, Unreduced
from samplerkit.kernels.user_coordinates import InUserCoordinates, in_user_coordinates
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.problem.problem import Problem
from samplerkit.targets.base import log_density_at

_DF = 4


def with_jumps(problem: Problem, kernel: Kernel) -> Kernel:
    if len(problem.pieces) < 2:
        return kernel
    centers, factors = [], []
    for piece in problem.pieces:
        center, factor = piece.shape
        centers.append(problem.project(piece.lift(center)))
        factors.append(
            factor if piece.embedding is None else problem.project((piece.embedding.basis @ factor).T).T
        )
    fitted = np.array(centers), np.array(factors), np.linalg.inv(factors), np.linalg.slogdet(factors)[1]
    return Jumping(in_user_coordinates(kernel, problem), *fitted)


@attrs.frozen(eq=False)
class Jumping(Unreduced):
    """After each step, a Metropolis-Hastings proposal from a mixture of t's, one fitted to each piece."""

    kernel: InUserCoordinates
    centers: Array
    factors: Array
    inverses: Array
    log_volumes: Array

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        problem, out, jumps = self.kernel.problem, np.empty((steps, len(x))), 0
        for n in range(steps):
            x = self.kernel.advance(x, 1, rng)[0][0]
            k, white = rng.integers(len(self.centers)), rng.standard_normal(problem.dim)
            z = self.centers[k] + (self.factors[k] * white).sum(axis=1) * math.sqrt(_DF / rng.chisquare(_DF))
            if problem.region.contains(z):
                proposed = problem.lift(z)
                if -rng.standard_exponential() < self._log_weight(proposed) - self._log_weight(x) < math.inf:
                    x, jumps = proposed, jumps + 1
            out[n] = x
        return out, {"jumps": jumps}

    def _log_weight(self, x: Array) -> float:
        problem = self.kernel.problem
        white = (self.inverses * (problem.project(x) - self.centers)[:, None]).sum(axis=2)
        logs = -(_DF + problem.dim) / 2 * np.log1p((white**2).sum(axis=1) / _DF) - self.log_volumes
        return log_density_at(problem.statement.target, x) - float(np.logaddexp.reduce(logs))

    def tune(self, draws: Array) -> Jumping:
        tuned = self.kernel.tune(draws)
        return self if tuned is self.kernel else attrs.evolve(self, kernel=tuned)
