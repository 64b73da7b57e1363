"""Plain rejection: draw from the unrestricted target, and keep what falls in the region."""

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.accept_reject import AcceptReject
from samplerkit.kernels.base import Kernel, Unreduced
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, as_rows, combine_rows
from samplerkit.numerics.stream import Stream, fill_normals, new_stream
from samplerkit.problem.extent import bounding_box
from samplerkit.problem.problem import Problem
from samplerkit.problem.statement import intrinsic_dim
from samplerkit.regions.base import Region
from samplerkit.regions.combined import leaves
from samplerkit.regions.leading import as_given
from samplerkit.regions.membership import contains_all, slice_callback
from samplerkit.regions.walls import Walls
from samplerkit.targets.base import Target, form_of


def rejection(problem: Problem, *, min_acceptance: float = 1e-6) -> Kernel:
    """Exact draws for any target that can be drawn from, if the region holds enough of its mass."""
    return proposer(problem).piloted(min_acceptance)


def proposer(problem: Problem) -> AcceptReject:
    target, hull, statement = problem.form.normal, problem.hull, problem.statement
    if target is not None and not problem.opaque and problem.dim <= 100:  # beyond that, `draw` uses BLAS
        factor = as_rows(target.scale.factor)
        entries = len(factor.values) + len(hull.walls.flat.values) + len(hull.walls.curved.values)
        return NormalRejection(np.array(target.mean), factor, hull.walls, 4.0 * problem.dim + 0.12 * entries)
    if problem.form.flat:
        return _screened(Rejection, problem.target, _box_around(problem), [hull, *problem.opaque])
    if problem.target.draw(0, pilot_generator()) is not None:
        return _screened(Rejection, problem.target, None, [hull, *problem.opaque])
    if statement.standard.draw(0, pilot_generator()) is None:
        raise UnsupportedError("it needs a target that gives `draw`")
    if problem.dim < intrinsic_dim(statement.standard):
        raise UnsupportedError("it has no hope: the region's equalities leave it none of the target's mass")
    return _screened(UnreducedRejection, statement.standard, None, [statement.hull, *statement.opaque])


def _box_around(problem: Problem) -> tuple[Array, Array]:
    if problem.bounded:
        return bounding_box(problem.hull, problem.point)
    if not (problem.pieces and problem.pieces.complete and all(piece.bounded for piece in problem.pieces)):
        raise UnsupportedError("for a uniform target it needs a box around the region: intersect it with one")
    boxes = []
    for piece in problem.pieces:
        if piece.embedding and problem.embedding and (piece.embedding.free != problem.embedding.free).any():
            raise UnsupportedError("the union's pieces have different free coordinates, and so no one box")
        boxes.append(bounding_box(piece.hull, piece.point))
    return np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]


@attrs.frozen(eq=False, slots=False)
class Rejection(AcceptReject):
    target: Target
    box: tuple[Array, Array] | None
    parts: list[Region]
    proposal_cost: float
    is_compiled: bool

    def attempt(self, wanted: int, limit: int, rng: np.random.Generator) -> tuple[Array, int, float]:
        count = min(limit, 1 + 2**18 // self.target.dim)
        drawn = self.target.draw_between(*self.box, count, rng) if self.box else self.target.draw(count, rng)
        points, kept = np.asarray(drawn, dtype=np.float64).reshape(count, self.target.dim), np.arange(count)
        for part in self.parts:
            kept = kept[contains_all(part, points if len(kept) == count else points[kept])]
        made = int(kept[wanted - 1]) + 1 if len(kept) >= wanted > 0 else count
        return points[kept[:wanted]], made, made * self.proposal_cost


class UnreducedRejection(Rejection, Unreduced):
    pass


def _screened(
    kind: type[Rejection], target: Target, box: tuple[Array, Array] | None, parts: list[Region]
) -> Rejection:
    shapes = [leaf for part in parts for leaf in leaves(part)]
    if all(shape.constraints() is not None for shape in shapes):
        form = form_of(target)
        products = 0 if form.family or not form.elliptical else 0.04 * target.dim**2
        return kind(
            target,
            box,
            parts,
            (8.0 * target.dim + products if products and target.dim > 100 else 40.0 * target.dim)
            + 10 * (len(shapes) - len(parts)),
            form.flat or form.alpha is not None or (form.normal is not None and target.dim > 100),
        )
    is_fast = all(part.constraints() is not None or slice_callback(as_given(part)) for part in parts)
    return kind(target, box, parts, (100.0 if is_fast else 3000.0) * target.dim, False)


@attrs.frozen(eq=False, slots=False)
class NormalRejection(AcceptReject):
    mean: Array
    factor: Rows
    walls: Walls
    proposal_cost: float

    def attempt(self, wanted: int, limit: int, rng: np.random.Generator) -> tuple[Array, int, float]:
        out = np.empty((wanted, len(self.mean)))
        width = min(limit, max(64, 512 // len(self.mean)))
        filled, made = _fill(
            out,
            limit,
            np.empty((2 * len(self.mean) + 3, width)),
            self.mean,
            self.factor,
            self.walls,
            new_stream(rng),
        )
        return out[:filled], made, made * self.proposal_cost


@compiled
def _fill(
    out: Array, limit: int, scratch: Array, mean: Array, factor: Rows, walls: Walls, stream: Stream
) -> tuple[int, int]:
    """Proposals come many at a time, a column each, so that every loop runs across them with no branch."""
    dim, filled, made = len(mean), 0, 0
    white, points, width = scratch[:dim], scratch[dim : 2 * dim], scratch.shape[1]
    values, squares, inside = scratch[-1], scratch[-2], scratch[-3].view(np.int64)
    while filled < len(out) and made < limit:
        for i in range(dim):
            fill_normals(white[i], stream)
        for i in range(dim):
            combine_rows(factor, i, white, mean[i], points[i])
        for n in range(width):
            inside[n] = 1
        for i in range(len(walls.lower)):
            combine_rows(walls.flat, i, points, 0.0, values)
            lower, upper = walls.lower[i], walls.upper[i]
            for n in range(width):
                inside[n] &= (lower <= values[n]) & (values[n] <= upper)
        for k in range(len(walls.parts) - 1):
            for n in range(width):
                squares[n] = 0.0
            for i in range(walls.parts[k], walls.parts[k + 1]):
                combine_rows(walls.curved, i, points, -walls.centers[i], values)
                for n in range(width):
                    squares[n] += values[n] * values[n]
            for n in range(width):
                inside[n] &= squares[n] <= 1
        count = 0
        for n in range(width):  # the flags become the list of accepted columns
            flag = inside[n]
            inside[np.uint64(count)] = n
            count += flag
        taken = min(count, len(out) - filled)
        for i in range(dim):
            for n in range(taken):
                out[np.uint64(filled + n), i] = points[i, np.uint64(inside[n])]
        filled += taken
        made += inside[taken - 1] + 1 if filled == len(out) else width
    return filled, made
