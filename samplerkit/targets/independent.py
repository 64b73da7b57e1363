"""What the normal, gamma and beta share: two parameters, each a number or a vector."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from samplerkit.draws.broadcasting import Family
from samplerkit.numerics.arguments import Array, as_array, as_vector, broadcast, checked
from samplerkit.numerics.labels import points_for
from samplerkit.targets.base import Target
from samplerkit.targets.form import Form


def parameter(*, positive: bool, default: Any = attrs.NOTHING) -> Any:
    """A field that holds a float, or a vector with one entry for each coordinate."""
    return checked(_as_parameter, default, positive=positive)


def _as_parameter(name: str, value: Any, *, positive: bool) -> float | Array:
    least = 0.0 if positive else -math.inf
    if isinstance(value, float) and least < value < math.inf:  # spares Gibbs steps the array checks
        return float(value)
    array = as_array(name, value, positive=positive)
    return array.item() if array.size == 1 else as_vector(name, array)


class Independent(Target):
    """Independent coordinates from one family."""

    vectorized = True
    normalized = True

    _family: ClassVar[Family]

    @property
    def _parameters(self) -> tuple[Any, Any]:
        first, second = self._family.names
        return getattr(self, first), getattr(self, second)

    @abstractmethod
    def _log_densities(self, x: Array) -> Array:
        """The log density of each coordinate."""

    def __attrs_post_init__(self) -> None:
        first, second = self._parameters
        dim = 1
        if not (isinstance(first, float) and isinstance(second, float)):
            dim = broadcast(
                **{
                    name: np.asarray(value)
                    for name, value in zip(self._family.names, (first, second), strict=True)
                }
            )[0].size
        object.__setattr__(self, "dim", dim)

    def log_density(self, x: Array) -> Any:
        with np.errstate(all="ignore"):
            return self._log_densities(points_for(self, x)).sum(axis=-1)

    def conditional(self, x: Array, i: int) -> Self:
        if self.dim == 1:
            return self
        return type(self)(*(p if isinstance(p, float) else p[i] for p in self._parameters))

    def standard_form(self) -> Form:
        return Form(target=self, family=self._family.name, parameters=self._parameters)

    def independent_coordinates(self) -> list[Target]:
        return [self.conditional(np.empty(0), i) for i in range(self.dim)]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.draw_between(*self.support(), size, rng)

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array:
        first, second = self._parameters
        if size == self.dim == 1 and isinstance(lower, float) and isinstance(upper, float):  # a Gibbs step
            return np.array(self._family.draw(first, second, lower, upper, None, rng), ndmin=2)
        return self._family.draw(first, second, lower, upper, (size, self.dim), rng)
