"""A target and a region as methods see them: matched, and reduced to their free coordinates."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array, as_array, require_bounds
from samplerkit.numerics.matrices import dense
from samplerkit.problem.analytic_center import analytic_center
from samplerkit.problem.embedding import Embedding
from samplerkit.problem.extent import is_bounded
from samplerkit.problem.reduction import reduce_region
from samplerkit.problem.restriction import Leading, OnPlane, on_plane
from samplerkit.problem.support_ends import require_mass, require_resolution
from samplerkit.regions.base import Region, require_dim
from samplerkit.regions.combined import Intersection, as_region
from samplerkit.regions.constraints import Constraints, combine, constraints
from samplerkit.targets.base import Target
from samplerkit.targets.dirichlet import Dirichlet
from samplerkit.targets.elliptical import Elliptical, as_elliptical, spread_of
from samplerkit.targets.uniform import Uniform, unbounded_error

LARGEST_DENSE = 3000
"""The dimension up to which a method may build dense square matrices that the user did not give."""


@attrs.frozen(eq=False)
class Statement:
    """The problem in the user's coordinates."""

    target: Target
    region: Region | None
    hull: Constraints
    """The target's support and equalities, and the parts of the region that give their constraints."""
    opaque: tuple[Region, ...]
    """The other parts."""


def state(target: Target, region: Any) -> Statement:
    dim = require_dim(target)
    parts: list[Region] = []
    if region is not None:
        region = as_region(region, dim)
        parts = list(region.parts) if isinstance(region, Intersection) else [region]
        if isinstance(target, Dirichlet) and region.dim == dim - 1:
            parts = [Leading(part) for part in parts]
            region = Intersection.of(*parts)
        elif region.dim != dim:
            raise ArgumentError(
                f"mismatched dimensions: the target has dimension {dim} but the region {region.dim}"
            )
    for owner, hook in [
        (target, "support"),
        (target, "equalities"),
        *((part, "constraints") for part in parts),
    ]:
        if not callable(getattr(owner, hook)):
            raise ArgumentError(f"{type(owner).__name__}.{hook} must be a method, since samplerkit calls it")
    described = [part.constraints() for part in parts]
    for part, found in zip(parts, described, strict=True):
        if found is not None and not (isinstance(found, Constraints) and found.dim == dim):
            raise ArgumentError(
                f"{type(part).__name__}.constraints() must return Constraints of its own dimension"
            )
    hull = combine([_support(target), *(found for found in described if found is not None)])
    return Statement(
        target, region, hull, tuple(p for p, found in zip(parts, described, strict=True) if found is None)
    )


def _support(target: Target) -> Constraints:
    lower, upper = (as_array("the target's support", bound, finite=False) for bound in target.support())
    if not {lower.size, upper.size} <= {1, target.dim}:
        raise ArgumentError(f"the target's support must be two numbers or two vectors of length {target.dim}")
    require_bounds(*np.broadcast_arrays(lower, upper))
    plane = target.equalities()
    return constraints(target.dim, lower, upper, plane and (np.atleast_2d(plane[0]), plane[1], plane[1]))


@attrs.frozen(eq=False, slots=False, repr=False)
class Problem:
    """What a method is given. Equalities have been solved: `target` and `region` are in the `dim` free
    coordinates, where the region has an interior, and the region includes the target's support."""

    target: Target
    _statement: Statement
    _embedding: Embedding | None
    _hull: Constraints
    _opaque: tuple[Region, ...]
    _point: Array
    """Strictly inside the hull."""
    _scales: Array

    @property
    def dim(self) -> int:
        return self._hull.dim

    @cached_property
    def region(self) -> Region:
        hull = self._hull
        needed = not self._opaque or not hull._is_box or np.isfinite([hull.lower, hull.upper]).any()
        return reduce(Region.__and__, [hull] * bool(needed) + list(self._opaque))

    def _lift(self, z: Array) -> Array:
        return z if self._embedding is None else self._embedding.lift(z)

    def _project(self, x: Any) -> Any:
        return x if self._embedding is None else np.ascontiguousarray(x[..., self._embedding.free])

    @cached_property
    def _elliptical(self) -> Elliptical | None:
        return as_elliptical(self.target)

    @cached_property
    def _bounded(self) -> bool:
        return is_bounded(self._hull, self._scales)

    @cached_property
    def _shape(self) -> tuple[Array, Array]:
        """A central point of the hull, and a factor of a guess at the covariance of the draws."""
        self._require_dense()
        whole, embedding = self._statement.target, self._embedding
        if isinstance(whole, Dirichlet) and embedding is not None:
            moving = ~embedding.fixed
            powers = embedding.offset[moving], dense(embedding.basis[moving]), whole.alpha[moving]
            return analytic_center(self._hull, self._point, powers=powers)
        if self._elliptical is not None:
            pull = self._elliptical.mean, spread_of(self._elliptical).whitener
        elif self._bounded:
            pull = None
        else:
            pull = self._point, np.diag(1 / self._scales)
        return analytic_center(self._hull, self._point, pull)

    def _require_dense(self) -> None:
        if self.dim > LARGEST_DENSE:
            raise UnsupportedError(
                f"it needs dense matrices, and the dimension {self.dim} is too large for them"
            )

    def _require_constraints(self) -> Constraints:
        if self._opaque:
            raise UnsupportedError("it needs a region that gives its linear and quadratic constraints")
        return self._hull


def same_support(first: Target, second: Target) -> bool:
    """Whether a problem prepared for one target is as good for the other."""
    if type(first) is not type(second) or first.dim != second.dim:
        return False
    mine, theirs = ((*target.support(), *(target.equalities() or ())) for target in (first, second))
    return len(mine) == len(theirs) and all(
        a is b or np.array_equal(a, b) for a, b in zip(mine, theirs, strict=True)
    )


def retarget(problem: Problem, target: Target) -> Problem:
    """The same region, already reduced, for another target with the same support."""
    old, embedding = problem._statement, problem._embedding
    statement = Statement(target, old.region, old.hull, old.opaque)
    reduced = target if embedding is None else on_plane(target, embedding)
    return Problem(
        reduced, statement, embedding, problem._hull, problem._opaque, problem._point, problem._scales
    )


def prepare_around(statement: Statement, x: Array) -> Problem:
    """Like `prepare`, but quick if x is strictly inside. The problem then depends on x, so it suits only
    kernels that take no directions from its point: others would not keep the target."""
    if _strictly_inside(statement.hull, x):
        return Problem(
            statement.target, statement, None, statement.hull, statement.opaque, x, np.ones(len(x))
        )
    return prepare(statement, for_any_target=True)


def prepare(statement: Statement, *, for_any_target: bool = False) -> Problem:
    """Reduce a statement. With `for_any_target`, the reduction depends on the target's support alone."""
    target = statement.target
    hints = [] if statement.region is None else statement.region._landmarks()
    known_scales = np.full(target.dim, np.inf)
    if not for_any_target and (elliptical := as_elliptical(target)) is not None:
        hints.append(np.array(elliptical.mean))
        known_scales = spread_of(elliptical).scales
    require_resolution(target, statement.hull)
    embedding, hull, point, scales = reduce_region(statement.hull, hints, known_scales)
    hull = attrs.evolve(hull, tolerance=0.0)  # it has an interior, so proposals are judged strictly
    opaque = statement.opaque
    if embedding is not None:
        require_mass(target, embedding)
        target = on_plane(target, embedding)
        opaque = tuple(OnPlane(part, embedding) for part in opaque)
    problem = Problem(target, statement, embedding, hull, opaque, point, scales)
    if isinstance(target, Uniform) and not opaque and not problem._bounded:
        raise unbounded_error()
    return problem


def _strictly_inside(hull: Constraints, x: Array) -> bool:
    flat, lower, upper = hull._flat
    values, margin = flat @ x, 1e-9 * (abs(flat) @ abs(x))
    return bool(((lower + margin < values) & (values < upper - margin)).all()) and hull.contains(x)
