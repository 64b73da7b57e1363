"""The valid correlation matrices, and bounds on single correlations."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg

import samplerkit as sk
from samplerkit_correlation.matrices import Array, as_size, eigenvalues, entry_range, pairs, to_matrix


@attrs.frozen(slots=False)
class CorrelationMatrices(sk.Region):
    """The positive definite matrices with `size` rows and a unit diagonal."""

    size: int = attrs.field(converter=as_size)

    vectorized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", self.size * (self.size - 1) // 2)

    def slice_bounds(self, x: Array, i: int) -> tuple[float, float]:
        return entry_range(np.array(x, dtype=np.float64), i)

    def compiled_slice_bounds(self) -> Any:
        return entry_range

    def contains(self, x: Array) -> Any:
        if np.ndim(x) == 1 and len(x) == self.dim:  # ten times quicker
            lower, upper = self.slice_bounds(x, 0)
            return bool(lower < x[0] < upper)
        return eigenvalues(x)[..., 0] > 0

    def chord(self, x: Array, direction: Array) -> tuple[float, float] | None:
        """R + t D is singular where 1 + t v = 0 for an eigenvalue v of D relative to R. D has a zero
        diagonal, so they come in both signs."""
        if not direction.any():
            return None
        try:
            values = linalg.eigvalsh(to_matrix(direction) - np.eye(self.size), to_matrix(x))
        except linalg.LinAlgError:  # x is outside
            return None
        return -1 / values[-1], -1 / values[0]

    def interior_point(self) -> Array:
        return np.zeros(self.dim)


def correlation_bounds(size: int, bounds: Iterable[Sequence[float]]) -> sk.Region:
    """The valid matrices R with lower <= R[row, column] <= upper for each (row, column, lower, upper).

    Rows and columns count from 0. Equal bounds fix a correlation.
    """
    valid = CorrelationMatrices(size)
    lowers, uppers = np.full(valid.dim, -1.0), np.full(valid.dim, 1.0)
    index = {frozenset(pair): i for i, pair in enumerate(zip(*pairs(valid.size), strict=True))}
    for bound in bounds if isinstance(bounds, Iterable) else [bounds]:
        try:
            row, column, lower, upper = map(float, bound)
            i = index[frozenset((row, column))]
        except (TypeError, ValueError, KeyError):
            raise sk.ArgumentError(
                "each of bounds must be (row, column, lower, upper), where row and column differ and lie "
                f"between 0 and {valid.size - 1}, not {bound!r:.80}"
            ) from None
        lowers[i], uppers[i] = max(lower, lowers[i]), min(upper, uppers[i])
        if not (lowers[i] <= uppers[i] and lowers[i] < 1 and uppers[i] > -1):
            raise sk.ArgumentError(f"bounds leave no value for the correlation in {bound!r}")
    return valid & sk.Box(lowers, uppers)
