"""Slice moves for a density that changes from step to step, along lines learnt in warm-up."""

from __future__ import annotations

import math

import attrs
import numpy as np
from scipy import linalg

from samplerkit.errors import asked
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.tuning import refit
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.rounding import SOLVER
from samplerkit.problem.problem import Problem
from samplerkit.regions.walls import chord_through
from samplerkit.targets.evaluation import log_density_at
from samplerkit.univariate.slice import slice_step

_WIDTH = 5.0
"""Of a move's window, in typical jumps."""
_SEARCHES = 0.1
"""The share of moves that find their own window by doubling, in case the density has widened."""
_ALONG_AXES = 0.2
"""The share of steps along the coordinates, which do better in a corner and reach every direction."""


@attrs.frozen(eq=False)
class Jumps:
    """Typical moves of a block, in the user's coordinates."""

    lines: Array
    """A row each."""
    scales: Array
    """Along each coordinate."""


def learn_jumps(draws: Array) -> Jumps | None:
    """From warm-up, (chains, steps, dim). None if it is too short to tell.

    Successive values are two draws given the same other blocks, so their differences show the conditional
    covariance. Where the moves are poor that is understated, and the spread of the draws shows the long axes.
    """
    steps = np.diff(draws, axis=1).reshape(-1, draws.shape[2])
    if len(steps) < 8 or not (sizes := abs(steps).max(axis=0)).any() or not np.isfinite(sizes).all():
        return None
    sizes[sizes == 0] = sizes.max()
    scales = np.maximum(np.sqrt(((steps / sizes) ** 2).mean(axis=0)), 1 / len(steps)) * sizes
    if len(steps) < 10 * len(scales):
        return Jumps(np.diag(scales), scales)
    steps /= scales
    triangle, order = linalg.qr(steps, mode="r", pivoting=True)
    free = order[: np.count_nonzero(abs(triangle.diagonal()) > SOLVER * abs(triangle[0, 0]))]  # of equalities
    shape = refit(np.eye(len(free)), (draws / scales)[..., free])
    white = np.linalg.solve(shape, steps[:, free].T)
    # Each line is the regression of a whole step on one principal component of them.
    components = np.linalg.svd(white, full_matrices=False)[2]
    return Jumps(components @ steps * scales / math.sqrt(len(steps)), scales)


@attrs.frozen(eq=False)
class TunedSlices(Kernel):
    """Neal's (2003) shrinkage from a window placed at random. With no `jumps`, every move doubles out."""

    problem: Problem
    jumps: Jumps | None

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        problem, jumps = self.problem, self.jumps
        if jumps is None:
            lines = np.eye(len(x))
        elif len(x) > 1 and rng.random() < _ALONG_AXES:
            lines = np.diag(problem.project(jumps.scales))
        else:
            lines = problem.project(jumps.lines)
        height = log_density_at(problem.target, x)
        for line in lines[lines.any(axis=1)]:  # a coordinate that equalities fix has no line
            x, height = self._move(x, height, line, rng)
        return x

    def _move(self, x: Array, height: float, line: Array, rng: np.random.Generator) -> tuple[Array, float]:
        problem, known = self.problem, {0.0: (x, height)}

        def log_density(t: float) -> float:
            if t not in known:
                point = x + t * line
                inside = all(asked(part.contains, "contains", point) for part in problem.opaque)
                known[t] = point, log_density_at(problem.target, point) if inside else -math.inf
            return known[t][1]

        lower, upper = (
            chord_through(problem.hull.walls, x, line, False) if self._has_walls else (-math.inf, math.inf)
        )
        lower, upper = min(lower, 0.0), max(upper, 0.0)  # x is inside
        if self.jumps is not None and rng.random() > _SEARCHES:
            left = -_WIDTH * rng.random()
            lower, upper = max(lower, left), min(upper, left + _WIDTH)
        return known[slice_step(log_density, lower, upper, 0.0, rng)]

    @property
    def _has_walls(self) -> bool:
        walls = self.problem.hull.walls
        return len(walls.lower) + len(walls.centers) > 0
