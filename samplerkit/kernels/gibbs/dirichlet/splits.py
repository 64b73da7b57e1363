"""The truncated Dirichlet, by trades between the first p components and the rest.

Given the proportions within the two sides, the first side's total is Beta(its alphas, the other's alphas).
A trade rescales each side, and so keeps any order within it: neighbours in an order do not hem it in.
"""

import math

import attrs
import numpy as np
from scipy import sparse

from samplerkit.draws.beta import beta_pair
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel, Unreduced
from samplerkit.kernels.gibbs.dirichlet.pair_bounds import around, narrowed
from samplerkit.kernels.gibbs.dirichlet.pairs import pairs_within, sparsest_rows
from samplerkit.kernels.gibbs.options import Options
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, as_rows, identity
from samplerkit.numerics.stream import Stream, index, new_stream
from samplerkit.problem.problem import Problem


@attrs.frozen(eq=False)
class DirichletSplits(Unreduced):
    shapes: Array
    """Row p - 1 has the sums of the alphas on the two sides of split p."""
    rows: Rows
    lower: Array
    upper: Array
    shuffled: bool
    cost: float
    pairs: Kernel

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        if not x.all():  # a start on a face, which rescaling cannot leave
            return self.pairs.advance(x, steps, rng)
        out = np.empty((steps, len(x)))
        _sweeps(x.copy(), out, self.shapes, self.rows, self.lower, self.upper, self.shuffled, new_stream(rng))
        return out, {}


def suits_splits(problem: Problem) -> bool:
    """Whether the region only compares each component with the next, as an order does."""
    alpha, hull = problem.statement.form.alpha, problem.statement.hull
    if alpha is None or alpha.min() < 0.1 or problem.opaque or hull.ellipsoids or problem.dim < hull.dim - 1:
        return False
    rows, sides = sparsest_rows(hull)
    is_cone = ((hull.lower == 0) & (hull.upper >= 1)).all() and not np.nan_to_num(
        sides, posinf=0, neginf=0
    ).any()
    neighbours = np.arange(hull.dim).repeat(2)[1:-1]
    return bool(is_cone and np.array_equal(rows.indices, neighbours) and rows.shape[0] == problem.dim)


def dirichlet_splits(problem: Problem, options: Options) -> Kernel | None:
    if options.directions != "splits" or options.rule != "gibbs" or options.block is not None:
        return None
    alpha, hull = problem.statement.form.alpha, problem.statement.hull
    if alpha is None or problem.opaque or hull.ellipsoids or problem.dim < hull.dim - 1:
        raise UnsupportedError("splits need a Dirichlet under linear inequalities alone")
    if alpha.min() < 0.1:
        raise UnsupportedError(
            "with an alpha below 0.1 a component could underflow, and splits cannot restore it"
        )
    pairs = pairs_within([np.arange(hull.dim)], problem, options)
    general, (lower, upper) = sparsest_rows(hull)
    bounded = (hull.lower > 0) | (hull.upper < 1)
    rows = as_rows(sparse.vstack([general, identity(hull.dim)[bounded]]))
    shapes = np.column_stack([np.cumsum(alpha)[:-1], np.cumsum(alpha[::-1])[-2::-1]])
    cost = problem.dim * (80 + 2 * hull.dim + 2 * len(rows.values) + 8 * bounded.sum())
    lower, upper = np.append(lower, hull.lower[bounded]), np.append(upper, hull.upper[bounded])
    return DirichletSplits(shapes, rows, lower, upper, options.shuffled, float(cost), pairs)


@compiled
def _sweeps(
    x: Array,
    out: Array,
    shapes: Array,
    rows: Rows,
    lower: Array,
    upper: Array,
    shuffled: bool,
    stream: Stream,
) -> None:
    for n in range(len(out)):
        for turn in range(len(shapes)):
            split = 1 + (index(len(shapes), stream) if shuffled else turn)
            left = right = 0.0
            for i in range(len(x)):
                left, right = (left + x[i], right) if i < split else (left, right + x[i])
            bounds = 0.0, 1.0, 0.0, 1.0
            for row in range(len(lower)):
                mine = theirs = 0.0
                for k in range(rows.pointers[row], rows.pointers[row + 1]):
                    term = rows.values[k] * x[rows.indices[k]]
                    mine, theirs = (mine + term, theirs) if rows.indices[k] < split else (mine, theirs + term)
                scale_free = lower[row] in (0.0, -math.inf) and upper[row] in (0.0, math.inf)
                if not scale_free or (mine != 0 and theirs != 0):
                    bounds = narrowed(bounds, mine / left, theirs / right, 0.0, 1.0, lower[row], upper[row])
            low, high, rest_low, rest_high = around(bounds, min(left, 1.0), min(right, 1.0))
            share, rest = beta_pair(
                shapes[split - 1, 0], shapes[split - 1, 1], low, high, rest_low, rest_high, stream
            )
            share, rest = share / left, rest / right
            for i in range(len(x)):
                x[i] *= share if i < split else rest
        for i in range(len(x)):
            out[n, i] = x[i]
