"""The factor pi of a split on an interval: its masses and quantiles on many sub-intervals at once."""

import math
from typing import Any

import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate import truncate


class FlatBase:
    """pi = 1."""

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        self.log_total = math.log(upper - lower)

    def log_densities(self, x: Array) -> Array:
        return np.zeros_like(x)

    def log_masses(self, left: Array, right: Array) -> Array:
        return np.log(right - left)

    def quantiles(self, left: Array, right: Array, shares: Array) -> Array:
        return np.clip(left + shares * (right - left), left, right)


class ProperBase:
    """pi is a distribution, truncated once to the whole interval."""

    log_total = 0.0

    def __init__(self, distribution: Any, lower: float, upper: float) -> None:
        self._part = lambda left, right: truncate(distribution, left, right)
        self._whole = truncate(distribution, lower, upper)
        if self._whole.discrete:
            raise UnsupportedError("a split's base must be continuous, but this one is discrete")
        self.lower, self.upper = map(float, self._whole.support())

    def log_densities(self, x: Array) -> Array:
        return np.asarray(self._whole.logpdf(x))

    def log_masses(self, left: Array, right: Array) -> Array:
        _, log_tail, share = self._tails(left, right)
        log_masses = np.where(left < right, log_tail + np.log(share), -np.inf)
        for i in np.flatnonzero((left < right) & ~(share > 1e-7)):  # the difference has lost its digits
            log_masses[i] = self._part(left[i], right[i]).log_mass - self._whole.log_mass
        return log_masses

    def quantiles(self, left: Array, right: Array, shares: Array) -> Array:
        low, log_tail, share = self._tails(left, right)
        tails = np.exp(log_tail) * (1 - share * np.where(low, 1 - shares, shares))
        accurate = (share > 1e-7) & (tails > 1e-300)
        x = left.copy()
        for chosen, inverse in (low & accurate, self._whole.ppf), (~low & accurate, self._whole.isf):
            if chosen.any():
                x[chosen] = inverse(tails[chosen])
        for i in np.flatnonzero((left < right) & ~accurate):
            x[i] = self._part(left[i], right[i]).ppf(shares[i])
        return np.clip(x, left, right)

    def _tails(self, left: Array, right: Array) -> tuple[Any, Array, Array]:
        """Of the two tails that hold an interval, the smaller: if it is the lower, its log mass, and the
        interval's share of it."""
        ends = np.array([left, right])
        below, above = self._whole.logcdf(ends), self._whole.logsf(ends)
        low = below[1] <= above[0]
        log_tail = np.where(low, below[1], above[0])
        return low, log_tail, -np.expm1(np.where(low, below[0], above[1]) - log_tail)
