"""From one distribution, of whatever kind, to a `Truncated`."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, EmptyRegionError
from samplerkit.targets.base import Target, form_of
from samplerkit.targets.form import UNKNOWN, Form
from samplerkit.univariate.base import overlap
from samplerkit.univariate.truncate.bases import Base, FromFunction, FromTarget, Lattice
from samplerkit.univariate.truncate.continuous import Continuous, Point
from samplerkit.univariate.truncate.discrete import Discrete
from samplerkit.univariate.truncate.distribution import Truncated
from samplerkit.univariate.truncate.families import BetaFamily, GammaFamily, NormalFamily
from samplerkit.univariate.truncate.from_scipy import from_scipy, is_scipy
from samplerkit.univariate.truncate.law import Law

_FAMILIES: dict[str, Callable[..., Base]] = {
    "normal": NormalFamily,
    "gamma": lambda shape, rate: GammaFamily(shape, Fraction(rate)),
    "beta": BetaFamily,
}


def truncate_one(distribution: Any, lower: Any = -math.inf, upper: Any = math.inf) -> Truncated:
    with np.errstate(all="ignore"):
        form = _form(distribution)
        if form.truncation is not None:
            (distribution, base, lattice, log_parent), support = form.truncation, form.target.support()
        else:
            (base, lattice), log_parent = adapt(distribution), 0.0
            distribution = form.target or distribution
            support = base.support() if lattice is None else (-math.inf, math.inf)
        start, stop = overlap(lower, upper, support)
        if lattice is not None:
            return Discrete(distribution, base, lattice, start, stop, log_parent)
        if start < stop:
            return Continuous(distribution, Law(base, start, stop), log_parent)
        if support[0] < support[1] and np.any(np.not_equal(lower, upper)):
            raise EmptyRegionError(f"[{lower}, {upper}] has no mass: the support is {list(support)}")
        return Point(distribution, start, 0.0 if support[0] == support[1] else -math.inf)


def adapt(distribution: Any) -> tuple[Base, Lattice | None]:
    """The distribution as a base, and its values if it is discrete."""
    if isinstance(distribution, Target):
        if distribution.dim != 1:
            raise ArgumentError(f"distribution must have dimension 1, not {distribution.dim}")
        form = _form(distribution)
        return _FAMILIES[form.family](*form.parameters) if form.family else FromTarget(distribution), None
    in_scipy = is_scipy(distribution)
    if in_scipy and hasattr(distribution, "support"):
        return from_scipy(distribution)
    if callable(distribution) and not in_scipy and not isinstance(distribution, type):
        return FromFunction(distribution), None
    raise ArgumentError(
        "distribution must be a one-dimensional Target or SciPy distribution, or a function that gives a log "
        f"density, not {distribution!r:.80}"
    )


def _form(distribution: Any) -> Form:
    """Without `normalized`, masses are integrals of the density as given, whose constant a form does not
    know."""
    return form_of(distribution) if isinstance(distribution, Target) and distribution.normalized else UNKNOWN


def log_interval_mass(target: Target, lower: float, upper: float) -> float:
    try:
        return truncate_one(target, lower, upper).log_mass
    except EmptyRegionError:
        return -math.inf
