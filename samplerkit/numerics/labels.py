"""Matching pandas objects by label. Whatever has no labels in common with the rest goes by position.

The first argument that has labels sets the order. An axis is named by a letter, as in `einsum`, and "x" is
the coordinates. Targets and regions remember the labels of that one.
"""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_points

T = TypeVar("T")

_KEY, _BY_AXIS, _SHAPE = "_coordinate_labels", "_axis_labels", "_coordinate_shape"
"""The attributes that this module gives an object, and alone reads."""

_PLAIN = frozenset({float, int, np.float64, np.ndarray})
_AXES: dict[type, Mapping[str, str]] = {}


class Labelling(NamedTuple):
    owner: str
    index: Any
    """A `pandas.Index`."""


Labels: TypeAlias = tuple[Labelling, ...]
"""What one axis is called. Arguments that were matched by position may call it differently."""


def is_labelled(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "axes")


def labels_of(owner: Any) -> Labels:
    return getattr(owner, _KEY, ())


def with_labels(owner: T, labels: Labels) -> T:
    if labels:
        vars(owner)[_KEY] = labels
    return owner


def shape_of(owner: Any) -> tuple[int, ...]:
    """Of a target's or region's coordinates. A stack has several axes, and a point lists it in C order."""
    return getattr(owner, _SHAPE, None) or (owner.dim,)


def has_labels(owner: Any) -> bool:
    return hasattr(owner, _KEY) or hasattr(owner, _BY_AXIS)


def set_shape(owner: Any, shape: tuple[int, ...]) -> None:
    members = owner.__dict__
    members["dim"], members[_SHAPE] = math.prod(shape), shape


def arranged(array: Array, owner: Any, like: Any) -> Array:
    """An array of the owner's, with its rows and columns in the order of another's."""
    if (mine := getattr(owner, _BY_AXIS, None)) and (known := getattr(like, _BY_AXIS, None)):
        for axis, letter in [(-1, "x"), (-2, "r")][: array.ndim]:
            if (order := reordering(mine.get(letter, ()), known.get(letter, ()))) is not None:
                array = array.take(order, axis)
    return array


def reordering(mine: Labels, known: Labels) -> Any:
    """The positions that put an axis in the known order. None if it stays as it is."""
    found = [order for one in mine for other in known if (order := _order(one, other)) is not None]
    if any(not np.array_equal(order, found[0]) for order in found):
        raise ArgumentError(f"the labels of {mine[0].owner} can be matched with the others' in two ways")
    return found[0] if found and (found[0] != np.arange(len(found[0]))).any() else None


def _order(mine: Labelling, other: Labelling) -> Any:
    first, second = other.index, mine.index
    if first.equals(second):
        return np.arange(len(first))
    if first.nlevels != second.nlevels or [0] in (first[:2].tolist(), second[:2].tolist()):
        return None  # pandas labels a lone number 0, and it is meant to broadcast
    lacking, extra = first[~first.isin(second)], second[~second.isin(first)]
    if len(extra) == len(second):
        return None
    if len(lacking) or len(extra):
        label, has, lacks = (
            (extra.tolist()[0], mine, other) if len(extra) else (lacking.tolist()[0], other, mine)
        )
        raise ArgumentError(
            f"the labels of {other.owner} and {mine.owner} only partly overlap: {label!r} is in "
            f"{has.owner} but not in {lacks.owner}. Give both the same labels, or use .to_numpy() to match "
            "by position."
        )
    if not (first.is_unique and second.is_unique):
        raise ArgumentError(
            f"{other.owner} and {mine.owner} have their labels in different orders, and some are repeated"
        )
    return second.get_indexer(first)


def merged(known: Labels, mine: Labels, order: Any = None) -> Labels:
    """The labels of an axis, once `mine` has been put in its order."""
    for owner, index in mine:
        index = index if order is None else index[order]
        if not any(index.equals(one.index) for one in known):
            known += (Labelling(owner, index),)
    return known


def aligned(values: Mapping[str, Any], axes: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, Labels]]:
    """The values with each axis in one order, and each axis's labels. Letters count from the last axis."""
    result: dict[str, Any] = dict(values)
    known: dict[str, Labels] = {}
    for name, letters in axes.items():
        if name not in values or not is_labelled(value := values[name]):
            continue
        letters = letters[-value.ndim :].rjust(value.ndim, "r")
        if letters == "xx" and (order := reordering(*(_side(name, value, k) for k in (1, 0)))) is not None:
            value = value.take(order, axis=1)
        for letter in dict.fromkeys(letters):
            sides = [k for k, one in enumerate(letters) if one == letter]
            mine = sum((_side(name, value, k) for k in sides), ())
            if len({len(one.index) for one in mine}) > 1:
                break  # not square, as its own check will say
            order = reordering(mine, known.get(letter, ()))
            known[letter] = merged(known.get(letter, ()), mine, order)
            for k in sides if order is not None else ():
                value = value.take(order, axis=k)
        result[name] = value
    return result, known


def _side(name: str, value: Any, axis: int) -> Labels:
    owner = name if value.ndim == 1 else f"the {('rows', 'columns')[axis]} of {name}"
    return (Labelling(owner, value.axes[axis]),)


def by_label(**axes: str) -> Callable[[type[T]], type[T]]:
    """Have a class align these arguments, and remember the labels of its coordinates."""

    def decorate(kind: Any) -> Any:
        build, signature = kind.__init__, inspect.signature(kind.__init__)

        @functools.wraps(build)
        def __init__(self: Any, *values: Any, **named: Any) -> None:
            for value in (*values, *named.values()) if named else values:
                if type(value) not in _PLAIN and is_labelled(value):
                    given, labels = aligned(signature.bind(self, *values, **named).arguments, axes)
                    build(**given)
                    with_labels(
                        self, tuple(one for one in labels.get("x", ()) if (len(one.index),) == shape_of(self))
                    )
                    vars(self)[_BY_AXIS] = labels
                    return
            build(self, *values, **named)

        kind.__init__, _AXES[kind] = __init__, axes
        return kind

    return decorate


def in_order(shape: T, known: Labels) -> T:
    """An attrs class with `by_label`, with its coordinates in the known order."""
    if (order := reordering(mine := labels_of(shape), known)) is None:
        return shape
    changes = {}
    for name, letters in _AXES[type(shape)].items():
        changes[name] = getattr(shape, name)
        for axis in (k for k, letter in enumerate(letters) if letter == "x"):
            changes[name] = changes[name][order] if axis == 0 else changes[name][:, order]
    return with_labels(attrs.evolve(shape, **changes), merged((), mine, order))  # type: ignore[misc]


def ordered_points(name: str, points: Any, known: Labels) -> Any:
    """A Series, or a DataFrame with a point in each row, in the known order."""
    if not (known and is_labelled(points)) or (len(known[0].index) == 1 and points.ndim == 1):
        return points
    order = reordering(_side(name, points, points.ndim - 1), known)
    return points if order is None else points.take(order, axis=points.ndim - 1)


def points_for(owner: Any, x: Any) -> Array:
    """`x` as a point or points of a target or region."""
    return as_points(x if type(x) is np.ndarray else ordered_points("x", x, labels_of(owner)), owner.dim)


def leading(labels: Labels) -> Labels:
    """Without the last coordinate."""
    return tuple(Labelling(f"the leading coordinates of {owner}", index[:-1]) for owner, index in labels)
