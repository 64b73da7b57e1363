"""Building a method by name, or saying what is missing and which methods would work."""

import inspect
from functools import partial
from typing import Any, NamedTuple

from samplerkit import registry
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.direct import point_draws
from samplerkit.kernels.gibbs.methods import gibbs
from samplerkit.kernels.user_coordinates import in_user_coordinates
from samplerkit.numerics.arguments import suggestion
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.duck_typing import adopt
from samplerkit.numerics.memory import dense_work
from samplerkit.problem.problem import Problem
from samplerkit.targets.base import is_discrete

_FOR_COUNTS = ("auto", "direct", "inversion", "rejection")


class Choice(NamedTuple):
    kernel: Kernel
    method: str
    reason: str


def build_method(problem: Problem, name: str, options: dict[str, Any]) -> Choice:
    """The kernel, in the user's coordinates, with the name of what it is and the reason for it."""
    try:
        return try_method(problem, name, options)
    except UnsupportedError as error:
        if dense_work(problem.dim, len(problem.hull.row_lower)) > 2e7:  # trying the others would take long
            advice = "" if name == "auto" else ' Try method="auto".'
            raise UnsupportedError(
                f"method {name!r} cannot sample this problem: {str(error).rstrip('.')}.{advice}"
            ) from None
        working = [other for other in method_names() if other != name and _works(problem, other)]
        raise UnsupportedError(
            f"method {name!r} cannot sample this problem: {str(error).rstrip('.')}. "
            f"Methods that can: {', '.join(working) or 'none'}."
        ) from None


def try_method(problem: Problem, name: str, options: dict[str, Any]) -> Choice:
    name, factory = find_method(name, options)
    if problem.pieces and problem.pieces[0].dim == 0:
        factory = lambda _, **__: _on_points(problem.pieces, name)  # noqa: E731
    return apply_method(problem, name, factory, options)


def _on_points(pieces: list[Problem], name: str) -> Choice:
    what = "a single point" if len(pieces) == 1 else "a few points"
    return Choice(point_draws(pieces), "direct" if name == "auto" else name, f"the region is {what}")


def apply_method(problem: Problem, name: str, factory: Any, options: dict[str, Any]) -> Choice:
    if problem.dim and is_discrete(problem.target) and name.rpartition(":")[2] not in _FOR_COUNTS:
        raise UnsupportedError("the target is discrete")
    with one_thread(problem.dim > 50):
        built = adopt(factory(problem, **options), Kernel) if problem.dim else _on_points([problem], name)
    choice = built if isinstance(built, Choice) else Choice(built, name, "it was asked for")
    if not isinstance(choice.kernel, Kernel):
        raise ArgumentError(f"method {name!r} must return a Kernel, not {built!r:.80}")
    return choice._replace(kernel=in_user_coordinates(choice.kernel, problem))


def method_names() -> list[str]:
    """Every method but `auto`, with its owner where the name alone is ambiguous."""
    return [
        name if len(owners) == 1 else f"{owner}:{name}"
        for name, owners in registry.owners("method").items()
        for owner in owners
        if name != "auto"
    ]


def find_method(name: str, options: dict[str, Any], preferred: str | None = None) -> tuple[str, Any]:
    """The registered spelling of a name, and its factory, which is checked to take these options. Where
    several packages claim the name, it is the `preferred` one's."""
    name, factory = _factory(name, preferred)
    if not options:
        return name, factory
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        known = [parameter.name for parameter in parameters]
        for option in options.keys() - known:
            raise ArgumentError(
                f"method {name!r} has no option {option!r}. {suggestion(option, known)} A run's own settings "
                "are draws, chains, warmup, thin, start, rng, executor, checkpoint, names and progress."
            )
    return name, factory


def _factory(name: str, preferred: str | None) -> tuple[str, Any]:
    """A univariate sampler's name stands for Gibbs with that sampler."""
    if not isinstance(name, str):
        raise ArgumentError(f"method must be a registered name, not {name!r:.80}")
    methods, samplers = registry.owners("method"), registry.owners("univariate_sampler")
    name = next((known for known in [*methods, *samplers] if registry.same_name(known, name)), name)
    if preferred in methods.get(name, []):
        return name, registry.method(f"{preferred}:{name}")
    if preferred in samplers.get(name, []):
        return name, partial(gibbs, sampler=f"{preferred}:{name}")
    if name in methods or ":" in name:
        return name, registry.method(name)
    if name in samplers:
        return name, partial(gibbs, sampler=name)
    raise ArgumentError(f"unknown method {name!r}. {suggestion(name, {*methods, *samplers})}")


def _works(problem: Problem, name: str) -> bool:
    try:
        try_method(problem, name, {})
    except Exception:  # even a broken plug-in must not hide the error being reported
        return False
    return True
