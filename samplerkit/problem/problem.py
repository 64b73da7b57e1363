"""A target and a region as methods see them: matched, and reduced to their free coordinates."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.memory import dense_work, require_dense
from samplerkit.numerics.rounding import DRIFT
from samplerkit.problem.analytic_center import analytic_center
from samplerkit.problem.as_target import as_target
from samplerkit.problem.embedding import Embedding
from samplerkit.problem.extent import is_bounded
from samplerkit.problem.far_walls import nearer_parts, within_reach
from samplerkit.problem.pieces import Pieces, common_plane, list_pieces
from samplerkit.problem.reduction import reduce_region
from samplerkit.problem.restriction import RegionOnPlane, on_plane
from samplerkit.problem.statement import Statement, state
from samplerkit.problem.support_ends import on_face, require_resolution
from samplerkit.regions.base import Region, landmarks
from samplerkit.regions.constraints import Constraints
from samplerkit.targets.base import Target, form_of
from samplerkit.targets.form import UNKNOWN, Form
from samplerkit.targets.uniform import unbounded_error


@attrs.frozen(eq=False, slots=False, repr=False)
class Problem:
    """All that a method is given. Equalities have been solved: everything but `statement` is in the `dim`
    free coordinates, where the region has an interior."""

    target: Target
    statement: Statement
    """The problem in the user's coordinates."""
    embedding: Embedding | None
    """The user's x is offset + basis @ z, where z = x[free]. None if every coordinate is free."""
    hull: Constraints
    """The target's support, and the parts of the region that give their constraints."""
    opaque: tuple[Region, ...]
    """The other parts."""
    point: Array
    """Strictly inside the hull."""
    scales: Array
    """A rough range for each coordinate."""

    @property
    def dim(self) -> int:
        return self.hull.dim

    @cached_property
    def form(self) -> Form:
        """What the target is."""
        return form_of(self.target)

    @cached_property
    def region(self) -> Region:
        """The hull and the opaque parts as one."""
        hull = self.hull
        needed = not self.opaque or not hull.is_box or np.isfinite([hull.lower, hull.upper]).any()
        return reduce(Region.__and__, [hull] * bool(needed) + list(self.opaque))

    def lift(self, z: Array) -> Array:
        """A point or a stack of points, from the free coordinates to the user's."""
        return z if self.embedding is None else self.embedding.lift(z)

    def project(self, x: Any) -> Any:
        """The reverse."""
        return x if self.embedding is None else np.ascontiguousarray(x[..., self.embedding.free])

    @cached_property
    def bounded(self) -> bool:
        """Whether the hull is."""
        return is_bounded(self.hull, self.point)

    @cached_property
    def shape(self) -> tuple[Array, Array]:
        """A central point of the hull, and a factor of a guess at the covariance of the draws."""
        require_dense(self.dim, len(self.hull.row_lower))
        alpha, elliptical, embedding = self.statement.form.alpha, self.form.elliptical, self.embedding
        if alpha is not None and embedding is not None:
            moving = ~embedding.fixed
            powers = embedding.offset[moving], dense(embedding.basis[moving]), alpha[moving]
            return analytic_center(self.hull, self.point, powers=powers)
        if elliptical is not None:
            return analytic_center(self.hull, self.point, (elliptical.mean, elliptical.scale.whitener))
        # Far walls say nothing of where a density's mass lies.
        closed = self.bounded and (
            self.form.flat or next(nearer_parts(self.hull, self.point, self.scales)) is self.hull
        )
        pull = None if closed else (self.point, np.diag(1 / self.scales))
        return analytic_center(self.hull, self.point, pull)

    @cached_property
    def pieces(self) -> Pieces:
        """For a region with unions, the problem on each piece. Otherwise none."""
        pieces = list_pieces(self, _reduced)
        for piece in pieces:
            _require_proper(piece)
        return pieces


def repays_dense(problem: Problem) -> bool:
    """Whether a set-up with dense matrices costs no more than a few ordinary runs of sweeps would."""
    elliptical, hull = problem.form.elliptical, problem.hull
    entries = (
        0
        if elliptical is None
        else elliptical.scale.precision.nnz
        if elliptical.scale.is_sparse
        else hull.dim**2
    )
    sweep = 45 * hull.dim + 0.3 * entries + 2.5 * hull.A.nnz
    return dense_work(hull.dim, len(hull.row_lower)) < 3e9 + 30_000 * sweep


def require_convex(problem: Problem) -> Constraints:
    if problem.opaque:
        raise UnsupportedError("it needs a region that gives its linear and quadratic constraints")
    return problem.hull


def as_problem(target: Any, region: Any) -> Problem:
    problem = prepare(state(as_target(target), region))
    if problem.pieces and 0 < problem.pieces[0].dim < problem.dim:
        statement = problem.statement
        return prepare(state(statement.target, common_plane(problem.pieces) & statement.region))
    return problem


def prepare(statement: Statement, *, for_any_target: bool = False) -> Problem:
    """Reduce a statement. With `for_any_target`, the reduction depends on the target's support alone."""
    with one_thread(statement.hull.dim > 50):
        return _require_proper(_reduced(statement, for_any_target))


def _require_proper(problem: Problem) -> Problem:
    if problem.form.flat and not problem.opaque and not problem.bounded:
        raise unbounded_error()
    return problem


def _reduced(statement: Statement, for_any_target: bool = False) -> Problem:
    require_resolution(statement)
    hints = [] if statement.region is None else landmarks(statement.region)
    form = UNKNOWN if for_any_target and not statement.form.flat else statement.form
    embedding, hull, point, scales = reduce_region(statement.hull, hints, form)
    opaque = statement.opaque
    if embedding is not None:
        statement = on_face(statement, embedding)
        opaque = tuple(RegionOnPlane(part, embedding) for part in opaque)
    target = on_plane(statement.standard, embedding)
    if not for_any_target and (normal := form_of(target).normal) is not None:
        hull = within_reach(hull, normal, point)
    hull = attrs.evolve(hull, tolerance=0.0)  # it has an interior, so proposals are judged strictly
    return Problem(target, statement, embedding, hull, opaque, point, scales)


def prepare_around(statement: Statement, x: Array) -> Problem:
    """Like `prepare`, but quick if x is strictly inside. The problem then depends on x, so it suits only
    kernels that take no directions from its point: others would not keep the target."""
    if statement.hull.surrounds(x, DRIFT):
        return _require_proper(
            Problem(statement.standard, statement, None, statement.hull, statement.opaque, x, np.ones(len(x)))
        )
    return prepare(statement, for_any_target=True)


def retarget(problem: Problem, target: Target) -> Problem:
    """The same region, already reduced, for another target with the same support."""
    statement = attrs.evolve(problem.statement, target=target, form=form_of(target))
    statement = statement if problem.embedding is None else on_face(statement, problem.embedding)
    return attrs.evolve(problem, target=on_plane(statement.standard, problem.embedding), statement=statement)
