"""The Dirichlet's exchanges on a region written in Python."""

import itertools
import math

import attrs
import numpy as np

from samplerkit.kernels.base import Kernel, Unreduced
from samplerkit.kernels.gibbs.dirichlet.pair_bounds import pair_bounds
from samplerkit.kernels.gibbs.dirichlet.pairs import (
    DirichletGibbs,
    exchange,
    groups_of,
    latent_level,
    pairs_within,
)
from samplerkit.kernels.gibbs.options import Options
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.rounding import ROUNDING, ULPS
from samplerkit.numerics.stream import Stream, new_stream
from samplerkit.problem.problem import Problem
from samplerkit.regions.base import Region
from samplerkit.regions.intervals import Intervals
from samplerkit.regions.leading import Leading
from samplerkit.regions.lines import chords_through, slice_through


def python_pairs(problem: Problem, options: Options) -> Kernel | None:
    groups = groups_of(problem) if options.directions in (None, "pairs") else None
    if groups is None or len(groups) > 1:
        return None
    inner, hull = pairs_within(groups, problem, options), problem.statement.hull
    plain = not (len(inner.walls.row_lower) or hull.ellipsoids or hull.lower.any() or (hull.upper < 1).any())
    return DirichletSweep(inner, problem.statement.opaque, plain)


@attrs.frozen(eq=False)
class DirichletSweep(Unreduced):
    """Each component trades with the last, which is what bound functions on k - 1 coordinates describe."""

    inner: DirichletGibbs
    opaque: tuple[Region, ...]
    plain: bool
    """Whether the simplex is the only constraint besides `opaque`."""

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        x, out, stream = x.copy(), np.empty((steps, len(x))), new_stream(rng)
        *others, last = self.inner.movers.tolist()
        rules = self.inner.options.rule_arguments()
        for n in range(steps):
            level = latent_level(x[last], self.inner.alpha[last], stream) if rules[0] else 0.0
            for i in rng.choice(others, len(others)).tolist() if self.inner.options.shuffled else others:
                self._trade(x, i, last, level, stream, rules)
            # Trades among the others leave x[last] alone, so its size may decide whether they are needed.
            if not rules[0] and len(others) > 1 and x[last] * len(x) < 0.25:
                order = rng.permutation(others).tolist()
                for i, j in itertools.pairwise(order):
                    self._trade(x, i, j, level, stream, rules)
            if 5 * ULPS < abs(drift := 1 - math.fsum(x)) < ROUNDING:  # bound functions count on a sum of 1
                x[max([*others, last], key=x.item)] += drift
            out[n] = x
        return out, {}

    def _trade(self, x: Array, i: int, j: int, level: float, stream: Stream, rules: tuple) -> None:
        mine, theirs = x.item(i), x.item(j)
        total = min(mine + theirs, 1.0)
        bounds = (0.0, total, 0.0, total) if self.plain else pair_bounds(self.inner.walls, x, i, j)
        lower, upper, rest_lower, rest_upper = bounds
        unchecked = []
        for part in self.opaque:
            allowed = _allowed(part, x, i, j)
            if allowed is None or len(allowed) > 1:
                unchecked.append(part)
            if allowed is not None:
                low, high = allowed[0][0], allowed[-1][1]
                lower, rest_upper = max(lower, low), min(rest_upper, max(total - low, theirs))
                # A bound such as 1 - sum(others) is the total up to rounding, and must not cut off a
                # remainder of 1e-20. One far below rounding level was not computed that way.
                if total - high > ROUNDING / 10 or mine < high < ULPS / 40:
                    upper, rest_lower = min(upper, high), max(rest_lower, min(total - high, theirs))
        a, b = self.inner.alpha.item(i), self.inner.alpha.item(j)
        while True:  # Neal's (2003) shrinkage: a miss becomes the new end on its side
            x[i], x[j] = first, second = exchange(
                total, a, b, (lower, upper, rest_lower, rest_upper), level, stream, *rules
            )
            if math.isnan(first) or all(_contains(part, x) for part in unchecked):
                return
            before = lower, upper, rest_lower, rest_upper
            if first < mine or second > theirs:
                lower, rest_upper = min(first, mine), max(second, theirs)
            else:
                upper, rest_lower = max(first, mine), min(second, theirs)
            if before == (lower, upper, rest_lower, rest_upper):  # shrunk to a point, or one that underflows
                x[i], x[j] = mine, theirs
                return


def _contains(part: Region, x: Array) -> bool:
    """Shrunk a hair, or rounding alone would decide whether a tiny remainder leaves a sum of at most 1."""
    return part.contains(x * (1 - ROUNDING / 10) if isinstance(part, Leading) else x)


def _allowed(part: Region, x: Array, i: int, j: int) -> Intervals | None:
    """The values that x[i] may take as x[j] makes up the sum, if the region can tell."""
    if isinstance(part, Leading) and j == len(x) - 1:
        return slice_through(part.region, x[:-1], i)
    direction = np.zeros(len(x))
    direction[i], direction[j] = 1, -1
    found = chords_through(part, x, direction)
    return None if found is None else [(x[i] + low, x[i] + high) for low, high in found]
