"""From what users pass as a target and a region to a problem."""

from typing import Any

from samplerkit.errors import ArgumentError
from samplerkit.numerics.duck_typing import adopt
from samplerkit.problem.problem import Problem, prepare, state
from samplerkit.targets.base import Target
from samplerkit.univariate.truncate import truncate


def as_target(target: Any) -> Target:
    """A Target, from one or from a one-dimensional SciPy distribution."""
    if isinstance(target := adopt(target, Target), Target):
        return target
    if hasattr(target, "support") and not isinstance(target, type):
        return truncate(target)
    hint = "; wrap a function in LogDensity(function, dim)" if callable(target) else ""
    raise ArgumentError(
        f"target must be a Target or a one-dimensional SciPy distribution, not {target!r:.80}{hint}"
    )


def as_problem(target: Any, region: Any) -> Problem:
    return prepare(state(as_target(target), region))
