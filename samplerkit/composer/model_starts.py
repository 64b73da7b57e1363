"""Starts for the blocks of a Gibbs model that were given none."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from samplerkit.composer.conditional import Conditional, State
from samplerkit.composer.model_kernel import as_value, blame
from samplerkit.composer.updater import Updater
from samplerkit.draws.normal import truncated_normal
from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import as_array
from samplerkit.numerics.labels import labels_of, shape_of
from samplerkit.regions.box import Box
from samplerkit.targets.base import form_of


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

    def __iter__(self) -> Iterator[str]:
        """With this, `**state` goes through `__getitem__`."""
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def completed(
    blocks: Mapping[str, Any], start: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    """Draw each missing block as soon as those that it reads have values.

    Where all that are left wait for each other, one with a fixed box stands somewhere in it meanwhile. Its
    shape and support are then only a guess, so whatever goes wrong is put down to the missing start.
    """
    missing, found, guessed = [name for name in blocks if name not in start], dict(start), list[str]()
    values = _Partial(dict.fromkeys(missing))
    for name in start if missing else ():
        values[name] = _as_held(name, start[name])
    while waiting := [name for name in missing if name not in found]:
        for name in waiting:
            try:
                value = _draw(blocks[name], values, rng)
            except _NotYetError:
                continue
            except Exception as error:
                if guessed:
                    raise _no_start(
                        guessed[0], f"a point of its box did not suit block {name!r}: {error}"
                    ) from error
                blame(error, name, values)
                raise
            if value is None:
                raise _no_start(name, "it is not drawn exactly")
            if name in guessed and np.size(value) != np.size(values[name]):
                raise _no_start(name, "its box does not tell its shape")
            found[name], values[name] = value, _as_held(name, value)
        if not any(name in found for name in waiting):
            boxes: Any = {
                name: getattr(blocks[name], "region", None) for name in waiting if name not in guessed
            }
            if not (
                name := next(
                    (name for name, box in boxes.items() if isinstance(box, Box) and box.dim > 1), ""
                )
            ):
                raise _no_start(
                    waiting[0], f"it cannot be drawn until one of {', '.join(waiting)} has a value"
                )
            values[name] = truncated_normal(0.5, 0.1, boxes[name].lower, boxes[name].upper, rng=rng)
            guessed.append(name)
    return found


def _no_start(name: str, cause: str) -> ArgumentError:
    return ArgumentError(f"start has no value for block {name!r}, and {cause}")


def _as_held(name: str, value: Any) -> Any:
    array = as_array(name, value)
    return as_value(array, array.shape)


def _draw(block: Any, values: State, rng: np.random.Generator) -> Any:
    """With the target's labels, if it has any."""
    if not isinstance(block, Conditional):
        return block(values, rng)
    updater = Updater(block)
    target, region = updater.parts(values)
    if (flat := updater.without_kernel(target, region, None, rng)) is None:
        return None
    if labels := labels_of(target):
        return type(labels[0].index.to_series())(flat, labels[0].index)
    form = form_of(target)
    is_number = shape_of(target) == (1,) and (form.family or not form.elliptical)
    return flat.reshape(() if is_number else shape_of(target))
