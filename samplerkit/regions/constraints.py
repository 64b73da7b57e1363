"""Linear and quadratic constraints: the one description from which the convex shapes get their methods."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, final

import attrs
import numpy as np
from scipy import sparse

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.labels import points_for
from samplerkit.numerics.matrices import Matrix, Rows, as_rows, identity
from samplerkit.numerics.rounding import ROUNDING
from samplerkit.regions.base import Region, why_outside
from samplerkit.regions.walls import Walls, broken_wall, chord_through, inside_walls, is_clear


class Convex(Region):
    """A shape that needs only to list its constraints."""

    vectorized = True

    @abstractmethod
    def _describe(self) -> Constraints: ...

    @cached_property
    def _constraints(self) -> Constraints:
        return self._describe()

    def constraints(self) -> Constraints:
        return self._constraints

    def slice_bounds(self, x: Array, i: int) -> tuple[float, float]:
        origin, axis = points_for(self, x).copy(), np.zeros(self.dim)
        origin[i], axis[i] = 0.0, 1.0
        return chord_through(self._constraints.walls, origin, axis, True)

    def chord(self, x: Array, direction: Array) -> tuple[float, float]:
        x, direction = (np.array(points_for(self, vector)) for vector in (x, direction))
        return chord_through(self._constraints.walls, x, direction, True)

    def contains(self, x: Array) -> Any:
        points = points_for(self, x)
        inside = inside_walls(
            self._constraints.walls,
            np.array(points, order="C").reshape(-1, self.dim),
            self._constraints.tolerance,
        )
        return bool(inside[0]) if points.ndim == 1 else inside.reshape(points.shape[:-1])


@final
@attrs.frozen(eq=False, slots=False, repr=False)
class Constraints(Convex):
    """A convex region, as `Region.constraints` returns it. Get one from the built-in shapes.

    lower <= x <= upper; row_lower <= A @ x <= row_upper; and |M @ x - c| <= 1 for each (M, c) in
    `ellipsoids`. The matrices are SciPy CSR arrays.
    """

    lower: Array
    upper: Array
    A: sparse.csr_array
    row_lower: Array
    row_upper: Array
    ellipsoids: tuple[tuple[sparse.csr_array, Array], ...]
    tolerance: float = ROUNDING

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.lower))

    def __repr__(self) -> str:
        return f"Constraints(dim={self.dim}, rows={len(self.row_lower)}, ellipsoids={len(self.ellipsoids)})"

    def _describe(self) -> Constraints:
        return self

    @cached_property
    def is_box(self) -> bool:
        return not len(self.row_lower) and not self.ellipsoids

    @cached_property
    def linear(self) -> tuple[sparse.csr_array, Array, Array]:
        """All linear constraints as rows with their two sides, the bounds on coordinates first."""
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        return (
            _stack([identity(self.dim)[bounded], self.A], self.dim),
            np.concatenate([self.lower[bounded], self.row_lower]),
            np.concatenate([self.upper[bounded], self.row_upper]),
        )

    @cached_property
    def halfspaces(self) -> tuple[sparse.csr_array, Array, Any]:
        """(G, h) with G @ x <= h, and the row of `linear` that each comes from."""
        flat, lower, upper = self.linear
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
        rows = _stack([flat[above], -flat[below]], self.dim)
        return rows, np.concatenate([upper[above], -lower[below]]), np.concatenate([above, below])

    @cached_property
    def curved(self) -> sparse.csr_array:
        return _stack([matrix for matrix, _ in self.ellipsoids], self.dim)

    @cached_property
    def walls(self) -> Walls:
        """In the order of `linear`, but built without SciPy's checks, since a region may change at every
        step."""
        general, bounded = (
            self.general_walls,
            np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)),
        )
        flat = Rows(
            np.concatenate([np.arange(len(bounded), dtype=np.uint32), general.flat.pointers + len(bounded)]),
            np.concatenate([bounded.astype(np.uint32), general.flat.indices]),
            np.concatenate([np.ones(len(bounded)), general.flat.values]),
        )
        lower, upper = (
            np.concatenate([self.lower[bounded], general.lower]),
            np.concatenate([self.upper[bounded], general.upper]),
        )
        return general._replace(flat=flat, lower=lower, upper=upper)

    @cached_property
    def general_walls(self) -> Walls:
        """Without the bounds on coordinates."""
        centers = [center for _, center in self.ellipsoids]
        parts = np.array([0, *itertools.accumulate(map(len, centers))], dtype=np.int64)
        sides = self.row_lower.copy(), self.row_upper.copy()
        return Walls(as_rows(self.A), *sides, as_rows(self.curved), np.concatenate([[], *centers]), parts)

    def surrounds(self, x: Array, margin: float) -> bool:
        """Whether x is inside, and off each flat wall by more than this share of its terms."""
        return is_clear(self.walls, np.array(x, dtype=np.float64), margin) and (
            not self.ellipsoids or self.contains(x)
        )

    def intersected(self, others: Sequence[Constraints]) -> Constraints:
        if not others:
            return self
        parts = [self, *others]
        return Constraints(
            np.array([part.lower for part in parts], dtype=np.float64).max(axis=0),
            np.array([part.upper for part in parts], dtype=np.float64).min(axis=0),
            _stack([part.A for part in parts], self.dim),
            np.concatenate([part.row_lower for part in parts]),
            np.concatenate([part.row_upper for part in parts]),
            sum((part.ellipsoids for part in parts), ()),
        )

    def slice_bounds(self, x: Array, i: int) -> tuple[float, float]:
        if self.is_box and self.dim == 1:
            return self.lower.item(), self.upper.item()
        return super().slice_bounds(x, i)


def constraints(
    dim: int,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    rows: tuple[Matrix, Any, Any] | None = None,
    ellipsoids: Sequence[tuple[Matrix, Array]] = (),
) -> Constraints:
    """Constraints from whichever kinds a shape has. `rows` is (A, row_lower, row_upper)."""
    matrix, row_lower, row_upper = rows or (_no_rows(dim), 0.0, 0.0)
    count = matrix.shape[0]
    return Constraints(
        np.full(dim, lower, dtype=np.float64),
        np.full(dim, upper, dtype=np.float64),
        matrix if isinstance(matrix, sparse.csr_array) else _compressed(matrix),
        np.full(count, row_lower, dtype=np.float64),
        np.full(count, row_upper, dtype=np.float64),
        tuple((sparse.csr_array(matrix), center) for matrix, center in ellipsoids),
    )


@why_outside.register
def _why_outside(region: Convex, x: Array) -> str:
    whole, name = region.constraints(), type(region).__name__
    wall = broken_wall(whole.walls, np.array(x), ROUNDING)
    flat, lower, _ = whole.linear
    if wall >= len(lower):
        return f"it is outside {name}"
    return f"{name} needs {describe_row(whole, wall)}, but that is {(flat @ x)[wall]}"


def describe_row(whole: Constraints, i: int) -> str:
    """Row i of the linear constraints, as a reader would write it."""
    flat, lower, upper = whole.linear
    row = flat[[i]]
    terms = [
        f"{a:+g} x[{j}]".replace("+1 ", "+").replace("-1 ", "-")
        for a, j in zip(row.data, row.indices, strict=True)
    ]
    text = " ".join(terms if len(terms) <= 6 else [*terms[:3], "...", terms[-1]]).removeprefix("+") or "0"
    text = text.replace(" +", " + ").replace(" -", " - ")
    if lower[i] == upper[i]:
        text = f"{text} = {lower[i]}"
    else:
        text = " <= ".join(
            [f"{lower[i]}"] * bool(lower[i] > -np.inf) + [text] + [f"{upper[i]}"] * bool(upper[i] < np.inf)
        )
    number = i - (len(lower) - len(whole.row_lower))
    return text if number < 0 else f"{text} (row {number})"


def _compressed(matrix: Matrix) -> sparse.csr_array:
    if type(matrix) is not np.ndarray:
        return sparse.csr_array(matrix)
    rows, columns = matrix.nonzero()  # a quarter of SciPy's time, for a small matrix
    pointers = rows.searchsorted(np.arange(len(matrix) + 1))
    kind = np.int32 if matrix.size < 2**31 else np.int64
    return sparse.csr_array(
        (matrix[rows, columns], columns.astype(kind), pointers.astype(kind)), shape=matrix.shape
    )


def _stack(matrices: Sequence[sparse.csr_array], dim: int) -> sparse.csr_array:
    filled = [matrix for matrix in matrices if matrix.shape[0]]
    if len(filled) > 1:
        return sparse.vstack(filled, format="csr")
    return filled[0] if filled else _no_rows(dim)


@lru_cache(maxsize=64)
def _no_rows(dim: int) -> sparse.csr_array:
    return sparse.csr_array((0, dim))
