"""Reading users' objects by the members that they have."""

import inspect
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, warn
from samplerkit.numerics.memory import as_size


def adopt(value: Any, base: type) -> Any:
    """An instance of `base` that forwards to `value`, if that has the required methods. Otherwise `value`."""
    required = getattr(base, "__abstractmethods__", ())
    if isinstance(value, base | type) or not all(callable(getattr(value, name, None)) for name in required):
        return value
    forwarding: dict[str, Any] = {}
    for name in [name for name in [*dir(base), "dim"] if not name.startswith("_")]:
        try:
            member = getattr(value, name)
        except AttributeError:
            continue
        except Exception:  # a property that fails: let it do so when it is needed, if ever
            member = property(lambda _, name=name: getattr(value, name))  # type: ignore[misc]
        forwarding[name] = staticmethod(member) if callable(member) else member
    return type(type(value).__name__, (base,), forwarding)()


def declared(owner: Any, name: str, twin: str | None = None) -> Any:
    """What an optional method returns; or None, also if it does not describe the owner's own `twin`.

    A class that is older than the method may use its name for something else. So the caller ignores an answer
    of another type, and a failure costs a warning and the speed that the method would have bought.
    """
    try:
        answer = getattr(owner, name)()
    except Exception as error:
        never_entered = error.__traceback__ is not None and error.__traceback__.tb_next is None
        if not (never_entered or isinstance(error, NotImplementedError)):
            warn(f"{type(owner).__name__}.{name} was ignored: it raised {type(error).__name__}: {error}")
        return None
    return None if answer is None or (twin and is_borrowed(owner, name, twin)) else answer


def is_borrowed(owner: Any, name: str, twin: str) -> bool:
    """Whether the method `name` describes another `twin` than the owner's own: because a subclass or a
    wrapper has replaced the twin, and merely inherits or forwards `name`."""
    source = getattr(getattr(owner, name), "__self__", owner)
    if source is not owner:
        return getattr(source, twin, None) != getattr(owner, twin) or is_borrowed(source, name, twin)
    if name in getattr(owner, "__dict__", ()):
        return False
    author = next((kind for kind in type(owner).__mro__ if name in vars(kind)), None)
    theirs = inspect.getattr_static(author, twin, None)
    is_general = theirs is None or getattr(theirs, "__isabstractmethod__", False)
    return not is_general and theirs is not inspect.getattr_static(owner, twin, None)


def require_dim(part: Any) -> int:
    """The `dim` of a user's target or region."""
    dim = getattr(part, "dim", None)
    if not isinstance(dim, int | np.integer) or dim < 1:
        raise ArgumentError(f"{type(part).__name__}.dim must be a positive integer, not {dim!r}")
    return int(dim) if dim < 10**4 else as_size("dim", dim)
