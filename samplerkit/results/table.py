"""A small table of named rows and columns, for the terminal and for notebooks."""

import html
import importlib
import math
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, MissingExtraError
from samplerkit.numerics.arguments import suggestion

_SHOWN = 60


def optional_module(name: str, extra: str | None) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        also = f' (or, in a clone of samplerkit, pip install ".[{extra}]"; the extra is samplerkit[{extra}])'
        raise MissingExtraError(
            f"this needs {package}: pip install {package}{also if extra else ''}"
        ) from error


def printable(text: str) -> str:
    """With line breaks and terminal control codes written out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class _UnknownKeyError(ArgumentError, KeyError):
    __str__ = Exception.__str__


def unknown_key(kind: str, key: Any, known: Iterable[str]) -> ArgumentError:
    return _UnknownKeyError(f"unknown {kind} {key!r}. {suggestion(key, list(known)[:200])}")


class Table:
    """`table["column"]` is an array with an entry for each of `table.index`."""

    def __init__(self, index: Iterable[str], columns: dict[str, Any], notes: Iterable[str] = ()) -> None:
        self.index = tuple(index)
        self.columns = tuple(columns)
        self._values = {name: np.asarray(values) for name, values in columns.items()}
        self._notes = tuple(notes)

    def __getitem__(self, column: str) -> Any:
        if column not in self._values:
            raise unknown_key("column", column, self.columns)
        return self._values[column]

    def __contains__(self, column: str) -> bool:
        return column in self._values

    def __len__(self) -> int:
        return len(self.index)

    def to_dataframe(self) -> Any:
        return optional_module("pandas", None).DataFrame(self._values, index=list(self.index))

    def _cell(self, column: str, row: int) -> str:
        value = self._values[column][row]
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return "-"
        if column == "r_hat":
            return f"{value:.3f}"
        if column.startswith("ess") and 10 <= value < 1e12:
            return f"{value:,.0f}"
        digits = 3
        if "sd" in self._values and (column == "mean" or column.startswith("q")):  # enough to show the spread
            sd = self._values["sd"][row]
            digits = (
                3 + int(np.clip(np.log10(abs(value)) - np.log10(sd) + 1, 1, 13)) if sd > 0 and value else 6
            )
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"

    def _grid(self, limit: float) -> list[list[str]]:
        rows = [["", *self.columns]]
        for row, name in enumerate(self.index):
            if len(self) <= limit or row < limit / 2 or row >= len(self) - limit / 2:
                rows.append([printable(name), *(self._cell(column, row) for column in self.columns)])
            elif row == limit / 2:
                rows.append(["..."] + [""] * len(self.columns))
        return rows

    def _text(self, limit: float) -> str:
        grid = self._grid(limit)
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in grid
        ]
        return "\n".join([*lines, *map(printable, self._notes)])

    def __str__(self) -> str:
        return self._text(math.inf)

    def __repr__(self) -> str:
        return self._text(_SHOWN)

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._grid(_SHOWN))
        rows = ["".join(f"<th>{cell}</th>" for cell in head)]
        rows += [f"<th>{row[0]}</th>" + "".join(f"<td>{cell}</td>" for cell in row[1:]) for row in body]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>" + notes
