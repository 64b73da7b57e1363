"""From the text of a table to its cells, and from cells to numbers."""

import csv
import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array

MOST_CELLS, MOST_LINES = 25 * 10**6, 2 * 10**6

_MISSING = re.compile(
    r"|na|nan|n/a|<na>|null|none|missing|tbd|n\.[ad]\.|[-.?]|#[A-Z/0]+[!?]|#N/A|#NV|#+", re.I
)
_COMMENT = re.compile(r"#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*([,;]|$))")
_SYMBOLS = {"\u2212": "-", "\u221e": "inf"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2019_]\d{3})+([.,]\d*)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


class TableError(ArgumentError):
    def __init__(self, row: Row, cause: str) -> None:
        super().__init__(f"line {row.line}: {cause}")


def split(text: str, decimal: str | None, comments: bool | None) -> tuple[list[Row], str, list[str]]:
    """The rows that hold anything, the separator of their cells, and doubts about what is a row."""
    if text.count("\n") > MOST_LINES:
        raise ArgumentError(f"it is past the limit of {MOST_LINES:,} lines. Use a .npy file.")
    for symbol, plain in _SYMBOLS.items():
        text = text.replace(symbol, plain)
    every = list(enumerate(text.split("\n"), 1))
    filled = [(number, line) for number, line in every if line.strip(" \t,;\u00a0")]
    marked = {
        number: line for number, line in filled if comments is not False and _COMMENT.match(line.lstrip())
    }
    lines = [(number, line) for number, line in filled if number not in marked]
    declared = lines and re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.I)  # Excel's
    lines = lines[bool(declared) :]
    telling = lines + [pair for pair in marked.items() if len(lines) < 2 and re.match(r"#\S.*\d$", pair[1])]
    separator = declared[1] if declared else _separator([line for _, line in telling[-21:]], decimal)
    count = text.count(separator) if separator != " " else sum(len(line.split()) for _, line in lines)
    if count > MOST_CELLS:
        raise ArgumentError(f"it is past the limit of {MOST_CELLS:,} cells. Use a .npy file.")
    rows = [_row(number, line, separator) for number, line in lines]
    doubts: list[str] = []
    if comments is None and marked:
        rows, doubts = _with_marked_rows(rows, marked, separator)
    if not rows:
        raise ArgumentError("it holds no numbers")
    rows = _without_margins(rows)
    return rows, separator, doubts + _gaps(rows, dict(every))


def _row(number: int, line: str, separator: str) -> Row:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise TableError(Row(number, []), str(error)) from None
    if line.count('"') % 2:
        raise TableError(Row(number, []), "a quote is not closed, or a cell has a line break")
    return Row(number, [cell.strip() for cell in cells])


def _with_marked_rows(rows: list[Row], marked: dict[int, str], separator: str) -> tuple[list[Row], list[str]]:
    """A line that begins with # and has the form of a row is one, if that can be the start of its label."""
    body = [row for row in rows if any(map(is_number, row.cells))]
    labelled = not any(is_number(row.cells[0]) for row in body) or rows[0].cells[0] == ""
    kept, dropped = [], []
    for number, line in marked.items():
        line = line.strip(" ")
        row = (
            _row(number, line.lstrip("# ") or "#", separator)
            if line.count('"') % 2 == 0
            else Row(number, [""])
        )
        rest = row.cells[1:]
        like = body[-1].cells if body else ["0"] * len(row.cells)
        is_like = len(like) == len(row.cells) and not any(
            is_name(cell) and is_number(other) for cell, other in zip(rest, like[1:], strict=True)
        )
        is_tight = bool(re.match(r"#+[^#\s]", line))
        if is_like and labelled and any(rest) and is_tight:
            kept.append(_row(number, line, separator))
        elif (is_like and any(map(is_number, row.cells))) or (is_tight and rows and number > rows[0].line):
            dropped.append(row)
    doubts = [
        f"line {found[0].line}{f' and {len(found) - 1} more' * (len(found) > 1)}: it begins with # but may "
        f"be a row, and was {fate}. Give comments = true or comments = false."
        for found, fate in ((kept, "read as one"), (dropped, "left out"))
        if found
    ]
    return sorted(rows + kept), doubts


def _gaps(rows: list[Row], lines: dict[int, str]) -> list[str]:
    """A row of empty cells among the numbers. In a single column that is a blank line."""
    numbered = [row.line for row in rows if any(map(is_number, row.cells))] or [rows[0].line]
    spaced = len(rows) > 2 and all(after.line - row.line > 1 for row, after in itertools.pairwise(rows))
    for number in range(rows[0].line, numbered[-1]):
        line = lines[number]
        if not line.strip(" \t,;\u00a0") and (line.strip() or (len(rows[-1].cells) == 1 and not spaced)):
            return [f"line {number}: this row is empty, and was left out. For no bound, write Inf or -Inf."]
    return []


def _without_margins(rows: list[Row]) -> list[Row]:
    """A spreadsheet also writes the empty columns around a table."""
    filled = {i for row in rows for i, cell in enumerate(row.cells) if cell} or {0}
    left, right = min(filled) if len(rows) > 1 else 0, max(filled) + 1
    return [Row(line, cells[left:right] or [""]) for line, cells in rows]


def _separator(lines: list[str], decimal: str | None) -> str:
    """One that most lines have, since a label may hold any of them. Numbers may hold the last two."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines]
    if len(bare) > 1 and is_name(bare[0]):  # a header need not be like the rest
        del bare[0]
    for separator, sign in {";": ";", "|": r"\|", "\t": r"(?<![,\s]) *+\t", ",": ",", " ": " "}.items():
        having = sum(bool(re.search(sign, line)) for line in bare)
        if separator != decimal and having > (0 if separator == "," else len(bare) / 2):
            return separator
    return "\t"  # one column, whose header may have spaces


def is_number(cell: str) -> bool:
    return not math.isnan(_number(cell.replace(",", ".")))


def is_name(cell: str) -> bool:
    """Whether a cell is surely a label, and not a number that is missing or mistyped."""
    looks_like = re.match(r"[^\W\d]|[(\[.]+[^\W\d]|#+\s*\w", cell) and not re.fullmatch(
        r"[OolI][.,]\d+", cell
    )
    return bool(looks_like) and not _MISSING.fullmatch(cell) and not is_number(cell)


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def numbers(rows: list[Row], separator: str, decimal: str | None) -> Array:
    decimal = decimal or _decimal_mark(rows, separator)
    values = np.empty((len(rows), len(rows[0].cells)))
    for row, found in zip(rows, values, strict=True):
        cells = row.cells if decimal == "." else [c.replace(".", "_").replace(",", ".") for c in row.cells]
        found[:] = list(map(_number, cells))
        for cell in (row.cells[i] for i in np.flatnonzero(np.isnan(found))):
            if _MISSING.fullmatch(cell):
                raise TableError(row, f"a value is missing ({cell!r}). For no bound, write Inf or -Inf.")
            if _GROUPED.fullmatch(cell):
                raise TableError(
                    row, f"{cell!r} seems to have a thousands separator. Save the file without them."
                )
            mixed = f" with the decimal mark {decimal!r}, which this file uses" * is_number(cell)
            label = ". Only the first column may hold labels." * is_name(cell)
            raise TableError(row, f"{cell[:40]!r} is not a number{mixed}{label}")
        if separator == "," and (cut := re.search(r"(?<![^,])[^,]*+,0\d[^,]*", ",".join(cells))):
            raise TableError(
                row,
                f"{cut[0]!r} seems to be one number. Remove thousands separators, or for decimal commas "
                'give decimal = ",".',
            )
    return values


def _decimal_mark(rows: list[Row], separator: str) -> str:
    """The first number that can be read in only one way decides. 1,234 and 1.234 may be thousands."""
    doubtful = None
    for row in rows:
        for cell in row.cells:
            if mark := "," if "," in cell else "." if "." in cell else None:
                if not _GROUPED.fullmatch(cell):
                    return mark
                doubtful = doubtful or (row, cell, mark)
    if doubtful is None:
        return "."
    row, cell, mark = doubtful
    if mark == ("," if separator == ";" else ".") or not is_number(cell):
        return mark
    raise TableError(
        row,
        f"in {cell!r} the {mark!r} may be a decimal mark or a thousands separator. "
        f'Give decimal = "{mark}", or save the file without thousands separators.',
    )
