"""The truncated Dirichlet, by exchanges between two components.

Given the others, x[i] / (x[i] + x[j]) is Beta(alpha[i], alpha[j]) on an interval. All k components are
kept: a remainder computed as 1 less the rest would have no digits left when alpha is small.
"""

import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from samplerkit.draws.beta import beta_pair
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel, Unreduced
from samplerkit.kernels.gibbs.dirichlet.pair_bounds import (
    PairBounds,
    PairWalls,
    pair_bounds,
    share_out,
    shares,
)
from samplerkit.kernels.gibbs.options import Options
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import as_rows, compressed, dense
from samplerkit.numerics.rounding import CANCELLED
from samplerkit.numerics.stream import Stream, exponential, index, new_stream
from samplerkit.problem.problem import Problem
from samplerkit.regions.constraints import Constraints
from samplerkit.univariate.aurs.beta import aurs_beta_pair
from samplerkit.univariate.splits.power_law import power_pair

_TINY = 1e-300


@attrs.frozen(eq=False)
class DirichletGibbs(Unreduced):
    """`latent` trades each component with the last, under one latent variable a sweep that stands in for
    x[last]^(alpha[last] - 1) (Damien and Walker 2001). The other rules trade each with the one
    at a distance that changes every sweep, so that no small component can hold the others still."""

    alpha: Array
    walls: PairWalls
    movers: NDArray[np.intp]
    ends: NDArray[np.intp]
    """Components trade within groups; group g is movers[ends[g] : ends[g + 1]]."""
    options: Options
    cost: float

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        out, rules = np.empty((steps, len(x))), self.options.rule_arguments()
        scan = self.movers, self.ends, self.options.shuffled
        _sweeps(x.copy(), out, self.alpha, self.walls, *scan, new_stream(rng), rules[0], rules[1])
        return out, {}


def groups_of(problem: Problem) -> list[NDArray[np.intp]] | None:
    """For a Dirichlet whose equalities only fix components and the sums of disjoint groups: those groups."""
    embedding = problem.embedding
    if problem.statement.form.alpha is None or embedding is None:
        return None
    solved = np.setdiff1d(np.flatnonzero(~embedding.fixed), embedding.free)
    rows = embedding.basis[solved]
    if (np.bincount(rows.indices, minlength=problem.dim) != 1).any() or (
        abs(rows.data + 1) > CANCELLED
    ).any():
        return None
    members = np.split(embedding.free[rows.indices], rows.indptr[1:-1])
    return [np.sort(np.append(others, last)) for others, last in zip(members, solved, strict=True)]


def dirichlet_pairs(problem: Problem, options: Options) -> Kernel | None:
    groups = groups_of(problem) if options.directions in (None, "pairs") and not problem.opaque else None
    return None if groups is None else pairs_within(groups, problem, options)


def pairs_within(groups: list[NDArray[np.intp]], problem: Problem, options: Options) -> DirichletGibbs:
    hull, block = problem.statement.hull, options.block
    rows, sides = sparsest_rows(hull)
    if block is not None:
        groups = [kept for group in groups if len(kept := block[np.isin(block, group)]) > 1]
        if not groups:
            raise UnsupportedError(
                "a block of a Dirichlet needs two components that can trade with each other"
            )
    movers, ends = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    curved, centers, parts = dense(hull.curved), hull.walls.centers, hull.walls.parts
    walls = PairWalls(
        hull.lower, hull.upper, as_rows(rows), as_rows(rows.T), sides[0], sides[1], curved, centers, parts
    )
    cost = len(movers) * ((400 if options.rule == "aurs" else 120) + curved.size) + 3 * np.sum(
        np.diff(rows.indptr) ** 2.0
    )
    return DirichletGibbs(np.array(problem.statement.form.alpha), walls, movers, ends, options, cost)


def sparsest_rows(hull: Constraints) -> tuple[sparse.csr_array, tuple[Array, Array]]:
    """The rows, less the multiple of sum(x) = 1 that leaves most zeros. So sum(x[:-1]) <= 1 becomes
    x[-1] >= 0, whose rounding error does not swamp a tiny remainder; and the sum itself drops out."""
    rows, shifts = hull.A, np.zeros(len(hull.row_lower))
    for i in np.flatnonzero(np.diff(rows.indptr) > hull.dim / 2):
        entries = rows.data[rows.indptr[i] : rows.indptr[i + 1]]
        values, counts = np.unique(entries, return_counts=True)
        if counts.max() > max(hull.dim - len(entries), 1):
            shifts[i] = values[counts.argmax()]
    rows = compressed(rows - sparse.csr_array(shifts[:, None]) @ sparse.csr_array(np.ones((1, hull.dim))))
    kept = np.diff(rows.indptr) > 0
    return rows[kept], ((hull.row_lower - shifts)[kept], (hull.row_upper - shifts)[kept])


@compiled
def _sweeps(
    x: Array,
    out: Array,
    alpha: Array,
    walls: PairWalls,
    movers: NDArray[np.intp],
    ends: NDArray[np.intp],
    shuffled: bool,
    stream: Stream,
    latent: bool | None,
    envelope: Array | None,
) -> None:
    level, phase = 0.0, index(2**30, stream)
    for n in range(len(out)):
        for g in range(len(ends) - 1):
            group, count = movers[ends[g] : ends[g + 1]], ends[g + 1] - ends[g]
            distance = 1 + (phase + n) % (count // 2)
            turns = count - 1 if latent is not None else distance if 2 * distance == count else count
            if latent is not None:
                level = latent_level(x[group[-1]], alpha[group[-1]], stream)
            for turn in range(turns):
                k = index(turns, stream) if shuffled else turn
                i, j = group[k], group[count - 1 if latent is not None else k - distance]
                bounds, total = pair_bounds(walls, x, i, j), min(x[i] + x[j], 1.0)
                x[i], x[j] = exchange(total, alpha[i], alpha[j], bounds, level, stream, latent, envelope)
        for i in range(len(x)):
            out[n, i] = x[i]


@compiled
def latent_level(remainder: float, alpha: float, stream: Stream) -> float:
    """The remainder at which x^(alpha - 1) equals a uniform draw below its present value."""
    if alpha == 1:
        return 0.0
    if remainder < _TINY and alpha < 1:
        # It has underflowed. Its law below any small bound is the same power, so it can be drawn afresh.
        return max(math.exp(math.log(_TINY) + exponential(stream) * (1 / (1 - alpha) - 1 / alpha)), _TINY)
    return remainder * math.exp(exponential(stream) / (1 - alpha))


@inlined
def exchange(
    total: float,
    a: float,
    b: float,
    bounds: PairBounds,
    level: float,
    stream: Stream,
    latent: bool | None,
    envelope: Array | None,
) -> tuple[float, float]:
    """New values for two components with alphas a and b."""
    if total == 0:
        return 0.0, 0.0
    lower, upper, rest_lower, rest_upper = bounds
    if latent is not None:
        if b > 1:
            upper, rest_lower = max(min(upper, total - level), lower), min(max(rest_lower, level), rest_upper)
        elif b < 1:
            lower, rest_upper = min(max(lower, total - level), upper), max(min(rest_upper, level), rest_lower)
    low, high, rest_low, rest_high = shares((lower, upper, rest_lower, rest_upper), total)
    if latent is not None:
        share, rest = power_pair(a, low, high, rest_low, rest_high, stream)
    elif envelope is not None:
        share, rest = aurs_beta_pair(a, b, (low, high, rest_low, rest_high), envelope, stream)
    else:
        share, rest = beta_pair(a, b, low, high, rest_low, rest_high, stream)
    return share_out(total, share, rest, bounds)
