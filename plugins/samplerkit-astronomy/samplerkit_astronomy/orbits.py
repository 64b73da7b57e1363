"""Two orbits as the point (a1, e1, a2, e2): semi-major axes and eccentricities, the inner orbit first."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numba
import numpy as np

import samplerkit as sk
from samplerkit_astronomy.priors import Array, Prior, log_priors


@numba.njit(cache=True)
def _slice_bounds(x: Array, i: int) -> tuple[float, float]:
    a1, e1, a2, e2 = x[0], x[1], x[2], x[3]
    if not (
        (i == 0 or a1 > 0) and (i == 1 or 0 <= e1 < 1) and (i == 2 or a2 > 0) and (i == 3 or 0 <= e2 < 1)
    ):
        return math.inf, -math.inf
    if i == 0:
        return 0.0, a2 * (1 - e2) / (1 + e1)
    if i == 1:
        return 0.0, min(a2 * (1 - e2) / a1 - 1, 1.0)
    if i == 2:
        return a1 * (1 + e1) / (1 - e2), math.inf
    return 0.0, 1 - a1 * (1 + e1) / a2


@attrs.frozen
class NonCrossingOrbits(sk.Region):
    """a1 (1 + e1) < a2 (1 - e2), with a > 0 and 0 <= e < 1. Not convex, but each slice is an interval."""

    dim = 4
    vectorized = True

    def slice_bounds(self, x: Array, i: int) -> tuple[float, float]:
        return _slice_bounds(np.array(x, dtype=np.float64), i)

    def compiled_slice_bounds(self) -> Any:
        return _slice_bounds

    def contains(self, x: Array) -> Any:
        a1, e1, a2, e2 = np.moveaxis(np.asarray(x), -1, 0)
        return (a1 > 0) & (e1 >= 0) & (e1 < 1) & (e2 >= 0) & (e2 < 1) & (a1 * (1 + e1) < a2 * (1 - e2))

    def interior_point(self) -> Array:
        return np.array([1.0, 0.1, 2.0, 0.1])


def _as_prior(given: Any, field: Any) -> sk.Target:
    prior = given
    if isinstance(given, Mapping) and "name" in given:
        factory = sk.registry.target(given["name"])
        arguments = {key: value for key, value in given.items() if key != "name"}
        try:
            inspect.signature(factory).bind(**arguments)
        except TypeError as error:
            raise sk.ArgumentError(f"{field.name}, a {given['name']}: {error}") from None
        prior = factory(**arguments)
    elif not isinstance(given, sk.Target | type) and hasattr(given, "support"):
        prior = sk.truncate(given)
    if not isinstance(prior, sk.Target) or prior.dim != 1:
        raise sk.ArgumentError(
            f"{field.name} must be a one-dimensional target, a SciPy distribution, or a table of a target's "
            f"`name` and arguments, not {given!r:.80}"
        )
    if getattr(prior, "discrete", False):
        raise sk.ArgumentError(f"{field.name} must have a density, but is discrete")
    return prior


def _prior() -> Any:
    return attrs.field(converter=attrs.Converter(_as_prior, takes_field=True))


@attrs.frozen(slots=False)
class OrbitPriors(sk.Target):
    """Independent priors: each a target, a SciPy distribution, or {"name": a target's name, **arguments}."""

    a1: Any = _prior()
    e1: Any = _prior()
    a2: Any = _prior()
    e2: Any = _prior()

    dim = 4

    def __attrs_post_init__(self) -> None:
        for flag in "vectorized", "normalized":
            object.__setattr__(self, flag, all(getattr(prior, flag) for prior in self._priors))

    @property
    def _priors(self) -> tuple[sk.Target, ...]:
        return self.a1, self.e1, self.a2, self.e2

    def log_density(self, x: Array) -> Any:
        x = np.asarray(x)
        logs = np.array(
            [np.reshape(p.log_density(x[..., [i]]), x.shape[:-1]) for i, p in enumerate(self._priors)]
        )
        return np.where((logs == -np.inf).any(axis=0), -np.inf, logs).sum(axis=0)  # a zero outweighs a pole

    def compiled_log_density(self) -> Any:
        """Only if every prior is one of this package's, and none has a pole that needs its exact draws."""
        terms = [prior.terms for prior in self._priors if isinstance(prior, Prior) and not prior.has_pole]
        return (log_priors, terms) if len(terms) == self.dim else None

    def independent_coordinates(self) -> list[sk.Target]:
        return list(self._priors)

    def support(self) -> tuple[Array, Array]:
        lowers, uppers = zip(*(prior.support() for prior in self._priors), strict=True)
        return np.hstack(lowers), np.hstack(uppers)

    def conditional(self, x: Array, i: int) -> sk.Target:
        return self._priors[i]

    def draw(self, size: int, rng: np.random.Generator) -> Array | None:
        columns: list[Any] = [prior.draw(size, rng) for prior in self._priors]
        return None if any(column is None for column in columns) else np.hstack(columns)
