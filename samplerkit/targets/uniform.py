"""The flat density."""

from typing import Any, final

import attrs
import numpy as np

from samplerkit.errors import UnboundedError
from samplerkit.numerics.arguments import Array, as_points, checked
from samplerkit.numerics.memory import as_size
from samplerkit.targets.base import Target
from samplerkit.targets.form import Form


@final
@attrs.frozen(eq=False, slots=False)
class Uniform(Target):
    """Uniform on whatever bounded region it is given."""

    dim: int = checked(as_size)

    vectorized = True

    def log_density(self, x: Array) -> Any:
        return np.zeros(as_points(x, self.dim).shape[:-1])[()]

    def conditional(self, x: Array, i: int) -> Target:
        return _LINE

    def along(self, x: Array, direction: Array) -> Target:
        return _LINE

    def standard_form(self) -> Form:
        return Form(target=self, flat=True)

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array:
        width = upper - lower
        if not (
            width < np.inf
            if isinstance(width, float)
            else np.count_nonzero(np.isfinite(width)) == np.size(width)
        ):
            raise unbounded_error()
        return lower + width * rng.random((size, self.dim))


def unbounded_error() -> UnboundedError:
    return UnboundedError("the region is unbounded, so there is no uniform distribution on it")


_LINE = Uniform(1)
