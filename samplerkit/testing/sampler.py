"""Checking a univariate sampler against quadrature of the log density."""

import math
from typing import Any

import attrs
import numpy as np

from samplerkit import registry
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array, Seed, as_count, as_generator, as_number, require_bounds
from samplerkit.problem.as_target import as_target
from samplerkit.targets.base import Target, ends_of
from samplerkit.targets.beta import Beta
from samplerkit.targets.gamma import Gamma
from samplerkit.targets.log_density import LogDensity
from samplerkit.targets.normal import Normal
from samplerkit.targets.uniform import Uniform
from samplerkit.testing.failure import ConformanceError, call, require_continuous, require_repeatable, shaped
from samplerkit.testing.laws import LEVEL, require_alike, require_follows, require_independent
from samplerkit.testing.quadrature import Quadrature, integrate_target
from samplerkit.univariate.base import UnivariateSampler


def two_bumps(x: Array) -> Any:
    return np.logaddexp(-2 * (x[..., 0] + 1) ** 2, -((x[..., 0] - 2) ** 2) / 2)


def _cases() -> list[tuple[Target, float, float]]:
    return [
        (Normal(0, 1), -1, 2),
        (Normal(3, 0.5), -math.inf, 3.4),
        (Normal(-2, 30), -math.inf, math.inf),
        (Normal(1, 2), 25, math.inf),
        (Normal(0, 1), -40.05, -40),
        (Gamma(2.5, 2), 1, math.inf),
        (Gamma(0.5, 1), 0, 3),
        (Beta(2, 5), 0.4, 0.9),
        (Beta(0.7, 0.6), 0, 1),
        (Uniform(1), -3, 5),
        (LogDensity(two_bumps, vectorized=True), -1.5, math.inf),
    ]


def check_sampler(
    sampler: UnivariateSampler | str,
    target: Any = None,
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    size: int = 2000,
    rng: Seed = 0,
) -> None:
    """Check that `sampler`, or the one of that name, leaves `target` on [lower, upper] invariant.

    With no target, it is tried on normals, gammas, betas, a flat and a bare density, in the bulk, in tails
    and at poles. It may refuse some with `UnsupportedError`, but not all. `size` is the draws for each.
    """
    sampler = registry.univariate_sampler(sampler)() if isinstance(sampler, str) else sampler
    if not isinstance(sampler, UnivariateSampler):
        raise ArgumentError(f"sampler must be a registered name or a UnivariateSampler, not {sampler!r:.80}")
    size, rng = as_count("size", size, 100), as_generator(rng)
    cases, refusals = _chosen(target, lower, upper), []
    for target, lower, upper in cases:
        with np.errstate(all="ignore"):
            trial = _Trial(sampler, target, float(lower), float(upper), rng, LEVEL / len(cases) / 6)
            truth = integrate_target(target, lower, upper)
            try:
                trial.draw(float(truth.quantile(0.5)), rng)
            except ConformanceError as error:
                if not isinstance(error.__cause__, UnsupportedError):
                    raise
                refusals.append(error)
                continue
            trial.run(truth, size)
    if len(refusals) == len(cases):
        hint = ". Pass a target that it can handle" * (len(cases) > 1)
        raise ConformanceError(f"the sampler refused every case{hint}: {refusals[0]}")


def _chosen(target: Any, lower: float, upper: float) -> list[tuple[Target, float, float]]:
    lower, upper = as_number("lower", lower, finite=False), as_number("upper", upper, finite=False)
    require_bounds(lower, upper)
    if target is None:
        if math.isfinite(lower) or math.isfinite(upper):
            raise ArgumentError("lower and upper need a target")
        return _cases()
    target = as_target(target)
    require_continuous(target)
    if target.dim != 1:
        raise ArgumentError(f"target must have dimension 1, not {target.dim}")
    least, most = ends_of(target)  # methods, too, pass only intervals within the support
    return [(target, max(lower, least), min(upper, most))]


@attrs.frozen
class _Trial:
    sampler: UnivariateSampler
    target: Target
    lower: float
    upper: float
    rng: np.random.Generator
    level: float

    def draw(self, current: float | None, rng: np.random.Generator) -> float:
        value = call("draw", self.sampler.draw, self.target, self.lower, self.upper, rng, current)
        if not (isinstance(value, float) and self.lower < value < self.upper):
            self._require_within("draw", shaped("draw", value, ()), current)
        return float(value)

    def draw_many(self, size: int, current: float | None, rng: np.random.Generator) -> Array:
        found = call(
            "draw_many", self.sampler.draw_many, self.target, self.lower, self.upper, size, rng, current
        )
        if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], dict)):
            raise ConformanceError(f"draw_many must return (draws, a dict of counts), not {found!r:.80}")
        return self._require_within("draw_many", shaped("draw_many", found[0], (size,)), current)

    def run(self, truth: Quadrature, size: int) -> None:
        middle = float(truth.quantile(0.5))
        require_repeatable(self._name("draw"), lambda rng: [self.draw(middle, rng) for _ in range(3)])
        require_repeatable(self._name("draw_many"), lambda rng: self.draw_many(3, middle, rng))
        batched = type(self.sampler).draw_many is not UnivariateSampler.draw_many
        starts = truth.quantile(self.rng.random(size))
        if self.sampler.exact:
            self._exact(truth, starts, batched)
            return
        ends = np.array([self.draw(x, self.rng) for x in starts.tolist()])
        self._invariant("draw", truth, starts, ends)
        if batched:
            starts, ends = starts[: size // 2], ends[: size // 2]
            paths = np.array([self.draw_many(3, x, self.rng) for x in starts.tolist()])
            self._invariant("draw_many", truth, starts, paths[:, -1])
            jumps = [{"|draw - current|": abs(x - starts).astype(np.float32)} for x in (ends, paths[:, 0])]
            what = f"{self._name('draw_many')} disagrees with draw"
            require_alike(what, jumps[0], jumps[1], ("by draw", "by draw_many"), self.level)

    def _exact(self, truth: Quadrature, starts: Array, batched: bool) -> None:
        many = self.draw_many((10 if batched else 1) * len(starts), None, self.rng)
        claim = f"{self._name('draw_many')} claims to be exact, but a draw depends on the one before"
        require_independent(claim, {"x": many[:-1]}, {"x": many[1:]}, self.level)
        require_follows(f"{self._name('draw_many')} has the wrong distribution", many, truth, self.level)
        if batched and self._draws_a_batch_of_one(starts[:3]):  # each call may pay for a whole set-up
            starts = starts[: max(len(starts) // 40, 20)]
        ends = np.array([self.draw(x, self.rng) for x in starts.tolist()])
        claim = f"{self._name('draw')} claims to be exact, but depends on `current`"
        require_independent(claim, {"x": starts}, {"x": ends}, self.level)
        require_follows(f"{self._name('draw')} has the wrong distribution", ends, truth, self.level)

    def _draws_a_batch_of_one(self, starts: Array) -> bool:
        return all(
            self.draw(x, np.random.default_rng(seed))
            == self.draw_many(1, None, np.random.default_rng(seed))[0]
            for seed, x in enumerate(starts.tolist())
        )

    def _invariant(self, method: str, truth: Quadrature, starts: Array, ends: Array) -> None:
        if (starts == ends).all():
            raise ConformanceError(f"{self._name(method)} never moves: from {starts[0]} it gave {ends[0]}")
        what = f"{self._name(method)} does not leave the target invariant"
        require_alike(what, {"x": starts}, {"x": ends}, ("among exact draws", "once moved"), self.level)
        require_follows(what, ends, truth, self.level)

    def _require_within(self, method: str, draws: Array, current: float | None) -> Array:
        if (outside := draws[(draws < self.lower) | (draws > self.upper)]).size:
            raise ConformanceError(f"{self._name(method)} gave {outside[0]}, outside, from current={current}")
        return draws

    def _name(self, method: str) -> str:
        return f"{method} for {self.target!r:.100} on [{self.lower}, {self.upper}]"
