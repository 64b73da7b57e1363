"""A progress bar for long runs in a terminal or notebook."""

import importlib.util
import sys
import time
from typing import Any

from samplerkit.numerics.notices import is_watched


class Progress:
    """`wanted` is True, False, or None for a bar only where someone is watching, after a second."""

    def __init__(self, wanted: bool | None, total: int, label: str) -> None:
        self._notebook = "ipykernel" in sys.modules
        self._due = time.monotonic() + (
            0 if wanted else 1 if wanted is None and is_watched() else float("inf")
        )
        self._total, self._label, self._done = total, label, 0
        self._bar: Any = None

    def add(self, steps: int) -> None:
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() >= self._due:
            if self._notebook and importlib.util.find_spec("ipywidgets"):
                from tqdm.notebook import tqdm
            else:
                from tqdm import tqdm
            self._bar = tqdm(
                total=self._total, initial=self._done, desc=self._label, unit=" steps", unit_scale=True
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
