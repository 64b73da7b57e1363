"""A Gibbs sweep over named blocks, each of whose conditionals may depend on all the others."""

import inspect
import itertools
import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, final

import numpy as np

from samplerkit.composer.conditional import Conditional, State, Updater
from samplerkit.errors import ArgumentError, SamplerkitError, annotate
from samplerkit.kernels.base import Kernel
from samplerkit.numerics.arguments import Array, as_array, suggestion
from samplerkit.numerics.labels import aligned, ordered_points
from samplerkit.results.names import spell
from samplerkit.results.result import Result
from samplerkit.runs.chain import Chain


class ModelKernel(Kernel):
    """The state is all the blocks, flattened and joined."""

    def __init__(self, blocks: Mapping[str, Any], start: Mapping[str, Any]) -> None:
        self.shapes = shapes = {name: as_array(name, start[name]).shape for name in blocks}
        self.labels = {name: aligned(start, {name: "x"})[1] * (len(shapes[name]) == 1) for name in blocks}
        ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        self.places = {
            name: slice(*pair) for name, pair in zip(shapes, itertools.pairwise(ends), strict=True)
        }
        self.updates = {
            name: Updater(block, self.labels[name]) if isinstance(block, Conditional) else block
            for name, block in blocks.items()
        }

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        values = State({name: self._value(name, x[place]) for name, place in self.places.items()})
        x = np.empty(len(x))
        for name, update in self.updates.items():
            try:
                new = update(values, name, rng) if isinstance(update, Updater) else update(values, rng)
                x[self.places[name]] = flat = self.flatten(name, new, isinstance(update, Updater))
            except SamplerkitError as error:
                raise type(error)(f"block {name!r}: {error}") from error
            except Exception as error:
                annotate(error, f"block {name!r}", values)
                raise
            values[name] = self._value(name, flat)
        return x

    def flatten(self, name: str, value: Any, any_shape: bool = False) -> Array:
        array, shape = as_array(name, ordered_points(name, value, self.labels[name])), self.shapes[name]
        if array.shape != shape and not (array.size == math.prod(shape) and (any_shape or array.size == 1)):
            raise ArgumentError(f"{name} must keep the shape {shape} of its start, not {array.shape}")
        return array.reshape(-1)

    def _value(self, name: str, flat: Array) -> Any:
        if not self.shapes[name]:
            return flat.item()
        view = flat.reshape(self.shapes[name]).view()
        view.flags.writeable = False
        return view


@final
class GibbsModel:
    """Blocks by name, updated in the order given.

    A block is a `Conditional`, or your own function of (state, rng) that returns its new value.
    """

    def __init__(self, /, **blocks: Any) -> None:
        if not blocks:
            raise ArgumentError("a GibbsModel needs at least one block")
        for name, block in blocks.items():
            if not (isinstance(block, Conditional) or callable(block)):
                raise ArgumentError(
                    f"block {name!r} must be a Conditional or a function of (state, rng), not {block!r:.80}"
                )
        self._blocks = blocks

    def __repr__(self) -> str:
        return f"GibbsModel({', '.join(self._blocks)})"

    def run(self, draws: int = 1000, *, start: Any, record: Any = None, **settings: Any) -> Result:
        """`start` is a dict with a value for each block, which also fixes its shape, or a list of one such
        dict a chain. `record` names the blocks to keep; all by default. The rest is as in `Chain.run`."""
        for name in settings.keys() - (known := inspect.signature(Chain.run).parameters.keys() - {"self"}):
            raise ArgumentError(f"run has no setting {name!r}. {suggestion(name, known)}")
        if not isinstance(record, Iterable | None):
            raise ArgumentError(f"record must be a list of block names, not {record!r}")
        starts = [start] if isinstance(start, Mapping) else start
        if not (
            isinstance(starts, list | tuple) and starts and all(isinstance(one, Mapping) for one in starts)
        ):
            raise ArgumentError(
                f"start must be a dict from block to value, or a list of them, not {start!r:.80}"
            )
        for one in starts:
            self._require_known("start", one)
            for name in self._blocks.keys() - one.keys():
                raise ArgumentError(f"start has no value for block {name!r}")
        kernel = ModelKernel(self._blocks, starts[0])
        points = np.array(
            [np.concatenate([kernel.flatten(name, one[name]) for name in self._blocks]) for one in starts]
        )
        kept = list(
            dict.fromkeys(self._blocks if record is None else [record] if isinstance(record, str) else record)
        )
        self._require_known("record", kept)
        names = tuple(entry for name in kept for entry in spell(name, kernel.shapes[name]))
        if not names:
            raise ArgumentError("record must name at least one block")
        columns = np.concatenate([np.arange(points.shape[1])[kernel.places[name]] for name in kept])
        reason = f"the model's blocks are {', '.join(self._blocks)}"
        if len(starts) > 1:
            settings.setdefault("chains", len(starts))
        return Chain(kernel, "gibbs", reason, names, partial(_first_states, points), None, columns).run(
            draws, **settings
        )

    def _require_known(self, argument: str, names: Any) -> None:
        for name in names:
            if name not in self._blocks:
                raise ArgumentError(
                    f"{argument} names an unknown block {name!r}. {suggestion(name, self._blocks)}"
                )


def _first_states(points: Array, chains: int, start: None, rng: np.random.Generator) -> Array:
    if len(points) not in (1, chains):
        raise ArgumentError(f"start lists {len(points)} points for {chains} chains")
    return np.array(np.broadcast_to(points, (chains, points.shape[1])))
