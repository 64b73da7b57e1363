"""Compiled Gibbs sampling of a normal, t or uniform target under linear and quadratic constraints.

Along the coordinates this is Robert (1995), and on a simplex Dobigeon and Tourneret (2007). The t is a
normal whose precision is scaled by a gamma variable, redrawn every sweep; the uniform has precision 0.
Damien and Walker's (2001) latent variable and AURS are two other rules for the same moves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.kernels.base import Batched, Kernel
from samplerkit.kernels.gibbs.directions import Curves, Directions, choose_directions
from samplerkit.kernels.gibbs.options import Options
from samplerkit.kernels.gibbs.quadratic import (
    Tails,
    is_quadratic,
    normal_move,
    precision_weight,
    quadratic_form,
    tails_of,
)
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import Rows, add, as_rows, dot, multiply, product
from samplerkit.numerics.stream import Stream, exponential, index, new_stream, uniform
from samplerkit.problem.problem import Problem
from samplerkit.regions.walls import Walls, curved_chord, flat_chord
from samplerkit.univariate.aurs.normal import aurs_normal

_REFRESH = 64
"""Sweeps between recomputing the walls' values, whose updates gather rounding errors."""


class Lines(NamedTuple):
    """For each direction d, a row each of d, P d and the walls' slopes."""

    directions: Rows
    pulls: Rows
    offsets: Array
    """d' P mean."""
    curvatures: Array
    """d' P d."""
    slopes: Rows
    rounds: NDArray[np.int64]


@attrs.frozen(eq=False)
class EllipticalGibbs(Batched):
    problem: Problem
    directions: Directions
    options: Options
    lines: Lines
    tails: Tails | None
    cost: float

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        hull, out = self.problem.hull, np.empty((steps, len(x)))
        rules = self.directions.curves, self.tails, *self.options.rule_arguments()
        walls, shuffled = hull.walls, self.options.shuffled
        scratch = (
            np.empty_like(walls.lower),
            np.empty_like(walls.centers),
            np.empty((2, len(hull.ellipsoids))),
        )
        _sweeps(
            x.copy(),
            out,
            scratch,
            walls,
            hull.lower,
            hull.upper,
            self.lines,
            shuffled,
            new_stream(rng),
            *rules,
        )
        return out, {}

    def tune(self, draws: Array) -> EllipticalGibbs:
        tuned = self.directions.tuned(draws)
        return self if tuned is self.directions else _along(self.problem, tuned, self.options)


def elliptical_gibbs(problem: Problem, options: Options) -> Kernel | None:
    if problem.opaque or not is_quadratic(problem):
        return None
    if problem.dim == 1 and problem.target.conditional(problem.point, 0) is not None:
        return None  # a univariate sampler makes its draws exact, or says that they are not
    return _along(problem, choose_directions(problem, options.directions, options.block), options)


def _along(problem: Problem, directions: Directions, options: Options) -> EllipticalGibbs:
    mean, precision = quadratic_form(problem)
    rows, curves, rounds = directions.matrix, directions.curves, directions.ends
    pulls = product(rows, precision)
    curvatures = np.asarray((rows * pulls).sum(axis=1), dtype=np.float64)
    lines = Lines(directions.rows, as_rows(pulls), pulls @ mean, curvatures, directions.slopes, rounds)
    streamed = len(lines.directions.values) + len(lines.pulls.values)
    streamed += 2 * len(curves.images.values) if curves else 0
    work = (250 if options.rule == "aurs" else 45) * len(curvatures) + 0.15 * streamed
    cost = (work + 2.5 * len(lines.slopes.values)) / len(directions.rounds)
    return EllipticalGibbs(problem, directions, options, lines, tails_of(problem), cost)


@compiled
def _sweeps(
    x: Array,
    out: Array,
    scratch: tuple[Array, Array, Array],
    walls: Walls,
    box_lower: Array,
    box_upper: Array,
    lines: Lines,
    shuffled: bool,
    stream: Stream,
    curves: Curves | None,
    tails: Tails | None,
    latent: bool | None,
    envelope: Array | None,
) -> None:
    directions, pulls, offsets, curvatures, slopes, rounds = lines
    count = len(walls.parts) - 1
    values, inner, rooms, crosses = scratch[0], scratch[1], scratch[2][0], scratch[2][1]
    weight, allowance = 1.0, 0.0
    for n in range(len(out)):
        if n % _REFRESH == 0:
            multiply(walls.flat, x, values)
            if curves is not None:
                _locate(walls, x, inner, rooms)
        if tails is not None:
            weight = precision_weight(tails, x, stream)
        if latent is not None:  # the latent variable, less the quadratic form that it bounds
            allowance = 2 * exponential(stream)
        chosen = index(len(rounds) - 1, stream) if len(rounds) > 2 else 0
        first, last = rounds[chosen], rounds[chosen + 1]
        for turn in range(first, last):
            j = first + index(last - first, stream) if shuffled else turn
            lower, upper = _flat_limits(slopes, j, values, walls.lower, walls.upper)
            if curves is not None:
                for k in range(count):
                    crosses[k] = dot(curves.images, j * count + k, inner)
                    low, high = curved_chord(curves.squares[j * count + k], crosses[k], max(rooms[k], 0.0))
                    lower, upper = max(lower, low), min(upper, high)
            slope, curvature = weight * (dot(pulls, j, x) - offsets[j]), weight * curvatures[j]
            if latent is not None:
                low, high = curved_chord(curvature, slope, allowance)
                lower, upper = max(lower, low), min(upper, high)
                t = lower + (upper - lower) * uniform(stream)
                allowance = max(allowance - t * (2 * slope + curvature * t), 0.0)
            elif envelope is not None:
                t = aurs_normal(-slope / curvature, 1 / math.sqrt(curvature), lower, upper, envelope, stream)
            else:
                t = normal_move(slope, curvature, lower, upper, stream)
            add(directions, j, t, x)
            add(slopes, j, t, values)
            if curves is not None:
                for k in range(count):
                    add(curves.images, j * count + k, t, inner)
                    rooms[k] -= t * (2 * crosses[k] + t * curves.squares[j * count + k])
        for i in range(len(x)):  # x + (bound - x) can round to just past the bound
            out[n, i] = min(max(x[i], box_lower[i]), box_upper[i])


@inlined
def _flat_limits(slopes: Rows, j: int, values: Array, lowers: Array, uppers: Array) -> tuple[float, float]:
    pointers, indices, entries = slopes
    lower, upper = -math.inf, math.inf
    for k in range(pointers[np.uint64(j)], pointers[np.uint64(j + 1)]):
        i = indices[k]
        low, high = flat_chord(values[i], entries[k], lowers[i], uppers[i])
        lower, upper = max(lower, low), min(upper, high)
    return min(lower, 0.0), max(upper, 0.0)  # x is inside, whatever rounding says


@compiled
def _locate(walls: Walls, x: Array, inner: Array, rooms: Array) -> None:
    """x in each ellipsoid's own coordinates, and 1 less its squared length there."""
    for k in range(len(rooms)):
        rooms[k] = 1.0
        for i in range(walls.parts[k], walls.parts[k + 1]):
            inner[i] = dot(walls.curved, i, x) - walls.centers[i]
            rooms[k] -= inner[i] ** 2
