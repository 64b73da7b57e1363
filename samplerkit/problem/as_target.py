"""What may be given as a target."""

from collections.abc import Mapping
from typing import Any

from samplerkit.errors import ArgumentError
from samplerkit.numerics.duck_typing import adopt, require_dim
from samplerkit.targets.base import Target, is_discrete
from samplerkit.targets.dirichlet import Dirichlet
from samplerkit.targets.multivariate_normal import MultivariateNormal
from samplerkit.targets.multivariate_t import MultivariateT
from samplerkit.targets.product import Product
from samplerkit.univariate.truncate.factory import truncate


def as_target(target: Any, name: str = "target") -> Target:
    """A Target, from one, from a SciPy distribution, or from a list or dict of one-dimensional ones."""
    if isinstance(target := adopt(target, Target), Target):
        return target
    if hasattr(target, "support") and not isinstance(target, type):
        return truncate(target)
    if isinstance(target, list | tuple | Mapping) and target:
        return _product(target, name)
    if type(target).__module__.startswith("scipy.stats") and type(target).__name__ in _FROM_SCIPY:
        return _FROM_SCIPY[type(target).__name__](target)
    hint = "; wrap a function in LogDensity(function, dim)" if callable(target) else ""
    raise ArgumentError(
        f"{name} must be a Target, a SciPy distribution (one-dimensional, or a frozen multivariate_normal, "
        f"multivariate_t or dirichlet), or a list or dict of one-dimensional ones, not {target!r:.80}{hint}"
    )


_FROM_SCIPY = {
    "multivariate_normal_frozen": lambda given: MultivariateNormal(given.mean, given.cov),
    "multivariate_t_frozen": lambda given: MultivariateT(given.loc, given.shape, given.df),
    "dirichlet_frozen": lambda given: Dirichlet(given.alpha),
}


def _product(given: Any, name: str) -> Target:
    entries = dict(given if isinstance(given, Mapping) else enumerate(given))
    parts: dict[int, Target] = {}
    for key, entry in entries.items():
        if id(entry) not in parts:
            parts[id(entry)] = part = as_target(entry, f"{name}[{key!r}]")
            if require_dim(part) != 1 or is_discrete(part):
                raise ArgumentError(f"{name}[{key!r}] must be continuous and one-dimensional")
    names = tuple(map(str, given)) if isinstance(given, Mapping) else None
    return Product([parts[id(entry)] for entry in entries.values()], names)
