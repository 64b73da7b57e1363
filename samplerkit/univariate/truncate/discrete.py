"""A truncated discrete distribution: the floor of a continuous one that spreads value k over [k, k + 1)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.targets.form import Form
from samplerkit.univariate.base import overlap
from samplerkit.univariate.truncate.bases import Base, Lattice
from samplerkit.univariate.truncate.cdf_table import LOWER, UPPER
from samplerkit.univariate.truncate.distribution import Truncated, Truncation
from samplerkit.univariate.truncate.law import Law


class Discrete(Truncated):
    """Both bounds are included. `pdf` and `logpdf` are `pmf` and `logpmf`."""

    discrete = True

    def __init__(
        self, distribution: Any, base: Base, lattice: Lattice, lower: float, upper: float, log_parent: float
    ) -> None:
        self._lattice = lattice
        self._law = law = Law(base, *self._cells(lower, upper, *base.support()))
        first, last = (float(lattice.value(k)) for k in (law.lower, law.upper - 1))
        super().__init__(distribution, first, last, law.log_mass - log_parent)

    def standard_form(self) -> Form:
        whole = Truncation(self._distribution, self._law.base, self._lattice, self._law.log_mass)
        return Form(target=self, truncation=whole)

    def pmf(self, k: Any) -> Any:
        return self.pdf(k)

    def logpmf(self, k: Any) -> Any:
        return self.logpdf(k)

    def entropy(self) -> float:
        with np.errstate(all="ignore"):
            return -self._expectation(self._log_density)

    def _cells(self, lower: float, upper: float, start: float, stop: float) -> tuple[float, float]:
        start = max(start, float(self._lattice.ceiling(lower)))
        stop = min(stop, float(self._lattice.floor(upper)) + 1)
        if start > 2.0**52 or stop < -(2.0**52):
            raise UnsupportedError(f"float64 cannot count through [{lower}, {upper}]")
        if start >= stop:
            raise EmptyRegionError(
                f"[{lower}, {upper}] has no mass: it holds none of the distribution's values"
            )
        return start, stop

    def _log_density(self, x: Array) -> Array:
        k = self._lattice.floor(x)
        return np.where(self._lattice.value(k) == x, self._law.log_density(k), -np.inf)

    def _log_tail(self, x: Array, side: int, relative: bool) -> Array:
        return self._law.log_tail(self._lattice.floor(x) + 1, side, relative)

    def _quantile(self, q: Array, side: int) -> Array:
        law = self._law
        k = np.clip(np.ceil(law.quantile(q, side)) - 1, law.lower, law.upper - 1)

        def reached(k: Array) -> Any:
            """Whether cdf >= q or sf <= q, up to rounding, so that the quantile of cdf(k) is k."""
            tail = np.exp(law.log_tail(np.minimum(k + 1, 1e308), side, False))
            slack = np.where(q < 0.5, 4e-15 * q * (1 - np.log(q)), 1e-14 * (1 - q))
            return tail >= q - slack if side == LOWER else tail <= q + slack

        back = (k > law.lower) & reached(k - 1)
        return self._lattice.value(k - back + (~back & ~reached(k) & (k < law.upper - 1)))

    def _draw(self, lower: float, upper: float, size: int, rng: np.random.Generator) -> Array:
        start, stop = self._cells(lower, upper, self._law.lower, self._law.upper)
        k = self._law.draw(start, stop, size, rng)
        return self._lattice.value(np.minimum(np.floor(k, out=k), stop - 1, out=k))

    def _typed(self, draws: Array) -> Any:
        """Integers, as in SciPy, where the values are whole and fit."""
        grid = self._lattice.start if self._lattice.points is None else self._lattice.points
        whole = np.all(grid == np.floor(grid)) and max(draws.max(initial=0), -draws.min(initial=0)) < 2.0**63
        return draws.astype(np.int64) if whole else draws

    def _listed(self) -> tuple[Array, Array]:
        k = np.arange(self._law.lower, self._law.upper)
        return self._lattice.value(k), np.exp(self._law.log_density(k))

    def _mean(self) -> float:
        if self._lattice.points is None:
            return self._lattice.start + self._law.mean()
        values, probabilities = self._listed()
        return float(values @ probabilities)

    def _log_variance(self) -> float:
        if self._lower == self._upper:
            return -math.inf
        if self._lattice.points is None:
            return self._law.log_variance
        values, probabilities = self._listed()
        return float(np.log((values - self._mean()) ** 2 @ probabilities))

    def _moment(self, order: int, about: float | None) -> tuple[float, float]:
        if self._lattice.points is None:
            return self._law.moment(order, about if about is None else about - self._lattice.start)
        values, probabilities = self._listed()
        return float((values - (self._mean() if about is None else about)) ** order @ probabilities), 0.0

    def _expectation(self, function: Callable[[Array], Array]) -> float:
        """A sum over the values in the bulk. Beyond them, steps are small beside what is left."""
        law, lattice = self._law, self._lattice
        (first, middle), (last,) = (
            law.quantile(np.array([1e-16, 0.5]), LOWER),
            law.quantile(np.array([1e-16]), UPPER),
        )
        first, last = max(first - 2, middle - 2**16, law.lower), min(last + 2, middle + 2**16, law.upper - 1)
        k = np.arange(math.floor(first), math.floor(last) + 1.0)
        probabilities = np.exp(law.log_density(k))
        terms = function(lattice.value(k[probabilities > 0])) * probabilities[probabilities > 0]
        levels = (
            self.logcdf(lattice.value(k[0] - 1)) if k[0] > law.lower else -math.inf,
            self.logsf(lattice.value(k[-1])),
        )
        return self._with_tails(function, terms.sum(), abs(terms).sum(), *levels)

    def _part(self, lower: float, upper: float) -> Truncated:
        ends = overlap(lower, upper, self.support())
        return Discrete(self._distribution, self._law.base, self._lattice, *ends, self._law.log_mass)
