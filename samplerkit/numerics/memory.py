"""Refusing requests that cannot fit in memory, or would take hours to set up."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import as_count


def require_memory(size: float, what: str, advice: str) -> None:
    """The system grants memory lazily, so a request too large would run until the process was killed."""
    if size > 2**27 and size > 0.9 * (free := _available()):
        amount = f"{size / 1e9:,.1f}" if size < 1e24 else "over 10^15"
        raise ArgumentError(
            f"{what} need {amount} GB, but only {free / 1e9:,.1f} GB of memory is free. {advice}".strip()
        )


def dense_work(dim: int, rows: int = 0) -> float:
    """The rough nanoseconds of a set-up with dense matrices: some ten factorisations."""
    return 0.1 * float(dim) ** 2 * (dim + 2 * rows)


def require_dense(dim: int, rows: int = 0) -> None:
    """For a method that builds square matrices, and one with a row for each constraint."""
    size, needs = 8.0 * dim * (8 * dim + 4 * rows), f"it needs dense matrices of dimension {dim:,}"
    if size > 2**27 and size > 0.9 * (free := _available()):
        raise UnsupportedError(
            f"{needs}: {size / 1e9:,.1f} GB, but only {free / 1e9:,.1f} GB of memory is free"
        )
    if (minutes := dense_work(dim, rows) / 6e10) > 30:
        raise UnsupportedError(f"{needs}: about {minutes:,.0f} minutes of counted work, and the limit is 30")


def _available() -> float:
    limits = [2.0**46]
    with contextlib.suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    if sys.platform != "win32":
        import resource

        used = 0
        with contextlib.suppress(OSError):
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(max(cap - used, 0))
    return min(limits)


def as_size(name: str, value: Any, least: int = 1, *, each: int = 1000) -> int:
    """A count of coordinates, chains or walkers. Each takes some bytes, before any draw is kept."""
    count = as_count(name, value, least)
    if count > 10**4 or each > 10**4:
        require_memory(count * each, f"{name} = {count:,} would", "")
    return count
