"""What `truncate` needs of a distribution, and how targets and bare functions give it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import SamplerkitError, annotate
from samplerkit.numerics.arguments import Array, as_number
from samplerkit.targets.base import Target
from samplerkit.targets.evaluation import as_log_value, unchecked_values
from samplerkit.univariate.truncate.curve import Curve


class Base(ABC):
    """A distribution before it is truncated."""

    exact = False
    """Whether its log density is right wherever a float can hold it."""

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def curve(self, lower: float, upper: float) -> Curve:
        """The log density on an interval within the support."""

    def mass(self, lower: float, upper: float) -> tuple[float, float]:
        """Bounds on the interval's mass that owe nothing to the quadrature, as a check on it."""
        return 0.0, math.inf


@attrs.frozen(eq=False)
class Lattice:
    """The values of a discrete distribution, numbered: `start + k` for whole k, or else `points[k]`."""

    start: float = 0.0
    points: Array | None = None

    def value(self, k: Any) -> Any:
        if self.points is None:
            return self.start + k
        return self.points[np.clip(np.nan_to_num(k), 0, len(self.points) - 1).astype(np.intp)]

    def floor(self, x: Any) -> Any:
        """The number of the last value that does not exceed x."""
        if self.points is None:
            k = np.round(x - self.start)
            return k - (self.start + k > x)
        return np.searchsorted(self.points, x, side="right") - 1.0

    def ceiling(self, x: Any) -> Any:
        k = self.floor(x)
        return k + ((self.value(k) < x) | ((k < 0) & (self.points is not None)))


@attrs.frozen(eq=False)
class FromFunction(Base):
    """A log density of a float. It is given whole arrays if it treats them as so many floats."""

    function: Callable[[Any], Any]

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def curve(self, lower: float, upper: float) -> Curve:
        return Curve(self._log_densities, lower, upper)

    def _log_densities(self, x: Array) -> Array:
        try:
            values = np.asarray(self.function(x.copy())).astype(np.float64, casting="same_kind")
        except Exception:  # a real fault shows again when it is called with one float
            return one_by_one(self.function, x)
        if values.shape == x.shape:
            some = [0, len(x) // 2, -1, int(np.argmax(np.where(np.isfinite(values), values, -np.inf)))]
            if np.allclose(values[some], one_by_one(self.function, x[some]), 1e-12, 1e-12, equal_nan=True):
                return values
        return one_by_one(self.function, x)


@attrs.frozen(eq=False)
class FromTarget(Base):
    target: Target

    def support(self) -> tuple[float, float]:
        lower, upper = (as_number("the support", end, finite=False) for end in self.target.support())
        return lower, upper

    def curve(self, lower: float, upper: float) -> Curve:
        return Curve(self._log_densities, lower, upper)

    def mass(self, lower: float, upper: float) -> tuple[float, float]:
        return (float((lower, upper) == self.support()), 1.0) if self.target.normalized else (0.0, math.inf)

    def _log_densities(self, x: Array) -> Array:
        # The search visits points so far out that NaN is innocent there. The table judges each one.
        if self.target.vectorized:
            return unchecked_values(self.target, x[:, None])
        return one_by_one(self.target.log_density, x[:, None].copy())


def one_by_one(function: Callable[[Any], Any], points: Array) -> Array:
    """The function at each point; NaN where `math` raises and NumPy would not, as for log(0) or exp(1000)."""
    values = np.empty(len(points))
    for i, x in enumerate(points):
        try:
            value = function(x)
        except Exception as error:
            if isinstance(error, SamplerkitError) or not _is_arithmetic(error):
                annotate(error, "the log density", x)
                raise
            value = math.nan
        values[i] = as_log_value(value)
    return values


def _is_arithmetic(error: Exception) -> bool:
    return isinstance(error, ArithmeticError) or str(error).startswith(("math domain", "expected a"))
