"""Compiled moves along any lines, for every target and region that compiled code can evaluate.

The target is a normal, t or uniform, which is drawn exactly on the line; or a product of powers or a user's
compiled density, which gets a slice step. The region is its hull and any number of compiled slices.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.kernels.base import Batched, Kernel
from samplerkit.kernels.direct import direct
from samplerkit.kernels.gibbs.directions import Directions, choose_directions
from samplerkit.kernels.gibbs.options import Options
from samplerkit.kernels.gibbs.quadratic import (
    Tails,
    is_quadratic,
    normal_move,
    precision_weight,
    quadratic_form,
    tails_of,
)
from samplerkit.kernels.gibbs.slice_move import Line, Span, powers_of, slice_move
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.callbacks import Callback, CallError, Calls, call, prepare_calls, replay
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import Rows, add, as_rows, dot, multiply, product
from samplerkit.numerics.rounding import DRIFT
from samplerkit.numerics.stream import Stream, index, new_stream, normal
from samplerkit.problem.problem import Problem
from samplerkit.regions.leading import as_given
from samplerkit.regions.lines import slice_through
from samplerkit.regions.membership import slice_callback
from samplerkit.regions.walls import Walls, chord_through, flat_chord
from samplerkit.targets.evaluation import density_callback, log_density_at
from samplerkit.univariate.slice import require_finite_height

_LEAST_SHAPE = 0.5
"""Beside a compiled region, a sharper pole is left to the exact conditionals in Python."""


def line_gibbs(problem: Problem, options: Options) -> Kernel | None:
    if options.rule != "gibbs" or (callbacks := callbacks_for(problem)) is None:
        return None
    if problem.dim == 1 and problem.statement.form.alpha is None and direct(problem) is not None:
        return None  # exact draws are better
    trades = problem.opaque and problem.statement.form.alpha is not None and options.block is None
    chosen = choose_directions(
        problem, options.directions or ("pairs" if trades else "coordinates"), options.block
    )
    return line_sweep(problem, callbacks, chosen, shuffled=options.shuffled)


def callbacks_for(problem: Problem) -> list[Callback] | None:
    """The user's functions that the loop calls, the density last; or None if some part needs Python."""
    form = problem.statement.form
    found = [slice_callback(as_given(part)) for part in problem.statement.opaque]
    if form.end_shapes:
        sharp = min(np.min(shape) for shape in form.end_shapes.values()) < _LEAST_SHAPE
        if sharp if found else form.alpha is None:
            return None
    elif not is_quadratic(problem):
        found.append(density_callback(problem.statement.target))
    callbacks = [one for one in found if one is not None]
    return callbacks if len(callbacks) == len(found) and all(one.address for one in callbacks) else None


class Moves(NamedTuple):
    """Either rounds of listed directions, as in `Directions`; or `random` ones, rows @ standard normals."""

    rows: Rows
    rounds: NDArray[np.int64]
    shuffled: bool
    random: int


class Quadratic(NamedTuple):
    mean: Array
    pulls: Rows
    """The precision times each listed direction; for random ones, the precision."""
    offsets: Array
    curvatures: Array
    """For each listed direction d: d' P mean, and d' P d."""


@attrs.frozen(eq=False)
class LineSweep(Batched):
    problem: Problem
    callbacks: list[Callback]
    directions: Directions
    moves: Moves
    plane: tuple[Rows, Array] | None
    quadratic: Quadratic | None
    tails: Tails | None
    powers: Array | None
    cost: float
    batch: int | None

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        out, hull, callbacks = np.empty((steps, len(x))), self.problem.statement.hull, self.callbacks
        calls = prepare_calls(callbacks, hull.dim) if callbacks else None
        scratch = np.empty((2, hull.dim)), np.zeros((2, len(x))), np.zeros(len(self.problem.opaque), bool)
        boxes = self.problem.hull.lower, self.problem.hull.upper, hull.lower, hull.upper
        region = self.problem.hull.general_walls, boxes, self.plane, calls
        try:
            _sweeps(
                x.copy(),
                out,
                scratch,
                self.moves,
                *region,
                self.quadratic,
                self.tails,
                self.powers,
                new_stream(rng),
            )
        except CallError:
            assert calls is not None
        else:
            return out, {}
        raise replay(callbacks, calls, self._judge)

    def _judge(self, k: int, x: Array, i: int) -> None:
        statement = self.problem.statement
        if k < len(statement.opaque):
            slice_through(region := as_given(statement.opaque[k]), x[: region.dim], i)
        else:
            require_finite_height(log_density_at(statement.target, x))

    def tune(self, draws: Array) -> LineSweep:
        if (tuned := self.directions.tuned(draws)) is self.directions:
            return self
        return line_sweep(self.problem, self.callbacks, tuned, self.moves.shuffled, self.moves.random)


def line_sweep(
    problem: Problem,
    callbacks: list[Callback],
    directions: Directions,
    shuffled: bool = False,
    random_moves: int = 0,
) -> LineSweep:
    embedding, walls, dim = problem.embedding, problem.hull.walls, problem.dim
    rows = as_rows(directions.factor) if random_moves else directions.rows
    moves = Moves(rows, directions.ends, shuffled, random_moves)
    plane = None if embedding is None else (as_rows(embedding.basis), embedding.offset)
    quadratic, powers = None, powers_of(problem)
    if is_quadratic(problem):
        mean, precision = quadratic_form(problem)
        pulls = precision if random_moves else product(directions.matrix, precision)
        curvatures = (
            mean if random_moves else np.asarray((directions.matrix * pulls).sum(axis=1), dtype=np.float64)
        )
        quadratic = Quadratic(mean, as_rows(pulls), pulls @ mean, curvatures)
        entries = len(walls.flat.values) + len(walls.curved.values)
        streamed = dim**2 + len(quadratic.pulls.values) + 2 * entries
        move = 40 + 12 * dim + 8 * len(walls.lower) + 0.2 * streamed * bool(random_moves)
    else:
        move = 50.0 + 30 * (dim if embedding is None else int((~embedding.fixed).sum()))
        move += 3 * len(walls.flat.values) + len(walls.curved.values) + 0.3 * dim**2 * bool(random_moves)
    count = random_moves or directions.ends[-1].item() / len(directions.rounds)
    # A call's time is unknown. Threads are started as if it took a microsecond, and blocks sized for a tenth.
    calls = sum(1 if one.is_slice else 6 for one in callbacks)
    cost = count * (move + 1000 * calls)
    batch = 1 + int(4e6 / count / (move + 100 * calls)) if calls else None
    return LineSweep(
        problem, callbacks, directions, moves, plane, quadratic, tails_of(problem), powers, cost, batch
    )


@compiled
def _sweeps(
    z: Array,
    out: Array,
    scratch: tuple[Array, Array, NDArray[np.bool_]],
    moves: Moves,
    walls: Walls,
    boxes: tuple[Array, Array, Array, Array],
    plane: tuple[Rows, Array] | None,
    calls: Calls | None,
    quadratic: Quadratic | None,
    tails: Tails | None,
    powers: Array | None,
    stream: Stream,
) -> None:
    direction, white, unchecked = scratch[1][0], scratch[1][1], scratch[2]
    # The point and the direction in the user's coordinates
    x, rates = (z, direction) if plane is None else (scratch[0][0], scratch[0][1])
    z_lower, z_upper, box_lower, box_upper = boxes
    weight, has_walls = 1.0, len(walls.lower) > 0 or len(walls.parts) > 1
    for n in range(len(out)):
        if tails is not None:
            weight = precision_weight(tails, z, stream)
        chosen = index(len(moves.rounds) - 1, stream) if len(moves.rounds) > 2 else 0
        first, count = moves.rounds[chosen], moves.random or moves.rounds[chosen + 1] - moves.rounds[chosen]
        height = math.nan  # the user's log density at x, once it is known
        for turn in range(count):
            j = first + (index(count, stream) if moves.shuffled else turn)
            start, stop = np.uint64(0), np.uint64(len(z))  # the direction is 0 outside these
            if moves.random:
                for i in range(len(z)):
                    white[i] = normal(stream)
                multiply(moves.rows, white, direction)
            else:
                start, stop = _span(moves.rows, j)
                add(moves.rows, j, 1.0, direction)
            span = (start, stop) if plane is None else (np.uint64(0), np.uint64(len(x)))
            if plane is not None:
                multiply(plane[0], direction, rates)
                for i in range(len(x)):  # the limits undo rounding only
                    x[i] = min(max(dot(plane[0], i, z) + plane[1][i], box_lower[i]), box_upper[i])
            slope = curvature = 0.0
            if quadratic is not None and moves.random:
                for i in range(len(z)):
                    pull = weight * dot(quadratic.pulls, i, direction)
                    slope += pull * (z[i] - quadratic.mean[i])
                    curvature += pull * direction[i]
            elif quadratic is not None:
                slope = weight * (dot(quadratic.pulls, j, z) - quadratic.offsets[j])
                curvature = weight * quadratic.curvatures[j]
            lower, upper = chord_through(walls, z, direction, False) if has_walls else (-math.inf, math.inf)
            for i in range(start, stop):
                if direction[i] != 0 and (z_lower[i] > -math.inf or z_upper[i] < math.inf):
                    low, high = flat_chord(z[i], direction[i], z_lower[i], z_upper[i])
                    lower, upper = max(lower, low), min(upper, high)
            is_exact = True
            if calls is not None:
                lower, upper, is_exact = _narrow(calls, x, rates, span, unchecked, lower, upper)
                is_exact &= curvature > 0 or upper - lower < math.inf
            lower, upper, t = min(lower, 0.0), max(upper, 0.0), math.nan  # z is inside
            if quadratic is not None and is_exact:
                t = normal_move(slope, curvature, lower, upper, stream)
            if calls is not None or powers is not None:  # noqa: SIM102, so that the compiler can drop it
                if quadratic is None or not is_exact:
                    line = Line(
                        x, rates, span, lower, upper, box_lower, box_upper, unchecked, slope, curvature
                    )
                    t, height = slice_move(line, calls, powers, height, stream)
            for i in range(start, stop):
                z[i] += t * direction[i]
                direction[i] = 0.0
        for i in range(len(z)):
            out[n, i] = z[i]


@inlined
def _span(rows: Rows, j: int) -> Span:
    first, last = rows.indices[rows.pointers[j]], rows.indices[rows.pointers[j + 1] - 1]
    return np.uint64(first), np.uint64(last + 1)


@inlined
def _narrow(
    calls: Calls, x: Array, rates: Array, span: Span, unchecked: NDArray[np.bool_], lower: float, upper: float
) -> tuple[float, float, bool]:
    """Cut a chord by the slice of each region that sees one coordinate move. Any other is marked `unchecked`,
    and the last answer is whether none is."""
    checked, largest = True, 0.0
    for i in range(len(x)):
        calls.point[i] = x[i]
    for k in range(len(unchecked)):
        moving = axis = 0
        for i in range(span[0], min(span[1], np.uint64(calls.table[k, 1]))):
            if rates[i] != 0:
                moving, axis = moving + 1, int(np.int64(i))
        unchecked[k] = moving > 1
        checked &= moving <= 1
        if moving == 1:
            low, high = call(calls, k, axis)
            if not low <= x[axis] <= high:
                for value in x:
                    largest = max(largest, abs(value))
                if not low - DRIFT * largest <= x[axis] <= high + DRIFT * largest:
                    raise CallError
                low, high = min(low, x[axis]), max(high, x[axis])
            low, high = flat_chord(x[axis], rates[axis], low, high)
            lower, upper = max(lower, low), min(upper, high)
    return lower, upper, checked
