"""What the log density returned at each draw, kept as further columns: its value, then its blobs."""

import itertools
import math
from typing import Any, TypeAlias

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array

Shapes: TypeAlias = tuple[tuple[int, ...], ...]
"""That of the log density, which is (), and of each blob. Empty if nothing is kept."""


def shapes_of(output: Any) -> Shapes:
    parts = output if isinstance(output, tuple) else (output,)
    return tuple(_as_numbers(part).shape for part in parts)


def width_of(shapes: Shapes) -> int:
    return sum(map(math.prod, shapes))


def as_columns(outputs: list[Any], shapes: Shapes) -> Array:
    if not outputs:
        return np.empty((0, width_of(shapes)))
    try:
        if len(shapes) == 1:
            return np.array(
                [one[0] if type(one) is tuple and len(one) == 1 else one for one in outputs], dtype=np.float64
            ).reshape(len(outputs), 1)
        parts = zip(zip(*outputs, strict=True), shapes, strict=True)
        return np.hstack(
            [
                np.array(part, dtype=np.float64).reshape(len(outputs), math.prod(shape))
                for part, shape in parts
            ]
        )
    except (TypeError, ValueError):
        other = next((one for one in outputs if shapes_of(one) != shapes), outputs[0])
        raise ArgumentError(
            f"the log density's blobs must keep the shapes {list(shapes[1:])}, but it returned {other!r:.120}"
        ) from None


def split_columns(columns: Array, shapes: Shapes) -> list[Array]:
    """Columns of shape (chains, draws, width) as the log density and each blob."""
    ends = itertools.pairwise(np.cumsum([0, *map(math.prod, shapes)]))
    return [
        columns[..., a:b].reshape(*columns.shape[:2], *shape)
        for (a, b), shape in zip(ends, shapes, strict=True)
    ]


def joined(blobs: list[Array]) -> Any:
    """As emcee gives them: one as it is, and several along a third axis. If their shapes differ, as
    fields."""
    if len(blobs) < 2:
        return blobs[0] if blobs else None
    if len({blob.shape for blob in blobs}) == 1:
        return np.stack(blobs, axis=2)
    fields = np.empty(
        blobs[0].shape[:2], [(f"blob_{k}", "f8", blob.shape[2:]) for k, blob in enumerate(blobs)]
    )
    for k, blob in enumerate(blobs):
        fields[f"blob_{k}"] = blob
    return fields


def _as_numbers(blob: Any) -> Array:
    try:
        return np.asarray(np.nan if blob is None else blob).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise ArgumentError(
            f"a blob must be real numbers, since results are saved without pickle, not {blob!r:.80}"
        ) from None
