"""The normal, gamma and beta densities, as differences from a point in the thick of the interval.

Their logarithms can be huge where their changes are small. The terms that cancel are combined once, in
exact rational arithmetic, so the density keeps its digits at any distance and for any shape.
"""

import math
from abc import abstractmethod
from fractions import Fraction

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.stirling import log_gamma_term, log_gap
from samplerkit.univariate.truncate.bases import Base
from samplerkit.univariate.truncate.curve import Curve


class Family(Base):
    """A density exp(quadratic) times |x - end|^(shape - 1) for each finite end of the support."""

    exact = True

    @property
    @abstractmethod
    def _mean(self) -> Fraction: ...

    @property
    def _shapes(self) -> dict[float, float]:
        return {}

    @abstractmethod
    def _quadratic(self, x: Fraction) -> tuple[Fraction, float]:
        """The quadratic's slope at x, and the sd that its curvature gives."""

    @abstractmethod
    def _log_density(self, x: Fraction) -> float: ...

    def curve(self, lower: float, upper: float) -> Curve:
        try:
            return self._curve(lower, upper)
        except (OverflowError, ZeroDivisionError):
            raise UnsupportedError(f"the log density on [{lower}, {upper}] is beyond float64") from None

    def _curve(self, lower: float, upper: float) -> Curve:
        anchor = Fraction(lower if self._mean < lower else upper if self._mean > upper else self._mean)
        slope, sd = self._quadratic(anchor)
        arms = {end: anchor - Fraction(end) for end in self._shapes}
        large = [end for end, shape in self._shapes.items() if shape > 2]
        slope += sum((Fraction(self._shapes[end]) - 1) / arms[end] for end in large)
        widths = [float(abs(arms[end])) / math.sqrt(self._shapes[end]) for end in large]
        scale = min(upper - lower, sd, *widths, float(1 / (abs(slope) + Fraction(1e-308))))
        tilt = float(slope * Fraction(scale))

        # A distribution narrow beside its distance from 0 is finer than the floats there, so move it to 0.
        origin = float(anchor) if scale < 1e-4 * abs(anchor) else 0.0
        centre = float(anchor - Fraction(origin))
        slip = float(anchor - Fraction(origin) - Fraction(centre))
        ends = [
            (end - origin, shape - 1, float(arms[end]), _log(abs(arms[end])), end in large)
            for end, shape in self._shapes.items()
            if shape != 1
        ]
        function = _Difference(centre, slip, tilt, scale, sd, ends)
        powers = {end - origin: shape for end, shape in self._shapes.items()}
        start, stop, log_factor = lower - origin, upper - origin, self._log_density(anchor)
        return Curve(
            function,
            start,
            stop,
            origin,
            log_factor,
            bulk=(centre, scale),
            powers=powers,
            positive=True,
            seamless=True,
        )


@attrs.frozen(eq=False)
class _Difference:
    centre: float
    slip: float
    tilt: float
    scale: float
    sd: float
    ends: list[tuple[float, float, float, float, bool]]

    def __call__(self, t: Array, nudge: Array | float = 0.0) -> Array:
        step = (t - self.centre) + (nudge - self.slip)
        values = self.tilt * (step / self.scale) - 0.5 * (step / self.sd) ** 2
        for end, exponent, arm, log_arm, tilted in self.ends:
            distance = (t - end) + nudge
            ratio = distance / arm
            normal = (ratio > 1e-300) & (ratio < 1e300)
            log_ratio = np.where(normal, np.log(ratio), np.log(np.abs(distance)) - log_arm)
            values += exponent * (log_gap(step / arm, log_ratio) if tilted else log_ratio)
        return values


def _log(x: Fraction) -> float:
    return math.log(x) if 1e-300 < x < 1e300 else math.log(x.numerator) - math.log(x.denominator)


def _log_gamma_kernel(shape: float, y: Fraction) -> float:
    """log(y^shape exp(-y) / Gamma(shape))."""
    if shape < 20:
        return shape * _log(y) - float(y) - math.lgamma(shape)
    ratio = y / Fraction(shape)
    return shape * float(log_gap(float(ratio - 1), _log(ratio))) + float(log_gamma_term(shape, 1.0))


@attrs.frozen(eq=False)
class NormalFamily(Family):
    mean: float
    sd: float

    def support(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self.sd else (self.mean, self.mean)

    @property
    def _mean(self) -> Fraction:
        return Fraction(self.mean)

    def _quadratic(self, x: Fraction) -> tuple[Fraction, float]:
        return (self._mean - x) / Fraction(self.sd) ** 2, self.sd

    def _log_density(self, x: Fraction) -> float:
        half_square = float(((x - self._mean) / Fraction(self.sd)) ** 2 / 2)
        return -half_square - math.log(self.sd) - 0.5 * math.log(2 * math.pi)


@attrs.frozen(eq=False)
class GammaFamily(Family):
    shape: float
    rate: Fraction
    start: float = 0.0

    def support(self) -> tuple[float, float]:
        return self.start, math.inf

    @property
    def _mean(self) -> Fraction:
        return Fraction(self.start) + Fraction(self.shape) / self.rate

    @property
    def _shapes(self) -> dict[float, float]:
        return {self.start: self.shape}

    def _quadratic(self, x: Fraction) -> tuple[Fraction, float]:
        return -self.rate, math.inf

    def _log_density(self, x: Fraction) -> float:
        arm = x - Fraction(self.start)
        return _log_gamma_kernel(self.shape, self.rate * arm) - _log(arm)


@attrs.frozen(eq=False)
class BetaFamily(Family):
    a: float
    b: float
    start: float = 0.0
    stop: float = 1.0

    def support(self) -> tuple[float, float]:
        return self.start, self.stop

    @property
    def _mean(self) -> Fraction:
        a, b = Fraction(self.a), Fraction(self.b)
        return (b * Fraction(self.start) + a * Fraction(self.stop)) / (a + b)

    @property
    def _shapes(self) -> dict[float, float]:
        return {self.start: self.a, self.stop: self.b}

    def _quadratic(self, x: Fraction) -> tuple[Fraction, float]:
        return Fraction(0), math.inf

    def _log_density(self, x: Fraction) -> float:
        # Two gamma variables, given that their sum is a + b.
        below, above = x - Fraction(self.start), Fraction(self.stop) - x
        rate = (Fraction(self.a) + Fraction(self.b)) / (below + above)
        kernels = _log_gamma_kernel(self.a, rate * below) + _log_gamma_kernel(self.b, rate * above)
        return kernels - float(log_gamma_term(self.a + self.b, 1.0)) - _log(below * above / (below + above))
