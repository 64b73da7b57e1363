"""Bounds on single coordinates."""

from typing import Any, final

import attrs
import numpy as np

from samplerkit.numerics.arguments import as_number, as_vector, broadcast, checked, require_bounds
from samplerkit.regions.combined import FROM_SCIPY
from samplerkit.regions.constraints import Constraints, Convex, constraints


@final
@attrs.frozen(eq=False, slots=False)
class Box(Convex):
    """lower <= x <= upper. One of the two may be a single number; equal bounds fix a coordinate."""

    lower: Any = checked(as_vector, finite=False)
    upper: Any = checked(as_vector, finite=False)

    def __attrs_post_init__(self) -> None:
        lower, upper = broadcast(lower=self.lower, upper=self.upper)
        require_bounds(lower, upper)
        vars(self).update(lower=lower, upper=upper, dim=len(lower))

    def _describe(self) -> Constraints:
        return constraints(self.dim, self.lower, self.upper)


@final
@attrs.frozen(eq=False, slots=False)
class Interval(Convex):
    """lower <= x <= upper in one dimension."""

    lower: float = checked(as_number, -np.inf, finite=False)
    upper: float = checked(as_number, np.inf, finite=False)

    dim = 1

    def __attrs_post_init__(self) -> None:
        require_bounds(self.lower, self.upper)

    def slice_bounds(self, x: Any, i: int) -> tuple[float, float]:
        return self.lower, self.upper

    def _describe(self) -> Constraints:
        return constraints(1, self.lower, self.upper)


# As in SciPy, single numbers bound every coordinate.
FROM_SCIPY["Bounds"] = lambda given, dim: Box(
    np.full(dim, given.lb) if np.size(given.lb) == 1 else given.lb, given.ub
)
