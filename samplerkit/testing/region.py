"""Checking a region: all its descriptions of itself must give one set."""

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from samplerkit.composer.first_states import find_starts
from samplerkit.errors import ArgumentError, EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array, Seed, as_generator
from samplerkit.numerics.duck_typing import adopt, require_dim
from samplerkit.problem.problem import as_problem, retarget
from samplerkit.problem.starts import NoStartError
from samplerkit.regions.base import Region, landmarks, slices
from samplerkit.regions.combined import combination_of
from samplerkit.regions.constraints import Constraints
from samplerkit.regions.intervals import Intervals, as_intervals
from samplerkit.regions.membership import compiled_contains, slice_callback
from samplerkit.targets.log_density import LogDensity
from samplerkit.targets.normal import Normal
from samplerkit.testing.failure import ConformanceError, as_rows, call, shaped, show, spell
from samplerkit.testing.points import guesses, holds, probes, replaced, value_within

_LINES = 240
_WALK = 12


def check_region(
    region: Region, *, points: Any = None, contains: Callable[[Array], Any] | None = None, rng: Seed = 0
) -> None:
    """Check that the slices do not depend on x[i], and agree with one another and with every optional method.

    points: some that are known to be inside, (n, dim), for a region or a piece that a search may miss.
    contains: your own test of one point, written from the definition. It is the only way to catch slices
        that describe some region perfectly well, but not the one you meant.
    """
    if not isinstance(region := adopt(region, Region), Region):
        raise ArgumentError(f"region must be a samplerkit Region, not {region!r:.80}")
    if contains is not None and not callable(contains):
        raise ArgumentError(f"contains must be a function of a point, not {contains!r:.80}")
    dim, rng = require_dim(region), as_generator(rng)
    seeds = [] if points is None else list(as_rows("points", points, dim))
    with np.errstate(all="ignore"):
        probe = _Probe(region, rng)
        if type(region).contains is not Region.contains:
            probe.judges["contains"] = region.contains
        if contains is not None:
            probe.judges["your contains"] = contains
        described = probe.read_constraints()
        if (callback := slice_callback(region)) is not None and callback.address and not probe.flat:
            probe.judges["every compiled slice"] = lambda x: compiled_contains(callback, x[None])
        for x in seeds:
            probe.expect(x, True, "it is one of `points`")
        for x in described:
            probe.expect(x, True, "it meets the constraints")
        seeds += described + probe.interior_point() + probe.search(bool(seeds or described))
        if not seeds:
            raise ArgumentError(
                "found no point that every slice holds. The region may be empty, or its bounds contradict "
                "one another; if not, pass `points`, or give the region an `interior_point`."
            )
        probe.walk(seeds)
        probe.check_stacks()


@attrs.define
class _Probe:
    region: Region
    rng: np.random.Generator
    judges: dict[str, Callable[[Array], Any]] = attrs.Factory(dict)
    """Every way to ask about membership but the slices."""
    flat: bool = False
    """Whether there are equalities. A slice is then one value, which rounding may lose."""
    seen: list[tuple[Array, bool]] = attrs.Factory(list)

    def slice(self, x: Array, i: int) -> Intervals:
        return call("slice_bounds", lambda x, i: slices(self.region, x, i), x, i)

    def objection(self, x: Array, rounding: float = 0.0) -> str | None:
        """A slice that does not hold x. Where the others are outside, a slice need not be empty."""
        for i, value in enumerate(x.tolist()):
            allowed = self.slice(x, i)
            if not holds(allowed, value, rounding) and (allowed or not self.flat):
                return f"slice_bounds(x, {i}) gives {allowed or 'nothing'}, which leaves out x[{i}]"
        return None

    def expect(self, x: Array, inside: bool, reason: str, ask_slices: bool = True) -> None:
        claim = f"x = {show(x)} is {'inside' if inside else 'outside'}, since {reason}; but"
        if ask_slices and inside and (objection := self.objection(x, _rounding(x))):
            raise ConformanceError(f"{claim} {objection}")
        if ask_slices and not inside and not self.flat and not self.objection(x):
            raise ConformanceError(f"{claim} every slice holds it")
        for name, judge in self.judges.items():
            answer = call(name, judge, x)
            if np.size(answer) != 1 or bool(answer) != inside:
                raise ConformanceError(f"{claim} {name}(x) is {show(answer)}")
        self.seen.append((x, inside))

    def classify(self, x: Array) -> bool:
        """Whether a point in general position is inside, on which all must agree."""
        objection = self.objection(x)
        self.expect(x, objection is None, objection or "every slice holds it", ask_slices=False)
        return objection is None

    def read_constraints(self) -> list[Array]:
        """Points found with their help, or with that of the parts of an intersection that give them."""
        found, dim = call("constraints", self.region.constraints), self.region.dim
        if found is not None:
            if not (isinstance(found, Constraints) and found.dim == dim):
                raise ConformanceError(
                    f"constraints() must return Constraints of dimension {dim}, not {found!r:.80}"
                )
            self.judges["constraints().contains"] = found.contains
        if (combination := combination_of(self.region)) not in (None, self.region):
            self.judges["as_combination().contains"] = combination.contains  # type: ignore[union-attr]
        try:
            problem = as_problem(Normal(np.zeros(dim), 1), found or self.region)
            self.flat = problem.dim < dim
            if problem.dim == 0:
                return [problem.lift(problem.point)]
            if found is None and not self.flat:
                return []
            return list(find_starts(retarget(problem, LogDensity(lambda x: 0.0, dim)), 8, self.rng))
        except (EmptyRegionError, NoStartError, UnsupportedError):
            return []  # if that is wrong, any point inside will show it

    def interior_point(self) -> list[Array]:
        if (found := call("interior_point", self.region.interior_point)) is None:
            return []
        x = shaped("interior_point", np.atleast_1d(found), (self.region.dim,))
        self.expect(x, True, "it is interior_point()")
        for i in () if self.flat else range(len(x)):
            if not any(lower < x[i] < upper for lower, upper in self.slice(x, i)):
                raise ConformanceError(f"interior_point() is {show(x)}, which is on the boundary in x[{i}]")
        return [x]

    def search(self, have_some: bool) -> list[Array]:
        """Guess, and move each coordinate of a guess into its slice."""
        if self.flat:
            return []
        found = [x for x in landmarks(self.region) if self.objection(x) is None]
        have_some = have_some or bool(found)
        for tries, x in enumerate(guesses(self.region.dim, self.rng)):
            if len(found) >= _LINES // _WALK or tries > (60 if have_some else 300 if found else 3000):
                break
            for _ in range(3):
                if self.classify(x):
                    found.append(x)
                    break
                for i in range(len(x)):
                    if (allowed := self.slice(x, i)) and not holds(allowed, x[i]):
                        if any(lower == upper for lower, upper in allowed):
                            break
                        x = replaced(x, i, value_within(allowed, x[i], self.rng))
        return found

    def walk(self, seeds: list[Array]) -> None:
        """Short walks along the coordinates, checking each line on the way."""
        dim = self.region.dim
        lines = max(dim, min(_LINES, _LINES * 10 // dim))  # a line costs dim slices for each probe
        axes = itertools.cycle(self.rng.permutation(dim).tolist())
        for k in range(max(lines // _WALK + 1, min(len(seeds), _LINES // dim))):
            x = seeds[k % len(seeds)]
            for _ in range(_WALK):
                x = self.check_slice(x, next(axes))
            other = seeds[self.rng.integers(len(seeds))]
            scale = abs(x - other) + 1e-3 * abs(x).max()
            directions = [
                replaced(np.zeros(dim), next(axes), -0.7),
                *self.rng.standard_normal((3, dim)) * scale,
            ]
            for direction in [x - other] if self.flat else directions:
                if abs(direction).max() > 1e3 * _rounding(x):
                    self.check_chord(x, direction)
            for direction in () if self.flat else directions[1:]:
                if direction.all() and self.classify(x + direction):
                    seeds.append(x + direction)

    def check_slice(self, x: Array, i: int) -> Array:
        """Check the line through a point inside, and give another point on it."""
        if not (allowed := self.slice(x, i)):
            return x
        said = f"{spell('slice_bounds', x, i)} gives {allowed}"
        self.check_compiled(x, i, allowed)
        values = probes(allowed, _rounding(x), self.rng)
        for value, _ in values:
            other = self.slice(replaced(x, i, value), i)
            if not _same(allowed, other, 100 * _rounding(np.append(x, value))):
                raise ConformanceError(
                    f"the slice for x[{i}] depends on x[{i}] itself: {said}, but {other or 'nothing'} "
                    f"once x[{i}] is {value}"
                )
        for value, inside in values:
            self.expect(replaced(x, i, value), inside, said, ask_slices=inside)
        moved = replaced(x, i, value_within(allowed, x[i], self.rng))
        if not any(inside for _, inside in values) or any(lower == upper for lower, upper in allowed):
            return x
        self.expect(moved, True, said)
        return moved

    def check_compiled(self, x: Array, i: int, allowed: Intervals) -> None:
        if (callback := slice_callback(self.region)) is None:
            return
        found = as_intervals(call("the compiled slice_bounds", callback, x, i), "the compiled slice_bounds")
        if not _same(allowed, found, 100 * _rounding(x)):
            raise ConformanceError(
                f"{spell('slice_bounds', x, i)} gives {allowed}, but compiled it gives {found}"
            )

    def check_chord(self, x: Array, direction: Array) -> None:
        if (found := call("chord", lambda x, d: self.region.chord(x.copy(), d), x, direction)) is None:
            return
        allowed = call("chord", lambda: as_intervals(found, "chord"))
        rounding = _rounding(x) / abs(direction).max()
        said = f"{spell('chord', x, direction)} gives {allowed or 'nothing'}"
        if self.flat and not any(upper - lower > rounding for lower, upper in allowed):
            return
        if not holds(allowed, 0.0, rounding):
            raise ConformanceError(f"{said}, which leaves out t = 0, though that point is inside")
        for t, inside in probes(allowed, rounding, self.rng):
            if not self.flat or abs(t) < 10:  # farther along, rounding leaves the plane
                self.expect(x + t * direction, inside, f"it is at t = {t}, and {said}")

    def check_stacks(self) -> None:
        """A square stack hides a sum over the wrong axis, and a stack of one a lost axis."""
        for count in (200, self.region.dim, 1) if self.region.vectorized else ():
            chosen = [self.seen[k] for k in self.rng.integers(len(self.seen), size=count)]
            stack, truth = np.array([x for x, _ in chosen]), [inside for _, inside in chosen]
            answers = np.ravel(call("contains", self.region.contains, stack))
            if len(answers) != count:
                raise ConformanceError(
                    f"vectorized is True, but contains gave {len(answers)} answers for {count} points"
                )
            for k in np.flatnonzero(answers.astype(bool) != truth):
                raise ConformanceError(
                    f"vectorized is True, but contains is {truth[k]} for {show(stack[k])} alone, "
                    f"and {answers[k]} in a stack of {count}"
                )


def _rounding(x: Array) -> float:
    return 1e-11 * abs(x).max()


def _same(first: Intervals, second: Intervals, rounding: float) -> bool:
    return len(first) == len(second) and all(
        a == b or abs(a - b) <= rounding + 1e-9 * min(abs(a), abs(b))
        for a, b in zip(itertools.chain(*first), itertools.chain(*second), strict=True)
    )
