"""What every truncated distribution offers, with SciPy's conventions."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_count, as_generator, as_points
from samplerkit.targets.base import Target
from samplerkit.univariate.base import overlap
from samplerkit.univariate.truncate.bases import Base, Lattice
from samplerkit.univariate.truncate.cdf_table import LOWER, UPPER


class Truncation(NamedTuple):
    """What a truncated distribution was cut from, so that it can be cut again."""

    distribution: Any
    base: Base
    lattice: Lattice | None
    log_mass: float
    """Under the base."""


class Truncated(Target):
    """A one-dimensional distribution restricted to an interval, as `truncate` returns it.

    Its functions keep the shape of their argument, and give NaN for NaN and for a probability outside
    [0, 1]. One that cannot be right in float64 raises `UnsupportedError`.
    """

    dim = 1
    vectorized = True
    normalized = True
    discrete = False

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

    def pdf(self, x: Any) -> Any:
        return _exp(self.logpdf(x))

    def cdf(self, x: Any) -> Any:
        return _exp(self._tail(x, LOWER, relative=False))

    def sf(self, x: Any) -> Any:
        return _exp(self._tail(x, UPPER, relative=False))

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

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """The interval with this probability and equal tails."""
        confidence = _as_floats("confidence", confidence)
        if ((confidence < 0) | (confidence > 1)).any():
            raise ArgumentError(f"confidence must be between 0 and 1, not {confidence}")
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return min(max(self._mean(), self._lower), self._upper)

    def var(self) -> float:
        with np.errstate(all="ignore"):
            return float(np.exp(self._log_variance()))

    def std(self) -> float:
        with np.errstate(all="ignore"):
            return float(np.exp(self._log_variance() / 2))

    def rvs(self, size: Any = None, random_state: Any = None, *, rng: Any = None) -> Any:
        """Exact independent draws. Either of `random_state` and `rng` takes a seed or a generator."""
        if random_state is not None and rng is not None:
            raise ArgumentError("give random_state or rng, not both")
        name, source = ("rng", rng) if random_state is None else ("random_state", random_state)
        if isinstance(source, np.random.RandomState):
            source = source.randint(2**32, size=4, dtype=np.uint32)
        sizes = () if size is None else size if np.iterable(size) else (size,)
        shape = tuple(as_count("size", length, least=0) for length in sizes)
        return self._typed(self.draw(math.prod(shape), as_generator(source, name))).reshape(shape)[()]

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

    def _tail(self, x: Any, side: int, relative: bool) -> Any:
        def before(x: Array) -> Any:
            return x < self._lower if self.discrete else (x <= self._lower) & (x < self._upper)

        first, last = (-np.inf, 0.0)[::-side]
        return _piecewise(
            lambda x: self._log_tail(x, side, relative), x, before, lambda x: x >= self._upper, first, last
        )

    def _inverse(self, q: Any, side: int) -> Any:
        q = _as_floats("q", q)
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


def _as_floats(name: str, value: Any) -> Array:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be real numbers, not {value!r:.80}") from None


def _exp(logs: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.exp(logs)


def _piecewise(
    function: Callable[[Array], Array],
    x: Any,
    is_first: Callable[[Array], Any],
    is_last: Callable[[Array], Any],
    first: float,
    last: float,
) -> Any:
    x = _as_floats("x", x)
    values = np.where(is_first(x), first, np.where(is_last(x), last, np.nan))
    if (inside := np.isnan(values) & ~np.isnan(x)).any():
        with np.errstate(all="ignore"):
            values[inside] = function(x[inside])
    return values[()]
