"""A region with unions, multiplied out into pieces that have none. kernels/unions.py moves between them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.numerics.matrices import identity
from samplerkit.numerics.rounding import DRIFT
from samplerkit.problem.statement import Statement, state
from samplerkit.regions.base import Region
from samplerkit.regions.combined import Intersection, Union, conjuncts, leaves
from samplerkit.regions.constraints import Constraints
from samplerkit.regions.polytope import Polytope
from samplerkit.targets.base import is_discrete
from samplerkit.targets.evaluation import log_density_at


class Pieces(list[Any]):
    """The `Problem` on each piece that is not empty, and has as many dimensions as any."""

    complete = True
    """False if there were too many to list, and those left out may hold mass."""


def unions_in(statement: Statement) -> list[Union]:
    return [part for part in statement.opaque if isinstance(part, Union)]


def list_pieces(whole: Any, reduced: Callable[[Statement], Any]) -> Pieces:
    """Split one union at a time. If their product is large, only the heaviest partial pieces are split
    further."""
    statement, found, dropped = whole.statement, [], []
    if not unions_in(statement) or is_discrete(statement.standard):
        return Pieces()
    count = len(leaves(statement.region))
    width = None if _count(statement.region) <= max(256, 4 * count) else int(np.clip(1000 // count, 2, 32))
    waiting = [whole]
    while waiting:
        if width is not None and len(waiting) > width:
            ranked = sorted(((piece.dim, rough_log_mass(piece)), k) for k, piece in enumerate(waiting))
            dropped += [rank for rank, _ in ranked[:-width]]
            waiting = [waiting[k] for _, k in ranked[-width:]]
        split = [piece for partial in waiting for piece in _split(partial.statement, reduced)]
        waiting = [piece for piece in split if unions_in(piece.statement)]
        found += [piece for piece in split if not unions_in(piece.statement)]
    if not (found or dropped):
        raise EmptyRegionError("the region is empty: so is each piece of its union")
    dim = max((piece.dim for piece in found), default=0)
    if dropped and dim < max(dropped)[0]:  # the pieces with volume may be among those left out
        found = []
    pieces = Pieces(piece for piece in found if piece.dim == dim)
    if dropped:  # a partial piece holds at least the mass of all that it would split into
        missed = special.logsumexp([mass for size, mass in dropped if size >= dim] or [-np.inf])
        listed = special.logsumexp([rough_log_mass(piece) for piece in pieces] or [-np.inf])
        pieces.complete = is_guided(whole) and missed < listed - 10 - dim
    return pieces


def is_guided(problem: Any) -> bool:
    """Whether `problem.shape` knows the target, and not just the region."""
    return bool(problem.form.elliptical or problem.form.flat or problem.statement.form.alpha is not None)


def rough_log_mass(piece: Any) -> float:
    """Laplace's approximation at the barrier's centre. It is good to about a factor of 2 for each
    dimension."""
    if piece.form.flat and not piece.bounded:
        return np.inf
    center, factor = piece.shape if piece.dim else (piece.point, np.empty((0, 0)))
    if not all(part.contains(center) for part in piece.opaque if not is_guided(piece)):
        return -np.inf  # a user's density is not called outside the region
    return log_density_at(piece.statement.standard, piece.lift(center)) + np.linalg.slogdet(factor)[1]


def _count(region: Region) -> int:
    if isinstance(region, Union | Intersection):
        return (sum if isinstance(region, Union) else math.prod)(map(_count, region.parts))
    return 1


def _split(statement: Statement, reduced: Callable[[Statement], Any]) -> Iterator[Any]:
    parts = conjuncts(statement.region)
    k = parts.index(union := unions_in(statement)[0])
    for part in union.parts:
        try:
            piece = reduced(state(statement.standard, Intersection.of(*parts[:k], part, *parts[k + 1 :])))
        except EmptyRegionError:
            continue
        if piece.dim or piece.statement.contains(piece.lift(piece.point)[None]):
            yield piece


def common_plane(pieces: Pieces) -> Constraints:
    """For pieces that all lack volume: the equalities that they share."""
    embedding = pieces[0].embedding
    rows = identity(len(embedding.offset)) - embedding.basis @ identity(len(embedding.offset))[embedding.free]
    for piece in pieces:
        spanning = piece.lift(piece.point + np.vstack([np.zeros(piece.dim), np.diag(piece.scales)])).T
        size = abs(rows) @ abs(spanning) + abs(embedding.offset)[:, None]
        if (abs(rows @ spanning - embedding.offset[:, None]) > DRIFT * size).any():
            raise UnsupportedError(
                "the union's pieces have no volume and lie in different planes, so they cannot be weighed"
            )
    solved = np.setdiff1d(np.arange(len(embedding.offset)), embedding.free)
    return Polytope(rows[solved], embedding.offset[solved], embedding.offset[solved]).constraints()
