"""Draws held in memory, and refusing requests that cannot fit."""

import contextlib
import math
import os
from pathlib import Path

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array


def require_memory(size: float, what: str, advice: str) -> None:
    """The system grants memory lazily, so a request too large would run until the process was killed."""
    if size > 2**27 and size > 0.9 * (free := _available()):
        raise ArgumentError(
            f"{what} need {size / 1e9:,.1f} GB, but only {free / 1e9:,.1f} GB of memory is free. {advice}"
        )


def _available() -> float:
    limits = [2.0**46]
    with contextlib.suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    return min(limits)


def require_room_for_draws(shape: tuple[int, ...]) -> None:
    advice = "Pass checkpoint= to stream them to disk, or keep fewer with thin=."
    require_memory(8.0 * math.prod(shape), f"draws of shape {shape}", advice)


def allocate(shape: tuple[int, ...]) -> Array:
    require_room_for_draws(shape)
    try:
        return np.empty(shape)
    except MemoryError:
        raise ArgumentError(
            f"draws of shape {shape} do not fit in memory. Pass checkpoint= to stream them to disk."
        ) from None
