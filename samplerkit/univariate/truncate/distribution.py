"""What every truncated distribution offers, with SciPy's conventions."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from samplerkit.errors import EmptyRegionError
from samplerkit.numerics.arguments import Array, as_function, as_number, as_points
from samplerkit.targets.base import Target
from samplerkit.univariate.base import overlap
from samplerkit.univariate.truncate.bases import Base, Lattice
from samplerkit.univariate.truncate.cdf_table import LOWER, UPPER
from samplerkit.univariate.truncate.expectation import elementwise, over_tail
from samplerkit.univariate.truncate.frozen import Frozen, as_floats, quiet_exp


class Truncation(NamedTuple):
    """What a truncated distribution was cut from, so that it can be cut again."""

    distribution: Any
    base: Base
    lattice: Lattice | None
    log_mass: float
    """Under the base."""


class Truncated(Frozen):
    """One distribution restricted to an interval."""

    dim = 1

    def __init__(self, distribution: Any, lower: float, upper: float, log_mass: float) -> None:
        self._distribution, self._lower, self._upper = distribution, lower, upper
        self._log_mass = log_mass

    @property
    def log_mass(self) -> float:
        """The log of the interval's probability, or of the integral of a density that is not normalised."""
        return self._log_mass

    def __repr__(self) -> str:
        return f"truncate({self._distribution!r}, {self._lower}, {self._upper})"

    def support(self) -> tuple[float, float]:
        return self._lower, self._upper

    def logpdf(self, x: Any) -> Any:
        return _piecewise(
            self._log_density, x, lambda x: (x < self._lower) | np.isinf(x), self._after, -np.inf, -np.inf
        )

    def cdf(self, x: Any) -> Any:
        return quiet_exp(self._tail(x, LOWER, relative=False))

    def sf(self, x: Any) -> Any:
        return quiet_exp(self._tail(x, UPPER, relative=False))

    def logcdf(self, x: Any) -> Any:
        return self._tail(x, LOWER, relative=True)

    def logsf(self, x: Any) -> Any:
        return self._tail(x, UPPER, relative=True)

    def ppf(self, q: Any) -> Any:
        return self._inverse(q, LOWER)

    def isf(self, q: Any) -> Any:
        return self._inverse(q, UPPER)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return min(max(self._mean(), self._lower), self._upper)

    def var(self) -> float:
        with np.errstate(all="ignore"):
            return float(np.exp(self._log_variance()))

    def std(self) -> float:
        with np.errstate(all="ignore"):
            return float(np.exp(self._log_variance() / 2))

    def expect(self, func: Any = None, lb: Any = None, ub: Any = None, conditional: bool = False) -> float:
        function = as_function("func", func) if func is not None else None
        lower, upper = (
            end if given is None else as_number(name, given, finite=False)
            for name, given, end in [("lb", lb, -math.inf), ("ub", ub, math.inf)]
        )
        with np.errstate(all="ignore"):
            try:
                part = self if lower <= self._lower and self._upper <= upper else self._part(lower, upper)
            except EmptyRegionError:
                if conditional:
                    raise
                return 0.0
            value = part.mean() if function is None else part._expectation(partial(elementwise, function))
            return value if conditional or part is self else value * math.exp(part.log_mass)

    def log_density(self, x: Array) -> Any:
        return self.logpdf(as_points(x, 1)[..., 0])

    def conditional(self, x: Array, i: int) -> Target:
        return self

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.draw_between(self._lower, self._upper, size, rng)

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array:
        lower, upper = overlap(lower, upper, self.support())
        with np.errstate(all="ignore"):
            return self._draw(lower, upper, size, rng).reshape(size, 1)

    def _rvs(self, shape: tuple[int, ...] | None, rng: np.random.Generator) -> Any:
        return self._typed(self.draw(math.prod(shape or ()), rng)).reshape(shape or ())[()]

    def _raw_moment(self, order: int) -> float:
        value, unit = self._moment(order, 0.0) if order else (1.0, 0.0)
        return float(value * np.exp(unit)) if value else 0.0

    def _standardised(self, order: int) -> float:
        if not math.isfinite(log_variance := self._log_variance()):
            return math.nan
        value, unit = self._moment(order, None)
        return float(value * np.exp(unit - order * log_variance / 2))

    def _expectation(self, function: Callable[[Array], Array]) -> float:
        return self._with_tails(function, 0.0, 0.0, math.log(0.5), math.log(0.5))

    def _with_tails(
        self, function: Callable[[Array], Array], total: float, size: float, *levels: float
    ) -> float:
        """A total, with the parts from the lower and the upper tail of these log probabilities."""
        for side, level in zip((LOWER, UPPER), levels, strict=True):
            value, absolute = over_tail(lambda p, side=side: function(self._quantile(p, side)), level, size)  # type: ignore[misc]
            total, size = total + value, size + absolute
        return float(total)

    def _tail(self, x: Any, side: int, relative: bool) -> Any:
        def before(x: Array) -> Any:
            return x < self._lower if self.discrete else (x <= self._lower) & (x < self._upper)

        first, last = (-np.inf, 0.0)[::-side]
        return _piecewise(
            lambda x: self._log_tail(x, side, relative), x, before, lambda x: x >= self._upper, first, last
        )

    def _inverse(self, q: Any, side: int) -> Any:
        q = as_floats("q", q)
        first, last = (self._lower - self.discrete, self._upper)[::-side]
        q = np.where((q < 0) | (q > 1), np.nan, q)
        return _piecewise(
            lambda q: self._quantile(q, side), q, lambda q: q == 0, lambda q: q == 1, first, last
        )

    def _after(self, x: Array) -> Any:
        return x > self._upper

    def _typed(self, draws: Array) -> Any:
        return draws

    @abstractmethod
    def _log_density(self, x: Array) -> Array:
        """Like the next two, this is given a flat array of the points that no convention settles."""

    @abstractmethod
    def _log_tail(self, x: Array, side: int, relative: bool) -> Array: ...

    @abstractmethod
    def _quantile(self, q: Array, side: int) -> Array: ...

    @abstractmethod
    def _draw(self, lower: float, upper: float, size: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def _mean(self) -> float: ...

    @abstractmethod
    def _log_variance(self) -> float: ...

    @abstractmethod
    def _moment(self, order: int, about: float | None) -> tuple[float, float]:
        """As `Law.moment`."""

    @abstractmethod
    def _part(self, lower: float, upper: float) -> "Truncated": ...


def _piecewise(
    function: Callable[[Array], Array],
    x: Any,
    is_first: Callable[[Array], Any],
    is_last: Callable[[Array], Any],
    first: float,
    last: float,
) -> Any:
    x = as_floats("x", x)
    values = np.where(is_first(x), first, np.where(is_last(x), last, np.nan))
    if (inside := np.isnan(values) & ~np.isnan(x)).any():
        with np.errstate(all="ignore"):
            values[inside] = function(x[inside])
    return values[()]
