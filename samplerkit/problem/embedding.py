"""The solutions of linear equalities, in terms of some of the original coordinates."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.matrices import Matrix, Rows, affine, as_rows, compressed, dense, product
from samplerkit.numerics.memory import require_memory
from samplerkit.numerics.notices import stage
from samplerkit.numerics.rounding import CANCELLED, ULPS
from samplerkit.regions.constraints import Constraints, constraints


@attrs.frozen(eq=False, slots=False)
class Embedding:
    """x = offset + basis @ z, where z = x[free]."""

    offset: Array
    basis: sparse.csr_array
    free: NDArray[np.intp]

    @cached_property
    def fixed(self) -> NDArray[np.bool_]:
        """Which coordinates of x are constant."""
        return np.diff(self.basis.indptr) == 0

    @cached_property
    def columns(self) -> Rows:
        is_filled = len(self.offset) <= 2000 and self.basis.nnz > 0.2 * math.prod(self.basis.shape)
        return as_rows(dense(self.basis.T) if is_filled else self.basis.T)

    @cached_property
    def _dense_rows(self) -> Array | None:
        """Those that vary, if the basis is large and full enough for BLAS to be quicker."""
        rows = self.basis[~self.fixed]
        return dense(rows) if rows.nnz > max(10_000, 0.05 * math.prod(rows.shape)) else None

    def lift(self, z: Array) -> Array:
        """x for a point, or a stack of points, z."""
        points = np.array(z, dtype=np.float64).reshape(int(np.prod(z.shape[:-1])), len(self.free))
        if len(points) < 8 or self._dense_rows is None:
            return affine(self.offset, self.columns, points).reshape(*z.shape[:-1], len(self.offset))
        x = np.tile(self.offset, (len(points), 1))
        with one_thread():
            x[:, ~self.fixed] += points @ self._dense_rows.T
        return x.reshape(*z.shape[:-1], len(self.offset))

    def pull_back(self, matrix: Matrix) -> tuple[sparse.csr_array, Array]:
        """(M, shift) with matrix @ x = M @ z + shift. What the equalities cancel is exactly 0 in M."""
        result, size = product(matrix, self.basis), product(abs(matrix), abs(self.basis))
        return compressed(result * (abs(result) > CANCELLED * size)), matrix @ self.offset


def solve_equalities(matrix: sparse.csr_array, values: Array, pinned: Array, scales: Array) -> Embedding:
    """Solve matrix @ x = values, with x[j] = pinned[j] wherever that is not NaN.

    Rows that depend on the others are ignored, so the caller must check that a solution meets them.
    `scales`, the rough range of each coordinate, decides which ones are solved for.
    """
    dim = len(scales)
    offset = np.nan_to_num(pinned)
    used = np.flatnonzero((abs(matrix).sum(axis=0) > 0) & np.isnan(pinned))[::-1]  # ties go to the last
    require_memory(
        32.0 * len(values) * len(used),
        f"{len(values):,} equalities on {len(used):,} coordinates are solved densely, and",
        "",
    )
    table: Any = np.column_stack([dense(matrix[:, used]), values - matrix @ offset])
    sizes: Array = abs(table)
    sizes[:, -1] = np.maximum(abs(values), abs(matrix) @ abs(offset))
    rows, pivots = _eliminate(table, sizes, scales[used])
    solved = used[pivots]
    offset[solved] = table[rows, -1]
    free = np.setdiff1d(np.flatnonzero(np.isnan(pinned)), solved)
    table[:, pivots] = 0
    i, j = table[rows, :-1].nonzero()
    entries = np.concatenate([np.ones(len(free)), -table[rows[i], j]])
    where = np.append(free, solved[i]), np.append(np.arange(len(free)), free.searchsorted(used[j]))
    return Embedding(offset, sparse.csr_array((entries, where), shape=(dim, len(free))), free)


def _eliminate(table: Array, sizes: Array, scales: Array) -> tuple[Any, Any]:
    """Gauss-Jordan elimination in place. Gives the rows and columns of the pivots.

    QR and the SVD judge rank against the largest entry, which fails when units differ by many orders.
    Here each entry is judged against the largest term that went into it, which no change of units moves.
    """
    rows, pivots = list[Any](), list[Any]()
    for row in np.argsort((table[:, :-1] != 0).sum(axis=1), kind="stable"):  # sparse rows first: less fill
        stage(f"solving equalities, {len(rows):,} of {len(table):,}")
        if not table[row, :-1].any():
            continue
        pivot = np.argmax(abs(table[row, :-1]) * scales)
        sizes[row] /= abs(table[row, pivot])
        table[row] /= table[row, pivot]
        others = np.flatnonzero(table[:, pivot])
        others = others[others != row]
        seen = np.flatnonzero(sizes[row])
        block, factors, entries = np.ix_(others, seen), table[others, pivot], table[row, seen]
        terms = np.outer(factors, entries)
        # A term is also as uncertain as its factors, if they came from cancellation.
        inherited = np.maximum(
            np.outer(sizes[others, pivot], abs(entries)), np.outer(abs(factors), sizes[row, seen])
        )
        sizes[block] = np.maximum(sizes[block], np.maximum(abs(terms), 10 * ULPS / CANCELLED * inherited))
        updated = table[block] - terms
        table[block] = np.where(abs(updated) <= CANCELLED * sizes[block], 0, updated)
        rows.append(row)
        pivots.append(pivot)
    return np.array(rows, dtype=np.intp), np.array(pivots, dtype=np.intp)


def pull_back(whole: Constraints, embedding: Embedding) -> Constraints:
    """The same constraints on z, where x = offset + basis @ z. All the linear ones become rows."""
    flat, lower, upper = whole.linear
    rows, shift = embedding.pull_back(flat)
    ellipsoids = [(m @ embedding.basis, center - m @ embedding.offset) for m, center in whole.ellipsoids]
    return constraints(len(embedding.free), rows=(rows, lower - shift, upper - shift), ellipsoids=ellipsoids)
