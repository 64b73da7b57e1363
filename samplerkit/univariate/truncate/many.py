"""An array of truncated distributions. Formulas answer for most elements, and a table for each of the
rest."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from functools import cached_property, partial, singledispatch
from operator import methodcaller
from typing import Any

import numpy as np

from samplerkit.draws.broadcasting import shape_for
from samplerkit.errors import ArgumentError, EmptyRegionError
from samplerkit.numerics.arguments import (
    Array,
    as_array,
    as_function,
    as_points,
    common_shape,
    first_failure,
    require_bounds,
)
from samplerkit.numerics.labels import labels_of, ordered_points, set_shape, shape_of, with_labels
from samplerkit.numerics.memory import require_memory
from samplerkit.targets.base import Target
from samplerkit.univariate.truncate.cdf_table import LOWER, UPPER
from samplerkit.univariate.truncate.distribution import Truncated
from samplerkit.univariate.truncate.elements import Elements, Index
from samplerkit.univariate.truncate.expectation import elementwise
from samplerkit.univariate.truncate.formulas import Formulas
from samplerkit.univariate.truncate.frozen import Frozen, as_floats
from samplerkit.univariate.truncate.single import truncate_one

_BATCH = 1 << 17


class TruncatedArray(Frozen):
    """As a target, its elements are independent coordinates, in C order."""

    def __init__(
        self, elements: Elements, lower: Array, upper: Array, parent: TruncatedArray | None = None
    ) -> None:
        self._elements, self._parent, self.discrete = elements, parent, elements.is_discrete
        own = np.arange(math.prod(elements.shape)).reshape(elements.shape)
        self._shape = shape = common_shape(distribution=own, lower=lower, upper=upper)
        set_shape(self, shape)
        self._sources = np.broadcast_to(own, shape).ravel()
        lower, upper, least, most = (np.broadcast_to(end, shape) for end in (lower, upper, *elements.support))
        require_bounds(lower, upper)
        if not (is_valid := least <= most).all():
            raise ArgumentError(
                f"distribution{first_failure(is_valid)[1]} has invalid parameters: its support is NaN"
            )
        start, stop = np.maximum(lower, least), np.minimum(upper, most)
        if self.discrete and elements.call is not None:
            start, stop = np.ceil(start), np.floor(stop)
        has_mass = (start < stop) | ((start == stop) & (self.discrete | (lower == upper) | (least == most)))
        if not has_mass.all():
            at, label = first_failure(has_mass)
            raise EmptyRegionError(
                f"element {label}: [{lower[at]}, {upper[at]}] has no mass: "
                + (
                    "it holds none of the distribution's values"
                    if self.discrete
                    else f"the support is [{least[at]}, {most[at]}]"
                )
            )
        self._lower, self._upper = (
            start.ravel().astype(np.float64, copy=False),
            stop.ravel().astype(np.float64, copy=False),
        )
        self._tables: dict[int, Truncated] = {}
        if self.discrete and elements.call is None:  # only its table knows an element's first and last values
            ends = [self._ask(i, methodcaller("support")) for i in range(self.dim)]
            self._lower, self._upper = np.reshape(ends, (-1, 2)).T
        call, sources = (
            elements.call or (lambda name, x, which: np.full(len(x), np.nan)),
            None if shape == elements.shape else self._sources,
        )
        self._formulas = Formulas(call, sources, self._lower - self.discrete, self._upper, self.discrete)

    def __repr__(self) -> str:
        return f"<truncated distributions of shape {self._shape}>"

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        state: dict[str, Any] = vars(self) | {"_tables": {}}  # its elements are closures
        return _restored, (cloudpickle.dumps(state),)

    def support(self) -> tuple[Array, Array]:
        return self._lower.reshape(self._shape).copy(), self._upper.reshape(self._shape).copy()

    @cached_property
    def log_mass(self) -> Array:
        """The log of each interval's probability, or of the integral of a density that is not normalised."""
        logs = self._each(
            lambda which: np.log(self._formulas.whole.mass[which]) + self._elements.log_factor,
            lambda one: one.log_mass,
        )
        return logs - (0.0 if self._parent is None else self._parent.log_mass)

    def logpdf(self, x: Any) -> Any:
        def quick(x: Array, which: Index) -> Array:
            is_inside = (self._lower[which] <= x) & (x <= self._upper[which]) & np.isfinite(x)
            logs = self._formulas.function("logpdf", x, which) - np.log(self._formulas.whole.mass[which])
            return np.where(is_inside, np.where(logs < np.inf, logs, np.nan), -np.inf)

        return self._at("logpdf", x, quick)

    def cdf(self, x: Any) -> Any:
        return self._at("cdf", x, lambda x, which: self._formulas.share(x, LOWER, which))

    def sf(self, x: Any) -> Any:
        return self._at("sf", x, lambda x, which: self._formulas.share(x, UPPER, which))

    def logcdf(self, x: Any) -> Any:
        return self._at("logcdf", x, partial(self._log_share, LOWER))

    def logsf(self, x: Any) -> Any:
        return self._at("logsf", x, partial(self._log_share, UPPER))

    def ppf(self, q: Any) -> Any:
        return self._inverse("ppf", q, LOWER)

    def isf(self, q: Any) -> Any:
        return self._inverse("isf", q, UPPER)

    def __getattr__(self, name: str) -> Any:
        if name in ("pmf", "logpmf") and self.discrete:
            return self.pdf if name == "pmf" else self.logpdf
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def median(self) -> Array:
        return self.ppf(0.5)

    def mean(self) -> Array:
        return self._each(partial(self._average, lambda x, which: x), lambda one: one.mean())

    def var(self) -> Array:
        return self._each(lambda which: self._central(which, 2)[0], lambda one: one.var())

    def std(self) -> Array:
        return self._each(lambda which: np.sqrt(self._central(which, 2)[0]), lambda one: one.std())

    def entropy(self) -> Array:
        def surprise(x: Array, which: Index) -> Array:
            logs = self._formulas.function("logpdf", x.ravel(), which.repeat(x.shape[1])).reshape(x.shape)
            return np.log(self._formulas.whole.mass[which, None]) - logs

        return self._each(partial(self._average, surprise), lambda one: one.entropy())

    def expect(self, func: Any = None, lb: Any = None, ub: Any = None, conditional: bool = False) -> Array:
        if lb is None and ub is None:
            if func is None:
                return self.mean()
            function = as_function("func", func)
            return self._each(
                partial(self._average, partial(self._if_smooth, function)), lambda one: one.expect(func)
            )
        lower, upper = (
            as_array("lb", -math.inf if lb is None else lb, finite=False),
            as_array("ub", math.inf if ub is None else ub, finite=False),
        )
        if conditional:
            return cut_again(self, lower, upper).expect(func)
        require_bounds(lower, upper)
        if self.discrete and self._elements.call is None:  # only the tables know which values lie between
            owners = np.arange(self.dim).reshape(self._shape)
            return np.vectorize(lambda i, a, b: self._ask(int(i), methodcaller("expect", func, a, b)), "d")(
                owners, lower, upper
            )
        least, most = self.support()
        start, stop = np.maximum(lower, least), np.minimum(upper, most)
        meets = (
            np.ceil(start) <= np.floor(stop)
            if self.discrete
            else (start < stop) | ((start == stop) & (least == most))
        )
        part = cut_again(self, np.where(meets, start, least), np.where(meets, stop, most))
        return np.where(meets, part.expect(func) * np.exp(part.log_mass), 0.0)

    def log_density(self, x: Array) -> Any:
        points = as_points(x, self.dim)
        return (
            self.logpdf(points.reshape(*points.shape[:-1], *self._shape)).reshape(points.shape).sum(axis=-1)
        )

    def conditional(self, x: Array, i: int) -> Target:
        return self._table(int(i))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self._rvs((size, *self._shape), rng).reshape(size, self.dim).astype(np.float64, copy=False)

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array:
        ends = (np.broadcast_to(end, self.dim).reshape(self._shape) for end in (lower, upper))
        return cut_again(self, *ends).draw(size, rng)

    def _rvs(self, shape: tuple[int, ...] | None, rng: np.random.Generator) -> Any:
        lower, upper = self._lower.reshape(self._shape), self._upper.reshape(self._shape)
        shape = shape_for({"distribution": lower}, shape)
        if (own := self._elements.own_draws) is not None:
            return own[0].draw(own[1], own[2], lower, upper, shape, rng)
        require_memory(16 * math.prod(shape), f"draws of size {shape}", "Draw them in parts.")
        draws = self._at("ppf", rng.random(shape) + 2.0**-54, self._formulas.invert, is_draw=True)
        is_whole = self.discrete and np.all(draws == np.floor(draws)) and abs(draws).max(initial=0) < 2.0**63
        return draws.astype(np.int64) if is_whole else draws

    def _raw_moment(self, order: int) -> Array:
        return self._each(partial(self._average, lambda x, which: x**order), lambda one: one.moment(order))

    def _standardised(self, order: int) -> Array:
        exact = (lambda one: one.stats("s")) if order == 3 else (lambda one: one.stats("k") + 3)
        return self._each(lambda which: self._central(which, order)[1], exact)

    def _log_share(self, side: int, x: Array, which: Index) -> Array:
        logs = np.log(self._formulas.share(x, side, which))
        large = logs > -0.5
        logs[large] = np.log1p(-self._formulas.share(x[large], -side, which[large]))
        return logs

    def _inverse(self, name: str, q: Any, side: int) -> Any:
        def quick(q: Array, which: Index) -> Array:
            x = np.where((q == 0) == (side == LOWER), self._formulas.lower[which], self._upper[which])
            # So that rounding cannot move the quantile of a count's own probability to the next count
            slack = side * 1e-12 * self.discrete
            for chosen, shares, end in (
                ((q > 0) & (q <= 0.5), q * (1 + slack), side),
                ((q > 0.5) & (q < 1), (1 - q) * (1 - slack), -side),
            ):
                x[chosen] = self._formulas.quantile(shares[chosen], end, which[chosen])
            return x

        q = as_floats("q", ordered_points("q", q, labels_of(self)))
        return self._at(name, np.where((q < 0) | (q > 1), np.nan, q), quick)

    def _average(self, function: Callable[[Array, Index], Array], which: Index, nodes: Any = None) -> Array:
        x, weights, errors = nodes or self._formulas.nodes(which)
        is_known = ~np.isnan(x).any(axis=1)
        values = np.full(x.shape, np.nan)
        if is_known.any():
            values[is_known] = function(x[is_known], np.flatnonzero(is_known) if nodes else which[is_known])
        doubts = abs(np.einsum("...n,k...n->k...", values, errors)).sum(axis=0)
        is_sure = doubts <= 1e-6 * abs(values * weights).sum(axis=1)
        return np.where(is_sure & np.isfinite(values).all(axis=1), (values * weights).sum(axis=1), np.nan)

    def _if_smooth(self, function: Any, x: Array, which: Index) -> Array:
        """A function that is flat in places may jump between the nodes, which only a table would find."""
        values = elementwise(function, x)
        is_flat = (np.diff(values) == 0) & (abs(np.diff(x)) > 1e-3 * x.std(axis=1, keepdims=True))
        return np.where(is_flat.any(axis=1, keepdims=True) & (not self.discrete), np.nan, values)

    def _central(self, which: Index, order: int) -> tuple[Array, Array]:
        """The variance, and the standardised moment."""
        nodes = self._formulas.nodes(which)
        mean = self._average(lambda x, rows: x, which, nodes)
        variance = self._average(lambda x, rows: (x - mean[rows, None]) ** 2, which, nodes)
        variance[~(np.sqrt(variance) > 1e-8 * abs(mean)) | (variance < 1e-290)] = np.nan
        sds = np.sqrt(variance)
        return variance, self._average(
            lambda x, rows: ((x - mean[rows, None]) / sds[rows, None]) ** order, which, nodes
        )

    def _each(self, quick: Callable[[Index], Array], exact: Callable[[Any], float]) -> Array:
        """A number for each element."""
        values = np.full(self.dim, np.nan)
        with np.errstate(all="ignore"):
            for which in np.array_split(np.flatnonzero(self._is_spread), 1 + self.dim // 1000):
                values[which] = quick(which) if len(which) else np.nan
        for i in np.flatnonzero(np.isnan(values)).tolist():
            values[i] = self._ask(i, exact)
        return values.reshape(self._shape)

    def _at(self, name: str, x: Any, quick: Callable[[Array, Index], Array], is_draw: bool = False) -> Any:
        """A function of each element at points that broadcast with the array."""
        x = as_floats("x", ordered_points("x", x, labels_of(self)))
        shape = common_shape(distribution=self._lower.reshape(self._shape), x=x)
        x, owners = (np.broadcast_to(a, shape).ravel() for a in (x, np.arange(self.dim).reshape(self._shape)))
        values = np.empty(len(x))
        with np.errstate(all="ignore"):
            for start in range(0, len(x), _BATCH):
                part = slice(start, start + _BATCH)
                values[part] = quick(x[part], owners[part])
        if not self._is_spread.all():
            values[~self._is_spread[owners]] = np.nan
        values[np.isnan(x)] = np.nan
        open_ = np.flatnonzero(np.isnan(values) & ~np.isnan(x))
        open_ = open_[np.argsort(owners[open_], kind="stable")]
        for group in np.split(open_, np.flatnonzero(np.diff(owners[open_])) + 1) if len(open_) else ():
            points = np.minimum(x[group], 1 - 2.0**-53) if is_draw else x[group]
            values[group] = self._ask(int(owners[group[0]]), methodcaller(name, points))
        return values.reshape(shape)

    @cached_property
    def _is_spread(self) -> Any:
        """Whether each element is more than a point of a continuous distribution."""
        return (self._lower < self._upper) | self.discrete

    def _ask(self, i: int, question: Callable[[Any], Any]) -> Any:
        try:
            return question(self._table(i))
        except ArgumentError as error:
            raise type(error)(
                f"element {[int(k) for k in np.unravel_index(i, self._shape)]}: {error}"
            ) from None

    def _table(self, i: int) -> Truncated:
        if (table := self._tables.get(i)) is None:
            table = truncate_one(
                self._elements.one(self._sources[i]), self._lower.item(i), self._upper.item(i)
            )
            if len(self._tables) < 1000:
                self._tables[i] = table
        return table


@singledispatch
def cut_again(distribution: Any, lower: Array, upper: Array) -> Any:
    """An array of truncated distributions on narrower intervals; None for anything else."""
    return None


@cut_again.register
def _cut_again(whole: TruncatedArray, lower: Array, upper: Array) -> TruncatedArray:
    root = TruncatedArray(whole._elements, *whole.support()) if whole._parent else whole
    elements = whole._elements._replace(support=whole.support())
    shape = common_shape(distribution=elements.support[0], lower=lower, upper=upper)
    narrower = TruncatedArray(elements, np.broadcast_to(lower, shape), upper, root)
    return with_labels(narrower, labels_of(whole) * (shape == shape_of(whole)))


def _restored(state: bytes) -> TruncatedArray:
    array = object.__new__(TruncatedArray)
    vars(array).update(pickle.loads(state))
    return array
