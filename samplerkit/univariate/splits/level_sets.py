"""A target's split on one interval, checked as it is used."""

import math

import numpy as np

from samplerkit.errors import ArgumentError, EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.targets.base import Target
from samplerkit.targets.evaluation import log_densities, log_density_at
from samplerkit.univariate.splits.base_measure import FlatBase, ProperBase

_FULL_CHECKS = 6
_QUANTILES = np.array([0.13, 0.52, 0.91])  # not symmetric, so a wrong symmetric factor cannot cancel


def require_finite(draws: Array) -> Array:
    if not np.isfinite(draws).all():
        raise UnsupportedError("the target's scale overflows float64 on this interval: change its units")
    return draws


class LevelSets:
    """The level sets of l within an interval, and draws of pi on them. Use it under `np.errstate`."""

    def __init__(self, target: Target, lower: float, upper: float) -> None:
        split = target.split(lower, upper)
        if split is None:
            raise UnsupportedError(
                "this sampler needs the density as l(x) pi(x), and this target has no split. "
                "Give the target a split method, or use LogDensity(function, split=Split(...))."
            )
        self._target, self._split = target, split
        self.base = FlatBase(lower, upper) if split.base is None else ProperBase(split.base, lower, upper)
        self.lower, self.upper = self.base.lower, self.base.upper
        for edge, outward in (self.lower, -1), (self.upper, 1):
            x = edge + outward * _margin(edge, self.upper - self.lower)
            if lower < x < upper and log_density_at(target, np.array([x])) > -math.inf:
                raise ArgumentError(f"the split's base is 0 at x = {x}, but the density is not")
        self.peak = min(max(split.mode, self.lower), self.upper)
        self.top = self.log_l(self.peak)
        if self.top == -math.inf:
            raise EmptyRegionError(
                f"[{lower}, {upper}] has no mass: l is 0 at {self.peak}, nearest to its mode"
            )
        self._checks = 0
        self._constant = math.nan  # log density - log l - log pi
        if self.top < math.inf:
            for depth in 0.4, 3.0:
                self._check(self.top - depth, *self._ends(self.top - depth))

    def log_l(self, x: float) -> float:
        value = self._split.log_l(x)
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number):
            raise ArgumentError(f"log_l must return one number or -inf, but gave {value!r:.80} at x = {x}")
        return number

    def ends(self, log_levels: Array) -> tuple[Array, Array]:
        left, right = np.array([self._ends(level) for level in log_levels.tolist()]).T
        return left, right

    def draw(self, log_levels: Array, left: Array, right: Array, rng: np.random.Generator) -> Array:
        """One draw of pi on each of these level sets."""
        draws = self.base.quantiles(left, right, rng.uniform(2.0**-54, 1, len(left)))
        for level, start, end, x in zip(*(v.tolist() for v in (log_levels, left, right, draws)), strict=True):
            if self._checks < _FULL_CHECKS:
                self._check(level, start, end)
            if start + _margin(x, end - start) < x < end - _margin(x, end - start):
                self._check_point(level, x, inside=True)
        return draws

    def _ends(self, log_level: float) -> tuple[float, float]:
        ends = self._split.level_set(log_level)
        try:
            left, right = map(float, ends)
        except (TypeError, ValueError):
            left = right = math.nan
        if math.isnan(left) or math.isnan(right):
            raise ArgumentError(f"level_set must return (lower, upper), but gave {ends!r:.80} at {log_level}")
        # Every level set holds the peak, whatever rounding says.
        left, right = min(max(left, self.lower), self.peak), max(min(right, self.upper), self.peak)
        if self._split.base is None and right - left == math.inf:
            raise UnsupportedError(
                f"a flat pi has infinite mass on the level set {ends}: give the split a base"
            )
        return left, right

    def _check(self, log_level: float, left: float, right: float) -> None:
        """l crosses the level at the ends of its level set, and l pi is proportional to the density there."""
        self._checks += 1
        for end, outward in (left, -1), (right, 1):
            step = outward * _margin(end, right - left)
            if self.lower < end + step < self.upper:
                self._check_point(log_level, end + step, inside=False)
            if left < end - step < right:
                self._check_point(log_level, end - step, inside=True)
        points = self.base.quantiles(np.full(3, left), np.full(3, right), _QUANTILES)
        points = points[(left < points) & (points < right)]  # an end may be a pole
        if points.size == 0:
            return
        log_bases, log_targets = self.base.log_densities(points), log_densities(self._target, points[:, None])
        for x, log_base, log_target in zip(points.tolist(), log_bases, log_targets, strict=True):
            log_l = self._check_point(log_level, x, inside=None)
            constant = log_target - log_base - log_l
            if math.isnan(self._constant):
                self._constant = constant
            if abs(constant - self._constant) > tolerance(log_l, log_base, self._constant):
                raise ArgumentError(
                    "the split's l(x) pi(x) is not proportional to the density: the log of their ratio is "
                    f"{constant:.9g} at x = {x}, but {self._constant:.9g} elsewhere"
                )

    def _check_point(self, log_level: float, x: float, inside: bool | None) -> float:
        """log l at x, which must be below the top, and on the right side of the level unless that is None."""
        log_l, slack = self.log_l(x), tolerance(log_level)
        if log_l > self.top + slack:
            raise ArgumentError(f"the split's mode is wrong: l is greater at {x} than at {self.peak}")
        if inside is not None and (log_level - log_l if inside else log_l - log_level) > slack:
            raise ArgumentError(
                f"the split's level_set does not match its log_l: the set for the log level {log_level:.9g} "
                f"{'holds' if inside else 'leaves out'} x = {x}, where log_l is {log_l:.9g}"
            )
        return log_l


def tolerance(*logs: float) -> float:
    """By how much rounding alone may move a sum of these logarithms."""
    return 1e-5 + 1e-12 * sum(map(abs, logs))


def _margin(x: float, width: float) -> float:
    """How near an end of a level set x must be for rounding to put it on the wrong side."""
    return 1e-6 * (width if width < math.inf else 1 + abs(x)) + 4 * math.ulp(x)
