"""A target and a region in the user's coordinates, checked and matched."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array, as_array, require_bounds
from samplerkit.numerics.duck_typing import require_dim
from samplerkit.numerics.labels import Labels, is_labelled, labels_of, leading, merged, ordered_points
from samplerkit.numerics.rounding import CANCELLED, DRIFT, ULPS
from samplerkit.problem.null_space import reconciled
from samplerkit.regions.base import Region, why_outside
from samplerkit.regions.box import Interval, broadcast_boxes
from samplerkit.regions.combined import as_region, conjuncts, fitted, map_leaves
from samplerkit.regions.constraints import Constraints, constraints, describe_row
from samplerkit.regions.leading import Leading
from samplerkit.regions.membership import contains_all
from samplerkit.regions.walls import broken_wall, chord_through, inside_walls
from samplerkit.targets.base import Target, flat_support, form_of, is_discrete
from samplerkit.targets.form import Form


@attrs.frozen(eq=False)
class Statement:
    """The problem as the user gave it. `hull` and `opaque` are as in `Problem`."""

    target: Target
    form: Form
    region: Region | None
    hull: Constraints
    opaque: tuple[Region, ...]
    labels: Labels = ()

    def in_order(self, name: str, points: Any) -> Any:
        """The user's points, matched by label. A Dirichlet's may lack the last coordinate."""
        short = self.form.alpha is not None and is_labelled(points) and points.shape[-1] < self.target.dim
        return ordered_points(name, points, leading(self.labels) if short else self.labels)

    @property
    def standard(self) -> Target:
        """The built-in that the target says it is, or else the target."""
        return self.target if self.form.target is None else self.form.target

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Whether each point is in the region and the target's support, but for rounding."""
        good = inside_walls(self.hull.walls, np.array(points, dtype=np.float64, order="C"), DRIFT)
        for part in self.opaque:
            if good.any():
                good[good] = contains_all(part, points[good])
        return good

    def violation(self, x: Array) -> str | None:
        """Which constraint `x` breaks by more than rounding, if any."""
        wall = broken_wall(self.hull.walls, x, CANCELLED)
        if wall < 0 and all(part.contains(x) for part in self.opaque):
            return None
        if self.region is not None and not self.region.contains(x):
            return why_outside(self.region, x)
        if wall >= len(self.hull.linear[1]):
            return "it is outside a ball or ellipsoid"
        return f"the target needs {describe_row(self.hull, wall)}"


def state(target: Target, region: Any) -> Statement:
    dim = require_dim(target)
    _require_methods(target, "support", "equalities")
    form, labels = form_of(target), labels_of(target)
    if dim > 1 and is_discrete(target):
        raise UnsupportedError(
            "an array of discrete distributions is drawn by its own rvs, or as a block on a Box"
        )
    if region is not None:
        region = broadcast_boxes(as_region(region, dim), target)
        if form.alpha is not None and region.dim == dim - 1:
            region = map_leaves(fitted(region, dim - 1, leading(labels)), Leading)
        elif (region := fitted(region, dim, labels)).dim != dim:
            raise ArgumentError(
                f"mismatched dimensions: the target has dimension {dim} but the region {region.dim}"
            )
        labels = merged(labels, labels_of(region))
        region = map_leaves(region, _with_end_points) if is_discrete(target) else region
    parts = conjuncts(region)
    described = [constraints_of(part) for part in parts]
    found = [one for one in described if one is not None]
    if found and form.family is None and form.elliptical and form.elliptical.scale.null_rows is not None:
        hull = reconciled(form.elliptical, found[0].intersected(found[1:]))
    else:
        hull = _support(form.target or target).intersected(found)
    opaque = tuple(part for part, one in zip(parts, described, strict=True) if one is None)
    return Statement(target, form, region, hull, opaque, labels)


def _with_end_points(region: Region) -> Region:
    """For a count, an end that was computed must not round past a value. One that was given is exact."""
    if (found := constraints_of(region)) is None or found.is_box:
        return region
    lower, upper = chord_through(found.general_walls, np.zeros(1), np.ones(1), False)
    error = 4 * ULPS * max([abs(end) for end in (lower, upper) if math.isfinite(end)], default=0)
    lower, upper = max(lower - error, found.lower.item()), min(upper + error, found.upper.item())
    return Interval(lower, upper) if lower <= upper else region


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
    lower, upper = (as_array("the target's support", bound, finite=False) for bound in flat_support(target))
    if not {lower.size, upper.size} <= {1, target.dim}:
        raise ArgumentError(f"the target's support must be two numbers or two vectors of length {target.dim}")
    require_bounds(*np.broadcast_arrays(lower, upper))
    plane = target.equalities()
    return constraints(target.dim, lower, upper, plane and (np.atleast_2d(plane[0]), plane[1], plane[1]))


def intrinsic_dim(target: Target) -> int:
    plane = target.equalities()
    if plane is None:
        return target.dim - int(np.broadcast_to(np.equal(*flat_support(target)), target.dim).sum())
    rows = np.atleast_2d(plane[0])
    return target.dim - int(np.linalg.matrix_rank(rows / abs(rows).max(axis=0, initial=1e-300)))
