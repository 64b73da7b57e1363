"""A target and a region restricted to a plane, in its free coordinates."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.covariance import from_precision, from_whitener
from samplerkit.numerics.matrices import dense
from samplerkit.problem.embedding import Embedding
from samplerkit.regions.base import Region, Slice, slices
from samplerkit.regions.leading import as_given
from samplerkit.regions.lines import chords
from samplerkit.regions.membership import contains_all
from samplerkit.targets.base import Target, form_of
from samplerkit.targets.elliptical import EllipticalTarget
from samplerkit.targets.evaluation import log_densities, log_density_at
from samplerkit.targets.form import Elliptical
from samplerkit.targets.uniform import Uniform


@attrs.frozen(eq=False, slots=False)
class RegionOnPlane(Region):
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
        seen = self.embedding.basis[: as_given(self.region).dim]
        return (np.diff(seen.tocsc().indptr) == 1) & (self.embedding.free < seen.shape[0])


def on_plane(target: Target, embedding: Embedding | None) -> Target:
    """The normal, t and uniform families are closed under restriction, and so keep their fast methods."""
    if embedding is None:
        return target
    form, dim = form_of(target), len(embedding.free)
    if dim and form.elliptical is not None:
        return _restrict(form.elliptical, embedding)
    return Uniform(dim) if dim and form.flat else TargetOnPlane(target, embedding)


@attrs.frozen(eq=False, slots=False)
class TargetOnPlane(Target):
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


def _restrict(target: Elliptical, embedding: Embedding) -> Target:
    """The distribution of z whose density is proportional to the target's at offset + basis @ z."""
    scale, basis, gap = target.scale, embedding.basis, target.mean - embedding.offset
    if scale.is_sparse:
        from scipy.sparse.linalg import spsolve

        reduced = from_precision("precision", basis.T @ scale.precision @ basis)
        return EllipticalTarget(
            spsolve(reduced.precision.tocsc(), basis.T @ (scale.precision @ gap)), reduced
        )
    whitener, white_gap = scale.whitener @ dense(basis), scale.whitener @ gap
    orthogonal, triangle = np.linalg.qr(whitener)
    mean = np.linalg.solve(triangle, orthogonal.T @ white_gap)
    df = target.df + scale.rank - len(mean)
    if df < math.inf:  # the plane's distance from the centre widens a t
        whitener = whitener * math.sqrt(df / (target.df + np.sum((whitener @ mean - white_gap) ** 2)))
    return EllipticalTarget(mean, from_whitener(whitener), df)
