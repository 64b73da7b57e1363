"""Gibbs sampling of any target on any region, in Python."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.draws.normal import normal_between
from samplerkit.kernels.base import Batched, Kernel
from samplerkit.kernels.gibbs.directions import Directions
from samplerkit.kernels.gibbs.python_moves import allowed_values, move_along, move_coordinate
from samplerkit.kernels.gibbs.quadratic import quadratic_form
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, as_rows, dense
from samplerkit.numerics.stream import Stream, new_stream
from samplerkit.problem.problem import Problem
from samplerkit.univariate.base import UnivariateSampler


@attrs.frozen(eq=False)
class CoordinateSweep(Kernel):
    """Redraws each of `axes` with its sampler. None means the conditional's own, or a slice step."""

    problem: Problem
    axes: NDArray[np.intp]
    samplers: list[UnivariateSampler | None]
    shuffled: bool

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        x = x.copy()
        for i in self._order(rng):
            move_coordinate(self.problem, x, i, self.samplers[i], rng)
        return x

    def _order(self, rng: np.random.Generator) -> list[int]:
        return (rng.choice(self.axes, len(self.axes)) if self.shuffled else self.axes).tolist()


@attrs.frozen(eq=False)
class NormalSweep(Batched, CoordinateSweep):
    """The same for a normal target, with all but the region's own function compiled."""

    mean: Array
    precision: Rows
    diagonal: Array

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        x, out, stream = x.copy(), np.empty((steps, len(x))), new_stream(rng)
        for n in range(steps):
            for i in self._order(rng):
                allowed, unchecked = allowed_values(self.problem, x, i)
                if len(allowed) > 1 or unchecked:
                    move_coordinate(self.problem, x, i, None, rng)
                else:
                    lower, upper = allowed[0]
                    _redraw(x, i, lower, upper, self.mean, self.diagonal, stream, *self.precision)
            out[n] = x
        return out, {}


@compiled
def _redraw(
    x: Array,
    i: int,
    lower: float,
    upper: float,
    mean: Array,
    diagonal: Array,
    stream: Stream,
    pointers: Any,
    indices: Any,
    values: Array,
) -> None:
    """The precision comes in pieces, since numba unpacks a named tuple slowly."""
    slope = 0.0
    for k in range(pointers[i], pointers[i + 1]):
        slope += values[k] * (x[indices[k]] - mean[indices[k]])
    x[i] = normal_between(x[i] - slope / diagonal[i], diagonal[i] ** -0.5, lower, upper, stream)


def coordinate_sweep(
    problem: Problem, axes: NDArray[np.intp], samplers: list[UnivariateSampler | None], shuffled: bool
) -> CoordinateSweep:
    if problem._elliptical is None or problem._elliptical.df < np.inf or any(samplers):
        return CoordinateSweep(problem, axes, samplers, shuffled)
    mean, precision = quadratic_form(problem)
    return NormalSweep(
        problem, axes, samplers, shuffled, mean, as_rows(precision), np.array(precision.diagonal())
    )


@attrs.frozen(eq=False)
class LineSweep(Kernel):
    problem: Problem
    directions: Directions
    sampler: UnivariateSampler | None
    shuffled: bool

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        x, rounds = x.copy(), self.directions.rounds
        rows = dense(rounds[rng.integers(len(rounds))])
        for direction in rng.choice(rows, len(rows)) if self.shuffled else rows:
            move_along(self.problem, x, np.ascontiguousarray(direction), self.sampler, rng)
        return x

    def tune(self, draws: Array) -> LineSweep:
        tuned = self.directions.tuned(draws)
        return self if tuned is self.directions else attrs.evolve(self, directions=tuned)
