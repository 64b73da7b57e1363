"""Short moves that keep the equalities: for a table with fixed margins, the four corners of a rectangle."""

import random

import numpy as np
from scipy import sparse

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.matrices import Matrix, compressed
from samplerkit.numerics.rounding import CANCELLED
from samplerkit.problem.problem import Problem

_LONGEST = 8
_EACH = 4
"""Moves for each free coordinate. So many at random mix about as well as all of them would."""


def circuits(problem: Problem) -> Matrix:
    """A row each, in the free coordinates. There any direction keeps the equalities, so a flaw costs only
    speed."""
    hull, embedding = problem.statement.hull, problem.embedding
    if embedding is None:
        raise UnsupportedError("sparse directions need equalities")
    matrix = compressed(hull.A[hull.row_lower == hull.row_upper] * ~embedding.fixed)
    members = [row.tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    sets, by_column = list(map(set, members)), matrix.tocsc()
    parts = (np.split(part, by_column.indptr[1:-1]) for part in (by_column.indices, by_column.data))
    columns = [
        dict(zip(rows.tolist(), values.tolist(), strict=True)) for rows, values in zip(*parts, strict=True)
    ]
    rng, tied = random.Random(1995), [j for j, column in enumerate(columns) if column]
    rng.shuffle(tied)
    found: list[dict[int, float]] = []
    for tries, first in enumerate(tied * _EACH):
        if (move := _search(first, columns, members, sets, rng)) is not None:
            found.append(move)
        if tries >= 50 and len(found) < tries / 2:
            break
    if not found or len(found) < len(tied):
        raise UnsupportedError("the equalities allow too few short moves")
    where = [k for k, move in enumerate(found) for _ in move], [j for move in found for j in move]
    moves = sparse.csr_array(
        ([value for move in found for value in move.values()], where), (len(found), hull.dim)
    )
    moves = compressed(moves[:, embedding.free])
    return moves[np.diff(moves.indptr) > 0]


def _search(
    first: int,
    columns: list[dict[int, float]],
    members: list[list[int]],
    sets: list[set[int]],
    rng: random.Random,
) -> dict[int, float] | None:
    """Move one coordinate, and mend a broken equality at a time by moving another: if possible, one that
    mends two."""
    move, broken = {first: 1.0}, dict(columns[first])
    while broken:
        if len(move) == _LONGEST:
            return None
        row, *others = rng.sample(list(broken), min(len(broken), 2))
        shared = (sets[row] & sets[others[0]]) - move.keys() if others else set()
        if not (
            choices := sorted(shared)
            or [j for j in rng.sample(members[row], min(len(members[row]), 4)) if j not in move]
        ):
            return None
        j = rng.choice(choices)
        move[j] = amount = -broken[row] / columns[j][row]
        for i, entry in columns[j].items():
            if abs(total := broken.pop(i, 0.0) + amount * entry) > CANCELLED * abs(amount * entry):
                broken[i] = total
    return move
