"""A distribution function and its inverse, with their errors, from the panels of a quadrature."""

import functools
import math
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate import chebyshev
from samplerkit.univariate.truncate.curve import Curve
from samplerkit.univariate.truncate.far_tail import Horizon, find_horizon
from samplerkit.univariate.truncate.panels import Panels
from samplerkit.univariate.truncate.refinement import Depth, cover

LOWER, UPPER = -1, 1


class CdfTable:
    """The quadrature of a curve. All its masses and errors are logarithms of shares of the whole."""

    def __init__(self, curve: Curve, depth: Depth) -> None:
        self.curve = curve
        self.panels = panels = cover(curve, depth)
        top = panels["log_mass"].max()
        self.empty = top == -np.inf
        if not curve.positive:
            _refuse_undefined(curve, panels)
        self.log_total = top + np.log(np.exp(panels["log_mass"] - top).sum()) if not self.empty else top
        self.masses = panels["log_mass"] - top - np.log(np.exp(panels["log_mass"] - top).sum())
        self.horizons: dict[int, Horizon | None] = {
            side: None if self.empty else find_horizon(curve, panels, side) for side in (LOWER, UPPER)
        }
        self.unseen = {
            side: horizon.log_moment(0) - self.log_total if horizon else -np.inf
            for side, horizon in self.horizons.items()
        }
        self.error = float(np.nansum(np.exp(self.masses) * panels["error"]))
        self.error += float(np.exp(list(self.unseen.values())).sum())

    @functools.cached_property
    def tails(self) -> dict[int, "Tail"]:
        return {side: Tail(self, side) for side in (LOWER, UPPER)}

    def locate(self, below: Array, above: Array) -> Array:
        """The points with these log probabilities below and above them, each from the smaller."""
        t, low = np.empty(len(below)), below <= above
        for side, chosen, levels in (LOWER, low, below), (UPPER, ~low, above):
            if chosen.any():
                t[chosen] = self.tails[side].locate(levels[chosen])
        return t


class Tail:
    """The probability between one end and a point. The upper tail is the lower tail of the mirror image."""

    def __init__(self, table: CdfTable, side: int) -> None:
        self._sign = -side
        alive = np.flatnonzero(table.masses > -np.inf)[::-side]
        panels, self._masses = table.panels[alive], table.masses[alive]
        start, stop = ("left", "right")[::-side]
        self._start, self._stop = -side * panels[start], -side * panels[stop]
        self._pole, self._power, self._error = -side * panels["pole"], panels["power"], panels["error"]
        self._before = np.logaddexp.accumulate(np.append(-np.inf, self._masses))
        errors = np.append(table.unseen[side], self._masses + np.log(self._error))
        self._errors_before = np.logaddexp.accumulate(errors)

        # Where a polynomial does not fit it may be negative. A constant is within the stated error too.
        fits = (self._error < 1e-3) & (self._pole == 0)
        values = np.where(fits[:, None], panels["values"][:, ::-side], 0.0)
        means = np.exp(values - values.max(axis=1, keepdims=True)) @ chebyshev.TO_RUNNING_MEAN
        self._means = means / means[:, -1:] @ chebyshev.TO_SERIES
        self._slope = values[:, -1] - values[:, 0]

    def probability(self, t: Array) -> tuple[Array, Array]:
        """The log probability of the tail that ends at each t, and the log of its absolute error."""
        t = self._sign * t
        i = np.maximum(np.searchsorted(self._start, t) - 1, 0)
        start, stop = self._start[i], self._stop[i]
        t = np.clip(t, start, stop)
        share = (t - start) / (stop - start)
        chebyshev.integrate(self._means, i, share)
        log_share = np.log(np.where(t == stop, 1.0, np.minimum(share, 1)))
        if (pole := self._pole[i]).any():
            law = self._power[i] * (np.log(np.where(pole < 0, t - start, stop - t)) - np.log(stop - start))
            log_share = np.where(pole == 0, log_share, np.where(pole < 0, law, np.log(-np.expm1(law))))
        part = self._masses[i] + log_share
        return np.logaddexp(self._before[i], part), self._error_of(i, part)

    def error_at(self, levels: Array) -> Array:
        """The log of the absolute error of the tails with these log probabilities."""
        i, log_share = self._find(levels)
        return self._error_of(i, self._masses[i] + log_share)

    def locate(self, levels: Array) -> Array:
        """Where the tail reaches each log probability."""
        i, log_share = self._find(levels)
        share, slope = np.exp(log_share), self._slope[i]
        s = np.where(np.abs(slope) > 1e-6, np.log1p(share * np.expm1(slope)) / slope, share)  # if log-linear
        chebyshev.invert(self._means, i, share, s)
        start, stop = self._start[i], self._stop[i]
        t = start + (stop - start) * s
        if (at := np.flatnonzero(self._pole[i])).size:
            pole, near = self._pole[i[at]], log_share[at]
            law = np.where(pole < 0, near, np.log(-np.expm1(near))) / self._power[i[at]]
            distance = np.exp(law + np.log(stop[at] - start[at]))
            t[at] = np.where(pole < 0, start[at] + distance, stop[at] - distance)
        return self._sign * np.minimum(np.maximum(t, start), stop)

    def _find(self, levels: Array) -> tuple[Any, Array]:
        i = np.searchsorted(self._before[1:-1], levels)
        part = levels + np.log(-np.expm1(np.fmin(self._before[i] - levels, 0)))
        return i, np.minimum(part - self._masses[i], 0)

    def _error_of(self, i: Any, part: Array) -> Array:
        within = np.where(self._error[i] < 1e-3, part, self._masses[i]) + np.log(self._error[i])
        return np.logaddexp(self._errors_before[i], within)


def _refuse_undefined(curve: Curve, panels: Panels) -> None:
    """NaN and inf are errors, except at a lone point (0 log 0) or where the density has died away."""
    values, left, right = panels["values"][:, 1:-1], panels["left"], panels["right"]
    wide = right - left > 2.0**20 * np.spacing(np.abs(left))
    lost = (np.isnan(values) | ((values == np.inf) & wide[:, None])).ravel()
    lost &= np.roll(lost, 1) | np.roll(lost, -1)
    if not lost.any():
        return
    heights = np.where(panels["pole"][:, None] != 0, math.inf, values).ravel()
    top = values[np.isfinite(values)].max(initial=-math.inf)
    alive = np.pad(~lost & (heights > top - 100), 1)
    serious = lost & (alive[:-2] | alive[2:] | (top == -math.inf))
    if serious.any():
        panel, node = divmod(serious.argmax(), values.shape[1])
        x = curve.origin + left[panel] + (right[panel] - left[panel]) * chebyshev.NODES[node + 1]
        if values[panel, node] == np.inf:
            raise UnsupportedError(f"the density is not integrable: its logarithm is inf around x = {x}")
        raise ArgumentError(
            f"the log density is NaN or undefined at x = {x}. "
            "Return -inf where the density is 0, or give bounds within its support."
        )
