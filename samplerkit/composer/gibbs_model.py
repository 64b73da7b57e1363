"""A Gibbs sweep over named blocks, each of whose conditionals may depend on all the others."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeGuard, final

import attrs
import numpy as np

from samplerkit.composer.arguments import as_target
from samplerkit.composer.methods import apply_method, find_method
from samplerkit.errors import ArgumentError, SamplerkitError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.user_coordinates import violation
from samplerkit.numerics.arguments import Array, as_array, suggestion
from samplerkit.problem.problem import Problem, prepare, prepare_around, retarget, same_support, state
from samplerkit.regions.base import Region
from samplerkit.regions.box import Box, Interval
from samplerkit.results.names import spell
from samplerkit.results.result import Result
from samplerkit.runs.chain import Chain
from samplerkit.targets.base import Target


class State(dict[str, Any]):
    """The current value of each block, as `state.name` or `state["name"]`: a float or a read-only array."""

    def __getattribute__(self, name: str) -> Any:
        try:
            return self[name] if name in self else super().__getattribute__(name)
        except AttributeError:
            raise AttributeError(f"there is no block {name!r}. {suggestion(name, self)}") from None


@final
@attrs.frozen(eq=False)
class Conditional:
    """A block's distribution given the others: `target` on `region`. Each may be a function of the state.

    Draws are exact where the target has its own for the region. Otherwise they are a step of Gibbs from the
    block's current value. `method` and `options` name another method.
    """

    target: Target | Callable[[State], Any]
    region: Any = None
    method: str | None = attrs.field(default=None, kw_only=True)
    options: dict[str, Any] = attrs.field(factory=dict, kw_only=True, converter=dict)

    def __attrs_post_init__(self) -> None:
        if self.method is not None or self.options:
            find_method(self.method or "gibbs", self.options)


class _Updater:
    """Runs a `Conditional`, and keeps whatever does not change from step to step."""

    def __init__(self, conditional: Conditional) -> None:
        self.conditional = conditional
        self.method = find_method(conditional.method or "gibbs", conditional.options)
        self.fixed: Problem | None = None
        self.kernel: Kernel | None = None

    def __call__(self, values: State, name: str, rng: np.random.Generator) -> Array:
        given, x = self.conditional, np.array(values[name], dtype=np.float64).reshape(-1)
        target, region = (
            part(values) if _is_function(part) else part for part in (given.target, given.region)
        )
        target = as_target(target)
        if target.dim != len(x):
            raise ArgumentError(
                f"mismatched dimensions: its target has {target.dim} but its start has {len(x)}"
            )
        if given.method is None and not given.options:
            boxed = isinstance(region, Box | Interval) and region.dim == len(x)
            if region is None and (drawn := target.draw(1, rng)) is not None:
                return drawn
            if boxed and (drawn := target.draw_between(*_sides(region), 1, rng)) is not None:
                return drawn
        kernel = self.kernel or self._build(target, region, x)
        problem = kernel.problem  # type: ignore[attr-defined]
        if not kernel.exact and (cause := violation(problem._statement, x)) is not None:
            raise ArgumentError(
                f"its value is outside its region: {cause}. Give a start that meets every block's region."
            )
        return kernel.advance(x, 1, rng)[0]

    def _build(self, target: Target, region: Any, x: Array) -> Kernel:
        """The kernel must be the same whatever was built before, or draws would depend on the executor."""
        given, fixed = self.conditional, self.fixed
        if _is_function(given.region):
            plain = self.method[0] in ("gibbs", "latent", "aurs") and "directions" not in given.options
            problem = prepare_around(state(target, region), x) if plain else prepare(state(target, region))
        else:
            if fixed is None or not same_support(target, fixed._statement.target):
                self.fixed = fixed = prepare(state(target, region), for_any_target=True)
            problem = retarget(fixed, target)
        kernel = apply_method(problem, *self.method, given.options).kernel
        if kernel._walkers is not None:
            raise ArgumentError("an ensemble method cannot update a block")
        if not (_is_function(given.target) or _is_function(given.region)):
            self.kernel = kernel
        return kernel


def _is_function(part: Any) -> TypeGuard[Callable[[State], Any]]:
    return callable(part) and not isinstance(part, Target | Region) and not hasattr(part, "support")


def _sides(box: Any) -> tuple[Any, Any]:
    return (
        (np.asarray(box.lower).item(), np.asarray(box.upper).item())
        if box.dim == 1
        else (box.lower, box.upper)
    )


class ModelKernel(Kernel):
    """The state is all the blocks, flattened and joined."""

    def __init__(self, blocks: Mapping[str, Any], shapes: dict[str, tuple[int, ...]]) -> None:
        self.shapes = shapes
        ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        self.places = {
            name: slice(*pair) for name, pair in zip(shapes, itertools.pairwise(ends), strict=True)
        }
        self.updates = {
            name: _Updater(block) if isinstance(block, Conditional) else block
            for name, block in blocks.items()
        }

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        values = State({name: self._value(name, x[place]) for name, place in self.places.items()})
        x = np.empty(len(x))
        for name, update in self.updates.items():
            try:
                new = update(values, name, rng) if isinstance(update, _Updater) else update(values, rng)
                x[self.places[name]] = flat = self.flatten(name, new, isinstance(update, _Updater))
            except SamplerkitError as error:
                raise type(error)(f"block {name!r}: {error}") from error
            values[name] = self._value(name, flat)
        return x

    def flatten(self, name: str, value: Any, any_shape: bool = False) -> Array:
        array, shape = as_array(name, value), self.shapes[name]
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
        kernel = ModelKernel(
            self._blocks, {name: as_array(name, starts[0][name]).shape for name in self._blocks}
        )
        points = np.array(
            [np.concatenate([kernel.flatten(name, one[name]) for name in self._blocks]) for one in starts]
        )
        kept = (
            list(self._blocks)
            if record is None
            else [record]
            if isinstance(record, str)
            else list(dict.fromkeys(record))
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
