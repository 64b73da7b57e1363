"""What the normal, gamma and beta share: two parameters, each a number or an array."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from samplerkit.draws.broadcasting import Family
from samplerkit.numerics.arguments import (
    Array,
    as_stack,
    checked,
    common_shape,
)
from samplerkit.numerics.labels import points_for, set_shape, shape_of
from samplerkit.targets.base import Target
from samplerkit.targets.form import Form


def parameter(*, positive: bool, default: Any = attrs.NOTHING) -> Any:
    """A field that holds a float, or an array with one entry for each coordinate."""
    return checked(_as_parameter, default, positive=positive)


def _as_parameter(name: str, value: Any, *, positive: bool) -> float | Array:
    least = 0.0 if positive else -math.inf
    if (
        isinstance(value, float) or type(value) is int
    ) and least < value < 1e308:  # spares Gibbs steps the array checks
        return float(value)
    array = as_stack(name, value, positive=positive)
    return array.item() if array.size == 1 else array


class Independent(Target):
    """Independent coordinates from one family."""

    vectorized = True
    normalized = True

    _family: ClassVar[Family]

    _parameters: tuple[Any, Any]
    """Each a float, or flat with an entry for each coordinate."""

    @abstractmethod
    def _log_densities(self, x: Array) -> Array:
        """The log density of each coordinate."""

    def __attrs_post_init__(self) -> None:
        names = self._family.names
        first, second = getattr(self, names[0]), getattr(self, names[1])
        parameters: tuple[Any, ...] = first, second
        if type(first) is float or type(second) is float:
            shape = getattr(second if type(first) is float else first, "shape", (1,))
        else:
            shape = common_shape(**dict(zip(names, parameters, strict=True)))
        if len(shape) > 1:
            parameters = tuple(
                p if isinstance(p, float) else (p if p.shape == shape else np.broadcast_to(p, shape)).ravel()
                for p in parameters
            )
        vars(self)["_parameters"] = parameters
        set_shape(self, shape)

    def log_density(self, x: Array) -> Any:
        points = points_for(self, x)
        with np.errstate(all="ignore"):
            terms = self._log_densities(points.reshape(*points.shape[:-1], *shape_of(self)))
        return terms.reshape(points.shape).sum(axis=-1)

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
        if size == 1 and _is_plain(lower, self.dim) and _is_plain(upper, self.dim):  # a Gibbs step
            return self._family.draw_once(first, second, lower, upper, self.dim, rng)
        return self._family.draw(first, second, lower, upper, (size, self.dim), rng)


def _is_plain(bound: Any, dim: int) -> bool:
    return isinstance(bound, float) or (
        type(bound) is np.ndarray and bound.shape == (dim,) and bound.dtype == float
    )
