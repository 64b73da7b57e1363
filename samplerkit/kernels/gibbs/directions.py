"""The directions along which a Gibbs sampler moves."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.gibbs.circuits import circuits
from samplerkit.kernels.tuning import pilot_generator, refit
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import Matrix, Rows, as_rows, dense, identity, product
from samplerkit.problem.problem import Problem
from samplerkit.regions.constraints import Constraints

_PAIR_ROUNDS = 5


class Curves(NamedTuple):
    """Row j * ellipsoids + k is the image of direction j in ellipsoid k's coordinates."""

    images: Rows
    squares: Array


@attrs.frozen(eq=False, slots=False)
class Directions:
    """A step takes one round, at random, and moves along each of its rows. Nothing here depends on the
    target, so a Gibbs model whose target changes at every step works it out once."""

    hull: Constraints
    rounds: list[Matrix]
    factor: Array | None = None
    """If the last round is adapted in warm-up: the covariance factor whose columns it follows."""

    def tuned(self, draws: Array) -> Directions:
        if self.factor is None:
            return self
        factor = refit(self.factor, draws)
        return Directions(self.hull, [*self.rounds[:-1], factor.T], factor)

    @cached_property
    def ends(self) -> NDArray[np.int64]:
        """Round k is rows ends[k] to ends[k + 1]."""
        return np.cumsum([0, *(matrix.shape[0] for matrix in self.rounds)], dtype=np.int64)

    @cached_property
    def matrix(self) -> Matrix:
        rows = self.rounds[0] if len(self.rounds) == 1 else sparse.vstack(self.rounds, "csr")
        return dense(rows) if self.hull.dim <= 30 else rows

    @cached_property
    def rows(self) -> Rows:
        return as_rows(self.matrix, keep_zeros=not sparse.issparse(self.rounds[0]))

    @cached_property
    def slopes(self) -> Rows:
        """Of the flat walls along each direction."""
        return as_rows(product(self.matrix, self.hull.linear[0].T), keep_zeros=False)

    @cached_property
    def curves(self) -> Curves | None:
        if not (count := len(self.hull.ellipsoids)):
            return None
        images = sparse.coo_array(product(self.matrix, self.hull.curved.T))
        part = self.hull.walls.parts.searchsorted(images.col, "right") - 1
        where = images.row.astype(np.int64) * count + part, images.col
        split = sparse.csr_array((images.data, where), shape=(images.shape[0] * count, images.shape[1]))
        return Curves(as_rows(split), (split * split).sum(axis=1))


def adapted(problem: Problem) -> Directions:
    return Directions(problem.hull, [problem.shape[1].T], problem.shape[1])


def free_axes(problem: Problem, block: NDArray[np.intp] | None) -> NDArray[np.intp]:
    """The free coordinates that stand for a block of the user's."""
    embedding = problem.embedding
    if block is None or embedding is None:
        return np.arange(problem.dim) if block is None else block
    axes = np.flatnonzero(np.isin(embedding.free, block))
    if not len(axes) or not np.isin(embedding.basis[:, axes].nonzero()[0], block).all():
        raise UnsupportedError("equalities fix these coordinates, or tie them to others outside the block")
    return axes


def choose_directions(problem: Problem, name: str | None, block: NDArray[np.intp] | None) -> Directions:
    """With no name: the coordinates, and exchanges between pairs if the region limits their sum."""
    if block is not None and name not in (None, "coordinates"):
        raise ArgumentError(f"coordinates cannot be combined with directions={name!r}")
    if name == "splits":
        raise UnsupportedError("splits are for `gibbs` on a Dirichlet, with its own sampler")
    hull = problem.hull
    if block is not None:
        return Directions(hull, [identity(hull.dim)[free_axes(problem, block)]])
    if name == "whitened":
        if problem.form.elliptical is None:
            raise UnsupportedError("whitened directions need a normal or t target")
        return Directions(hull, [problem.form.elliptical.scale.factor.T])
    if name == "sparse":
        return Directions(hull, [sparse.vstack([identity(hull.dim), circuits(problem)], "csr")])
    if name == "adapted":
        return adapted(problem)
    if name == "mixed":
        return Directions(hull, [identity(hull.dim), problem.shape[1].T], problem.shape[1])
    known = vars(hull).setdefault("_directions", {})
    if name not in known:
        weights = None if name == "coordinates" else _summed(hull)
        weights = np.ones(hull.dim) if weights is None and name == "pairs" else weights
        known[name] = Directions(
            hull, [identity(hull.dim), *([] if weights is None else _exchanges(weights))]
        )
    return known[name]


def _summed(hull: Constraints) -> Array | None:
    """The weights of a constraint on a positively weighted sum of all coordinates, if there is one."""
    if hull.dim > 1 and np.isfinite(hull.lower).all():
        for i in np.flatnonzero(np.diff(hull.A.indptr) == hull.dim)[:20]:
            weights = dense(hull.A[[i]])[0]
            if (weights > 0).all() or (weights < 0).all():
                return abs(weights)
    return None


def _exchanges(weights: Array) -> list[Matrix]:
    """Random cycles through the coordinates and the remainder; each move trades between two neighbours.

    A few cycles together form an expander, which mixes about as well as all pairs at a fraction of the size.
    """
    rng, dim = pilot_generator(), len(weights)
    nodes = sparse.diags_array(weights.min() / weights, shape=(dim + 1, dim), format="csr")
    cycles = [rng.permutation(dim + 1) for _ in range(_PAIR_ROUNDS)]
    return [(nodes[cycle] - nodes[np.roll(cycle, 1)])[rng.permutation(dim + 1)] for cycle in cycles]
