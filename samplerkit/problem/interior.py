"""Linear programs that find a point strictly inside a polytope, or the inequalities that are always tight.

The solver is good to about `SOLVER`. So nothing is taken on its word: a point's slacks are recomputed, and a
wall is called tight only on a Farkas certificate, a weighted sum of slacks that is 0 for every point.
"""

from typing import Any

import numpy as np
from scipy import sparse

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import identity
from samplerkit.numerics.rounding import CANCELLED, DRIFT, FAR, ROUNDING, ULPS
from samplerkit.problem.embedding import Embedding
from samplerkit.problem.extent import maximize, unit_rows
from samplerkit.regions.constraints import Constraints


class ConflictError(ArgumentError):
    """No point meets these one-sided rows."""

    def __init__(self, rows: Any) -> None:
        self.rows = rows


def ill_conditioned() -> UnsupportedError:
    return UnsupportedError(
        "the region's constraints are too ill-conditioned to tell whether it has an interior"
    )


def find_interior(
    whole: Constraints, embedding: Embedding, guesses: list[Array], scales: Array, blur: Array
) -> tuple[Array, Any]:
    """A point strictly inside the one-sided rows that vary on the plane, or else some that are always tight.

    `blur` is the error that each row's limit already has.
    """
    rows, limits, _ = whole.halfspaces
    reduced = embedding.pull_back(rows)[0]
    varying = np.flatnonzero(np.diff(reduced.indptr))
    rows, limits, blur, scales = rows[varying], limits[varying], blur[varying], scales[embedding.free]
    units, lengths = unit_rows(reduced[varying], scales)

    def measure(z: Array) -> tuple[Array, Array]:
        """The distance to each wall, and its rounding error."""
        size = abs(limits) + abs(rows) @ (abs(embedding.offset) + abs(embedding.basis) @ abs(z))
        return (limits - rows @ (embedding.offset + embedding.basis @ z)) / lengths, (
            ROUNDING * size + blur / 10
        ) / lengths

    for guess in guesses:
        point = guess[embedding.free]
        distances, noise = measure(point)
        if (distances > 100 * noise).all():
            return point, []
    # Chebyshev's centre, each round zooming in on the last one's answer.
    zoom, dim = max(1.0, -distances.min()), len(point)
    program, bounds = sparse.hstack([units, np.ones((len(limits), 1))]), [(None, None)] * dim + [(None, 1)]
    for _ in range(12):
        step, weights = maximize(
            np.eye(1, dim + 1, dim)[0], program, np.minimum(distances / zoom, FAR), bounds
        )
        point = point + zoom * scales * step[:-1]
        distances, noise = measure(point)
        if (distances > 10 * noise).all():
            return point, []
        weights = np.where(weights > ROUNDING * weights.max(), weights, 0)
        best = weights @ distances  # no point is further than this from these walls
        error = 10 * weights @ noise
        if (
            weights.any()
            and (abs(weights @ units) <= 10 * CANCELLED * (weights @ abs(units)) + ROUNDING / 10).all()
        ):
            if best < -error:
                raise ConflictError(varying[weights > 0])
            # One blurred wall, nearly parallel to an equality, must not pin the sharp ones across from it.
            sharpest = (weights * noise)[weights > 1e-3 * weights.max()].min()
            if best > 1e3 * sharpest and (distances > 10 * ULPS / ROUNDING * noise).all():
                return point, []
            if best <= error:  # which says little of a wall with a tiny weight
                return point, varying[weights > 1e-3 * weights.max()]
        if (distances > noise).all():
            return point, []
        zoom = float(np.max([abs(best), -distances.min(), noise[distances <= noise].max(), DRIFT * zoom]))
    raise ill_conditioned()


def find_tight(whole: Constraints, tight: Array, scales: Array) -> tuple[Array | None, Any]:
    """A point off as many walls as possible, and one-sided rows that no point leaves (Freund, Roundy and Todd
    1985). One sparse program finds hundreds at once. `tight` is each row's constant value, or NaN."""
    from scipy.optimize import linprog

    rows, limits, source = whole.halfspaces
    loose, known = np.flatnonzero(np.isnan(tight[source])), np.isfinite(tight)
    walls, lengths = unit_rows(rows[loose], scales)
    planes, plane_lengths = unit_rows(whole.linear[0][known], scales)
    limits, values, count = limits[loose] / lengths, tight[known] / plane_lengths, len(loose)
    # With the limits stretched by any factor of at least 1, every wall that can be left can be left by 1.
    solution = linprog(
        np.repeat([0.0, -1.0], [whole.dim + 1, count]),
        sparse.hstack([walls, -limits[:, None], identity(count)]),
        np.zeros(count),
        sparse.hstack([planes, -values[:, None], sparse.csr_array((len(values), count))]),
        np.zeros(len(values)),
        [(None, None)] * whole.dim + [(1, None)] + [(0, 1)] * count,
        options={"maxiter": 50 * (count + whole.dim) + 1000},
    )
    if solution.status != 0:  # empty, or too hard for this program; Chebyshev's will say which
        return None, []
    weights, multipliers = np.maximum(-solution.ineqlin.marginals, 0), -solution.eqlin.marginals
    total = weights @ limits + multipliers @ values
    size = weights @ abs(limits) + abs(multipliers) @ abs(values)
    leftover = abs(weights @ walls + multipliers @ planes).sum()
    allowed = np.minimum(ROUNDING * size + leftover, CANCELLED * weights)
    proven = (weights > 0.5) & (leftover <= CANCELLED * weights) & (abs(total) <= allowed)
    return scales * solution.x[: whole.dim] / solution.x[whole.dim], loose[proven]
