"""A sweep over a Gibbs model's blocks, and the values that it starts from."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samplerkit.composer.conditional import Conditional, State
from samplerkit.composer.updater import Updater
from samplerkit.errors import ArgumentError, SamplerkitError, annotate
from samplerkit.kernels.base import Batched
from samplerkit.numerics.arguments import Array, Counts, as_array
from samplerkit.numerics.labels import aligned, ordered_points

_LARGEST_TUNED = 500


class ModelKernel(Batched):
    """The state is all the blocks, flattened and joined."""

    def __init__(self, blocks: Mapping[str, Any], start: Mapping[str, Any]) -> None:
        self.shapes = shapes = {name: as_array(name, start[name]).shape for name in blocks}
        self.labels = {
            name: aligned(start, {name: "x"})[1].get("x", ()) * (len(shapes[name]) == 1) for name in blocks
        }
        ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        self.places = {
            name: slice(*pair) for name, pair in zip(shapes, itertools.pairwise(ends), strict=True)
        }
        self.updates: dict[str, Any] = {
            name: Updater(block, self.labels[name]) if isinstance(block, Conditional) else block
            for name, block in blocks.items()
        }
        values = self._values(x := self.point(start))
        self.learners = [
            name
            for name, update in self.updates.items()
            if isinstance(update, Updater)
            and math.prod(shapes[name]) <= _LARGEST_TUNED
            and update.learns(values, x[self.places[name]])
        ]
        self.watched = self.columns(self.learners)

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        # The C library gives freed memory back to the system until it has seen a larger block freed. Taking
        # it again at every step would cost more than the draws.
        np.empty(min(16 * len(x), 4_000_000))
        values, points = self._values(x), np.empty((steps, len(x)))
        plan = [(name, update, self.places[name], self.shapes[name]) for name, update in self.updates.items()]
        for point in points:
            for name, update, place, shape in plan:
                try:
                    if type(update) is Updater:
                        point[place] = update(values, x[place], rng)
                    else:
                        point[place] = self._flatten(name, update(values, rng))
                except Exception as error:
                    blame(error, name, values)
                    raise
                values[name] = as_value(point[place], shape)
            x = point
        return points, {}

    def tune(self, draws: Array) -> ModelKernel:
        if not self.learners:
            return self
        other, start = copy.copy(self), 0
        other.updates = dict(self.updates)
        for name in self.learners:
            stop = start + math.prod(self.shapes[name])
            other.updates[name], start = self.updates[name].tuned(draws[..., start:stop]), stop
        return other

    def point(self, values: Mapping[str, Any]) -> Array:
        return np.concatenate([self._flatten(name, values[name]) for name in self.shapes])

    def columns(self, names: list[str]) -> NDArray[np.intp]:
        parts = [np.arange(self.places[name].start, self.places[name].stop) for name in names]
        return np.concatenate([np.arange(0), *parts])

    def _flatten(self, name: str, value: Any) -> Array:
        array, shape = as_array(name, ordered_points(name, value, self.labels[name])), self.shapes[name]
        if array.shape != shape and not array.size == math.prod(shape) == 1:
            raise ArgumentError(f"{name} must keep the shape {shape} of its start, not {array.shape}")
        return array.reshape(-1)

    def _values(self, x: Array) -> State:
        return State({name: as_value(x[place], self.shapes[name]) for name, place in self.places.items()})


def as_value(flat: Array, shape: tuple[int, ...]) -> Any:
    """As the state holds it."""
    if not shape:
        return flat.item()
    view = flat.reshape(shape)
    view.setflags(write=False)
    return view


def blame(error: Exception, name: str, values: State) -> None:
    """Say which block raised."""
    if isinstance(error, SamplerkitError):
        raise type(error)(f"block {name!r}: {error}") from error
    annotate(error, f"block {name!r}", values)
