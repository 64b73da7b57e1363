"""The files that the command writes."""

import csv
import io
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from samplerkit.errors import ArgumentError, StorageError
from samplerkit.results.archive import as_path, replacing
from samplerkit.results.result import Result
from samplerkit.results.table import optional_module, printable

_SUFFIXES = {"--output": (".npz", ".csv"), "--plot": (".png", ".pdf", ".svg")}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_NOT_TEXT = re.compile(rf"^(?=[\W\d]|(true|false|{_MONTH}\W*\d[\W\d]*)$)|(?<=;)(?=[ \"]*[-=+@])", re.I)
"""Where a spreadsheet would begin a formula, a number or a date. Some begin a new cell after a semicolon."""


def check_outputs(draws: list[str], plot: str | None, inputs: list[Path], checkpoint: str | None) -> None:
    """Find now what would otherwise fail, or do harm, after a long run."""
    for flag, name in [("--output", name) for name in draws] + [("--plot", plot)] * (plot is not None):
        path = as_path(flag, name)
        final = Path(os.path.realpath(path))
        if path.suffix.lower() not in _SUFFIXES[flag]:
            raise ArgumentError(f"{flag} {path} must end in {' or '.join(_SUFFIXES[flag])}")
        if checkpoint and final.is_relative_to(os.path.realpath(as_path("--checkpoint", checkpoint))):
            raise ArgumentError(f"{flag} {path} must be outside the checkpoint folder")
        try:
            if final.exists():
                if any(map(final.samefile, inputs)):
                    raise ArgumentError(f"{flag} {path} would overwrite an input of the problem")
                if not (final.is_file() and os.access(final, os.W_OK)):
                    raise ArgumentError(f"{flag} {path} exists, and is read-only or not a file")
            tempfile.TemporaryFile(dir=final.parent).close()
        except OSError as error:
            cause = error.strerror if final.parent.is_dir() else f"there is no folder {final.parent}"
            raise StorageError(f"cannot write {path}: {cause}") from error
    if plot is not None:
        optional_module("matplotlib", "plot").use("agg")  # needs no display


def write_draws(name: str, result: Result) -> None:
    path = as_path("--output", name)
    if path.suffix.lower() == ".npz":
        return result.save(path)
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["chain", "draw", *map(_as_text, result.names)])
    rows = max(1, 2**16 // len(result.names))
    with replacing(path) as file:
        # Without the mark, Excel reads UTF-8 as the local code page.
        file.write(header.getvalue().encode("ascii" if header.getvalue().isascii() else "utf-8-sig"))
        for chain, draws in enumerate(result.draws):
            for first in range(0, len(draws), rows):
                block = enumerate(draws[first : first + rows].tolist(), first)
                file.write("".join(f"{chain},{n},{','.join(map(repr, x))}\n" for n, x in block).encode())


def _as_text(name: str) -> str:
    return f"{name}_" if name in ("chain", "draw") else _NOT_TEXT.sub("'", printable(name))


def write_plot(name: str, subject: Any) -> None:
    path, figure = as_path("--plot", name), subject.plot()
    try:
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    finally:
        optional_module("matplotlib.pyplot", "plot").close(figure)
