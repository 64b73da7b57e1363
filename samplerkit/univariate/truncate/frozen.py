"""What one truncated distribution and an array of them share of a frozen SciPy distribution's methods."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_count, as_generator, as_shape
from samplerkit.targets.base import Target


class Frozen(Target):
    """What `truncate` returns.

    Its functions broadcast, and give NaN for NaN and for a probability outside [0, 1]. One that cannot be
    right in float64 raises `UnsupportedError`.
    """

    vectorized = True
    normalized = True
    discrete = False

    logpdf: Callable[..., Any]
    ppf: Callable[..., Any]
    isf: Callable[..., Any]
    mean: Callable[..., Any]
    var: Callable[..., Any]

    def pdf(self, x: Any) -> Any:
        return quiet_exp(self.logpdf(x))

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """The interval with this probability and equal tails."""
        confidence = as_floats("confidence", confidence)
        if ((confidence < 0) | (confidence > 1)).any():
            raise ArgumentError(f"confidence must be between 0 and 1, not {confidence}")
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def rvs(self, size: Any = None, random_state: Any = None, *, rng: Any = None) -> Any:
        """Exact independent draws. Either of `random_state` and `rng` takes a seed or a generator."""
        if random_state is not None and rng is not None:
            raise ArgumentError("give random_state or rng, not both")
        name, source = ("rng", rng) if random_state is None else ("random_state", random_state)
        if isinstance(source, np.random.RandomState):
            source = source.randint(2**32, size=4, dtype=np.uint32)
        return self._rvs(None if size is None else as_shape(size), as_generator(source, name))

    def moment(self, order: int) -> Any:
        """The mean of x^order."""
        with np.errstate(all="ignore"):
            return self._raw_moment(as_count("order", order, least=0))

    def stats(self, moments: str = "mv") -> Any:
        """Those of the mean, variance, skewness and excess kurtosis that are named, in the order "mvsk"."""
        if not (isinstance(moments, str) and moments and set(moments) <= set("mvsk")):
            raise ArgumentError(f'moments must be some of the letters "mvsk", not {moments!r}')
        ways = self.mean, self.var, lambda: self._standardised(3), lambda: self._standardised(4) - 3
        with np.errstate(all="ignore"):
            found = tuple(way() for letter, way in zip("mvsk", ways, strict=True) if letter in moments)
        return found if len(found) > 1 else found[0]

    @abstractmethod
    def entropy(self) -> Any: ...

    @abstractmethod
    def expect(self, func: Any = None, lb: Any = None, ub: Any = None, conditional: bool = False) -> Any:
        """The mean of func(x), which is x by default, where it counts as 0 outside [lb, ub]; or, if
        `conditional`, given that x is inside."""

    @abstractmethod
    def _rvs(self, shape: tuple[int, ...] | None, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def _raw_moment(self, order: int) -> Any: ...

    @abstractmethod
    def _standardised(self, order: int) -> Any:
        """The central moment over that power of the sd."""


def as_floats(name: str, value: Any) -> Array:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be real numbers, not {value!r:.80}") from None


def quiet_exp(logs: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.exp(logs)
