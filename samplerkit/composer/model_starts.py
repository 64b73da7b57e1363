"""Starts for the blocks of a Gibbs model that were given none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from samplerkit.composer.conditional import Conditional, State
from samplerkit.composer.model_kernel import as_value, blame
from samplerkit.composer.updater import Updater
from samplerkit.draws.normal import truncated_normal
from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.labels import shape_of
from samplerkit.regions.box import Box


class _NotYetError(BaseException):
    """A block without a value was read. No `except Exception` in the user's function may swallow this."""


class _Partial(State):
    """With None for each block that has no value yet."""

    def __getitem__(self, name: str) -> Any:
        if (value := super().__getitem__(name)) is None:
            raise _NotYetError
        return value

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name in self else super().__getattribute__(name)


def completed(
    blocks: Mapping[str, Any], start: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    """Draw each missing block as soon as those that it reads have values.

    Where all that are left wait for each other, one whose fixed box tells its shape stands somewhere in that
    box until it can be drawn.
    """
    missing, drawn = [name for name in blocks if name not in start], dict[str, Any]()
    values = _Partial(dict.fromkeys(missing))
    for name in start if missing else ():
        array = as_array(name, start[name])
        values[name] = as_value(array, array.shape)
    while len(drawn) < len(missing):
        waiting = [name for name in missing if name not in drawn]
        for name in waiting:
            try:
                found = _draw(blocks[name], values, rng)
            except _NotYetError:
                continue
            except Exception as error:
                blame(error, name, values)
                raise
            if found is None:
                raise ArgumentError(f"start has no value for block {name!r}, which is not drawn exactly")
            drawn[name] = values[name] = as_value(found, found.shape)
        if any(name in drawn for name in waiting):
            continue
        boxes: Any = {
            name: getattr(blocks[name], "region", None) for name in waiting if dict.get(values, name) is None
        }
        name = next((name for name, box in boxes.items() if isinstance(box, Box) and box.dim > 1), "")
        if not name:
            raise ArgumentError(
                f"start has no value for block {waiting[0]!r}, and it cannot be drawn before "
                f"{'it has' if len(waiting) == 1 else 'one of ' + ', '.join(waiting) + ' has'} one"
            )
        values[name] = truncated_normal(0.0, 1.0, boxes[name].lower, boxes[name].upper, rng=rng)
    return {**start, **drawn}


def _draw(block: Any, values: State, rng: np.random.Generator) -> Array | None:
    if not isinstance(block, Conditional):
        return as_array("its value", block(values, rng))
    updater = Updater(block)
    target, region = updater.parts(values)
    if (flat := updater.without_kernel(target, region, None, rng)) is None:
        return None
    return as_array("its value", flat).reshape(shape_of(target) if target.dim > 1 else ())
