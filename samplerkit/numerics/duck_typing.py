"""Reading users' objects by the members that they have."""

from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, warn


def adopt(value: Any, base: type) -> Any:
    """An instance of `base` that forwards to `value`, if that has the required methods. Otherwise `value`."""
    required = getattr(base, "__abstractmethods__", ())
    if isinstance(value, base | type) or not all(callable(getattr(value, name, None)) for name in required):
        return value
    names = [name for name in [*dir(base), "dim"] if not name.startswith("_") and hasattr(value, name)]
    members = {name: getattr(value, name) for name in names}
    forwarding = {
        name: staticmethod(member) if callable(member) else member for name, member in members.items()
    }
    return type(type(value).__name__, (base,), forwarding)()


def declared(owner: Any, name: str) -> Any:
    """What an optional method returns, or None.

    A class that is older than the method may use its name for something else. So the caller ignores an answer
    of another type, and a failure costs a warning and the speed that the method would have bought.
    """
    try:
        return getattr(owner, name)()
    except Exception as error:
        never_entered = error.__traceback__ is not None and error.__traceback__.tb_next is None
        if not (never_entered or isinstance(error, NotImplementedError)):
            warn(f"{type(owner).__name__}.{name} was ignored: it raised {type(error).__name__}: {error}")
        return None


def require_dim(part: Any) -> int:
    """The `dim` of a user's target or region."""
    dim = getattr(part, "dim", None)
    if not isinstance(dim, int | np.integer) or dim < 1:
        raise ArgumentError(f"{type(part).__name__}.dim must be a positive integer, not {dim!r}")
    return int(dim)
