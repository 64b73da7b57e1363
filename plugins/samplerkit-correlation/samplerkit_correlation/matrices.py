"""Between points and matrices, and where a line meets the positive definite ones."""

import math
import numbers
from functools import cache
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

import samplerkit as sk

Array: TypeAlias = NDArray[np.float64]


def as_size(size: Any) -> int:
    if not isinstance(size, numbers.Real) or not (float(size) >= 2 and float(size).is_integer()):
        raise sk.ArgumentError(f"size must be a whole number of at least 2, not {size!r}")
    return int(float(size))


@cache
def pairs(size: int) -> tuple[NDArray[np.intp], ...]:
    """The row and the column of each coordinate."""
    return np.triu_indices(size, 1)


@cache
def _places(count: int) -> NDArray[np.intp]:
    """The coordinate at each entry of the matrix, and `count` on its diagonal."""
    size = (1 + math.isqrt(1 + 8 * count)) // 2
    rows, columns = pairs(size)
    if len(rows) != count:
        raise sk.ArgumentError(f"x has {count} coordinates, which is not size (size - 1) / 2")
    places = np.full((size, size), count)
    places[rows, columns] = places[columns, rows] = np.arange(count)
    return places


def to_matrix(x: Any) -> Array:
    """The matrix of a point, or the matrices of an array of points such as `result.draws`."""
    x = np.array(x, dtype=np.float64, ndmin=1, copy=None)
    entries = np.empty((*x.shape[:-1], x.shape[-1] + 1))
    entries[..., :-1], entries[..., -1] = x, 1.0
    return entries.take(_places(x.shape[-1]), axis=-1)


def eigenvalues(x: Any) -> NDArray[np.floating]:
    """In ascending order. An entry beyond 1 is capped at 2, which keeps the matrix invalid and finite."""
    return np.linalg.eigvalsh(to_matrix(np.fmin(np.fmax(x, -2), 2)))


@numba.njit(inline="always")
def size_of(x: Array) -> int:
    return int(0.5 + math.sqrt(0.25 + 2 * len(x)))


@numba.njit(inline="always")
def explained(work: Array, row: Any, column: Any, count: Any) -> float:
    """The part of an entry that the first `count` variables explain.

    `work` holds an L D L' factorisation: L below its diagonal, and the transpose of L D above it. Indices are
    unsigned, which spares a test for negative ones.
    """
    total = 0.0
    for k in range(count):
        total += work[row, k] * work[k, column]
    return total


@numba.njit(inline="always")
def _variable(place: Any, first: int, second: int, size: int) -> int:
    """Which one is at this place, once `first` and `second` have moved to the end."""
    k = int(np.int64(place))
    return first if k == size - 2 else second if k == size - 1 else k + (k >= first) + (k + 1 >= second)


@numba.njit(cache=True, error_model="numpy", fastmath={"contract"})
def entry_range(x: Array, i: int) -> tuple[float, float]:
    """The values of x[i] that keep the matrix positive definite; NaN if none does.

    With the other variables regressed out of its two, x[i] is the covariance explained plus the partial
    correlation times the two residual sds (Joe 2006), and the partial correlation is free in (-1, 1).
    """
    size = size_of(x)
    first, second = 0, i + 1
    while second >= size:
        first += 1
        second -= size - first - 1
    work = np.empty((size, size))
    for column in range(np.uint64(size - 2)):
        b = _variable(column, first, second, size)
        for row in range(column, np.uint64(size)):
            a = _variable(row, first, second, size)
            low, high = min(a, b), max(a, b)
            value = x[np.uint64(low * (2 * size - low - 3) // 2 + high - 1)] if a != b else 1.0
            value -= explained(work, row, column, column)
            if a == b:
                inverse = 1 / value if value > 0 else math.nan
            work[column, row], work[row, column] = value, value * inverse
    one, other = np.uint64(size - 2), np.uint64(size - 1)
    center = explained(work, other, one, one)
    mine, theirs = 1 - explained(work, one, one, one), 1 - explained(work, other, other, one)
    if not (mine >= 0 and theirs >= 0):
        return math.nan, math.nan
    reach = math.sqrt(mine * theirs)
    return center - reach, center + reach
