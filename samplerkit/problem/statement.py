"""A target and a region in the user's coordinates, checked and matched."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array, require_bounds
from samplerkit.numerics.duck_typing import adopt, require_dim
from samplerkit.regions.base import Region, why_outside
from samplerkit.regions.combined import Intersection, as_region
from samplerkit.regions.constraints import Constraints, constraints, describe_row
from samplerkit.regions.leading import Leading
from samplerkit.regions.membership import contains_all
from samplerkit.regions.walls import broken_wall, inside_walls
from samplerkit.targets.base import Target, form_of
from samplerkit.targets.form import Form
from samplerkit.univariate.truncate import truncate


@attrs.frozen(eq=False)
class Statement:
    """The problem as the user gave it. `hull` and `opaque` are as in `Problem`."""

    target: Target
    form: Form
    region: Region | None
    hull: Constraints
    opaque: tuple[Region, ...]

    @property
    def standard(self) -> Target:
        """The built-in that the target says it is, or else the target."""
        return self.target if self.form.target is None else self.form.target

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Whether each point is in the region and the target's support, but for rounding."""
        good = inside_walls(self.hull.walls, np.array(points, dtype=np.float64, order="C"), 1e-9)
        for part in self.opaque:
            if good.any():
                good[good] = contains_all(part, points[good])
        return good

    def violation(self, x: Array) -> str | None:
        """Which constraint `x` breaks by more than rounding, if any."""
        wall = broken_wall(self.hull.walls, x, 1e-12)
        if wall < 0 and all(part.contains(x) for part in self.opaque):
            return None
        if self.region is not None and not self.region.contains(x):
            return why_outside(self.region, x)
        if wall >= len(self.hull.linear[1]):
            return "it is outside a ball or ellipsoid"
        return f"the target needs {describe_row(self.hull, wall)}"


def as_target(target: Any) -> Target:
    """A Target, from one or from a one-dimensional SciPy distribution."""
    if isinstance(target := adopt(target, Target), Target):
        return target
    if hasattr(target, "support") and not isinstance(target, type):
        return truncate(target)
    hint = "; wrap a function in LogDensity(function, dim)" if callable(target) else ""
    raise ArgumentError(
        f"target must be a Target or a one-dimensional SciPy distribution, not {target!r:.80}{hint}"
    )


def state(target: Target, region: Any) -> Statement:
    dim, parts = require_dim(target), list[Region]()
    _require_methods(target, "support", "equalities")
    form = form_of(target)
    if region is not None:
        region = as_region(region, dim)
        parts = list(region.parts) if isinstance(region, Intersection) else [region]
        if form.alpha is not None and region.dim == dim - 1:
            parts = [Leading(part) for part in parts]
            region = Intersection.of(*parts)
        elif region.dim != dim:
            raise ArgumentError(
                f"mismatched dimensions: the target has dimension {dim} but the region {region.dim}"
            )
    described = [constraints_of(part) for part in parts]
    hull = _support(form.target or target).intersected([found for found in described if found is not None])
    opaque = tuple(part for part, found in zip(parts, described, strict=True) if found is None)
    return Statement(target, form, region, hull, opaque)


def constraints_of(region: Region) -> Constraints | None:
    _require_methods(region, "constraints")
    found = region.constraints()
    if found is not None and not (isinstance(found, Constraints) and found.dim == region.dim):
        raise ArgumentError(
            f"{type(region).__name__}.constraints() must return Constraints of its own dimension"
        )
    return found


def _require_methods(owner: Any, *names: str) -> None:
    for name in names:
        if not callable(getattr(owner, name)):
            raise ArgumentError(f"{type(owner).__name__}.{name} must be a method, since samplerkit calls it")


def _support(target: Target) -> Constraints:
    lower, upper = (as_array("the target's support", bound, finite=False) for bound in target.support())
    if not {lower.size, upper.size} <= {1, target.dim}:
        raise ArgumentError(f"the target's support must be two numbers or two vectors of length {target.dim}")
    require_bounds(*np.broadcast_arrays(lower, upper))
    plane = target.equalities()
    return constraints(target.dim, lower, upper, plane and (np.atleast_2d(plane[0]), plane[1], plane[1]))


def intrinsic_dim(target: Target) -> int:
    plane = target.equalities()
    if plane is None:
        return target.dim
    rows = np.atleast_2d(plane[0])
    return target.dim - int(np.linalg.matrix_rank(rows / abs(rows).max(axis=0, initial=1e-300)))
