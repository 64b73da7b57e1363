"""Gibbs sampling of any target on any region, in Python."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.draws.normal import normal_between
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Batched, Kernel
from samplerkit.kernels.compound import Mixture
from samplerkit.kernels.direct import on_line
from samplerkit.kernels.gibbs.directions import Directions, choose_directions, free_axes
from samplerkit.kernels.gibbs.options import Options
from samplerkit.kernels.gibbs.python_moves import allowed_values, move_along, move_coordinate
from samplerkit.kernels.gibbs.quadratic import quadratic_form
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, as_rows, dense
from samplerkit.numerics.stream import Stream, new_stream
from samplerkit.problem.problem import Problem
from samplerkit.targets.base import Target
from samplerkit.targets.log_density import LogDensity
from samplerkit.univariate.base import UnivariateSampler


def python_sweep(problem: Problem, options: Options) -> Kernel:
    samplers, shuffled = options.samplers, options.shuffled
    if options.directions == "mixed":
        return Mixture(
            [python_sweep(problem, attrs.evolve(options, directions=name)) for name in (None, "adapted")]
        )
    if not options.along_axes:
        chosen = choose_directions(problem, options.directions, options.block)
        _try_out(samplers[0], problem.target.along(problem.point, dense(chosen.rounds[0][[0]])[0]), 0.0)
        return DirectionSweep(problem, chosen, samplers[0], shuffled)
    axes = free_axes(problem, options.block)
    for i in {id(samplers[i]): i for i in axes.tolist() if samplers[i]}.values():
        if (line := trial_conditional(problem.target, problem.point, i)) is not NotImplemented:
            _try_out(
                samplers[i], line or (problem.target if problem.dim == 1 else None), problem.point.item(i)
            )
    if problem.dim == 1 and (kernel := on_line(problem, samplers[0])) is not None:
        return kernel
    if problem.form.normal is None or any(samplers):
        return CoordinateSweep(problem, axes, samplers, shuffled)
    mean, precision = quadratic_form(problem)
    return NormalSweep(
        problem, axes, samplers, shuffled, mean, as_rows(precision), np.array(precision.diagonal())
    )


def trial_conditional(target: Target, x: Array, i: int) -> Any:
    """The conditional at a point of the hull, or NotImplemented if it fails: it may, outside the region."""
    try:
        return target.conditional(x.copy(), i)
    except (ArithmeticError, ValueError):
        return NotImplemented


def _try_out(sampler: UnivariateSampler | None, line: Target | None, value: float) -> None:
    """Let a sampler refuse now rather than in mid-run. Other complaints may be about this trial point."""
    if sampler is None:
        return
    reach = 1e-3 * (abs(value) or 1)
    try:
        with np.errstate(all="ignore"):
            sampler.draw(
                line or LogDensity(lambda x: 0.0), value - reach, value + reach, pilot_generator(), value
            )
    except UnsupportedError as error:
        if line is None:
            raise UnsupportedError(
                f"the target gives no conditionals, and for a bare log density: {error}"
            ) from None
        raise
    except ArgumentError:
        pass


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


@attrs.frozen(eq=False)
class DirectionSweep(Kernel):
    problem: Problem
    directions: Directions
    sampler: UnivariateSampler | None = None
    shuffled: bool = False
    random_moves: int = 0
    """If not 0, that many normal combinations of the directions take their place."""

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        x, rounds = x.copy(), self.directions.rounds
        rows = dense(rounds[rng.integers(len(rounds))])
        combined = ((rows.T * rng.standard_normal(len(x))).sum(axis=1) for _ in range(self.random_moves))
        listed = rng.choice(rows, len(rows)) if self.shuffled else rows
        for direction in combined if self.random_moves else listed:
            move_along(self.problem, x, np.ascontiguousarray(direction), self.sampler, rng)
        return x

    def tune(self, draws: Array) -> DirectionSweep:
        tuned = self.directions.tuned(draws)
        return self if tuned is self.directions else attrs.evolve(self, directions=tuned)
