"""A block of a Gibbs model that is a target on a region."""

from collections.abc import Callable
from typing import Any, TypeGuard, final

import attrs
import numpy as np

from samplerkit.composer.methods import apply_method, find_method
from samplerkit.errors import ArgumentError, warn
from samplerkit.kernels.unions import Jumping
from samplerkit.kernels.user_coordinates import InUserCoordinates
from samplerkit.numerics.arguments import Array, suggestion
from samplerkit.numerics.duck_typing import require_dim
from samplerkit.numerics.labels import Labels, labels_of, reordering
from samplerkit.problem.as_target import as_target
from samplerkit.problem.pieces import unions_in
from samplerkit.problem.problem import Problem, prepare, prepare_around, retarget
from samplerkit.problem.statement import constraints_of, state
from samplerkit.regions.base import Region
from samplerkit.regions.combined import as_region, fitted
from samplerkit.targets.base import Target, form_of, is_discrete


class State(dict[str, Any]):
    """The current value of each block, as `state.name` or `state["name"]`: a float or a read-only array."""

    def __getattribute__(self, name: str) -> Any:
        try:
            return self[name] if name in self else super().__getattribute__(name)
        except AttributeError:
            raise AttributeError(f"there is no block {name!r}. {suggestion(name, self)}") from None


@final
@attrs.frozen(eq=False)
class Conditional:
    """A block's distribution given the others: `target` on `region`. Each may be a function of the state.

    Draws are exact where the target has its own for the region. Otherwise they are a step of Gibbs from the
    block's current value. `method` and `options` name another method.
    """

    target: Target | Callable[[State], Any]
    region: Any = None
    method: str | None = attrs.field(default=None, kw_only=True)
    options: dict[str, Any] = attrs.field(factory=dict, kw_only=True, converter=dict)

    def __attrs_post_init__(self) -> None:
        if self.method is not None or self.options:
            find_method(self.method or "gibbs", self.options)


class Updater:
    """Runs a `Conditional`, and keeps whatever does not change from step to step."""

    def __init__(self, conditional: Conditional, labels: Labels) -> None:
        self.conditional, self.labels = conditional, labels
        self.method = find_method(conditional.method or "gibbs", conditional.options)
        self.fixed: Problem | None = None
        self.warned = False
        self.kernel: InUserCoordinates | None = None

    def __call__(self, values: State, name: str, rng: np.random.Generator) -> Array:
        given, x = self.conditional, np.array(values[name], dtype=np.float64).reshape(-1)
        target, region = (p(values) if _is_function(p) else p for p in (given.target, given.region))
        target = as_target(target)
        if target.dim != len(x):
            raise ArgumentError(
                f"mismatched dimensions: its target has {target.dim} but its start has {len(x)}"
            )
        if not self.labels:
            return self._draw(target, region, x, rng)
        if not labels_of(target):  # it goes by position, so in the order of the start
            region = region if region is None else fitted(as_region(region, len(x)), len(x), self.labels)
        if (order := reordering(self.labels, labels_of(target))) is None:
            return self._draw(target, region, x, rng)
        x[order] = np.ravel(self._draw(target, region, x[order], rng))
        return x

    def _draw(self, target: Target, region: Any, x: Array, rng: np.random.Generator) -> Array:
        given = self.conditional
        if given.method is None and not given.options:
            standard = form_of(target).target or target
            if region is None and (drawn := standard.draw(1, rng)) is not None:
                return drawn
            if (box := _box(region, target)) and (drawn := standard.draw_between(*box, 1, rng)) is not None:
                return drawn
        kernel = self.kernel or self._build(target, region, x)
        if not kernel.exact and (cause := kernel.problem.statement.violation(x)) is not None:
            raise ArgumentError(
                f"its value is outside its region: {cause}. Give a start that meets every block's region."
            )
        return kernel.advance(x, 1, rng)[0]

    def _build(self, target: Target, region: Any, x: Array) -> InUserCoordinates:
        """The kernel must be the same whatever was built before, or draws would depend on the executor."""
        given, fixed = self.conditional, self.fixed
        if _is_function(given.region):
            plain = self.method[0] in ("gibbs", "latent", "aurs") and "directions" not in given.options
            problem = prepare_around(state(target, region), x) if plain else prepare(state(target, region))
        else:
            if fixed is None or not _same_support(target, fixed.statement.target):
                self.fixed = fixed = prepare(state(target, region), for_any_target=True)
            problem = retarget(fixed, target)
        kernel: Any = apply_method(problem, *self.method, given.options).kernel
        if not (kernel.exact or self.warned) and problem.dim > 1 and unions_in(problem.statement):
            jumps = isinstance(inner := kernel.kernel, Jumping)
            if not jumps or inner.survey.lost or not problem.pieces.complete:
                self.warned = True
                advice = "" if jumps else ' Give its Conditional options={"jumps": True}.'
                warn(f"a block's region is a union, and its moves may not reach every piece.{advice}")
        if kernel.walkers is not None:
            raise ArgumentError("an ensemble method cannot update a block")
        if not (_is_function(given.target) or _is_function(given.region)):
            self.kernel = kernel
        return kernel


def _is_function(part: Any) -> TypeGuard[Callable[[State], Any]]:
    return callable(part) and not isinstance(part, Target | Region) and not hasattr(part, "support")


def _box(region: Any, target: Target) -> tuple[Any, Any] | None:
    """The arguments of `draw_between`, if the region is a box."""
    if not isinstance(region, Region):
        return None
    if require_dim(region) != (dim := target.dim) or labels_of(target):
        region = fitted(region, dim, labels_of(target))
    found = constraints_of(region) if region.dim == dim else None
    if found is None or not found.is_box:
        return None
    return (found.lower.item(), found.upper.item()) if dim == 1 else (found.lower, found.upper)


def _same_support(first: Target, second: Target) -> bool:
    """Whether a problem prepared for one target is as good for the other."""

    def outline(target: Target) -> list[Any]:
        form = form_of(target)
        target, kind = form.target or target, [target.dim, form.flat, form.alpha is None, is_discrete(target)]
        return [kind, *target.support(), *(target.equalities() or ())]

    mine, theirs = outline(first), outline(second)
    return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))
