"""`a & b` and `a | b`."""

from abc import abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any, Self

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_points
from samplerkit.numerics.duck_typing import adopt, declared, require_dim
from samplerkit.regions.base import Region, Slice, landmarks, slices, why_outside
from samplerkit.regions.intervals import Intervals, as_slice, intersect, unite, within
from samplerkit.regions.lines import chords
from samplerkit.regions.membership import contains_all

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


def combination_of(region: Region) -> Region | None:
    found = declared(region, "as_combination", "slice_bounds")
    return found if isinstance(found, _Combined) and found.dim == region.dim else None


@attrs.frozen(eq=False, slots=False, repr=False)
class _Combined(Region):
    parts: tuple[Region, ...]

    vectorized = True

    @classmethod
    def of(cls, first: Region, *others: Any) -> Self:
        dim = require_dim(first)
        parts: list[Region] = []
        for region in (as_region(one, dim) for one in (first, *others)):
            if region.dim != dim:
                raise ArgumentError(
                    f"mismatched dimensions: {type(first).__name__} has {dim} "
                    f"but {type(region).__name__} has {region.dim}"
                )
            parts += region.parts if isinstance(region, cls) else [region]
        return cls(tuple(parts))

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", self.parts[0].dim)

    @staticmethod
    @abstractmethod
    def _join(first: Intervals, second: Intervals) -> Intervals: ...

    def slice_bounds(self, x: Array, i: int) -> Slice:
        point = as_points(x, self.dim)
        origin, axis = point.copy(), np.zeros(self.dim)
        origin[i], axis[i] = 0.0, 1.0
        found = (self._met(part, slices(part, point, i), origin, axis) for part in self.parts)
        return as_slice(reduce(self._join, found))

    def chord(self, x: Array, direction: Array) -> Slice | None:
        point, direction = as_points(x, self.dim), as_points(direction, self.dim)
        found = []
        for part in self.parts:
            if (intervals := chords(part, point, direction)) is None:
                return None
            found.append(self._met(part, intervals, point, direction))
        return as_slice(reduce(self._join, found))

    def as_combination(self) -> Region:
        return self

    def _met(self, part: Region, intervals: Intervals, origin: Array, direction: Array) -> Intervals:
        """Those of a part's intervals on a line that are really in it."""
        return intervals

    def _settle(self, x: Array, decisive: bool) -> Any:
        """Membership, where one part's answer `decisive` settles a point and later parts do not see it."""
        points = as_points(x, self.dim)
        rows = points.reshape(-1, self.dim)
        answers = np.full(len(rows), not decisive)
        for part in self.parts:
            if (undecided := answers != decisive).any():
                answers[undecided] = contains_all(part, rows[undecided])
        return bool(answers[0]) if points.ndim == 1 else answers.reshape(points.shape[:-1])


class Intersection(_Combined):
    _join = staticmethod(intersect)

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))

    def contains(self, x: Array) -> Any:
        return self._settle(x, False)

    def constraints(self) -> Any:
        found: list[Any] = [part.constraints() for part in self.parts]
        return None if None in found else found[0].intersected(found[1:])


class Union(_Combined):
    @staticmethod
    def _join(first: Intervals, second: Intervals) -> Intervals:
        return unite(first + second)

    def _met(self, part: Region, intervals: Intervals, origin: Array, direction: Array) -> Intervals:
        """Bounds are usually written for lines that meet the region. Here a line may miss a part."""
        return [ends for ends in intervals if part.contains(origin + within(*ends) * direction)]

    def __repr__(self) -> str:
        return f"({' | '.join(map(repr, self.parts))})"

    def contains(self, x: Array) -> Any:
        return self._settle(x, True)


@landmarks.register
def _landmarks(region: _Combined) -> list[Array]:
    return [point for part in region.parts for point in landmarks(part)]


@why_outside.register
def _why_outside(region: _Combined, x: Array) -> str:
    causes = (why_outside(part, x) for part in region.parts if not part.contains(x))
    return f"it is in no part of the union: {'; '.join(causes)}" if type(region) is Union else next(causes)


def pieces(region: Region) -> list[Region]:
    """Regions whose union is this one, found by multiplying out `&` and `|`; at most 64 of them."""
    if isinstance(region, Union):
        return [piece for part in region.parts for piece in pieces(part)][:64]
    if isinstance(region, Intersection):
        found = pieces(region.parts[0])
        for part in region.parts[1:]:
            found = [left & right for left in found for right in pieces(part)][:64]
        return found
    return [region]
