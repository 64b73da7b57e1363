"""A region known only by a test of membership."""

from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array, as_array, as_function, as_points, checked
from samplerkit.numerics.memory import as_size
from samplerkit.regions.base import Region, why_outside
from samplerkit.regions.combined import FROM_SCIPY, leaves, resized
from samplerkit.regions.leading import as_given


@final
@attrs.frozen(eq=False, slots=False, repr=False)
class Indicator(Region):
    """The points at which `contains(x)` is true. With `vectorized=True` it is given stacks of points, (n,
    dim)."""

    _test: Callable[[Array], Any] = attrs.field(alias="contains")
    dim: int = checked(as_size)
    vectorized: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        as_function("contains", self._test)

    def __repr__(self) -> str:
        return f"Indicator({getattr(self._test, '__name__', 'contains')}, {self.dim})"

    def slice_bounds(self, x: Array, i: int) -> Any:
        raise UnsupportedError("an Indicator can tell whether it contains a point, but not its slices")

    def contains(self, x: Array) -> Any:
        points = as_points(x, self.dim)
        rows = np.array(points).reshape(-1, self.dim)
        found = np.asarray(self._test(rows) if self.vectorized else [self._test(row) for row in rows])
        if found.size != len(rows) or (found.size and found.dtype.kind not in "biu"):
            raise ArgumentError(f"contains must give one True or False for each point, not {found!r:.80}")
        return found.astype(bool).reshape(points.shape[:-1])[()]


@why_outside.register
def _why_outside(region: Indicator, x: Array) -> str:
    return f"{region} does not contain it"


def lacks_slices(region: Region) -> bool:
    return any(isinstance(as_given(leaf), Indicator) for leaf in leaves(region))


def _from_nonlinear(given: Any, dim: int) -> Region:
    lower, upper = (
        as_array(f"NonlinearConstraint.{side}", getattr(given, side), finite=False) for side in ("lb", "ub")
    )
    if (lower == upper).any():
        raise UnsupportedError("a NonlinearConstraint with lb equal to ub has no volume to draw from")

    def nonlinear_constraint(x: Array) -> bool:
        values = np.asarray(given.fun(x))
        return bool(((lower <= values) & (values <= upper)).all())

    return _in_any_dimension(nonlinear_constraint, dim)


def _in_any_dimension(test: Callable[[Array], Any], dim: int) -> Indicator:
    region = Indicator(test, dim)
    vars(region)["_any"] = test
    return region


@resized.register
def _resized(region: Indicator, dim: int) -> Indicator:
    return _in_any_dimension(vars(region)["_any"], dim) if "_any" in vars(region) else region


FROM_SCIPY["NonlinearConstraint"] = _from_nonlinear
