"""Draws held in memory."""

import math

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.memory import require_memory


def require_room_for_draws(shape: tuple[int, ...]) -> None:
    advice = "Pass checkpoint= to stream them to disk, or keep fewer with thin=."
    require_memory(8 * math.prod(shape), f"draws of shape {shape}, which is (chains, draws, dim),", advice)


def allocate(shape: tuple[int, ...]) -> Array:
    require_room_for_draws(shape)
    try:
        return np.empty(shape)
    except MemoryError:
        raise ArgumentError(
            f"draws of shape {shape} do not fit in memory. Pass checkpoint= to stream them to disk."
        ) from None
