"""A distribution with array parameters, as its elements one by one and as formulas for many at once."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from samplerkit.draws.beta import BETA
from samplerkit.draws.gamma import GAMMA
from samplerkit.draws.normal import NORMAL
from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.labels import shape_of
from samplerkit.targets.base import Target, coordinates_of, form_of
from samplerkit.targets.form import UNKNOWN
from samplerkit.univariate.truncate.from_scipy import has_formula, is_scipy, parameters_of
from samplerkit.univariate.truncate.single import adapt, truncate_one

Index = Any
"""Positions in the flattened array: one, an array of them, or a slice."""
Call = Callable[[str, Array, Index], Any]


class Elements(NamedTuple):
    shape: tuple[int, ...]
    support: tuple[Any, ...]
    one: Callable[[Index], Any]
    """What `truncate` takes for that element."""
    call: Call | None = None
    """Its cdf, sf, ppf, isf or logpdf by name, at a point for each of some elements."""
    is_discrete: bool = False
    log_factor: float = 0.0
    """Of the density as given, over that of `call`."""
    own_draws: tuple[Any, ...] | None = None
    """A `Family` and its parameters, if compiled draws serve."""


def shape_of_elements(distribution: Any) -> tuple[int, ...]:
    if isinstance(distribution, Target):
        return shape_of(distribution) if distribution.dim != 1 else ()
    is_frozen = is_scipy(distribution) and not (isinstance(distribution, type) or callable(distribution))
    if not (is_frozen and hasattr(distribution, "support")):
        return ()
    return np.shape(distribution.support()[0])


def elements_of(distribution: Any, lower: Array, upper: Array) -> Elements:
    shape = shape_of_elements(distribution)
    if isinstance(distribution, Target):
        found = _from_target(distribution, shape)
    elif not is_scipy(distribution) or callable(distribution) or not hasattr(distribution, "support"):
        found = None
    else:
        found = (_from_old if hasattr(distribution, "dist") else _from_new)(distribution, shape)
    return found if found and (shape or found.call) else _from_table(distribution, lower, upper)


def _flat(parameter: Any, shape: tuple[int, ...]) -> Any:
    array = np.asarray(parameter)
    if array.ndim > len(shape):  # each element's parameter is a vector, as for `poisson_binom`
        return array.reshape(math.prod(shape), -1)
    return array if not array.ndim else np.broadcast_to(array, shape).ravel()


def _at(parameters: Any, which: Index) -> list[Any]:
    return [parameter[which] if parameter.ndim else parameter[()] for parameter in parameters]


def _from_target(target: Target, shape: tuple[int, ...]) -> Elements | None:
    form = form_of(target) if target.normalized else UNKNOWN
    if form.family is None and not shape:
        return None
    if form.family is None and coordinates_of(target) is None:
        raise ArgumentError(
            f"distribution must have dimension 1 or independent coordinates, but has dimension {target.dim}"
        )
    ends = tuple(np.broadcast_to(end, target.dim).reshape(shape) for end in target.support())
    if form.family is None:
        return Elements(shape, ends, (coordinates_of(target) or []).__getitem__)
    from scipy import stats

    parameters = list(map(np.asarray, form.parameters))
    family, own = {"normal": (stats.norm, NORMAL), "gamma": (stats.gamma, GAMMA), "beta": (stats.beta, BETA)}[
        form.family
    ]

    def call(name: str, x: Array, which: Index) -> Any:
        first, second = _at(parameters, which)
        return getattr(family, name)(x, first, *((0, 1 / second) if own is GAMMA else (second,)))

    one = partial(form.target.conditional, np.empty(0))
    return Elements(
        shape, ends, one, call, own_draws=(own, *(p.reshape(shape) if p.ndim else p for p in parameters))
    )


def _from_old(frozen: Any, shape: tuple[int, ...]) -> Elements | None:
    from scipy import stats

    family, (shapes, loc, scale), support = frozen.dist, parameters_of(frozen), frozen.support()
    is_discrete = isinstance(family, stats.rv_discrete)
    parameters = [_flat(one, shape) for one in (*shapes, loc, *[scale] * (not is_discrete))]
    for name, value in ("loc", loc), ("scale", scale):
        as_array(f"the distribution's {name}", value)

    def call(name: str, x: Array, which: Index) -> Any:
        if name in ("ppf", "isf") and not has_formula(frozen, "_ppf"):  # it would search for each in Python
            return np.full(len(x), np.nan)
        return getattr(family, "logpmf" if is_discrete and name == "logpdf" else name)(
            x, *_at(parameters, which)
        )

    own: Any = None
    if type(family) is type(stats.norm):
        own = NORMAL, loc, scale
    elif type(family) in (type(stats.gamma), type(stats.expon)) and not np.any(loc):
        own = GAMMA, (shapes or [1.0])[0], 1 / np.asarray(scale)
    elif type(family) is type(stats.beta) and not np.any(loc) and np.all(np.equal(scale, 1)):
        own = BETA, *shapes
    is_off_lattice = is_discrete and (hasattr(family, "xk") or np.any(np.mod(loc, 1)))
    is_usable = has_formula(frozen, "_cdf") and not is_off_lattice
    own = own and (own[0], np.asarray(own[1]), np.asarray(own[2]))
    return Elements(
        shape,
        support,
        lambda i: family(*_at(parameters, i)),
        call if is_usable else None,
        is_discrete,
        0.0,
        own,
    )


def _from_new(distribution: Any, shape: tuple[int, ...]) -> Elements | None:
    """SciPy has no public way to index these."""
    if not hasattr(distribution, "_original_parameters"):  # a mixture, which takes no arrays
        return None
    given = distribution._original_parameters
    parameters = [_flat(value, shape) for value in given.values()]
    is_discrete = "DiscreteDistribution" in {kind.__name__ for kind in type(distribution).__mro__}
    names = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "logpdf": "logpmf" if is_discrete else "logpdf"}

    def part(which: Index) -> Any:
        if not shape:
            return distribution
        other = object.__new__(type(distribution))
        vars(other).update(vars(distribution))
        other._update_parameters(**dict(zip(given, _at(parameters, which), strict=True)))
        return other

    def call(name: str, x: Array, which: Index) -> Any:
        return getattr(part(which), names.get(name, name))(x)

    is_normal = type(distribution).__name__ in ("Normal", "StandardNormal")
    own = (NORMAL, distribution.mu, distribution.sigma) if is_normal else None
    return Elements(shape, distribution.support(), part, call, is_discrete, 0.0, own)


def _from_table(distribution: Any, lower: Array, upper: Array) -> Elements:
    """One distribution with many intervals: one table over them all stands in for formulas."""
    with np.errstate(all="ignore"):
        is_discrete = getattr(distribution, "discrete", False) or adapt(distribution)[1] is not None
    try:
        whole = truncate_one(distribution, lower.min(initial=math.inf), upper.max(initial=-math.inf))
    except ArgumentError:  # each element may still have an answer, or says why not
        return Elements((), (-math.inf, math.inf), lambda i: distribution, None, is_discrete)
    is_whole = not is_discrete or np.asarray(whole.rvs(1, rng=0)).dtype.kind == "i"
    call = (lambda name, x, which: getattr(whole, name)(x)) if is_whole else None
    return Elements((), whole.support(), lambda i: distribution, call, is_discrete, whole.log_mass)
