"""Everything that samplerkit raises or warns."""

import inspect
import warnings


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
