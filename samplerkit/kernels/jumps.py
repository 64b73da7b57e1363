"""Jumps between the pieces of a union, which moves along a line may be unable to connect."""

from __future__ import annotations

import contextlib
import math

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.user_coordinates import Placed, Unreduced, place
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.problem.problem import Problem, prepare, state
from samplerkit.regions.combined import pieces
from samplerkit.targets.base import log_density_at

_DF = 4


def piece_problems(problem: Problem) -> list[Problem]:
    """For a union, the problem on each piece that has volume. Otherwise none."""
    statement, found = problem._statement, []
    if statement.opaque and statement.region is not None and len(parts := pieces(statement.region)) > 1:
        for part in parts:
            with contextlib.suppress(ArgumentError):  # this piece is empty
                found.append(prepare(state(statement.target, part)))
    return [piece for piece in found if piece.dim == problem.dim]


def with_jumps(problem: Problem, kernel: Kernel, parts: list[Problem]) -> Kernel:
    centers, factors = [], []
    for piece in parts:
        center, factor = piece._shape
        centers.append(problem._project(piece._lift(center)))
        factors.append(
            factor if piece._embedding is None else problem._project((piece._embedding.basis @ factor).T).T
        )
    return Jumping(
        place(kernel, problem),
        np.array(centers),
        np.array(factors),
        np.linalg.inv(factors),
        np.linalg.slogdet(factors)[1],
    )


@attrs.frozen(eq=False)
class Jumping(Unreduced):
    """After each step, a Metropolis-Hastings proposal from a mixture of t's, one fitted to each piece."""

    kernel: Placed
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
                proposed = problem._lift(z)
                if -rng.standard_exponential() < self._log_weight(proposed) - self._log_weight(x) < math.inf:
                    x, jumps = proposed, jumps + 1
            out[n] = x
        return out, {"jumps": jumps}

    def _log_weight(self, x: Array) -> float:
        problem = self.kernel.problem
        white = (self.inverses * (problem._project(x) - self.centers)[:, None]).sum(axis=2)
        logs = -(_DF + problem.dim) / 2 * np.log1p((white**2).sum(axis=1) / _DF) - self.log_volumes
        return log_density_at(problem._statement.target, x) - float(np.logaddexp.reduce(logs))

    def tune(self, draws: Array) -> Jumping:
        tuned = self.kernel.tune(draws)
        return self if tuned is self.kernel else attrs.evolve(self, kernel=tuned)
