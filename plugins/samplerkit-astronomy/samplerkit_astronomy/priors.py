"""Two priors in one dimension. Each is an exponential distribution after a change of variable."""

import math
import numbers
from abc import abstractmethod
from typing import Any, TypeAlias

import attrs
import numba
import numpy as np
from numpy.typing import NDArray

import samplerkit as sk

Array: TypeAlias = NDArray[np.float64]


def _as_number(value: Any, field: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise sk.ArgumentError(f"{field.name} must be a number, not {value!r:.80}")
    return float(value)


def _number() -> Any:
    return attrs.field(converter=attrs.Converter(_as_number, takes_field=True))


def _decay(rate: float, width: float, size: int, rng: np.random.Generator) -> Array:
    """Draws from exp(-rate t) on [0, width], by inversion in a form that neither cancels nor underflows."""
    shares = rng.random((size, 1))
    return width * shares if rate == 0 else -np.log1p(shares * math.expm1(-rate * width)) / rate


def _log_decay_mass(rate: float, width: float) -> float:
    return math.log(width if rate == 0 else -math.expm1(-rate * width) / rate)


@numba.njit(cache=True)
def log_priors(x: Array, terms: Array) -> float:
    """Independent priors, up to a constant, from their `terms` laid end to end."""
    total = 0.0
    for i in range(len(x)):
        power, rate, lower, upper = terms[4 * i], terms[4 * i + 1], terms[4 * i + 2], terms[4 * i + 3]
        if not lower <= x[i] <= upper:
            return -math.inf
        total += (power * math.log(x[i]) if power else 0.0) - rate * x[i] * x[i]
    return total


class Prior(sk.Target):
    dim = 1
    vectorized = True
    normalized = True

    @property
    @abstractmethod
    def terms(self) -> tuple[float, float, float, float]:
        """(power, rate, lower, upper): the density is x^power exp(-rate x^2) between the two bounds."""

    @property
    def has_pole(self) -> bool:
        power, _, lower, _ = self.terms
        return power < 0 and lower == 0

    def conditional(self, x: Array, i: int) -> sk.Target:
        return self

    def draw(self, size: int, rng: np.random.Generator) -> Array | None:
        return self.draw_between(*self.support(), size, rng)

    def _overlap(self, lower: Any, upper: Any) -> tuple[float, float]:
        least, most = self.support()
        left, right = max(np.asarray(lower).item(), least), min(np.asarray(upper).item(), most)
        if not left <= right:
            raise sk.ArgumentError(f"[{lower}, {upper}] has no mass: the support is [{least}, {most}]")
        return left, right


@attrs.frozen
class RayleighEccentricity(Prior):
    """Density proportional to e exp(-e^2 / (2 scale^2)) for a bound orbit, 0 <= e <= 1."""

    scale: float = _number()

    def __attrs_post_init__(self) -> None:
        if not 1e-100 < self.scale < 1e100:
            raise sk.ArgumentError(f"scale must be positive, between 1e-100 and 1e100, not {self.scale}")

    @property
    def _rate(self) -> float:
        """Of e^2, which is exponential."""
        return 0.5 / self.scale**2

    @property
    def terms(self) -> tuple[float, float, float, float]:
        return 1.0, self._rate, 0.0, 1.0

    def log_density(self, x: Array) -> Any:
        e = np.asarray(x)[..., 0]
        with np.errstate(all="ignore"):
            logs = np.log(2 * e) - self._rate * e * e - _log_decay_mass(self._rate, 1.0)
        return np.where((e < 0) | (e > 1), -np.inf, logs)[()]

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array:
        lower, upper = self._overlap(lower, upper)
        squares = lower**2 + _decay(self._rate, (upper - lower) * (upper + lower), size, rng)
        return np.sqrt(squares).clip(lower, upper)  # only rounding can pass a bound

    def split(self, lower: float, upper: float) -> sk.Split:
        """l is the exponential factor, and pi is proportional to e."""
        rate = self._rate
        return sk.Split(
            lambda e: -rate * e * e, lambda level: (0.0, math.sqrt(-level / rate)), 0.0, sk.Beta(2, 1)
        )


@attrs.frozen
class PowerLaw(Prior):
    """Density proportional to x^index between `lower` and `upper`. The index -1 is log-uniform."""

    index: float = _number()
    lower: float = _number()
    upper: float = _number()

    def __attrs_post_init__(self) -> None:
        if not math.isfinite(self.index):
            raise sk.ArgumentError(f"index must be finite, not {self.index}")
        if not 0 <= self.lower < self.upper:
            raise sk.ArgumentError(f"a power law needs 0 <= lower < upper, not {self.lower} and {self.upper}")
        if (self.lower == 0 and self.index <= -1) or (self.upper == math.inf and self.index >= -1):
            raise sk.ArgumentError(f"x^{self.index} has infinite mass on [{self.lower}, {self.upper}]")

    @property
    def terms(self) -> tuple[float, float, float, float]:
        return self.index, 0.0, self.lower, self.upper

    def _in_logs(self, lower: float, upper: float) -> tuple[float, float, float]:
        """The distance in log x from the heavier end is exponential: that end, the rate, and the width."""
        width = math.log1p((upper - lower) / lower) if lower else math.inf
        return upper if self.index > -1 else lower, abs(self.index + 1), width

    def log_density(self, x: Array) -> Any:
        value = np.asarray(x)[..., 0]
        end, rate, width = self._in_logs(self.lower, self.upper)
        with np.errstate(all="ignore"):
            logs = self.index * np.log(value / end) if self.index else 0.0
        constant = math.log(end) + _log_decay_mass(rate, width)
        return np.where((value < self.lower) | (value > self.upper), -np.inf, logs - constant)[()]

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array:
        lower, upper = self._overlap(lower, upper)
        end, rate, width = self._in_logs(lower, upper)
        distances = _decay(rate, width, size, rng)
        return (end * np.exp(-distances if self.index > -1 else distances)).clip(lower, upper)

    def split(self, lower: float, upper: float) -> sk.Split:
        """l is 1: pi can be the whole density, since it is drawn from exactly on any interval."""
        return sk.Split(lambda x: 0.0, lambda level: self.support(), self.lower, self)
