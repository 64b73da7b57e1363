"""A truncated distribution with a density, and the single point that equal bounds leave of one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.targets.base import Target
from samplerkit.targets.form import Form
from samplerkit.univariate.base import overlap
from samplerkit.univariate.truncate.distribution import Truncated, Truncation
from samplerkit.univariate.truncate.law import Law
from samplerkit.univariate.truncate.moments import entropy_of


class Continuous(Truncated):
    def __init__(self, distribution: Any, law: Law, log_parent: float) -> None:
        super().__init__(distribution, law.lower, law.upper, law.log_mass - log_parent)
        self._law = law

    def entropy(self) -> float:
        with np.errstate(all="ignore"):
            return entropy_of(self._law.table)

    def standard_form(self) -> Form:
        return Form(
            target=self, truncation=Truncation(self._distribution, self._law.base, None, self._law.log_mass)
        )

    def _log_density(self, x: Array) -> Array:
        return self._law.log_density(x)

    def _log_tail(self, x: Array, side: int, relative: bool) -> Array:
        return self._law.log_tail(x, side, relative)

    def _quantile(self, q: Array, side: int) -> Array:
        return self._law.quantile(q, side)

    def _draw(self, lower: float, upper: float, size: int, rng: np.random.Generator) -> Array:
        if lower == upper:
            return np.full(size, lower)
        if isinstance(self._distribution, Target):
            draws = self._distribution.draw_between(lower, upper, size, rng)
            if draws is not None:
                return np.asarray(draws, dtype=np.float64)
        return self._law.draw(lower, upper, size, rng)

    def _mean(self) -> float:
        return self._law.mean()

    def _log_variance(self) -> float:
        return self._law.log_variance

    def _moment(self, order: int, about: float | None) -> tuple[float, float]:
        return self._law.moment(order, about)

    def _part(self, lower: float, upper: float) -> Truncated:
        lower, upper = overlap(lower, upper, self.support())
        if lower == upper:
            return Point(self._distribution, lower)
        return Continuous(self._distribution, Law(self._law.base, lower, upper), self._law.log_mass)


class Point(Truncated):
    """The limit as the bounds meet, or a distribution that was a point already."""

    def __init__(self, distribution: Any, point: float, log_mass: float = -math.inf) -> None:
        super().__init__(distribution, point, point, log_mass)

    def entropy(self) -> float:
        return -math.inf

    def _log_density(self, x: Array) -> Array:
        return np.full(len(x), np.inf)

    def _log_tail(self, x: Array, side: int, relative: bool) -> Array:
        return np.where(side * x < side * self._lower, 0.0, -np.inf)

    def _quantile(self, q: Array, side: int) -> Array:
        return np.full(len(q), self._lower)

    def _draw(self, lower: float, upper: float, size: int, rng: np.random.Generator) -> Array:
        return np.full(size, lower)

    def _mean(self) -> float:
        return self._lower

    def _log_variance(self) -> float:
        return -math.inf

    def _moment(self, order: int, about: float | None) -> tuple[float, float]:
        return 0.0 if about is None else np.float64(self._lower - about) ** order, 0.0

    def _expectation(self, function: Callable[[Array], Array]) -> float:
        return function(np.array([self._lower])).item()

    def _part(self, lower: float, upper: float) -> Truncated:
        return Point(self._distribution, overlap(lower, upper, self.support())[0])
