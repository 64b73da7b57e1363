"""A vector or matrix from a text table: telling its header and row labels from its numbers."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from samplerkit.cli.cells import Row, TableError, is_name, is_number, numbers, split
from samplerkit.cli.files import TABLE_BYTES, read_text
from samplerkit.errors import ArgumentError, warn
from samplerkit.numerics.arguments import Array, suggestion


class Sheet(NamedTuple):
    values: Array
    """One row or one column is a vector, and one cell a number."""
    labels: dict[str, list[str]]
    """Those of the "rows" and the "columns", where there are any."""
    hint: str
    """Another way to read the file, worth telling if its shape turns out wrong."""


def read_table(
    path: Path,
    *,
    header: bool | None = None,
    labels: bool | None = None,
    decimal: str | None = None,
    comments: bool | None = None,
    column: Any = None,
) -> Sheet:
    # Whatever the code page, the digits are the same, and labels are only compared with one another.
    text = read_text(path, TABLE_BYTES, fallback="cp1252")
    form = f'Options go beside the name: {{ file = "{path.name}", ... }}.'
    try:
        rows, separator, doubts = split(text, decimal, comments)
        if column is not None:
            rows, header, labels = _picked(
                rows, column if isinstance(column, list) else [column], header, labels
            )
        sheet, doubt = _read(rows, separator, header, labels, decimal)
    except ArgumentError as error:
        joint = "," if isinstance(error, TableError) else ":"
        raise ArgumentError(f"{path}{joint} {error}" + f" {form}" * (" = " in str(error))) from None
    for text in filter(None, [*doubts, doubt]):
        warn(f"{path}, {text}" + f" {form}" * (" = " in text))
    return sheet._replace(hint=sheet.hint and f"{path}, {sheet.hint} {form}")


def _picked(
    rows: list[Row], columns: list[str | int], header: bool | None, labels: bool | None
) -> tuple[list[Row], bool, bool]:
    """Only these columns, by name or by number from 1, after the row labels if there are any."""
    named, width = any(isinstance(column, str) for column in columns), len(rows[-1].cells)
    if named and header is False:
        raise ArgumentError("a column is picked by its name, but header = false")
    if header is None:
        header = named or (len(rows) > 1 and _has_header(rows))
    if header and len(rows[0].cells) == width - 1:  # R's write.table
        rows = [Row(rows[0].line, ["", *rows[0].cells]), *rows[1:]]
    for row in rows:
        if len(row.cells) != width:
            raise TableError(row, f"it has {len(row.cells)} cells but line {rows[-1].line} has {width}")
    places = [_place(column, rows[0]) for column in columns]
    if labels is None:
        labels = 0 not in places and _are_names([row.cells[0] for row in rows[header:]])
    return [Row(line, [cells[i] for i in [0] * labels + places]) for line, cells in rows], header, labels


def _place(column: str | int, top: Row) -> int:
    if isinstance(column, int):
        if not 1 <= column <= len(top.cells):
            raise ArgumentError(f"there is no column {column}: they are numbered from 1 to {len(top.cells)}")
        return column - 1
    fold = str if column in top.cells else str.casefold
    found = [i for i, name in enumerate(top.cells) if fold(name) == fold(column)]
    if len(found) != 1:
        known = suggestion(column, filter(None, top.cells))
        raise TableError(
            top, f"{len(found) or 'no'} columns are named {column!r}. {known} Begin a title with #."
        )
    return found[0]


def _read(
    rows: list[Row], separator: str, header: bool | None, labels: bool | None, decimal: str | None
) -> tuple[Sheet, str]:
    """The sheet, and a doubt about it that a wrong shape might not reveal."""
    top, width = rows[0], len(rows[-1].cells)
    found_header = _has_header(rows) if header is None else header
    body = rows[found_header:]
    if not body:
        raise TableError(top, f"there are no numbers, only {separator.join(top.cells)[:60]!r}")
    commas = separator == "," and decimal is None and all(map(_could_be_one_number, body))
    pairs = [row for row in body if len(row.cells) == 2] if commas else []
    if pairs and (len(top.cells) == 1 or len(pairs) < len(body)) and labels is None:
        row = pairs[0]
        raise TableError(
            row,
            f'{",".join(row.cells)!r:.40} may be one number or two. Give decimal = "," or decimal = ".".',
        )
    for row in body if not labels else ():
        if any(map(is_name, row.cells)) and not any(re.match(r"(?i)\W*(\d|inf|nan?$)", c) for c in row.cells):
            raise TableError(
                row,
                f"{separator.join(row.cells)[:40]!r} holds no numbers. There may be one header line; "
                "begin a title, units or a note with #.",
            )
    for row in body:
        if len(row.cells) != len(body[0].cells):
            raise TableError(
                row,
                f"it has {len(row.cells)} cells but line {body[0].line} has {len(body[0].cells)}. "
                "Look for a missing value, a note without #, or a comma inside a number.",
            )
    found_labels = _has_labels(top if found_header else None, body) if labels is None else labels
    if found_header and len(top.cells) not in (width, width - found_labels):
        raise TableError(
            top,
            f"the header has {len(top.cells)} cells but the rows have {width}. Begin a title with #.",
        )
    if width == found_labels:
        raise TableError(body[0], "there are labels but no numbers")
    data = [Row(line, cells[found_labels:]) for line, cells in body]
    doubt, hint = "", ""
    if header is None and not found_header and len(data) > 1 and _counts(data[0].cells, 0):
        if len(data[0].cells) > 1:
            raise TableError(
                top,
                "0, 1, ... may be numbers or the header that pandas writes. Give header = true or false.",
            )
        hint = f"line {top.line}: 0 was read as a number, not as pandas' header. Give header = true or false."
        if all(re.search("[.,]|inf", row.cells[0]) for row in data[1:]):  # as pandas writes every float
            doubt, hint = hint, ""
    elif pairs and not found_header:
        hint = f'line {top.line}: {",".join(top.cells)!r:.40} was read as a pair. Give decimal = "," or ".".'
        if len(data) == 1 and not top.cells[-1].endswith("0"):
            doubt, hint = hint, ""
    elif labels is None and not found_labels and width > 1 and _is_index(body):
        hint = "column 1 was read as numbers. If it labels the rows, give labels = true."
    names = {"rows": [row.cells[0] for row in body]} if found_labels else {}
    if found_header:
        names["columns"] = top.cells[found_labels - width :]
    if found_header and len(data) > 1 and len(data[0].cells) > 1 and not hint:
        hint = f'to use one of its columns, give column = "{names["columns"][0]}".'
    values = numbers(data, separator, decimal)
    if found_labels and _ends_in_total(names["rows"], values):
        doubt = f"line {body[-1].line}: this total was read as data. If it is not, remove the line."
    return Sheet(values.squeeze(), names, hint), doubt


def _ends_in_total(labels: list[str], values: Array) -> bool:
    named = re.search(r"(?i)total|sum|gesamt", labels[-1]) and np.isfinite(values).all()
    return bool(named) and len(values) > 2 and np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-3)


def _has_header(rows: list[Row]) -> bool:
    corner, *rest = rows[0].cells
    if corner == "" and rest and len(rows) > 1:  # R and pandas leave it empty; but so is a missing value
        return _counts(rest, 0) or _counts(rest, 1) or any(map(is_name, rest))
    return _are_names(rest or [corner]) and not is_number(corner)


def _has_labels(header: Row | None, body: list[Row]) -> bool:
    column, width = [row.cells[0] for row in body], len(body[0].cells)
    if width == 1:
        return False
    if _are_names(column) or (header and header.cells[0] == "" and len(header.cells) == width):
        return True
    if header and len(header.cells) == width - 1:  # R's write.table has no cell over the labels
        return all(map(str.isdigit, column))
    if header and _is_index(body):
        raise TableError(
            header,
            f"the column {header.cells[0]!r} counts {column[0]}, {column[1]}, ..., so it may be numbers or "
            "row labels. Give labels = true or labels = false.",
        )
    return False


def _are_names(cells: list[str]) -> bool:
    return any(map(is_name, cells)) and not any(map(is_number, cells))


def _counts(cells: list[str], first: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, first))


def _is_index(body: list[Row]) -> bool:
    column = [row.cells[0] for row in body]
    return len(column) > 1 and (_counts(column, 0) or _counts(column, 1))


def _could_be_one_number(row: Row) -> bool:
    return len(row.cells) < 3 and bool(
        re.fullmatch(r"(?i)[-+]?(\d+(,\d+(e[-+]?\d+)?)?|inf)", ",".join(row.cells))
    )
