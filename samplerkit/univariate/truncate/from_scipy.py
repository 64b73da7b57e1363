"""SciPy's distributions, old style and new, as bases."""

import functools
import math
import threading
import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.stirling import log_poisson
from samplerkit.univariate.truncate.bases import Base, Lattice
from samplerkit.univariate.truncate.curve import Curve
from samplerkit.univariate.truncate.families import BetaFamily, GammaFamily, NormalFamily

_FINER_PMF = ("binom_gen", "nbinom_gen", "Binomial")
"""Their logpmf is a difference of huge log-gammas, so pmf keeps more digits until it underflows."""

_COSTLY = ("kstwo_gen", "levy_stable_gen", "studentized_range_gen")
"""Each value of their densities is a numerical integral or derivative of its own."""

_LANDMARKS = [1e-6, 0.25, 0.5, 0.75, 1 - 1e-6]


def from_scipy(distribution: Any) -> tuple[Base, Lattice | None]:
    """The base, and its values if it is discrete."""
    from scipy import stats

    kinds = {kind.__name__ for kind in type(distribution).__mro__}
    if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        if distribution.numargs:
            raise ArgumentError(
                f"{distribution.name} needs its shapes: {distribution.name}({distribution.shapes})"
            )
        distribution = distribution()
    elif isinstance(distribution, type):
        raise ArgumentError(f"distribution must be an instance, such as {distribution.__name__}(...)")
    lower, upper = distribution.support()
    if not lower <= upper:
        raise ArgumentError("distribution has invalid parameters: its support is NaN")
    if hasattr(distribution, "dist"):
        return _from_frozen(distribution)
    if type(distribution).__name__ in ("Normal", "StandardNormal") and isinstance(distribution, stats.Normal):
        return NormalFamily(float(distribution.mu), float(distribution.sigma)), None
    if "DiscreteDistribution" in kinds:
        return Counting(distribution), Lattice()
    parts = getattr(distribution, "components", [distribution])
    breaks = [[*part.support(), *_quantiles(part, _LANDMARKS)] for part in parts]
    return Density(distribution, np.ravel(breaks), irregular=len(parts) > 1), None


def _from_frozen(frozen: Any) -> tuple[Base, Lattice | None]:
    from scipy import stats

    family, (shapes, loc, scale) = frozen.dist, parameters_of(frozen)
    loc, scale = float(loc), float(scale)
    if not (math.isfinite(loc) and math.isfinite(scale)):
        raise ArgumentError(f"distribution must have a finite loc and scale, not {loc} and {scale}")
    if isinstance(family, stats.rv_discrete):
        if hasattr(family, "xk"):
            return Listed(np.asarray(family.pk, dtype=float)), Lattice(points=family.xk + loc)
        poisson = float(shapes[0]) if type(family) is type(stats.poisson) else 0.0
        return Counting(family(*shapes) if loc else frozen, poisson), Lattice(loc)
    if isinstance(family, stats.rv_histogram):
        return Density(frozen, loc + scale * family._hbins, steps=True), None

    rate = 1 / Fraction(scale)
    exact: dict[type, Callable[..., Base]] = {
        type(stats.norm): lambda: NormalFamily(loc, scale),
        type(stats.expon): lambda: GammaFamily(1.0, rate, loc),
        type(stats.gamma): lambda a: GammaFamily(a, rate, loc),
        type(stats.erlang): lambda a: GammaFamily(a, rate, loc),
        type(stats.chi2): lambda df: GammaFamily(df / 2, rate / 2, loc),
        type(stats.beta): lambda a, b: BetaFamily(a, b, loc, loc + scale),
    }
    if type(family) in exact and np.isfinite(shapes).all():
        return exact[type(family)](*map(float, shapes)), None
    if type(family) is type(stats.pearson3) or not type(family).__module__.startswith("scipy."):
        return Density(frozen, np.append(loc, _quantiles(frozen, _LANDMARKS)), irregular=True), None
    unshifted = Density(family(*shapes, scale=scale), np.empty(0)) if loc else None
    return Density(frozen, np.array([loc]), loc=loc, unshifted=unshifted), None


def silence() -> Any:
    """The filters belong to the whole process, and threads that overlap in changing them leave them
    changed."""
    is_main = threading.current_thread() is threading.main_thread()
    return warnings.catch_warnings(action="ignore") if is_main else np.errstate(all="ignore")


def is_scipy(distribution: Any) -> bool:
    kinds = (distribution if isinstance(distribution, type) else type(distribution)).__mro__
    return any(kind.__module__.startswith("scipy.stats") for kind in kinds)


def parameters_of(frozen: Any) -> tuple[list[Any], Any, Any]:
    """Its shapes, loc and scale."""
    names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = {"loc": 0, "scale": 1} | frozen.kwds
    given.update(zip([*names, "loc", "scale"], frozen.args, strict=False))
    return [given[name] for name in names], given["loc"], given["scale"]


def _quietly(function: Callable[[Any], Any], x: Any) -> Array:
    """A SciPy function at the points x, and NaN where it fails. The quadrature judges what that costs."""
    x = np.asarray(x, dtype=np.float64)
    with silence():
        try:
            return np.array(function(x), dtype=np.float64)
        except (ArithmeticError, RuntimeError, ValueError):
            if len(x) == 1:
                return np.array([np.nan])
    return np.concatenate([_quietly(function, half) for half in np.array_split(x, 2)])


def _quantiles(distribution: Any, levels: list[float]) -> Array:
    return _quietly(getattr(distribution, "icdf", None) or distribution.ppf, levels)


def has_formula(distribution: Any, method: str) -> bool:
    """Whether SciPy has a formula for this, rather than a generic search or sum that may be slow or wrong."""
    owners = [kind for kind in type(getattr(distribution, "dist", None)).__mro__ if method in vars(kind)]
    return not owners or owners[0].__name__ not in ("rv_continuous", "rv_discrete", "rv_generic")


class _FromScipy(Base):
    distribution: Any

    def support(self) -> tuple[float, float]:
        lower, upper = self.distribution.support()
        return float(lower), float(upper)

    def _between(self, lower: float, upper: float, whole: bool) -> tuple[float, float]:
        if not has_formula(self.distribution, "_cdf"):
            return float(whole), 1.0
        mass = float(np.diff(_quietly(self.distribution.cdf, [lower, upper]))[0])
        return (mass - 1e-5, mass + 1e-5) if 0 <= mass <= 1 else (0.0, 1.0)


@attrs.frozen(eq=False, slots=False)
class Density(_FromScipy):
    distribution: Any
    breaks: Array
    steps: bool = False
    irregular: bool = False
    """Whether it may have distant modes, or be 0 within the support that it declares."""

    loc: float = 0.0
    unshifted: "Density | None" = None

    def curve(self, lower: float, upper: float) -> Curve:
        if (
            self.unshifted
            and lower <= self.loc <= upper
            and min(abs(lower), abs(upper)) >= abs(self.loc) / 1e4
        ):
            # Floats are finer near 0, where a pole or a narrow peak at `loc` then lies.
            ends = zip((lower, upper), self.support(), self.unshifted.support(), strict=True)
            start, stop = (exact if x == end else x - self.loc for x, end, exact in ends)
            return attrs.evolve(self.unshifted.curve(start, stop), origin=self.loc)
        plain = not (self.steps or self.irregular)
        function = functools.partial(_quietly, self.distribution.logpdf)
        breaks, bulk = self.breaks[np.isfinite(self.breaks)], self._bulk if plain else None
        costly = type(getattr(self.distribution, "dist", None)).__name__ in _COSTLY
        return Curve(
            function,
            lower,
            upper,
            breaks=breaks,
            bulk=bulk,
            positive=bulk is not None,
            steps=self.steps,
            costly=costly,
        )

    def mass(self, lower: float, upper: float) -> tuple[float, float]:
        return self._between(lower, upper, whole=(lower, upper) == self.support())

    @functools.cached_property
    def _bulk(self) -> tuple[float, float] | None:
        first, median, third = _quantiles(self.distribution, [0.25, 0.5, 0.75])
        return (median, third - first) if math.isfinite(median) and 0 < third - first < math.inf else None


@attrs.frozen(eq=False, slots=False)
class Counting(_FromScipy):
    """A distribution on the whole numbers. As a base it spreads k over [k, k + 1)."""

    distribution: Any
    poisson: float = 0.0
    """The mean of a Poisson distribution, whose log probabilities in SciPy lose their digits as it grows."""

    def support(self) -> tuple[float, float]:
        lower, upper = super().support()
        return lower, upper + 1

    def curve(self, lower: float, upper: float) -> Curve:
        return Curve(self._log_probabilities, lower, upper, positive=True, lattice=True)

    def mass(self, lower: float, upper: float) -> tuple[float, float]:
        if any(1e6 < abs(end) < math.inf for end in (lower, upper)):  # the cdf may be a sum, term by term
            return 0.0, 1.0
        return self._between(lower - 1, upper - 1, whole=(lower, upper) == self.support())

    def _log_probabilities(self, k: Array) -> Array:
        if self.poisson:
            return log_poisson(k, self.poisson)
        k, inverse = np.unique(k, return_inverse=True)
        values = np.full(len(k), -np.inf)
        if type(getattr(self.distribution, "dist", self.distribution)).__name__ in _FINER_PMF:
            values = np.log(_quietly(self.distribution.pmf, k))
        if (faint := ~(values > -600)).any():
            values[faint] = _quietly(self.distribution.logpmf, k[faint])
        return values[inverse]


@attrs.frozen(eq=False)
class Listed(Base):
    """Probabilities given one by one. As a base it spreads the kth over [k, k + 1)."""

    probabilities: Array

    def support(self) -> tuple[float, float]:
        return 0.0, float(len(self.probabilities))

    def curve(self, lower: float, upper: float) -> Curve:
        breaks = np.arange(lower, upper)
        return Curve(self._log_probabilities, lower, upper, breaks=breaks, steps=True, lattice=True)

    def _log_probabilities(self, k: Array) -> Array:
        return np.log(self.probabilities[k.astype(np.intp)])
