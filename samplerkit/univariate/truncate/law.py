"""A base on an interval: each answer comes from the cheapest table that is accurate enough for it."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.bases import Base
from samplerkit.univariate.truncate.cdf_table import LOWER, UPPER, CdfTable
from samplerkit.univariate.truncate.moments import Moments

TOLERANCE = 1e-6
"""An answer whose estimated relative error is larger is refused."""

_GOOD = math.log(1e-10)
_SHALLOW, _DEEP = 62.0, 775.0  # a margin beyond the smallest uniform draw, and beyond the smallest float
_BATCH = 1 << 14


def _table(base: Base, lower: float, upper: float, depth: float) -> CdfTable:
    return CdfTable(base.curve(lower, upper), lambda t: depth)


@attrs.frozen(eq=False, slots=False)
class Law:
    """The numerics of a truncated distribution, on flat arrays. Callers silence NumPy's warnings."""

    base: Base
    lower: float
    upper: float

    @functools.cached_property
    def table(self) -> CdfTable:
        table = _table(self.base, self.lower, self.upper, _SHALLOW)
        where = "between these bounds" if table.curve.lattice else f"on [{self.lower}, {self.upper}]"
        if table.empty:
            raise UnsupportedError(
                f"no mass was found {where}: the density is 0 there, underflows, or is positive on too small "
                "a part of the interval to be found"
            )
        if not table.error < math.inf or max(table.unseen.values()) > math.log(TOLERANCE):
            raise UnsupportedError(
                f"the density {where} is not integrable, or has mass where it underflows or beyond float64"
            )
        if table.error > TOLERANCE:
            raise UnsupportedError(
                f"the density {where} cannot be integrated in float64 (relative error {table.error:.1g}): "
                "its logarithm has lost its digits there, or changes too fast"
            )
        least, most = self.base.mass(self.lower, self.upper)
        mass = np.exp(table.log_total + table.curve.log_factor)
        if not least - 1e-5 <= mass <= most + 1e-5:
            raise UnsupportedError(
                f"the density {where} integrates to {mass:.6g}, but the distribution says "
                f"{least if mass < least else most:.6g}: it is not normalised, or has a peak too fine to find"
            )
        return table

    @functools.cached_property
    def _deep(self) -> CdfTable:
        return self.table if self.table.curve.costly else _table(self.base, self.lower, self.upper, _DEEP)

    def _tables(self) -> Iterator[CdfTable]:
        yield self.table
        if self._deep.error <= TOLERANCE:
            yield self._deep

    @property
    def log_mass(self) -> float:
        return float(self.table.log_total + self.table.curve.log_factor)

    def log_density(self, x: Array) -> Array:
        """At points within the interval."""
        curve = self.table.curve
        t = np.clip(x - curve.origin, curve.lower, curve.upper)
        values = curve(t) - self.table.log_total
        if curve.origin:  # far from the origin, t has lost the digits that tell how near x is to a pole
            for i in np.flatnonzero(
                (np.abs(x) < 1e-3 * abs(curve.origin)) & (x > self.lower) & (x < self.upper)
            ):
                near = self.base.curve(*sorted((x[i], np.nextafter(x[i], curve.origin))))
                values[i] = near(x[i : i + 1] - near.origin)[0] + near.log_factor - self.log_mass
        if np.isnan(values).any() and not curve.positive:
            inner = np.isnan(values) & (x > self.lower) & (x < self.upper)
            if inner.any():
                raise ArgumentError(f"the log density is NaN or undefined at x = {x[inner][0]}")
        return np.where(np.isnan(values), -np.inf, values)

    def log_tail(self, x: Array, side: int, relative: bool) -> Array:
        """The log probability beyond each x within the interval.

        If `relative`, the logarithm must be right however small the probability is.
        """
        values = self._small_tail(x, side, relative)
        if (large := values > -0.5).any():
            values[large] = np.log1p(-np.exp(self._small_tail(x[large], -side, False, -40 - 700 * relative)))
        return values

    def _small_tail(self, x: Array, side: int, relative: bool, negligible: float = -746.0) -> Array:
        values, errors, open_ = np.empty(len(x)), np.empty(len(x)), np.arange(len(x))
        for table in self._tables():
            values[open_], errors[open_] = table.tails[side].probability(x[open_] - table.curve.origin)
            if relative and (origin := table.curve.origin):
                # Moving the origin may round x, or the end, by much of the distance between them.
                end = self.lower if side == LOWER else self.upper
                blur = np.abs(((x - origin) - (end - origin)) - (x - end))
                errors[blur > 1e-8 * np.abs(x - end)] = 0.0
            floor = -np.inf if relative else negligible
            open_ = np.flatnonzero((errors - values > _GOOD) & (errors > floor))
            if not open_.size:
                return values
        if relative:
            open_ = np.flatnonzero(errors - values > np.log(TOLERANCE * np.clip(-values, 1, 1e3)))
            open_ = open_[np.argsort(side * x[open_])]
            while open_.size:
                found = self._far_tail(x[open_], side)
                values[open_[: len(found)]], open_ = found, open_[len(found) :]
        return values

    def _far_tail(self, x: Array, side: int) -> Array:
        """From a table of the tail beyond x[0]: the answers for x[0] and as many more as it can give."""
        if self.base.exact and self.log_density(x[:1])[0] == -np.inf:  # even the logarithm overflows
            return np.full(len(x), -np.inf)
        bounds = (self.lower, float(x[0])) if side == LOWER else (float(x[0]), self.upper)
        table = _table(self.base, *bounds, _SHALLOW if len(x) == 1 else _DEEP)
        if table.empty and not table.curve.positive and self._deep.horizons[side] is None:
            return np.full(len(x), -np.inf)
        share = table.log_total + table.curve.log_factor - self.log_mass
        error = table.error if table.error < 0.5 else 1500.0  # no error exceeds the range of the floats
        if table.empty or not table.error < math.inf or error > TOLERANCE * max(1, -share):
            raise UnsupportedError(f"the density underflows or has lost its digits beyond {x[0]}")
        values, errors = table.tails[side].probability(x[1:] - table.curve.origin)
        good = np.logical_and.accumulate(errors - values <= math.log(TOLERANCE))
        return share + np.append(0.0, values[good])

    def quantile(self, p: Array, side: int) -> Array:
        """The points with probability p beyond them, for p strictly between 0 and 1."""
        x, small = np.empty(len(p)), p <= 0.5
        x[small] = self._small_quantile(np.log(p[small]), side)
        x[~small] = self._small_quantile(np.log1p(-p[~small]), -side)
        return np.clip(x, self.lower, self.upper)

    def _small_quantile(self, levels: Array, side: int) -> Array:
        x, open_ = np.empty(len(levels)), np.arange(len(levels))
        for table in self._tables():
            tail = table.tails[side]
            x[open_] = table.curve.origin + tail.locate(levels[open_])
            open_ = open_[tail.error_at(levels[open_]) > levels[open_] + _GOOD]
            if not open_.size:
                return x
        # The probability is in doubt, but the point may not be.
        levels = levels[open_]
        errors = tail.error_at(levels)
        inner = tail.locate(np.minimum(np.logaddexp(levels, errors), 0))
        outer = tail.locate(levels + np.log1p(-np.exp(np.minimum(errors - levels, 0))))
        outer[errors >= levels] = table.curve.lower if side == LOWER else table.curve.upper
        centre, scale = self._bulk
        doubtful = ~(np.abs(outer - inner) <= 2 * TOLERANCE * np.maximum(scale, np.abs(inner - centre)))
        if (beyond := doubtful & self._beyond_floats(table, side, levels)).any():
            x[open_[beyond]] = side * math.inf
        if (doubtful := doubtful & ~beyond).any():
            raise UnsupportedError(
                "the density underflows or has lost its digits in the tail of probability "
                f"{math.exp(levels[doubtful][0]):.3g}"
            )
        return x

    @staticmethod
    def _beyond_floats(table: CdfTable, side: int, levels: Array) -> Any:
        law = table.horizons[side]
        if law is None or math.isfinite(law.end) or not abs(law.drift) < law.power:
            return np.zeros(len(levels), bool)
        return (
            math.log(abs(law.point)) + (table.unseen[side] - levels) / (law.power + 2 * abs(law.drift)) > 720
        )

    def draw(self, lower: float, upper: float, size: int, rng: np.random.Generator) -> Array:
        """Draws by inversion on a part of the interval."""
        if (lower, upper) == (self.lower, self.upper):
            table, (below, within, above) = self.table, (-math.inf, 0.0, -math.inf)
        elif found := self._part(lower, upper):
            table, (below, within, above) = found
        else:
            return Law(self.base, lower, upper).draw(lower, upper, size, rng)
        draws = np.empty(size)
        for start in range(0, size, _BATCH):
            u = rng.random(min(_BATCH, size - start))
            left, right = np.log(u + 2.0**-54) + within, np.log((1 - u) - 2.0**-54) + within
            if below > -math.inf or above > -math.inf:
                left, right = np.logaddexp(below, left), np.logaddexp(above, right)
            t = table.locate(left, right)
            draws[start : start + _BATCH] = np.clip(table.curve.origin + t, lower, upper)
        return draws

    def _part(self, lower: float, upper: float) -> tuple[CdfTable, tuple[float, float, float]] | None:
        """A table that resolves [lower, upper], and the log probabilities below, within and above it."""
        for table in self._tables():
            t = np.array([lower, upper]) - table.curve.origin
            (below, left_errors), (above, right_errors) = (
                table.tails[s].probability(t) for s in (LOWER, UPPER)
            )
            (near, far), error = (
                (below, left_errors[1]) if below[1] < above[0] else (above[::-1], right_errors[0])
            )
            within = far + np.log(-np.expm1(near - far))
            if error <= within + math.log(max(1e-9, 10 * table.error)) and within > far - 8:
                return table, (below[0], within, above[1])
            if error <= far + _GOOD:  # the difference cancels, and a deeper table would not help
                break
        return None

    @functools.cached_property
    def _bulk(self) -> tuple[float, float]:
        """The median and a scale, in the table's coordinate."""
        levels = np.log([0.1, 0.5, 0.9])
        first, centre, last = self.table.locate(levels, levels[::-1])
        return centre, max(last - first, 1e-300)

    @functools.cached_property
    def _moments(self) -> Moments:
        curve = self.table.curve
        centre, scale = self._bulk
        # Nearly all the mass may be at a pole or an atom, and the variance elsewhere.
        return Moments(curve, centre, scale * (1e-160 if curve.lattice and scale < 1 else 1))

    @functools.cached_property
    def _centred_mean(self) -> float:
        centre = math.floor(self._bulk[0]) if self.table.curve.lattice else self._bulk[0]
        value, unit, error = self._moments.about(centre, 1)
        size = abs(value) + np.exp(math.log(self._bulk[1]) - unit)
        if error > TOLERANCE * size or not error < math.inf:
            raise UnsupportedError("the mean depends on a tail in which the density cannot be computed")
        return float(centre + value * np.exp(unit))

    def mean(self) -> float:
        return self.table.curve.origin + self._centred_mean

    @functools.cached_property
    def log_variance(self) -> float:
        if not math.isfinite(self._centred_mean):
            return abs(self._centred_mean)
        value, unit, error = self._moments.about(self._centred_mean, 2)
        if not (error <= 10 * TOLERANCE * value and error < math.inf):
            raise UnsupportedError("the variance depends on a tail in which the density cannot be computed")
        # The mean is rounded to a float, which matters if the distribution is only a few floats wide.
        slip, slip_unit, _ = self._moments.about(self._centred_mean, 1)
        excess = slip**2 * np.exp(2 * slip_unit - unit) if value < math.inf else 0.0
        return float(np.log(max(value - excess, 0.0)) + unit)

    def moment(self, order: int, about: float | None) -> tuple[float, float]:
        """About a point, or else the mean, as a factor and the log of its unit."""
        curve, (centre, scale) = self.table.curve, self._bulk
        moments = Moments(curve, centre, scale * (1e-160 if curve.lattice and scale < 1 else 1), order)
        centre = self._centred_mean if about is None else about - curve.origin
        value, unit, error = moments.about(centre, order)
        size = abs(value) + order % 2 * np.exp(order * math.log(scale) - unit)
        if error > 10 * TOLERANCE * size or not error < math.inf:
            raise UnsupportedError(
                f"moment {order} depends on a tail in which the density cannot be computed"
            )
        return value, unit
