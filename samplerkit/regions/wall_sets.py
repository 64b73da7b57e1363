"""The walls of many convex regions laid end to end, so that one compiled call can ask them all."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import Rows
from samplerkit.numerics.rounding import ROUNDING
from samplerkit.regions.walls import Walls, broken_wall, chord_through


class WallSets(NamedTuple):
    walls: Walls
    flat_ends: NDArray[np.int64]
    curved_ends: NDArray[np.int64]
    """Set k has the flat walls, and the ellipsoids, from ends[k] to ends[k + 1]."""


def join_walls(sets: Sequence[Walls]) -> WallSets:
    flats, lowers, uppers, curves, centers, parts = zip(*sets, strict=True)
    lower, upper, center = map(np.concatenate, (lowers, uppers, centers))
    walls = Walls(_join_rows(flats), lower, upper, _join_rows(curves), center, _join_ends(parts))
    return WallSets(walls, np.cumsum([0, *map(len, lowers)]), np.cumsum([0, *(len(p) - 1 for p in parts)]))


def _join_rows(rows: Sequence[Rows]) -> Rows:
    pointers, indices, values = zip(*rows, strict=True)
    return Rows(_join_ends(pointers).astype(np.uint32), np.concatenate(indices), np.concatenate(values))


def _join_ends(ends: Sequence[Any]) -> NDArray[np.int64]:
    return np.cumsum(np.concatenate([[0], *map(np.diff, ends)]), dtype=np.int64)


@inlined
def _one(sets: WallSets, k: int) -> Walls:
    (flat, lower, upper, curved, centers, parts), first, stop = (
        sets.walls,
        sets.flat_ends[k],
        sets.flat_ends[k + 1],
    )
    rows = Rows(flat.pointers[first : stop + 1], flat.indices, flat.values)
    own = parts[sets.curved_ends[k] : sets.curved_ends[k + 1] + 1]
    return Walls(rows, lower[first:stop], upper[first:stop], curved, centers, own)


@compiled
def mark_members(sets: WallSets, points: Array, out: NDArray[np.bool_]) -> None:
    """out[k, n] is whether set k contains point n."""
    for k in range(len(out)):
        walls = _one(sets, k)
        for n in range(len(points)):
            out[k, n] = broken_wall(walls, points[n], ROUNDING) < 0


@compiled
def fill_chords(sets: WallSets, x: Array, direction: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k, 0], out[k, 1] = chord_through(_one(sets, k), x, direction, True)
