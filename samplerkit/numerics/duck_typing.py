"""Accepting an object that has an abstract class's members without deriving from it."""

from typing import Any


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
