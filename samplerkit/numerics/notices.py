"""Telling someone who is watching that a wait is for compilation or a long set-up."""

import contextlib
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from typing import Any


def is_watched() -> bool:
    """In a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@cache
def announce_compiling() -> None:
    if is_watched():
        print(
            "samplerkit is compiling what it has not run before. That is cached for next time.",
            file=sys.stderr,
        )


class _Line:
    def __init__(self, delay: float) -> None:
        self.began, self.delay = time.monotonic(), delay
        self.bar: Any = None


_line: ContextVar[_Line | None] = ContextVar("set_up", default=None)


@contextlib.contextmanager
def setting_up(progress: bool | None = None) -> Iterator[None]:
    """After two seconds of this block, `stage` keeps one line up to date. `progress` is as for a run."""
    token = _line.set(line := _Line(2.0) if progress or (progress is None and is_watched()) else None)
    try:
        yield
    finally:
        _line.reset(token)
        if line is not None and line.bar is not None:
            line.bar.close()


def stage(text: str) -> None:
    if (line := _line.get()) is None or (elapsed := time.monotonic() - line.began) < line.delay:
        return
    if line.bar is None:
        from tqdm import tqdm

        line.bar = tqdm(bar_format="{desc}", leave=False)
    line.bar.set_description_str(f"setting up, {elapsed:.0f} s: {text}")
