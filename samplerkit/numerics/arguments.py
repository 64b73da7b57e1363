"""Turning what users pass into float64, with errors that name the argument and the cause."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Counts: TypeAlias = dict[str, float]
"""Work done by a batch of steps, such as "proposals". A run adds them up."""


def checked(convert: Callable[..., Any], default: Any = attrs.NOTHING, **demands: bool) -> Any:
    """An attrs field that passes through one of the functions below, under its own name."""

    def converter(value: Any, field: Any) -> Any:
        return convert(field.name, value, **demands)

    return attrs.field(default=default, converter=attrs.Converter(converter, takes_field=True))


def as_array(name: str, value: Any, *, finite: bool = True, positive: bool = False) -> Array:
    """A float64 copy of `value`, of any shape, free of NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:  # as at every step of a Gibbs model
        good = np.isfinite(value) if finite else value == value
        if np.count_nonzero(good & (value > 0) if positive else good) == value.size:
            return value.copy()
    elif (
        isinstance(value, float)
        and (math.isfinite(value) if finite else value == value)
        and (value > 0 or not positive)
    ):
        return np.array(value)
    try:
        given = np.asarray(value)
        if value is None or given.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f"{name} must be real numbers in a regular array, not {value!r:.80}") from None
    if np.ma.is_masked(value):
        raise ArgumentError(f"{name} has masked entries")
    if not np.isfinite(array).all():
        require(name, array, ~np.isnan(array), "must not be NaN")
        require(name, array, np.isfinite(array) | (not finite), "must be finite")
    if positive:
        require(name, array, array > 0, "must be positive")
    return array


def as_number(name: str, value: Any, *, finite: bool = True, positive: bool = False) -> float:
    array = as_array(name, value, finite=finite, positive=positive)
    if array.size != 1:
        raise ArgumentError(f"{name} must be one number, but has shape {array.shape}")
    return array.item()


def as_vector(name: str, value: Any, *, finite: bool = True, positive: bool = False) -> Array:
    """A read-only, non-empty vector. A single number counts as a vector of one."""
    vector = np.atleast_1d(as_array(name, value, finite=finite, positive=positive))
    if vector.ndim != 1 or vector.size == 0:
        raise ArgumentError(f"{name} must be a non-empty vector, but has shape {vector.shape}")
    vector.flags.writeable = False
    return vector


def as_stack(name: str, value: Any, *, finite: bool = True, positive: bool = False) -> Array:
    """A read-only, non-empty array of any shape."""
    array = as_array(name, value, finite=finite, positive=positive)
    if not array.size:
        raise ArgumentError(f"{name} must be a non-empty vector or array, but has shape {array.shape}")
    array.setflags(write=False)
    return array


def as_shape(size: Any) -> tuple[int, ...]:
    """From `size`, which is one length or several."""
    return tuple(as_count("size", length, least=0) for length in (size if np.iterable(size) else [size]))


def as_count(name: str, value: Any, least: int = 1) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ArgumentError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def as_generator(rng: Any, name: str = "rng") -> np.random.Generator:
    if isinstance(rng, np.random.Generator):
        return rng
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"{name} must be a non-negative integer seed, a numpy.random.Generator or None, not {rng!r:.80}"
        ) from None


def as_points(x: Any, dim: int) -> Array:
    """`x` as one point or a stack of points, (..., dim). In one dimension a number is a point."""
    points = np.atleast_1d(np.asarray(x, dtype=np.float64))
    if points.shape[-1] != dim:
        raise ArgumentError(f"x has shape {points.shape}, but its last axis must have dimension {dim}")
    return points


def broadcast(**arrays: Array) -> list[Array]:
    """Read-only views of the arrays in one common shape."""
    shape = common_shape(**arrays)
    return [np.broadcast_to(array, shape) for array in arrays.values()]


def common_shape(**arrays: Any) -> tuple[int, ...]:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} has shape {np.shape(array)}" for name, array in arrays.items())
        raise ArgumentError(f"mismatched dimensions: {shapes}") from None


def require(name: str, values: Array, good: Any, demand: str) -> None:
    """Raise for the first entry of `values` that is not `good`."""
    if not np.all(good):
        where, label = first_failure(good)
        raise ArgumentError(f"{name} {demand}, but {name}{label} is {values[where]}")


def require_bounds(lower: Any, upper: Any) -> None:
    """Raise for the first pair of bounds with no real number between them."""
    if not np.count_nonzero(np.greater_equal(lower, upper)):
        return
    lower, upper = np.broadcast_arrays(lower, upper)
    good = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not good.all():
        where, label = first_failure(good)
        cause = "lower must not exceed upper" if lower[where] > upper[where] else "the interval is empty"
        raise ArgumentError(f"{cause}: lower{label} is {lower[where]} and upper{label} is {upper[where]}")


def first_failure(good: Any) -> tuple[tuple[int, ...], str]:
    """The index of the first False, and that index as it is written after a name."""
    where = tuple(int(i) for i in np.unravel_index(np.argmin(good), np.shape(good)))
    return where, str(list(where)) if where else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the near ones, if any, then all of them."""
    by_case = {name.lower(): name for name in sorted(known)}
    near = [repr(by_case[name]) for name in difflib.get_close_matches(str(word).lower(), by_case)]
    guess = f"Did you mean {' or '.join(near)}? " if near else ""
    return f"{guess}Known: {', '.join(by_case.values()) or 'none'}."


def as_block(coordinates: Any, dim: int | None = None) -> NDArray[np.intp]:
    block = np.atleast_1d(coordinates)
    if block.ndim != 1 or not block.size or block.dtype.kind not in "iu" or len(set(block)) < len(block):
        raise ArgumentError(f"coordinates must be distinct integers, not {coordinates!r:.80}")
    if block.min() < 0 or (dim is not None and block.max() >= dim):
        raise ArgumentError(
            f"coordinates must lie between 0 and the dimension less 1, not {coordinates!r:.80}"
        )
    return block.astype(np.intp)


def as_function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise ArgumentError(f"{name} must be callable, not {value!r:.80}")
    return value


def as_arguments(name: str, value: Any) -> tuple[Any, ...]:
    if not (value is None or isinstance(value, tuple | list)):
        raise ArgumentError(f"{name} must be a tuple or list, such as (data,), not {value!r:.80}")
    return tuple(value or ())


def as_keywords(name: str, value: Any) -> dict[str, Any]:
    if not (value is None or isinstance(value, Mapping)):
        raise ArgumentError(f"{name} must be a dict, not {value!r:.80}")
    return dict(value or {})
