"""Dense and sparse matrices, and one form of both for compiled loops.

The loops use these products for one vector at a time, and leave blocks of them to BLAS.
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.jit import compiled, vectorized_sum

Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or a SciPy sparse array."""


def as_matrix(name: str, value: Any) -> Matrix:
    """A finite float64 copy, sparse if `value` is. A vector counts as one row."""
    if type(value) is not np.ndarray and sparse.issparse(value):
        entries = sparse.coo_array(value.reshape(1, -1) if value.ndim == 1 else value)
        if entries.dtype.kind not in "biuf":
            raise ArgumentError(f"{name} must be real numbers, not {entries.dtype}")
        for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            where = f"{name}[{entries.row[k]}, {entries.col[k]}]"
            raise ArgumentError(f"{name} must be finite and not NaN, but {where} is {entries.data[k]}")
        matrix = compressed(entries)
    else:
        matrix = np.array(as_array(name, value), ndmin=2, copy=None)
        matrix.setflags(write=False)
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ArgumentError(f"{name} must be a matrix, but has shape {matrix.shape}")
    return matrix


def dense(matrix: Matrix) -> Array:
    return (
        matrix.toarray() if type(matrix) is not np.ndarray and sparse.issparse(matrix) else np.asarray(matrix)
    )


def compressed(matrix: Matrix) -> sparse.csr_array:
    """A CSR copy with sorted indices and no stored zeros."""
    result = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


@lru_cache(maxsize=8)
def identity(dim: int) -> sparse.csr_array:
    """It is shared, so nothing may write to it."""
    return sparse.csr_array((np.ones(dim), np.arange(dim), np.arange(dim + 1)), shape=(dim, dim))


def product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right, through BLAS where a sparse factor is mostly filled."""
    left, right = (dense(m) if m.size > 0.2 * m.shape[0] * m.shape[1] else m for m in (left, right))
    return left @ right


def qr_triangle(matrix: Array) -> Array:
    """R with R.T @ R = matrix.T @ matrix, found without forming that product."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Rows(NamedTuple):
    """CSR storage. Unsigned indices spare the loops a test for negative ones."""

    pointers: NDArray[np.uint32]
    indices: NDArray[np.uint32]
    values: Array


def as_rows(matrix: Matrix, *, keep_zeros: bool = True) -> Rows:
    """With `keep_zeros`, each row of a dense matrix is one run, from its first non-zero to its last."""
    if sparse.issparse(matrix):
        is_tidy = matrix.format == "csr" and matrix.dtype == float and matrix.has_canonical_format
        csr = matrix if is_tidy and np.count_nonzero(matrix.data) == matrix.indptr[-1] else compressed(matrix)
        return Rows(csr.indptr.astype(np.uint32), csr.indices.astype(np.uint32), np.array(csr.data))
    stored = matrix != 0
    if keep_zeros and stored.sum() > 0.2 * stored.size:
        from_left = np.logical_or.accumulate(stored, axis=1)
        stored = from_left & np.logical_or.accumulate(stored[:, ::-1], axis=1)[:, ::-1]
    pointers = np.concatenate([[0], stored.sum(axis=1).cumsum()])
    return Rows(pointers.astype(np.uint32), stored.nonzero()[1].astype(np.uint32), matrix[stored])


@vectorized_sum
def dot(rows: Rows, i: int, x: Array) -> float:
    """Row i times x."""
    pointers, indices, values = rows
    start, stop = np.uint64(pointers[np.uint64(i)]), np.uint64(pointers[np.uint64(i + 1)])
    total = 0.0
    if _is_run(indices, start, stop):
        first = np.uint64(indices[start])
        for k in range(stop - start):
            total += values[start + k] * x[first + k]
    else:
        for k in range(start, stop):
            total += values[k] * x[indices[k]]
    return total


@vectorized_sum
def add(rows: Rows, i: int, amount: float, x: Array) -> None:
    """Add `amount` times row i to x."""
    pointers, indices, values = rows
    start, stop = np.uint64(pointers[np.uint64(i)]), np.uint64(pointers[np.uint64(i + 1)])
    if _is_run(indices, start, stop):
        first = np.uint64(indices[start])
        for k in range(stop - start):
            x[first + k] += amount * values[start + k]
    else:
        for k in range(start, stop):
            x[indices[k]] += amount * values[k]


@vectorized_sum
def _is_run(indices: NDArray[np.uint32], start: Any, stop: Any) -> bool:
    """Whether these entries are many and adjacent, so that SIMD pays."""
    last = stop - np.uint64(1)
    return (
        stop - start >= np.uint64(8) and np.uint64(indices[last]) - np.uint64(indices[start]) == last - start
    )


@compiled
def multiply(rows: Rows, x: Array, out: Array) -> None:
    """out = rows @ x."""
    for i in range(len(out)):
        out[i] = dot(rows, i, x)


def affine(offset: Array, columns: Rows, points: Array) -> Array:
    """offset + points @ columns."""
    out = np.empty((len(points), len(offset)))
    _affine(offset, columns, points, out)
    return out


@compiled
def _affine(offset: Array, columns: Rows, points: Array, out: Array) -> None:
    for n in range(len(points)):
        x = out[n]
        for i in range(len(x)):
            x[i] = 0.0
        for j in range(points.shape[1]):
            add(columns, j, points[n, j], x)
        for i in range(len(x)):
            x[i] += offset[i]


@vectorized_sum
def combine_rows(rows: Rows, i: int, block: Array, start: float, out: Array) -> None:
    """out = start + row i @ block. Four terms a pass, since loads and stores are what limits it."""
    pointers, indices, values = rows
    for n in range(len(out)):
        out[n] = start
    first, stop = np.int64(pointers[i]), np.int64(pointers[i + 1])
    for k in range(first, stop - 3, 4):
        a, b, c, d = values[k], values[k + 1], values[k + 2], values[k + 3]
        p, q, r, s = indices[k], indices[k + 1], indices[k + 2], indices[k + 3]
        for n in range(len(out)):
            out[n] += a * block[p, n] + b * block[q, n] + c * block[r, n] + d * block[s, n]
    for k in range(stop - (stop - first) % 4, stop):
        a, p = values[k], indices[k]
        for n in range(len(out)):
            out[n] += a * block[p, n]
