"""Linear constraints."""

from typing import Any, final

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import as_array, checked, require_bounds
from samplerkit.numerics.labels import by_label
from samplerkit.numerics.matrices import as_matrix
from samplerkit.regions.combined import FROM_SCIPY
from samplerkit.regions.constraints import Constraints, Convex, constraints


@final
@by_label(A="rx", lower="r", upper="r")
@attrs.frozen(eq=False, slots=False)
class Polytope(Convex):
    """lower <= A @ x <= upper. Equal sides make an equality. `A` may be a SciPy sparse matrix."""

    A: Any = checked(as_matrix)
    lower: Any = checked(as_array, -np.inf, finite=False)
    upper: Any = checked(as_array, np.inf, finite=False)

    def __attrs_post_init__(self) -> None:
        count, dim = self.A.shape
        for name, side in {"lower": self.lower, "upper": self.upper}.items():
            if side.shape not in [(), (count,)]:
                raise ArgumentError(
                    f"mismatched dimensions: A has {count} rows but {name} has shape {side.shape}"
                )
            vars(self)[name] = full = np.full(count, side)
            full.setflags(write=False)
        require_bounds(self.lower, self.upper)
        object.__setattr__(self, "dim", dim)

    def _describe(self) -> Constraints:
        return constraints(self.dim, rows=(self.A, self.lower, self.upper))


FROM_SCIPY["LinearConstraint"] = lambda given, dim: Polytope(given.A, given.lb, given.ub)
