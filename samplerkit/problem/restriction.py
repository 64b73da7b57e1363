"""A user's region seen from other coordinates."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.covariance import from_precision, from_whitener
from samplerkit.numerics.matrices import dense, identity
from samplerkit.problem.embedding import Embedding
from samplerkit.regions.base import Region, Slice, chords, contains_all, slices
from samplerkit.regions.constraints import Constraints, constraints
from samplerkit.regions.intervals import as_slice
from samplerkit.targets.base import Target, log_densities, log_density_at
from samplerkit.targets.elliptical import Elliptical, as_elliptical
from samplerkit.targets.uniform import Uniform


@attrs.frozen(eq=False, slots=False)
class Leading(Region):
    """A region on all coordinates but the last: a Dirichlet's remainder."""

    region: Region

    vectorized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", self.region.dim + 1)

    def slice_bounds(self, x: Array, i: int) -> Slice:
        if i < self.region.dim:
            return self.region.slice_bounds(x[:-1], i)
        return as_slice([(-math.inf, math.inf)] if self.contains(x) else [])

    def chord(self, x: Array, direction: Array) -> Slice | None:
        return chords(self.region, x[:-1], direction[:-1])

    def contains(self, x: Array) -> Any:
        return self.region.contains(x[:-1]) if x.ndim == 1 else contains_all(self.region, x[:, :-1])

    def constraints(self) -> Constraints | None:
        if (inner := self.region.constraints()) is None:
            return None
        drop_last = identity(self.dim)[:-1]
        return constraints(
            self.dim,
            np.append(inner.lower, -np.inf),
            np.append(inner.upper, np.inf),
            (inner.A @ drop_last, inner.row_lower, inner.row_upper),
            [(matrix @ drop_last, center) for matrix, center in inner.ellipsoids],
        )

    def _landmarks(self) -> list[Array]:
        return [np.append(point, 1 - point.sum()) for point in self.region._landmarks()]

    def _violation(self, x: Array) -> str:
        return self.region._violation(x[:-1])


@attrs.frozen(eq=False, slots=False)
class OnPlane(Region):
    """A region in the free coordinates of a plane."""

    region: Region
    embedding: Embedding

    vectorized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.embedding.free))

    def slice_bounds(self, x: Array, i: int) -> Slice:
        if self._alone[i]:
            return slices(self.region, self.embedding.lift(x), int(self.embedding.free[i]))
        found = chords(self.region, self.embedding.lift(x), self.embedding.basis[:, [i]].toarray()[:, 0])
        if found is None:
            raise UnsupportedError(
                "equalities make the coordinates move together, and the region has no `chord`"
            )
        return [(x[i] + lower, x[i] + upper) for lower, upper in found]

    def chord(self, x: Array, direction: Array) -> Slice | None:
        return chords(self.region, self.embedding.lift(x), self.embedding.basis @ direction)

    def contains(self, x: Array) -> Any:
        lifted = self.embedding.lift(np.asarray(x))
        return self.region.contains(lifted) if lifted.ndim == 1 else contains_all(self.region, lifted)

    @cached_property
    def _alone(self) -> Any:
        """For each free coordinate, whether the region sees no other coordinate move with it."""
        seen = self.embedding.basis[:-1] if isinstance(self.region, Leading) else self.embedding.basis
        return (np.diff(seen.tocsc().indptr) == 1) & (self.embedding.free < seen.shape[0])


def on_plane(target: Target, embedding: Embedding) -> Target:
    """The normal, t and uniform families are closed under restriction, and so keep their fast methods."""
    if not len(embedding.free):
        return Embedded(target, embedding)
    if (elliptical := as_elliptical(target)) is not None:
        return restrict(elliptical, embedding)
    return Uniform(len(embedding.free)) if isinstance(target, Uniform) else Embedded(target, embedding)


@attrs.frozen(eq=False, slots=False)
class Embedded(Target):
    target: Target
    embedding: Embedding

    vectorized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.embedding.free))

    def log_density(self, x: Array) -> Any:
        lifted = self.embedding.lift(np.asarray(x))
        return log_density_at(self.target, lifted) if lifted.ndim == 1 else log_densities(self.target, lifted)

    def conditional(self, x: Array, i: int) -> Target | None:
        pointers = self.embedding.columns.pointers
        if pointers[i + 1] - pointers[i] > 1:  # other coordinates move with this one
            return None
        return self.target.conditional(self.embedding.lift(x), self.embedding.free[i])

    def along(self, x: Array, direction: Array) -> Target | None:
        return self.target.along(self.embedding.lift(x), self.embedding.basis @ direction)


def restrict(target: Elliptical, embedding: Embedding) -> Elliptical:
    """The distribution of z whose density is proportional to the target's at offset + basis @ z."""
    spread, basis, gap = target._spread, embedding.basis, target.mean - embedding.offset
    if spread.is_sparse:
        from scipy.sparse.linalg import spsolve

        reduced = from_precision("precision", basis.T @ spread.precision @ basis)
        return Elliptical(spsolve(reduced.precision.tocsc(), basis.T @ (spread.precision @ gap)), reduced)
    whitener, white_gap = spread.whitener @ dense(basis), spread.whitener @ gap
    orthogonal, triangle = np.linalg.qr(whitener)
    mean = np.linalg.solve(triangle, orthogonal.T @ white_gap)
    df = target.df + spread.rank - len(mean)
    if df < math.inf:  # the plane's distance from the centre widens a t
        whitener = whitener * math.sqrt(df / (target.df + np.sum((whitener @ mean - white_gap) ** 2)))
    return Elliptical(mean, from_whitener(whitener), df)
