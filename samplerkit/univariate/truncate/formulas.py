"""Answers for many truncated distributions at once, from their CDFs. NaN stands for "cannot be trusted".

A CDF is taken to be right to about 1e-15, which is enough for any probability over `_BODY`. A smaller one
must also agree with the density, and a quantile must give back its probability.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from samplerkit.draws.chunks import CHUNK
from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.cdf_table import LOWER, UPPER
from samplerkit.univariate.truncate.elements import Call, Index
from samplerkit.univariate.truncate.from_scipy import silence

_BODY = 1e-6
_STEPS = np.arange(41) / 10
_SHARES = 1 / (1 + np.exp(math.pi * np.sinh(_STEPS)))
_WEIGHTS = math.pi / 10 * np.cosh(_STEPS) * _SHARES * (1 - _SHARES) * np.where(_STEPS > 0, 1, 0.5)
"""The tanh-sinh rule on one half of the probabilities."""


class Span(NamedTuple):
    """An interval's probability, as the difference of two tails on the side where that is accurate."""

    mass: Array
    sides: Any
    beyond: Array
    """The smaller tail."""


@attrs.frozen(eq=False, slots=False)
class Formulas:
    """For flat arrays. An element holds the values in (lower, upper], and `which` selects elements."""

    call: Call
    sources: Index
    """Each element's position in the distribution's own array."""
    lower: Array
    upper: Array
    is_discrete: bool

    def function(self, name: str, x: Array, which: Index) -> Array:
        values, sources = np.full(len(x), np.nan), which if self.sources is None else self.sources[which]
        with silence():
            for start in range(0, len(x), CHUNK):  # SciPy's many temporaries then stay in the cache
                part = slice(start, start + CHUNK)
                try:
                    values[part] = self.call(name, x[part], _as_run(sources[part]))
                except (ArithmeticError, RuntimeError, ValueError):
                    continue
        return values

    def _sided(self, names: tuple[str, str], x: Array, sides: Any, which: Index) -> Array:
        """The first function where the side is the lower, and else the second."""
        upper = np.flatnonzero(np.broadcast_to(sides == UPPER, x.shape))
        if len(upper) < len(x) / 4:  # picking out the others would cost more than it saves
            values = self.function(names[0], x, which)
        else:
            values, lower = np.empty(len(x)), np.flatnonzero(np.broadcast_to(sides == LOWER, x.shape))
            values[lower] = self.function(names[0], x[lower], which[lower])
        values[upper] = self.function(names[1], x[upper], which[upper])
        return values

    def _tail(self, x: Array, sides: Any, which: Index) -> Array:
        return self._sided(("cdf", "sf"), np.floor(x) if self.is_discrete else x, sides, which)

    @cached_property
    def whole(self) -> Span:
        return self.span(self.lower, self.upper, np.arange(len(self.lower)))

    def span(self, start: Array, stop: Array, which: Index) -> Span:
        beyond = self._tail(start, LOWER, which)
        mass, sides = self._tail(stop, LOWER, which) - beyond, np.full(len(which), LOWER, np.int8)
        if (at := np.flatnonzero(~(mass > _BODY) & (start < stop))).size:
            sides[at] = side = np.where(beyond[at] > 0.5, UPPER, LOWER)
            near, far = np.where(side == UPPER, [start[at], stop[at]], [stop[at], start[at]])
            tail, beyond[at] = self._tail(near, side, which[at]), self._tail(far, side, which[at])
            mass[at] = tail - beyond[at]
            mass[at[~self._is_sound(near, tail, mass[at], side, which[at])]] = np.nan
        return Span(mass, sides, beyond)

    def _is_sound(self, x: Array, tail: Array, needed: Array, sides: Any, which: Index) -> Any:
        """Whether the tail falls from x as the density says, over a step of at most the probability needed.
        Rounding could pass one such test by luck, so there are two."""
        is_sound = needed > 1e-290
        if self.is_discrete:
            chance = np.exp(self.function("logpdf", np.floor(x) + (sides == UPPER), which))
            return is_sound & (abs(tail - self._tail(x + sides, sides, which) - chance) <= 1e-7 * chance)
        reach = sides * np.exp(np.log(np.minimum(1e-3 * tail, needed)) - self.function("logpdf", x, which))
        for other in x + reach, x + 0.37 * reach:
            expected = np.exp(np.log(abs(other - x)) + self.function("logpdf", x / 2 + other / 2, which))
            is_sound &= abs(tail - self._tail(other, sides, which) - expected) < 5e-7 * expected
        return is_sound

    def share(self, x: Array, side: int, which: Index) -> Array:
        """The truncated distribution's probability beyond x."""
        lower, upper = self.lower[which], self.upper[which]
        x = np.clip(np.floor(x) if self.is_discrete else x, lower, upper)
        start, stop = (lower, x) if side == LOWER else (x, upper)
        shares = np.minimum(self.span(start, stop, which).mass / self.whole.mass[which], 1)
        return np.where(start == stop, 0.0, np.where((start == lower) & (stop == upper), 1.0, shares))

    def invert(self, shares: Array, which: Index) -> Array:
        """A draw for each uniform: right to an absolute error in probability, which is all that it needs."""
        run = _as_run(which)
        mass, sides, beyond = (part[run] for part in self.whole)
        return self._locate(beyond + shares * mass, sides, 1e-8 * mass, which)

    def quantile(self, shares: Array, side: int, which: Index) -> Array:
        """The points with these probabilities beyond them, of at most a half."""
        ends, mass = (self.lower if side == LOWER else self.upper)[which], self.whole.mass[which]
        outside = self._tail(ends, side, which)
        sides = np.where(outside < 0.5, side, -side)
        levels = self._tail(ends, sides, which) + sides * side * shares * mass
        x = self._locate(levels, sides, 1e-9 * np.minimum(levels, mass), which)
        is_at_end = abs(x - ends) <= (1.0 if self.is_discrete else 1e-9 * abs(x))
        at = np.flatnonzero((levels < _BODY) & (levels > 2 * outside) & ~is_at_end)
        probe = x[at] - (self.is_discrete and side == UPPER)
        tail = self._tail(probe, side, which[at])
        x[at[~self._is_sound(probe, tail, tail, side, which[at])]] = np.nan
        return x

    def _locate(self, levels: Array, sides: Array, tolerances: Array, which: Index) -> Array:
        """The least x at which the tail on that side passes each level."""
        lower, upper = self.lower[run := _as_run(which)], self.upper[run]
        x = np.minimum(
            np.maximum(self._sided(("ppf", "isf"), levels, sides, which), lower + self.is_discrete), upper
        )
        excess = self._tail(x, sides, which) - levels
        if self.is_discrete:
            is_right = (sides * excess <= 0) & (sides * (self._tail(x - 1, sides, which) - levels) > 0)
        else:
            is_right = (abs(excess) <= tolerances) & np.isfinite(x)
        if (at := np.flatnonzero(~is_right)).size:
            x[at] = np.nan
            at = at[~np.isnan(levels[at])]
            x[at] = self._bisect(levels[at], sides[at], lower[at], upper[at], which[at])
        return x

    def _bisect(self, levels: Array, sides: Array, lower: Array, upper: Array, which: Index) -> Array:
        """Over the floats in their order, so in 64 steps whatever the scale."""
        left, right = _ranked(lower.view(np.int64)), _ranked(upper.view(np.int64))
        while (left + 1 < right).any():
            middle = (left >> 1) + (right >> 1) + (left & right & 1)
            x = _ranked(middle).view(np.float64)
            excess = sides * (self._tail(x, sides, which) - levels)
            is_past = np.where(np.isnan(excess), x > 0, excess <= 0) & (middle > left)
            left, right = np.where(is_past, left, middle), np.where(is_past, middle, right)
        before, x = _ranked(left).view(np.float64), _ranked(right).view(np.float64)
        is_known = np.isfinite(x + self._tail(before, sides, which) + self._tail(x, sides, which))
        return np.where(is_known, np.ceil(x) if self.is_discrete else x, np.nan)

    def nodes(self, which: Index) -> tuple[Array, Array, Array]:
        """For each element a row of points, their weights, and several sets of weights that each show an
        error."""
        shares = _SHARES[-1:] if self.is_discrete else _SHARES
        first, last = (
            self.quantile(np.tile(shares, len(which)), side, which.repeat(len(shares))).reshape(
                len(which), -1
            )
            for side in (LOWER, UPPER)
        )
        if not self.is_discrete:
            errors = np.zeros((4, 2, len(shares)))
            errors[0] = _WEIGHTS * (-1) ** np.arange(len(shares))  # against twice the step
            errors[1] = errors[0] * [_SHARES, 1 - _SHARES]  # and lopsidedly, so that no symmetry hides it
            errors[2, 0, -1] = errors[3, 1, -1] = 1e4 * _WEIGHTS[-1]  # each end must have died away
            return np.hstack([first, last]), np.tile(_WEIGHTS, 2), errors.reshape(4, 1, -1)
        counts = np.where(last - first < 4000, last - first, np.nan)
        steps = np.arange(np.nanmax(counts, initial=0) + 1)
        x = first + np.minimum(steps, counts)
        chances = np.exp(self.function("logpdf", x.ravel(), which.repeat(len(steps)))).reshape(x.shape)
        weights = chances * (steps <= counts) / self.whole.mass[which, None]
        is_cut = (
            (steps == 0) & (first > self.lower[which, None] + 1),
            (steps == counts) & (last < self.upper[which, None]),
        )
        return x, weights, 1e6 * weights * is_cut


def _as_run(which: Index) -> Index:
    """As a slice if it is one, which copies nothing."""
    is_run = len(which) > 1000 and which[-1] - which[0] == len(which) - 1 and (which[1:] > which[:-1]).all()
    return slice(which[0], which[-1] + 1) if is_run else which


def _ranked(bits: Any) -> Any:
    """From a float's bits to its rank among the floats, or back."""
    return np.where(bits < 0, bits ^ np.int64(2**63 - 1), bits)
