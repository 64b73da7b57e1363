"""How a check fails, and calls to the code under test."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, SamplerkitError, UnsupportedError
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.targets.base import Target
from samplerkit.targets.evaluation import log_densities, log_density_at


class ConformanceError(SamplerkitError, AssertionError):
    """The code under test breaks its contract. The message gives a counterexample."""


def show(value: Any) -> str:
    """With every digit, so that it can be pasted into a test."""
    if isinstance(value, np.random.Generator):
        return "rng"
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which must neither raise nor write to an array that it is given."""
    copies = [np.array(a) if isinstance(a, np.ndarray) else a for a in arguments]
    try:
        result = function(*copies)
    except ConformanceError:
        raise
    except Exception as error:
        raise ConformanceError(f"{spell(name, *arguments)} raised {type(error).__name__}: {error}") from error
    for given, copy in zip(arguments, copies, strict=True):
        if given is not copy and given.tobytes() != copy.tobytes():
            raise ConformanceError(f"{spell(name, *arguments)} changed its argument to {_brief(copy)}")
    return result


def densities(target: Target, points: Array) -> Array:
    """The log density at each row. An overflow in `math` is taken for a tail too far out to have mass."""

    def at(x: Array) -> float:
        try:
            return log_density_at(target, x)
        except OverflowError:
            return -np.inf

    if target.vectorized:
        return call("log_density", partial(log_densities, target), points)
    return np.array([call("log_density", at, x) for x in points])


def spell(name: str, *arguments: Any) -> str:
    return f"{name}({', '.join(map(_brief, arguments))})"


def _brief(value: Any) -> str:
    stack = isinstance(value, np.ndarray) and value.ndim > 1 and value.size > 24
    return f"<array of shape {value.shape}>" if stack else show(value)


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A copy of what `name` returned, which must be finite numbers in this shape."""
    try:
        array = as_array(f"the result of {name}", value)
    except ArgumentError as error:
        raise ConformanceError(str(error)) from None
    if array.shape != shape:
        raise ConformanceError(f"{name} returned shape {array.shape}, not {shape}")
    return array


def require_repeatable(name: str, function: Callable[[np.random.Generator], Any]) -> Any:
    """The result for the seed 0, which must be the same twice."""
    first, second = (np.array(function(np.random.default_rng(0))) for _ in range(2))
    if not np.array_equal(first, second):
        raise ConformanceError(
            f"{name} gave {_brief(first)} and then {_brief(second)} from the same seed: "
            "it keeps state, or takes randomness from elsewhere than rng"
        )
    return first


def as_rows(name: str, value: Any, dim: int) -> Array:
    """An argument that lists points, as (n, dim)."""
    rows = as_array(name, value)
    rows = rows.reshape(-1, 1) if dim == 1 and rows.ndim < 2 else np.atleast_2d(rows)
    if rows.shape[1:] != (dim,) or not len(rows):
        raise ArgumentError(f"{name} must have shape (n, {dim}), not {np.shape(value)}")
    return rows


def require_continuous(target: Any) -> None:
    if getattr(target, "discrete", False):
        raise UnsupportedError("the checks need a target with a density, but this one is discrete")
