"""Which of many points a region contains."""

import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import asked
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.callbacks import Callback, CallError, Calls, as_callback, call, prepare_calls, replay
from samplerkit.numerics.duck_typing import declared
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.regions.base import Region


def contains_all(region: Region, points: Array) -> NDArray[np.bool_]:
    """Whether the region contains each row of `points`."""
    if region.vectorized:
        return np.asarray(asked(region.contains, "contains", points), dtype=bool).reshape(len(points))
    if (callback := slice_callback(region)) is None or callback.address is None:
        return np.array([bool(asked(region.contains, "contains", x)) for x in points], dtype=bool)
    return compiled_contains(callback, points)


def compiled_contains(callback: Callback, points: Array) -> NDArray[np.bool_]:
    inside, calls = np.empty(len(points), dtype=bool), prepare_calls([callback], callback.dim)
    try:
        _mark(np.array(points, dtype=np.float64, order="C"), calls, inside)
    except CallError:
        pass
    else:
        return inside
    raise replay([callback], calls, lambda k, x, i: None)


def slice_callback(region: Region) -> Callback | None:
    return as_callback(declared(region, "compiled_slice_bounds", "slice_bounds"), region.dim, is_slice=True)


@inlined
def in_every_slice(calls: Calls, k: int) -> bool:
    """Whether the region of callback k contains `calls.point`."""
    for i in range(calls.table[k, 1]):
        lower, upper = call(calls, k, i)
        if not lower <= calls.point[i] <= upper:
            return False
    return True


@compiled
def _mark(points: Array, calls: Calls, inside: NDArray[np.bool_]) -> None:
    for n in range(len(points)):
        for i in range(points.shape[1]):
            calls.point[i] = points[n, i]
        inside[n] = in_every_slice(calls, 0)
