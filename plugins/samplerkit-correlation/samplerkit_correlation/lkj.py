"""The distribution of Lewandowski, Kurowicka and Joe (2009)."""

import math
import numbers
from typing import Any

import attrs
import numba
import numpy as np
from scipy import special

import samplerkit as sk
from samplerkit_correlation.matrices import (
    Array,
    as_size,
    eigenvalues,
    entry_range,
    explained,
    pairs,
    size_of,
)


def _as_eta(eta: Any) -> float:
    if isinstance(eta, bool) or not isinstance(eta, numbers.Real) or not 0 < float(eta) < math.inf:
        raise sk.ArgumentError(f"eta must be a positive number, not {eta!r}")
    return float(eta)


@numba.njit(cache=True, error_model="numpy", fastmath={"contract"})
def _log_density(x: Array, parameters: Array) -> float:
    """The determinant is the product of each variable's variance given those before it."""
    size, one, k = np.uint64(size_of(x)), np.uint64(1), np.uint64(0)
    work, logs, product = np.empty((size, size)), 0.0, 1.0
    for column in range(np.uint64(size)):
        variance = 1 - explained(work, column, column, column)
        if not variance > 0:
            return -math.inf
        if product < 1e-200:  # one logarithm serves, unless the product would underflow
            logs, product = logs + math.log(product), 1.0
        product, inverse = product * variance, 1 / variance
        for row in range(column + one, size):
            value = x[k] - explained(work, row, column, column)
            work[column, row], work[row, column] = value, value * inverse
            k += one
    return (parameters[0] - 1) * (logs + math.log(product))


@attrs.frozen(slots=False)
class LKJ(sk.Target):
    """Density proportional to det(R)^(eta - 1) on the correlation matrices R with `size` rows."""

    size: int = attrs.field(converter=as_size)
    eta: float = attrs.field(default=1.0, converter=_as_eta)

    vectorized = True
    normalized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", self.size * (self.size - 1) // 2)

    @property
    def _df(self) -> float:
        """LKJ is the law of the correlations of a Wishart matrix with these degrees of freedom."""
        return 2 * self.eta + self.size - 1

    def log_density(self, x: Array) -> Any:
        values, half = eigenvalues(x), self._df / 2
        log_det = np.log(np.where(values > 0, values, 1)).sum(axis=-1)
        constant = (math.lgamma(half) - special.gammaln(half - np.arange(self.size) / 2)).sum()
        constant -= self.dim / 2 * math.log(math.pi)
        return np.where(values[..., 0] > 0, (self.eta - 1) * log_det + constant, -np.inf)[()]

    def compiled_log_density(self) -> Any:
        return _log_density, [self.eta]

    def support(self) -> tuple[float, float]:
        return -1.0, 1.0

    def conditional(self, x: Array, i: int) -> sk.Target | None:
        """The determinant is a quadratic in x[i] whose roots are the ends of its range.

        Below eta = 1 the density has poles there, and a draw could round to a singular matrix. Slice
        sampling, which the methods use instead, visits only points whose density is positive.
        """
        if self.eta < 1:
            return None
        lower, upper = entry_range(np.array(x, dtype=np.float64), i)
        return _StretchedBeta(self.eta, lower, upper) if lower < upper else None

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Bartlett's factor of the Wishart matrix, with its rows scaled to unit length."""
        factors, diagonal = np.tril(rng.standard_normal((size, self.size, self.size))), np.arange(self.size)
        factors[:, diagonal, diagonal] = np.sqrt(rng.chisquare(self._df - diagonal, (size, self.size)))
        factors /= np.linalg.norm(factors, axis=-1, keepdims=True)
        rows, columns = pairs(self.size)
        return (factors @ factors.mT)[:, rows, columns]


@attrs.frozen
class _StretchedBeta(sk.Target):
    """Beta(eta, eta), moved to [lower, upper]."""

    eta: float
    lower: float
    upper: float

    dim = 1

    def log_density(self, x: Array) -> float:
        product = (x[0] - self.lower) * (self.upper - x[0])
        return special.xlogy(self.eta - 1, product) if product >= 0 else -math.inf

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def draw_between(self, lower: float, upper: float, size: int, rng: np.random.Generator) -> Array:
        width = self.upper - self.lower
        start, end = (min(max((bound - self.lower) / width, 0.0), 1.0) for bound in (lower, upper))
        shares = sk.truncated_beta(self.eta, self.eta, start, end, (size, 1), rng)
        return np.clip(self.lower + width * shares, lower, upper)  # only rounding can pass a bound
