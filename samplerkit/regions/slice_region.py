"""A region given by two functions."""

from collections.abc import Callable
from typing import Any, final

import attrs
from numba.extending import is_jitted

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, checked
from samplerkit.numerics.memory import as_size
from samplerkit.regions.base import Region


@final
@attrs.frozen(eq=False, slots=False)
class SliceRegion(Region):
    """`lower(x, i)` and `upper(x, i)` bound x[i] given the other coordinates. They must not read x[i]."""

    lower: Callable[[Array, int], float]
    upper: Callable[[Array, int], float]
    dim: int = checked(as_size)

    def __attrs_post_init__(self) -> None:
        for name, function in {"lower": self.lower, "upper": self.upper}.items():
            if not callable(function):
                raise ArgumentError(f"{name} must be a function of (x, i), not {function!r:.80}")

    def slice_bounds(self, x: Array, i: int) -> tuple[Any, Any]:
        return self.lower(x, i), self.upper(x, i)

    def compiled_slice_bounds(self) -> Any:
        return (self.lower, self.upper) if is_jitted(self.lower) and is_jitted(self.upper) else None
