"""Exact draws by minimax tilting (Botev 2017). `saddle_point.py` has the derivation."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.draws.gamma import gamma_between
from samplerkit.draws.normal import normal_between
from samplerkit.draws.normal_tails import log_normal_mass
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.accept_reject import AcceptReject
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.tilting.saddle_point import Radial, Tangents, reorder, solve_saddle, tangent_height
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import Rows, affine, as_rows, combine_rows, dense
from samplerkit.numerics.rounding import CANCELLED
from samplerkit.numerics.stream import Stream, exponential, new_stream
from samplerkit.problem.extent import without_implied_bounds
from samplerkit.problem.problem import Problem, require_convex, require_dense


def tilting(problem: Problem, *, min_acceptance: float = 1e-6) -> Kernel:
    """Exact draws from a normal or t under a box, or at most `dim` independent linear constraints."""
    kernel = tilted(problem)
    # Acceptance is decided by differences of the log masses, which must keep their absolute accuracy.
    if abs(kernel.tangents.heights).max() > 1e9:
        raise UnsupportedError("the region is too far out in the tail for its acceptance test in float64")
    return kernel.piloted(min_acceptance)


class Units(NamedTuple):
    """Constrained quantity order[k] is means[k] + scales[k] y[k], and has these bounds."""

    order: NDArray[np.intp]
    means: Array
    scales: Array
    lower: Array
    upper: Array


@attrs.frozen(eq=False, slots=False)
class Tilting(AcceptReject):
    strict: Array
    """L, the strictly lower triangle."""
    rows: Rows
    """L again."""
    tangents: Tangents
    radial: Radial | None
    log_bound: float
    units: Units
    back: tuple[Array, Rows] | None
    """From the constrained quantities to x, as arguments of `affine`. None for a box, where they are x."""
    proposal_cost: float

    def attempt(self, wanted: int, limit: int, rng: np.random.Generator) -> tuple[Array, int, float]:
        dim = len(self.strict)
        out, scratch = np.empty((wanted, dim)), np.zeros((3 * dim + 5, min(limit, 64)))
        parts = self.rows, self.tangents, self.radial, self.units
        filled, made, visited = _fill(out, scratch, limit, *parts, new_stream(rng))
        cost = visited * self.proposal_cost / dim
        if self.back is None:
            return out[:filled], made, cost
        cost += filled * (5 * dim + 0.15 * len(self.back[1].values))
        return affine(*self.back, out[:filled]), made, cost


def tilted(problem: Problem) -> Tilting:
    target, dim = problem.form.elliptical, problem.dim
    hull = without_implied_bounds(require_convex(problem))
    if target is None:
        raise UnsupportedError("it needs a normal or t target")
    if 1e9 < target.df < math.inf:
        raise UnsupportedError("its bound loses its digits for a df above 1e9; such a t is all but normal")
    flat, lower, upper = hull.linear
    if hull.ellipsoids or len(lower) > dim:
        raise UnsupportedError(f"it needs a box, or no more than {dim} linear constraints and no others")
    require_dense(problem.dim)
    scale, matrix = target.scale, dense(flat)
    # Unbounded rows make the matrix square: the other axes for a box, else the white directions left over.
    if hull.is_box:
        matrix, lower, upper = np.eye(dim), hull.lower, hull.upper
    else:
        spare = np.linalg.qr((matrix @ scale.factor).T, mode="complete")[0][:, len(lower) :].T
        matrix = np.vstack([matrix, spare @ scale.whitener])
        lower, upper = np.append(lower, [-np.inf] * len(spare)), np.append(upper, [np.inf] * len(spare))
    means = matrix @ target.mean
    order, triangle, centers = reorder(matrix @ scale.factor, lower - means, upper - means)
    sds = triangle.diagonal()
    scales = sds * (1 if target.df == math.inf else math.sqrt(target.df))
    units = Units(order, means[order], scales, lower[order], upper[order])
    lower, upper, unit = (lower - means)[order] / sds, (upper - means)[order] / sds, triangle / sds[:, None]
    if (upper - lower < 10 * CANCELLED * np.maximum(1, np.minimum(abs(lower), abs(upper)))).any():
        raise UnsupportedError("the region is too thin for it in float64")
    with np.errstate(all="ignore"):
        tangents, radial, log_bound = solve_saddle(unit, lower, upper, centers / sds, target.df)
    if not (math.isfinite(log_bound) and np.isfinite(tangents.tilt).all()):
        raise UnsupportedError("its saddle point is beyond float64")
    back = None if hull.is_box else (np.zeros(dim), as_rows(np.linalg.inv(matrix).T))
    rows = as_rows(strict := np.tril(unit, -1))
    return Tilting(
        strict, rows, tangents, radial, log_bound, units, back, 30.0 * dim + 0.1 * len(rows.values)
    )


@compiled
def _fill(
    out: Array,
    scratch: Array,
    limit: int,
    strict: Rows,
    tangents: Tangents,
    radial: Radial | None,
    units: Units,
    stream: Stream,
) -> tuple[int, int, int]:
    """Proposals come many at a time, a column each, so that their products use SIMD and their draws overlap.

    Every gap is positive, so a proposal is dropped as soon as their sum passes its exponential allowance.
    A normal's gap is at most half the squared distance from the anchor, since a truncated normal's variance
    is at most 1. Two-sided gaps are dear, so they are evaluated only when that bound exhausts the allowance.
    """
    dim, width, filled, made, visited = len(tangents.tilt), scratch.shape[1], 0, 0, 0
    z, y, centers = scratch[:dim], scratch[dim : 2 * dim], scratch[2 * dim : 3 * dim]
    allowances, bounds, radii = scratch[-1], scratch[-2], scratch[-3]
    alive, evaluated = scratch[-4].view(np.uint64), scratch[-5].view(np.int64)
    while filled < len(out) and made < limit:
        for n in range(width):
            alive[n], evaluated[n], allowances[n], bounds[n], radii[n] = n, 0, exponential(stream), 0.0, 1.0
            if radial is not None:
                radii[n] = gamma_between(radial.df, radial.rate, 0.0, math.inf, stream)
                allowances[n] -= (radii[n] - radial.touch) ** 2 / 2
        count = width
        for k in range(dim):
            tilt, lower, upper = tangents.tilt[k], tangents.lower[k], tangents.upper[k]
            combine_rows(strict, k, z, tilt, centers[k])
            visited, survivors = visited + count, 0
            for n in alive[:count]:
                if _is_deferred(tangents, radial, k):
                    bounds[n] += (centers[k, n] - tangents.anchors[k]) ** 2 / 2
                else:
                    allowances[n] -= _gap(tangents, k, centers[k, n], radii[n])
                if bounds[n] > 0 and bounds[n] > allowances[n]:
                    for j in range(evaluated[n], k + 1):
                        if _is_deferred(tangents, radial, j):
                            allowances[n] -= _gap(tangents, j, centers[np.uint64(j), n], 1.0)
                    evaluated[n], bounds[n] = k + 1, 0.0
                alive[np.uint64(survivors)] = n
                survivors += allowances[n] >= 0
            count = survivors
            if not count:
                break
            for n in alive[:count]:
                y[k, n] = normal_between(centers[k, n], 1.0, radii[n] * lower, radii[n] * upper, stream)
                z[k, n] = y[k, n] - centers[k, n] + tilt
        taken = min(count, len(out) - filled)
        for n in alive[:taken]:
            scale = 1 / radii[n]
            for k in range(dim):
                value = units.means[k] + units.scales[k] * y[k, n] * scale
                value = min(max(value, units.lower[k]), units.upper[k])  # the limits undo rounding only
                out[np.uint64(filled), np.uint64(units.order[k])] = value
            filled += 1
        made += int(np.int64(alive[taken - 1])) + 1 if filled == len(out) else width
    return filled, made, visited


@inlined
def _is_deferred(tangents: Tangents, radial: Radial | None, k: int) -> bool:
    return radial is None and tangents.upper[k] - tangents.lower[k] < math.inf


@inlined
def _gap(tangents: Tangents, k: int, center: float, r: float) -> float:
    log_mass = log_normal_mass(r * tangents.lower[k] - center, r * tangents.upper[k] - center)
    return tangent_height(tangents, k, center, r) - log_mass
