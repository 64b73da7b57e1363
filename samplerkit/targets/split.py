"""A density in one dimension as a product l(x) pi(x) (Damien and Walker 2001)."""

from collections.abc import Callable
from typing import Any, final

import attrs

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import as_number, checked


def _callable(_: object, field: Any, value: Any) -> None:
    if not callable(value):
        raise ArgumentError(f"{field.name} must be callable, not {value!r:.80}")


@final
@attrs.frozen(eq=False)
class Split:
    """A density, up to a constant, as l(x) pi(x), where l rises to one peak and then falls."""

    log_l: Callable[[float], float] = attrs.field(validator=_callable)
    """log l at a number; -inf where l is 0."""

    level_set: Callable[[float], tuple[float, float]] = attrs.field(validator=_callable)
    """From a log level, at most the top of log l, to the (lower, upper) between which log l exceeds it."""

    mode: float = checked(as_number, finite=False)
    """Where l peaks, possibly at infinity. On an interval, l's top is at the point nearest to this."""

    base: Any = None
    """pi: a one-dimensional `Target` or SciPy distribution, or None for a flat one."""
