"""A covariance or precision matrix, checked and factorised once, in whichever form a method needs."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.linalg import lapack

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.matrices import Matrix, as_matrix, compressed, dense, qr_triangle
from samplerkit.numerics.memory import require_dense
from samplerkit.numerics.rounding import CANCELLED, DRIFT, ROUNDING, SOLVER, ULPS


class Covariance:
    """A covariance `factor @ factor.T`, with `whitener @ factor` the identity. `factor` is (dim, rank).

    For a stack whose rows have their own, each member has the rows' axes first.
    """

    dim: int
    rank: int
    rows: tuple[int, ...] = ()
    null_rows: Array | None = None
    """Rows that span the covariance's null space."""
    units: Array
    floor: float
    """If it is singular: with the coordinates in `units`, a variance up to `floor` is rounding error."""
    is_sparse = False

    def __init__(self, dim: int, **known: Any) -> None:
        self.dim = self.rank = dim
        vars(self).update(known)

    @cached_property
    def log_volume(self) -> Any:
        """Half the log determinant of the covariance, on its range if it is singular."""
        if self.is_sparse:
            return -np.log(_sparse_pivots(self.precision)).sum() / 2
        return np.log(self.factor.diagonal()).sum()

    @cached_property
    def factor(self) -> Array:
        return _inverse(self.whitener)

    @cached_property
    def whitener(self) -> Array:
        if not self.is_sparse:
            return _inverse(self.factor)
        require_dense(self.dim)
        return _reverse_cholesky(dense(self.precision))

    @cached_property
    def precision(self) -> Matrix:
        return self.whitener.mT @ self.whitener

    @cached_property
    def matrix(self) -> Array:
        return self.factor @ self.factor.mT

    @cached_property
    def scales(self) -> Array:
        """The marginal standard deviations; the conditional ones if the precision is sparse."""
        return (
            self.precision.diagonal() ** -0.5
            if self.is_sparse
            else np.sqrt(np.vecdot(self.factor, self.factor))
            if self.dim > 100
            else np.linalg.norm(self.factor, axis=1)
        )

    def is_constant(self, rows: Array) -> NDArray[np.bool_]:
        """For each of these combinations of the coordinates, whether it has no variance but for rounding."""
        return ((rows @ self.factor) ** 2).sum(axis=1) <= self.floor * ((rows * self.units) ** 2).sum(axis=1)

    def square(self, deviations: Array) -> Any:
        """The squared Mahalanobis length along the last axis."""
        if self.is_sparse:
            flat = deviations.reshape(-1, self.dim)
            return ((self.precision @ flat.T).T * flat).sum(axis=1).reshape(deviations.shape[:-1])[()]
        if self.whitener.ndim > 2:
            return ((self.whitener @ deviations[..., None]) ** 2).sum(axis=(-1, -2))
        white = deviations @ self.whitener.T
        return np.einsum("...i,...i", white, white) if white.ndim > 1 else (white * white).sum()


def from_covariance(name: str, value: Any) -> Covariance:
    """Rank is judged on the correlations, so that units do not matter."""
    matrix = dense(_symmetric(name, value))
    dim = len(matrix)
    variances = matrix.diagonal()
    factor, failed = lapack.dpotrf(matrix.T, dim <= 100)  # NumPy's own checks take longer than a small matrix
    factor = factor if dim <= 100 else factor.T  # which spares a large one a copy
    # A singular matrix can pass by rounding, but only with a small pivot; the eigenvalues then decide.
    if failed or np.count_nonzero(factor.diagonal() ** 2 > 10 * DRIFT * variances) < dim:
        scales = np.sqrt(np.where(variances > 0, variances, 1.0))
        values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
        if matrix[variances <= 0].any() or values[0] < -10 * ROUNDING * dim * values[-1]:
            raise ArgumentError(
                f"{name} is not positive definite: it gives some direction a negative variance"
            )
        floor = max(2.2 * dim * ULPS * values[-1], -2 * values[0])
        if failed or (values <= floor).any():
            return _from_eigenvectors(scales, values, vectors, floor, variances > 0)
    return Covariance(dim, factor=np.ascontiguousarray(factor), matrix=matrix)


def _from_eigenvectors(units: Array, values: Array, vectors: Array, floor: float, varying: Any) -> Covariance:
    null, vectors, values = vectors[:, values <= floor], vectors[:, values > floor], values[values > floor]
    factor, whitener = (
        (units * varying)[:, None] * vectors * np.sqrt(values),
        (vectors / np.sqrt(values)).T / units,
    )
    log_volume = np.log(abs(qr_triangle(factor).diagonal())).sum()
    found = Covariance(
        len(units),
        log_volume=log_volume,
        rank=len(values),
        factor=factor,
        whitener=whitener,
        units=units,
        floor=floor,
    )
    if null.size:
        found.null_rows = _simplest(null.T, found)
    return found


def _simplest(null: Array, covariance: Covariance) -> Array:
    """Rows that span the null space, with its noise taken out where that leaves zeros or small whole numbers.

    Rounding turns the null space by about `floor` over the least true variance. Beside a constraint that it
    was meant to equal, or to follow from, that noise would be a further constraint.
    """
    pivots = np.sort(linalg.qr(null, mode="r", pivoting=True)[1][: len(null)])
    reduced = np.linalg.solve(null[:, pivots], null)
    noisy = np.where(abs(reduced) > ROUNDING, reduced, 0) / covariance.units * covariance.units[pivots, None]
    sparser = np.where(abs(reduced) > 1e-4, noisy, 0)
    rows = noisy.copy()
    for simpler in [sparser, *(np.round(sparser * k) / k for k in range(24, 0, -1))]:
        close = (abs(simpler - noisy) * covariance.units).max(axis=1) <= 1e-4 * covariance.units[pivots]
        close[close] = covariance.is_constant(simpler[close])
        rows[close] = simpler[close]
    return rows


def from_precision(name: str, value: Any) -> Covariance:
    matrix = _symmetric(name, value)
    dim = matrix.shape[0]
    if sparse.issparse(matrix) and _is_dominant(matrix):
        return Covariance(dim, precision=matrix, is_sparse=True)
    try:
        if sparse.issparse(matrix):
            known: dict[str, Any] = {"is_sparse": True}
            pivots = _sparse_pivots(matrix)
        else:
            known = {"whitener": (whitener := _reverse_cholesky(matrix))}
            pivots = whitener.diagonal() ** 2
        if not (pivots > 4 * ULPS * matrix.diagonal()).all():
            raise np.linalg.LinAlgError
    except (np.linalg.LinAlgError, RuntimeError):
        raise ArgumentError(f"{name} is not positive definite") from None
    return Covariance(dim, log_volume=-np.log(pivots).sum() / 2, precision=matrix, **known)


def from_matrices(name: str, value: Any, is_precision: bool = False) -> Covariance:
    """From one matrix or a stack of them."""
    if type(value) is np.ndarray and value.ndim == 2 and value.size <= 900 and value.dtype == np.float64:
        return _from_bytes(name, value.tobytes(), value.shape, is_precision)
    matrices = value if getattr(value, "ndim", 3) < 3 else as_array(name, value)
    if matrices.ndim < 3:
        with one_thread(math.prod(matrices.shape) > 2500):
            return from_precision(name, value) if is_precision else from_covariance(name, value)
    if not (matrices.size and matrices.shape[-1] == matrices.shape[-2]):
        raise ArgumentError(f"{name} must be square matrices, but has shape {matrices.shape}")
    if (factor := _regular_factors(matrices)) is None:
        flat, first = matrices.reshape(-1, *matrices.shape[-2:]), 0
        while len(flat) > 1:  # NumPy does not say which
            half = len(flat) // 2
            is_sound = _regular_factors(flat[:half]) is not None
            flat, first = (flat[half:], first + half) if is_sound else (flat[:half], first)
        where = [int(i) for i in np.unravel_index(first, matrices.shape[:-2])]
        raise ArgumentError(f"{name}{where} is not symmetric and positive definite")
    inverse, log_volume = np.linalg.inv(factor), np.log(np.linalg.diagonal(factor)).sum(axis=-1)
    if is_precision:
        factor, inverse, log_volume = inverse.mT, factor.mT, -log_volume
    return Covariance(
        factor.shape[-1], log_volume=log_volume, factor=factor, whitener=inverse, rows=factor.shape[:-2]
    )


@lru_cache(maxsize=16)
def _from_bytes(name: str, entries: bytes, shape: tuple[int, ...], is_precision: bool) -> Covariance:
    """A Gibbs model often gives the same small matrix at every step."""
    return (from_precision if is_precision else from_covariance)(name, np.ndarray(shape, np.float64, entries))


def _regular_factors(matrices: Array) -> Any:
    try:
        factor = np.linalg.cholesky(matrices / 2 + matrices.mT / 2)
    except np.linalg.LinAlgError:
        return None
    sds = np.sqrt(np.linalg.diagonal(matrices))
    is_symmetric = (abs(matrices - matrices.mT) <= 100 * SOLVER * sds[..., None] * sds[..., None, :]).all()
    return factor if is_symmetric and (np.linalg.diagonal(factor) ** 2 > CANCELLED * sds**2).all() else None


def from_sds(sds: Array) -> Covariance:
    with np.errstate(over="ignore"):  # such an sd suits only the methods that never read this
        precision = sparse.diags_array(sds**-2.0, format="csr")
    return Covariance(len(sds), log_volume=np.log(sds).sum(), precision=precision, scales=sds, is_sparse=True)


def from_whitener(whitener: Matrix) -> Covariance:
    """The covariance whose precision is whitener.T @ whitener, for any matrix of full column rank."""
    triangle = qr_triangle(whitener[:, ::-1])[::-1, ::-1]
    return Covariance(
        len(triangle), log_volume=-np.log(abs(triangle.diagonal())).sum(), whitener=triangle.copy()
    )


def _inverse(lower: Array) -> Array:
    if len(lower) <= 100:
        return lapack.dtrtrs(lower.T, np.eye(len(lower)), lower=False, trans=True)[0]
    with one_thread():
        return lapack.dtrtri(lower.T)[0].T


def _reverse_cholesky(precision: Array) -> Array:
    """The lower triangular W with W.T @ W = precision: the inverse of the covariance's Cholesky factor."""
    return np.ascontiguousarray(np.linalg.cholesky(precision[::-1, ::-1]).T[::-1, ::-1])


def _is_dominant(matrix: Matrix) -> bool:
    """A proof that it is definite, with no factorisation (Taussky): no row outweighs its diagonal, and each
    connected part has one that the diagonal clearly outweighs."""
    from scipy.sparse.csgraph import connected_components

    diagonal = matrix.diagonal()
    margins = 2 * diagonal - abs(matrix).sum(axis=1)
    if not ((diagonal > 0) & (margins >= -ULPS * diagonal)).all():
        return False
    rows = np.repeat(np.arange(len(diagonal)), np.diff(matrix.indptr))
    strong = matrix.copy()
    strong.data[abs(strong.data) < 1e-3 * np.maximum(diagonal[rows], diagonal[matrix.indices])] = 0
    count, parts = connected_components(compressed(strong), directed=False)
    return len(np.unique(parts[margins > 1e-6 * diagonal])) == count


def _sparse_pivots(matrix: Matrix) -> Array:
    """The D of a sparse L D L', in the matrix's own order. All are positive only if it is definite."""
    from scipy.sparse.linalg import splu

    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    if (factors.perm_r != factors.perm_c).any() or (matrix.diagonal() <= 0).any():
        raise np.linalg.LinAlgError
    return factors.U.diagonal()[factors.perm_c]


def _symmetric(name: str, value: Any) -> Matrix:
    matrix = as_matrix(name, value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ArgumentError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    if type(matrix) is np.ndarray:
        if not np.count_nonzero(matrix != matrix.T):
            return matrix
        if not np.count_nonzero(abs(matrix - matrix.T) > SOLVER * abs(matrix)):
            return matrix / 2 + matrix.T / 2
    # Inverting a matrix leaves an asymmetry of its condition number times the rounding unit.
    tolerance = SOLVER * (100 if getattr(value, "dtype", None) == np.float32 else 1)
    scales = np.sqrt(abs(matrix.diagonal()))
    rows, columns = (difference := matrix - matrix.T).nonzero()
    if len(rows):
        beyond = abs(difference[rows, columns]) > tolerance * scales[rows] * scales[columns]
        for k in np.flatnonzero(beyond)[:1]:
            i, j = rows[k], columns[k]
            entries = f"{name}[{i}, {j}] is {matrix[i, j]} but {name}[{j}, {i}] is {matrix[j, i]}"
            raise ArgumentError(f"{name} is not symmetric: {entries}")
    matrix = matrix / 2 + matrix.T / 2
    return compressed(matrix) if sparse.issparse(matrix) else matrix
