"""`a & b` and `a | b`."""

import itertools
import operator
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, reduce, singledispatch
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.duck_typing import adopt, declared, require_dim
from samplerkit.numerics.labels import Labels, in_order, labels_of, merged, points_for, with_labels
from samplerkit.regions.base import Region, Slice, landmarks, slices, why_outside
from samplerkit.regions.intervals import as_slice, intersect, unite, within
from samplerkit.regions.lines import chords
from samplerkit.regions.membership import contains_all
from samplerkit.regions.wall_sets import WallSets, fill_chords, join_walls, mark_members

FROM_SCIPY: dict[str, Callable[[Any, int], Region]] = {}
"""For a class in `scipy.optimize`, how it becomes a region of some dimension. The shapes add themselves."""


def as_region(value: Any, dim: int) -> Region:
    """A Region, from one or from SciPy's constraints. A list is an intersection."""
    if isinstance(value := adopt(value, Region), Region):
        require_dim(value)
        return value if (combination := combination_of(value)) is None else combination
    from scipy import optimize

    for name, convert in FROM_SCIPY.items():
        if isinstance(value, getattr(optimize, name)):
            return convert(value, dim)
    if isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        return Intersection.of(*(as_region(part, dim) for part in value))
    raise ArgumentError(
        f"region must be a samplerkit Region, or SciPy's {' or '.join(FROM_SCIPY)}, not {value!r:.80}"
    )


@singledispatch
def resized(region: Region, dim: int) -> Region:
    """In another dimension, if it is a region that fits any."""
    return region


def fitted(region: Region, dim: int, labels: Labels = ()) -> Region:
    """In this dimension if it fits any, and with its coordinates in the order of these labels."""
    if region.dim != dim:
        other = map_leaves(region, lambda leaf: resized(leaf, dim))
        return other if all(leaf.dim == dim for leaf in leaves(other)) else region
    if not (labels and labels_of(region)):
        return region
    other = map_leaves(region, lambda leaf: in_order(leaf, labels))
    return other if other is region else with_labels(other, reduce(merged, map(labels_of, leaves(other)), ()))


def for_points(region: Region, x: Any) -> Region:
    shape = np.shape(x)
    return fitted(region, shape[-1]) if shape and shape[-1] not in (0, region.dim) else region


def combination_of(region: Region) -> Region | None:
    if isinstance(region, _Combined):
        return region
    found = declared(region, "as_combination", "slice_bounds")
    return found if isinstance(found, _Combined) and found.dim == region.dim else None


@attrs.frozen(eq=False, slots=False, repr=False)
class _Combined(Region):
    parts: tuple[Region, ...]

    vectorized = True

    @classmethod
    def of(cls, first: Region, *others: Any) -> Self:
        regions = [as_region(one, require_dim(first)) for one in (first, *others)]
        widest = max(regions, key=lambda region: region.dim)
        parts: list[Region] = []
        labels: Labels = ()
        for region in regions:
            region = fitted(region, widest.dim, labels)
            if region.dim != widest.dim:
                one, other = sorted([region, widest], key=lambda one: one is not regions[0])
                raise ArgumentError(
                    f"mismatched dimensions: {type(one).__name__} has {one.dim} "
                    f"but {type(other).__name__} has {other.dim}"
                )
            parts += region.parts if isinstance(region, cls) else [region]
            labels = merged(labels, labels_of(region))
        return with_labels(cls(tuple(parts)), labels)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", self.parts[0].dim)

    def as_combination(self) -> Region:
        return self

    def slice_bounds(self, x: Array, i: int) -> Slice:
        point = points_for(self, x)
        origin, axis = point.copy(), np.zeros(self.dim)
        origin[i], axis[i] = 0.0, 1.0
        return self._on_line(origin, axis, lambda part: slices(part, point, i))

    def chord(self, x: Array, direction: Array) -> Slice | None:
        point, direction = (np.array(points_for(self, vector)) for vector in (x, direction))
        return self._on_line(point, direction, lambda part: chords(part, point, direction))

    def contains(self, x: Array) -> Any:
        if (wider := for_points(self, x)) is not self:
            return wider.contains(x)
        points = points_for(self, x)
        answers = self._contains_rows(points.reshape(-1, self.dim))
        return bool(answers[0]) if points.ndim == 1 else answers.reshape(points.shape[:-1])

    @abstractmethod
    def _on_line(self, origin: Array, direction: Array, ask: Callable[[Region], Any]) -> Slice | None:
        """`ask` gives a part's intervals on that line, or None."""

    @abstractmethod
    def _contains_rows(self, rows: Array) -> NDArray[np.bool_]: ...


class Intersection(_Combined):
    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))

    def constraints(self) -> Any:
        found = [part.constraints() for part in self.parts]
        return None if None in found else found[0].intersected(found[1:])

    def _on_line(self, origin: Array, direction: Array, ask: Callable[[Region], Any]) -> Slice | None:
        found = [ask(part) for part in self.parts]
        return None if None in found else as_slice(reduce(intersect, found))

    def _contains_rows(self, rows: Array) -> NDArray[np.bool_]:
        inside = np.ones(len(rows), dtype=bool)
        for part in self.parts:  # a later part does not see what an earlier one rules out
            if inside.any():
                inside[inside] = contains_all(part, rows[inside])
        return inside


class Union(_Combined):
    """Its convex parts are asked all at once, so there may be thousands."""

    def __repr__(self) -> str:
        return f"({' | '.join(map(repr, self.parts))})"

    def memberships(self, rows: Array) -> NDArray[np.bool_]:
        """Whether each part contains each point: (parts, points)."""
        inside, (convex, _, others) = np.empty((len(self.parts), len(rows)), dtype=bool), self._sorted
        inside[convex] = self._convex_memberships(rows)
        for k in others:
            inside[k] = contains_all(self.parts[k], rows)
        return inside

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.intp], WallSets | None, list[int]]:
        """The parts that give their constraints, their walls, and the other parts."""
        found = [part.constraints() for part in self.parts]
        walls, missing = (
            [one.walls for one in found if one is not None],
            np.array([one is None for one in found]),
        )
        return (
            np.flatnonzero(~missing),
            join_walls(walls) if walls else None,
            np.flatnonzero(missing).tolist(),
        )

    def _convex_memberships(self, rows: Array) -> NDArray[np.bool_]:
        convex, sets, _ = self._sorted
        inside = np.empty((len(convex), len(rows)), dtype=bool)
        if sets is not None:
            mark_members(sets, np.array(rows, dtype=np.float64, order="C"), inside)
        return inside

    def _on_line(self, origin: Array, direction: Array, ask: Callable[[Region], Any]) -> Slice | None:
        convex, sets, others = self._sorted
        ends = np.empty((len(convex), 2))
        if sets is not None:
            fill_chords(sets, origin, direction, ends)
        found = [(lower, upper) for lower, upper in ends[ends[:, 0] <= ends[:, 1]].tolist()]
        for part in (self.parts[k] for k in others):
            if (intervals := ask(part)) is None:
                return None
            # Bounds are usually written for lines that meet the region. Here a line may miss a part.
            found += [pair for pair in intervals if part.contains(origin + within(*pair) * direction)]
        return as_slice(unite(found))

    def _contains_rows(self, rows: Array) -> NDArray[np.bool_]:
        chunks = np.array_split(rows, 1 + len(rows) * len(self.parts) // 2**22)
        inside = np.concatenate([self._convex_memberships(chunk).any(axis=0) for chunk in chunks])
        for k in self._sorted[2]:
            if not inside.all():
                inside[~inside] = contains_all(self.parts[k], rows[~inside])
        return inside


@landmarks.register
def _landmarks(region: _Combined) -> list[Array]:
    return [point for part in region.parts for point in landmarks(part)]


@why_outside.register
def _why_outside(region: _Combined, x: Array) -> str:
    causes = (why_outside(part, x) for part in region.parts if not part.contains(x))
    if isinstance(region, Intersection):
        return next(causes)
    return (
        "it is in no part of the union: "
        + "; ".join(itertools.islice(causes, 5))
        + "; ..." * (len(region.parts) > 5)
    )


def map_leaves(region: Region, change: Callable[[Region], Region]) -> Region:
    """The same combination of changed regions."""
    if not isinstance(region, _Combined):
        return change(region)
    parts = tuple(map_leaves(part, change) for part in region.parts)
    return region if all(map(operator.is_, parts, region.parts)) else type(region)(parts)


def leaves(region: Region) -> list[Region]:
    return (
        [leaf for part in region.parts for leaf in leaves(part)]
        if isinstance(region, _Combined)
        else [region]
    )


def conjuncts(region: Region | None) -> list[Region]:
    """The regions of which this one is the intersection."""
    return [] if region is None else list(region.parts) if isinstance(region, Intersection) else [region]
