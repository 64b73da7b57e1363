"""Coordinate names, and the array variables that names such as `beta[0]` spell out."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError

_INDEXED = re.compile(r"(.+)\[(\d{1,9}(?:,\d{1,9})*)\]")


def spell(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of a variable's entries, in C order."""
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)] if shape else [name]


def as_names(names: Any, dim: int) -> tuple[str, ...]:
    if isinstance(names, str):
        return tuple(spell(names, (dim,) if dim > 1 else ()))
    given = tuple(map(str, names)) if isinstance(names, Iterable) else ()
    if len(given) != dim or len(set(given)) < dim:
        raise ArgumentError(
            f"names must be {dim} distinct strings, one for each coordinate, not {names!r:.80}"
        )
    return given


def variables(names: Sequence[str]) -> dict[str, tuple[int, tuple[int, ...]]]:
    """For each variable, its first coordinate and its shape. A name that is no part of one stands alone."""
    found: dict[str, tuple[int, tuple[int, ...]]] = {}
    start, taken = 0, set(names)
    for stem, group in itertools.groupby(
        names, lambda name: (match := _INDEXED.fullmatch(name)) and match[1]
    ):
        entries = list(group)
        shape = tuple(int(i) + 1 for i in entries[-1][len(stem) + 1 : -1].split(",")) if stem else ()
        whole = stem and np.prod(shape, dtype=float) == len(entries) and spell(stem, shape) == entries
        if stem and whole and stem not in taken and stem not in found:
            found[stem] = start, shape
        else:
            found.update({name: (start + k, ()) for k, name in enumerate(entries)})
        start += len(entries)
    return found
