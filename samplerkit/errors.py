"""Everything that samplerkit raises or warns."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any


class SamplerkitError(Exception):
    """The base of all samplerkit's errors."""


class ArgumentError(SamplerkitError, ValueError):
    """An argument is wrong. The message names it and the cause."""


class UnsupportedError(ArgumentError):
    """The arguments are valid, but this method cannot give a right answer for them. Another may."""


class EmptyRegionError(ArgumentError):
    """The region holds no point, or none of the target's mass."""


class UnboundedError(ArgumentError):
    """The density does not fall off on an unbounded region, so there is no distribution to draw from."""


class SamplerkitWarning(UserWarning):
    """A result needs care before it is trusted, or a plug-in failed."""


class StorageError(SamplerkitError, OSError):
    """A file could not be read or written."""


class MissingExtraError(SamplerkitError, ImportError):
    """An optional dependency is not installed. The message gives the command."""


def warn(message: str) -> None:
    """A `SamplerkitWarning`, attributed to the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "samplerkit":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SamplerkitWarning, stacklevel=level)


def annotate(error: BaseException, function: str, x: Any) -> None:
    """Say where a user's function raised. The run that it stops puts its draws in `partial_result`."""
    if not is_users(error):
        vars(error)["partial_result"] = None
        shown = x.tolist() if 0 < getattr(x, "size", 0) <= 50 else x  # with every digit
        error.add_note(f"samplerkit called {function} at x = {shown}")


def is_users(error: BaseException) -> bool:
    return "partial_result" in vars(error)


def asked(function: Callable[..., Any], name: str, x: Any, *rest: Any) -> Any:
    """`function(x, *rest)`, which is the user's. It gets a copy of x, since it may write to it."""
    try:
        return function(x.copy(), *rest)
    except Exception as error:
        annotate(error, name, x)
        raise
