"""What a distribution must tell, and what more it may."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numba.extending import is_jitted

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.duck_typing import declared, is_borrowed
from samplerkit.numerics.labels import shape_of
from samplerkit.targets.evaluation import log_densities
from samplerkit.targets.form import UNKNOWN, Form
from samplerkit.targets.split import Split


class Target(ABC):
    """A distribution before it is restricted. Give `dim` and `log_density`; the rest is optional.

    Each optional method returns None for "not known", and must otherwise agree with `log_density`.
    """

    dim: int

    vectorized: bool = False
    """Whether `log_density` also takes a stack of points, (n, dim), and gives n values."""

    normalized: bool = False
    """Whether the density integrates to 1."""

    @abstractmethod
    def log_density(self, x: Array) -> Any:
        """The log density at `x`, of shape (dim,), up to a constant; -inf where the density is 0."""

    def support(self) -> tuple[Any, Any]:
        """Lower and upper bounds, numbers or vectors, outside which the density is 0."""
        return -math.inf, math.inf

    def equalities(self) -> tuple[Array, Array] | None:
        """(A, b), if all the mass lies on the plane A x = b."""
        return None

    def conditional(self, x: Array, i: int) -> Target | None:
        """The one-dimensional distribution of x[i] given the other coordinates."""
        return None

    def along(self, x: Array, direction: Array) -> Target | None:
        """The distribution of t whose density is proportional to that at x + t * direction."""
        return None

    def draw(self, size: int, rng: np.random.Generator) -> Array | None:
        """Exact independent draws with no restriction, (size, dim). `size` may be 0."""
        return None

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array | None:
        """Exact independent draws within a box, (size, dim). In one dimension the bounds are floats."""
        return None

    def gradient(self, x: Array) -> Array | None:
        """The gradient of the log density at `x`."""
        return None

    def split(self, lower: float, upper: float) -> Split | None:
        """In one dimension, the density on an interval as l(x) pi(x), with the level sets of l."""
        return None

    def standard_form(self) -> Form | None:
        """The `standard_form()` of a built-in that is the same distribution. It buys all that one's
        methods."""
        return None

    def independent_coordinates(self) -> list[Target] | None:
        """The one-dimensional target of each coordinate, if they are independent."""
        return None

    def compiled_log_density(self) -> Any:
        """The log density as a `numba.njit` function of (x), or a pair of one of (x, parameters) and that
        vector. By default it is `log_density` itself, if that is compiled."""
        return self.log_density if is_jitted(self.log_density) else None


def form_of(target: Target) -> Form:
    form = declared(target, "standard_form")
    if not isinstance(form, Form) or form.target is None:
        return UNKNOWN
    if form.target is target or (fault := _difference(target, form)) is None:
        return form
    if is_borrowed(target, "standard_form", "log_density"):
        return UNKNOWN
    raise ArgumentError(f"{type(target).__name__}.standard_form() is {form.target!r:.80}, but {fault}")


def _difference(target: Target, form: Form) -> str | None:
    """How a target is not the built-in that it names, if a spot check can tell."""
    standard, rng = form.target, np.random.default_rng(0)
    lower, upper, least, most = map(np.asarray, (*target.support(), *standard.support()))
    planes = [len(np.atleast_2d(p[0])) if (p := one.equalities()) else 0 for one in (target, standard)]
    if standard.dim != target.dim or planes[0] > planes[1] or np.any((lower > least) | (upper < most)):
        return "that is not the whole distribution. Say with a region what is cut off."
    if form.flat:
        points = rng.standard_normal((8, target.dim)) * np.logspace(-2, 5, 8)[:, None]
    elif form.elliptical is not None and form.elliptical.scale.is_sparse:  # draws would need a dense factor
        points = form.elliptical.mean + form.elliptical.scale.scales * rng.standard_normal((8, target.dim))
    else:
        points = standard.draw(8, rng)
    own, theirs = log_densities(target, points), log_densities(standard, points)
    own, theirs = own[np.isfinite(theirs)], theirs[np.isfinite(theirs)]
    if len(own) and not (np.isfinite(own).all() and np.ptp(own - theirs) <= 1e-5 * (1 + abs(own).max())):
        return "log_density is not proportional to that"
    return None


def coordinates_of(target: Target) -> list[Target] | None:
    parts = declared(target, "independent_coordinates", "log_density")
    fits = isinstance(parts, list | tuple) and len(parts) == target.dim
    return list(parts) if fits and all(isinstance(part, Target) and part.dim == 1 for part in parts) else None


def flat_support(target: Target) -> tuple[Any, Any]:
    """An array of truncated distributions gives its support in its own shape, as SciPy does."""
    lower, upper = target.support()
    return (np.ravel(lower), np.ravel(upper)) if len(shape_of(target)) > 1 else (lower, upper)


def ends_of(target: Target) -> tuple[float, float]:
    """The support, in one dimension."""
    lower, upper = (np.asarray(end, dtype=np.float64).item() for end in target.support())
    return lower, upper


def is_discrete(target: Target) -> bool:
    """Only a truncated SciPy distribution can be."""
    return bool(getattr(target, "discrete", False))


def has_gradient(target: Target) -> bool:
    """Whether it says that it gives one. That is known without calling it."""
    if isinstance(said := getattr(target, "has_gradient", None), bool):
        return said
    method = getattr(target, "gradient", None)
    is_own = callable(method) and getattr(method, "__func__", None) is not Target.gradient
    return is_own and not is_borrowed(target, "gradient", "log_density")


def names_of(target: Target) -> tuple[str, ...] | None:
    """Of the coordinates, for a target that was given as a dict."""
    names = getattr(target, "coordinate_names", None)
    return names if isinstance(names, tuple) and len(names) == target.dim else None
