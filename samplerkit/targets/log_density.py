"""A target given as a bare function."""

from collections.abc import Callable
from typing import Any, final

import attrs
from numba.extending import is_jitted

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, checked
from samplerkit.numerics.memory import as_size
from samplerkit.targets.base import Target
from samplerkit.targets.split import Split


@final
@attrs.frozen(eq=False, slots=False)
class LogDensity(Target):
    """`function(x)` gives the log density, up to a constant, at a point of shape (dim,).

    With `vectorized=True` it must also take a stack of points, (n, dim). In one dimension, `split=` gives
    the same density as a `Split`, for the methods "latent" and "aurs".
    """

    function: Callable[[Array], Any] = attrs.field()
    dim: int = checked(as_size, 1)
    vectorized: bool = attrs.field(default=False, kw_only=True)
    _split: Split | None = attrs.field(default=None, kw_only=True, alias="split")

    @function.validator
    def _check(self, _: object, function: object) -> None:
        if not callable(function):
            raise ArgumentError(f"function must be callable, not {function!r:.80}")

    @_split.validator
    def _check_split(self, _: object, split: object) -> None:
        if split is not None and not isinstance(split, Split):
            raise ArgumentError(f"split must be a Split, not {split!r:.80}")
        if split is not None and self.dim != 1:
            raise ArgumentError(f"split describes one dimension, but dim is {self.dim}")

    def log_density(self, x: Array) -> Any:
        return self.function(x)

    def compiled_log_density(self) -> Any:
        return self.function if is_jitted(self.function) else None

    def split(self, lower: float, upper: float) -> Split | None:
        return self._split
