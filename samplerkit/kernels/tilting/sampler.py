"""Exact draws by minimax tilting (Botev 2017). `saddle_point.py` has the derivation."""

import math
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from samplerkit.draws.normal import BLOCK
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.accept_reject import AcceptReject
from samplerkit.kernels.base import Kernel
from samplerkit.kernels.tilting.batch import Units, batch_scratch, fill
from samplerkit.kernels.tilting.ordering import reorder
from samplerkit.kernels.tilting.saddle_point import Radial, Tangents, solve_saddle
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.blas import dgemm, one_thread
from samplerkit.numerics.matrices import dense, qr_triangle
from samplerkit.numerics.memory import require_dense
from samplerkit.numerics.rounding import CANCELLED
from samplerkit.numerics.stream import new_stream
from samplerkit.problem.extent import without_implied_bounds
from samplerkit.problem.problem import Problem, require_convex


def tilting(problem: Problem, *, min_acceptance: float = 1e-6) -> Kernel:
    """Exact draws from a normal or t under a box, or at most `dim` independent linear constraints."""
    kernel = tilted(problem)
    # Acceptance is decided by differences of the log masses, which must keep their absolute accuracy.
    if abs(kernel.tangents.heights).max() > 1e9:
        raise UnsupportedError("the region is too far out in the tail for its acceptance test in float64")
    return kernel.piloted(min_acceptance)


@attrs.frozen(eq=False, slots=False)
class Tilting(AcceptReject):
    strict: Array
    """L, the strictly lower triangle."""
    tangents: Tangents
    radial: Radial | None
    log_bound: float
    units: Units
    back: Array | None
    """x is the constrained quantities times this. None for a box, where they are x."""
    proposal_cost: float
    width: int

    def attempt(self, wanted: int, limit: int, rng: np.random.Generator) -> tuple[Array, int, float]:
        dim = len(self.strict)
        width = min(limit, max(BLOCK, 2**13 // dim))
        out, parts = np.empty((wanted + width, dim)), (self.strict, self.tangents, self.radial, self.units)
        with one_thread(dim > 32):
            filled, made, visited = fill(
                out, wanted, limit, *parts, dgemm(), *batch_scratch(dim, width), new_stream(rng)
            )
            if filled > wanted:  # those left over take their share of the proposals with them
                made, visited, filled = (
                    round(made * wanted / filled),
                    round(visited * wanted / filled),
                    wanted,
                )
            cost = visited * self.proposal_cost / dim
            if self.back is None:
                return out[:filled], made, cost
            return out[:filled] @ self.back, made, cost + filled * (2 * dim + 0.04 * dim * dim)


def tilted(problem: Problem) -> Tilting:
    """Set up once for each problem, since `auto` may ask twice."""
    if problem not in _known:
        with one_thread(problem.dim > 50):
            _known[problem] = _set_up(problem)
    return _known[problem]


_known: WeakKeyDictionary[Problem, Tilting] = WeakKeyDictionary()


def _set_up(problem: Problem) -> Tilting:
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
    scale, back = target.scale, None
    # Unbounded rows make the matrix square: the other axes for a box, else the white directions left over.
    if hull.is_box:
        lower, upper, means, white, gram = hull.lower, hull.upper, target.mean, scale.factor, scale.matrix
    else:
        spare = np.linalg.qr((dense(flat) @ scale.factor).T, mode="complete")[0][:, len(lower) :].T
        matrix = np.vstack([dense(flat), spare @ scale.whitener])
        lower, upper = np.append(lower, [-np.inf] * len(spare)), np.append(upper, [np.inf] * len(spare))
        means, gram = matrix @ target.mean, (white := matrix @ scale.factor) @ white.T
    order, triangle, centers = reorder(gram, lower - means, upper - means)
    lengths = np.sqrt(gram.diagonal()[order])
    if not (triangle.diagonal() > 1e-3 * lengths).all():  # the Gram matrix squares the condition number
        triangle = qr_triangle(white[order].T).T
        if (abs(triangle.diagonal()) <= CANCELLED * lengths).any():
            raise UnsupportedError("it needs linearly independent constraints")
        triangle = np.ascontiguousarray(triangle * np.sign(triangle.diagonal()))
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
    back = None if hull.is_box else np.linalg.inv(matrix).T
    np.fill_diagonal(unit, 0.0)
    return Tilting(unit, tangents, radial, log_bound, units, back, 15.0 * dim + 0.02 * dim * dim, BLOCK)
