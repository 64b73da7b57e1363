"""What a distribution must tell, and what more it may."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numba.extending import is_jitted

from samplerkit.errors import ArgumentError, asked
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.callbacks import Callback, as_callback
from samplerkit.numerics.duck_typing import declared, is_borrowed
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


def density_callback(target: Target) -> Callback | None:
    return as_callback(declared(target, "compiled_log_density", "log_density"), target.dim, is_slice=False)


def ends_of(target: Target) -> tuple[float, float]:
    """The support, in one dimension."""
    lower, upper = (np.asarray(end, dtype=np.float64).item() for end in target.support())
    return lower, upper


def is_discrete(target: Target) -> bool:
    """Only a truncated SciPy distribution can be."""
    return bool(getattr(target, "discrete", False))


def log_density_at(target: Target, x: Array) -> float:
    """`target.log_density(x)` as a float, refusing NaN."""
    value = as_log_value(asked(target.log_density, "log_density", x))
    if value != value:
        raise _nan_error(x)
    return value


def log_densities(target: Target, points: Array) -> Array:
    """The log density at each row of `points`, refusing NaN."""
    if not target.vectorized:
        return np.array([log_density_at(target, x) for x in points], dtype=np.float64)
    values = vectorized_values(target, points)
    if np.isnan(values).any():
        raise _nan_error(points[np.isnan(values).argmax()])
    return values


def as_log_value(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    try:
        return np.asarray(value).astype(np.float64, casting="same_kind").item()
    except (TypeError, ValueError):
        raise ArgumentError(f"the log density must return one number, not {value!r:.80}") from None


def vectorized_values(target: Target, points: Array) -> Array:
    values = np.array(asked(target.log_density, "log_density", points), dtype=np.float64)
    if values.size != len(points):
        raise ArgumentError(f"a vectorized log_density gave shape {values.shape} for {len(points)} points")
    return values.reshape(-1)


def _nan_error(x: Array) -> ArgumentError:
    return ArgumentError(f"log_density returned NaN at x = {x}. Return -inf where the density is 0.")
