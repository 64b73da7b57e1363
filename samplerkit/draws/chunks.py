"""Broadcast arrays of any size and type, a bounded piece at a time, on several cores."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.cores import usable_cores
from samplerkit.numerics.stream import Stream, new_stream

CHUNK = 2**14
"""Entries at a time. Each chunk has a stream of its own, so a seed's draws depend on this number."""

_CHUNKS_A_THREAD = 4
"""With fewer, starting the thread costs more than it saves."""


def read_chunk(arrays: Sequence[Any], shape: tuple[int, ...], start: int, stop: int) -> Array:
    """Entries `start` to `stop` of each array, broadcast to `shape` and flattened, as rows of float64."""
    rows, size = np.empty((len(arrays), stop - start)), math.prod(shape)
    for i, array in enumerate(arrays):
        if array.size == 1:
            rows[i] = array.item()
        elif array.size == size and (array.ndim == 1 or array.flags.c_contiguous):
            rows[i] = (array if array.ndim == 1 else array.reshape(-1))[start:stop]
        else:
            _read_block(np.broadcast_to(array, shape), start, rows[i])
    return rows


def _read_block(array: Any, start: int, out: Array) -> None:
    """Copy `array.flat[start : start + out.size]`, much faster than `flat` does, by whole rows."""
    width = array[0].size
    first, skip = divmod(start, width)
    if skip:
        head = min(width - skip, out.size)
        _read_block(array[first], skip, out[:head])
        first, out = first + 1, out[head:]
    whole, tail = divmod(out.size, width)
    out[: whole * width].reshape(whole, *array.shape[1:])[...] = array[first : first + whole]
    if tail:
        _read_block(array[first + whole], 0, out[-tail:])


def for_each_chunk(
    work: Callable[[int, int, Stream], bool], size: int, rng: np.random.Generator, chunk: int = CHUNK
) -> bool:
    """Call `work(start, stop, stream)` over range(size), until it returns False. Whether it never did.

    The streams are seeded in the chunks' order, so the result does not depend on the number of threads.
    """
    if size <= chunk:
        return work(0, size, new_stream(rng))
    starts, lock, halted = iter(range(0, size, chunk)), threading.Lock(), threading.Event()

    def take_chunks() -> bool:
        try:
            while not halted.is_set():
                with lock:
                    if (start := next(starts, None)) is None:
                        break
                    stream = new_stream(rng)
                if not work(start, min(start + chunk, size), stream):
                    return False
            return True
        finally:  # also after an error or Ctrl-C, which only this thread sees
            halted.set()

    threads = min(usable_cores(), size // (chunk * _CHUNKS_A_THREAD))
    if threads <= 1:
        return take_chunks()
    with ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = [pool.submit(take_chunks) for _ in range(threads - 1)]
            return all([take_chunks(), *(other.result() for other in others)])
        finally:
            halted.set()
