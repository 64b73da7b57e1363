"""How far a convex region reaches."""

from typing import Any

import attrs
import numpy as np
from scipy import linalg, sparse

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import Matrix, dense, qr_triangle
from samplerkit.numerics.memory import require_dense
from samplerkit.numerics.rounding import ROUNDING, SOLVER, ULPS
from samplerkit.regions.constraints import Constraints


def maximize(gain: Array, rows: Matrix, limits: Array, bounds: Any = (None, None)) -> tuple[Array, Array]:
    """The x that maximises gain @ x subject to rows @ x <= limits, and the rows' multipliers.

    The program must be feasible and bounded by construction, so that any other status is a failure.
    """
    from scipy.optimize import linprog

    for method in ("highs-ds", "highs-ipm"):
        solution = linprog(-gain, rows, limits, bounds=bounds, method=method)
        if solution.status == 0:
            return solution.x, -solution.ineqlin.marginals
    raise UnsupportedError(f"the region's constraints are too ill-conditioned to solve: {solution.message}")


def unit_rows(rows: sparse.csr_array, scales: Array) -> tuple[sparse.csr_array, Array]:
    """Rows for coordinates in units of `scales`, each divided by its length, and those lengths."""
    scaled = rows @ sparse.diags_array(scales)
    lengths = np.sqrt((scaled * scaled).sum(axis=1))
    lengths[lengths == 0] = 1
    return sparse.csr_array(sparse.diags_array(1 / lengths) @ scaled), lengths


def implied_box(region: Constraints) -> tuple[Array, Array]:
    """A box that holds the region, from interval arithmetic on one constraint at a time."""
    lower, upper = region.lower.copy(), region.upper.copy()
    for matrix, center in region.ellipsoids:
        if matrix.shape[0] >= region.dim:
            diagonal = matrix.nnz == region.dim == np.count_nonzero(matrix.diagonal())
            if diagonal and matrix.shape[0] == region.dim:
                middle, reach = center / matrix.diagonal(), 1 / abs(matrix.diagonal())
            else:
                orthogonal, triangle = np.linalg.qr(dense(matrix))
                if not triangle.diagonal().all():
                    continue
                inverse = np.linalg.inv(triangle)
                middle, reach = inverse @ (orthogonal.T @ center), np.linalg.norm(inverse, axis=1)
            lower, upper = np.maximum(lower, middle - reach), np.minimum(upper, middle + reach)
    if not len(region.row_lower):
        return lower, upper
    entries = len(region.halfspaces[0].data)
    for _ in range(min(20, 2 * 10**6 // max(entries, 1))):
        width, endless = upper - lower, np.isinf([lower, upper]).sum()
        implied = implied_once(region, lower, upper, margin=ROUNDING)
        lower, upper = np.maximum(lower, implied[0]), np.minimum(upper, implied[1])
        settled = (upper - lower >= 0.9 * width).all() and np.isinf([lower, upper]).sum() == endless
        if settled or (lower > upper).any():
            break
    return lower, upper


def implied_once(region: Constraints, lower: Array, upper: Array, margin: float) -> tuple[Array, Array]:
    """The bounds that the rows put on each coordinate when the others are within a box. `margin`, relative
    to a row's terms, allows for cancellation."""
    rows, limits, source = region.halfspaces
    general = source >= len(region.linear[1]) - len(region.row_lower)
    entries, limits = rows[general].tocoo(), limits[general]
    row, column, a = entries.row, entries.col, entries.data
    least = a * np.where(a > 0, lower[column], upper[column])
    endless = np.isinf(least)
    least[endless] = 0
    others = np.bincount(row, least)[row] - least - margin * np.bincount(row, abs(least))[row]
    others[np.bincount(row, endless)[row] > endless] = -np.inf
    bound = (limits[row] - others) / a
    lower, upper = np.full(region.dim, -np.inf), np.full(region.dim, np.inf)
    np.minimum.at(upper, column[a > 0], bound[a > 0])
    np.maximum.at(lower, column[a < 0], bound[a < 0])
    return lower, upper


def without_implied_bounds(region: Constraints) -> Constraints:
    """Less the bounds that a row and the other bounds imply. In a region with an interior those are no
    facets, so they can all go at once."""
    if not len(region.row_lower):
        return region
    lower, upper = implied_once(region, region.lower, region.upper, margin=ULPS / 2)
    lower = np.where(lower >= region.lower - 2 * ULPS * abs(region.lower), -np.inf, region.lower)
    upper = np.where(upper <= region.upper + 2 * ULPS * abs(region.upper), np.inf, region.upper)
    return attrs.evolve(region, lower=lower, upper=upper)


def bounding_box(region: Constraints, point: Array) -> tuple[Array, Array]:
    """A finite box that holds a bounded region, of which `point` is an interior point."""
    lower, upper = implied_box(region)
    if not np.isfinite([lower, upper]).all():
        rows, limits, axes = _seen_from(region, point)
        for sign, side in ((-1, lower), (1, upper)):
            for i in np.flatnonzero(np.isinf(side)).tolist():
                step = axes[i] @ maximize(sign * axes[i] / np.linalg.norm(axes[i]), rows, limits)[0]
                side[i] = point[i] + 1.001 * step  # well beyond the solver's error
    return lower, upper


def is_bounded(region: Constraints, point: Array) -> bool:
    """Whether no ray from `point`, which is strictly inside, stays inside."""
    if np.isfinite(implied_box(region)).all():
        return True
    if region.is_box or len(region.halfspaces[1]) + 2 * region.curved.shape[0] <= region.dim:
        return False
    for _ in range(60):
        rows, _, axes = _seen_from(region, point)
        if not np.isfinite(axes).all():
            return False
        # A ray has rows @ ray <= 0, with some entry negative, and can be stretched until that entry is -1.
        gain = -rows.sum(axis=0)
        ray, _ = maximize(gain, np.vstack([rows, -rows]), np.repeat([0.0, 1.0], len(rows)))
        if gain @ ray < 0.5:
            return True
        walls, size, ray = region.halfspaces[0], abs(axes) @ abs(ray), axes @ ray
        if not (walls @ ray > ROUNDING * (abs(walls) @ size)).any():
            return False
        # It does meet a wall, so look again from further in.
        point = point + ray * region.chord(point, ray)[1] / 2
    raise UnsupportedError("the region's constraints are too ill-conditioned to tell whether it is bounded")


def closed_dim(region: Constraints, scales: Array) -> int:
    """The dimensions that the region's rays do not span. `scales` are the coordinates' rough ranges."""
    if region.is_box:
        return int(np.sum(np.isfinite(region.lower) & np.isfinite(region.upper)))
    rows = unit_rows(sparse.vstack([region.halfspaces[0], region.curved, -region.curved], "csr"), scales)[0]
    # One ray can leave at once every wall that any ray leaves. The others hold all rays.
    count, dim = rows.shape
    bounds = [(None, None)] * dim + [(0, 1)] * count
    gain, walls = np.repeat([0.0, 1.0], [dim, count]), sparse.hstack([rows, sparse.eye_array(count)], "csr")
    held = dense(rows[maximize(gain, walls, np.zeros(count), bounds)[0][dim:] < 0.5])
    return int(np.linalg.matrix_rank(held)) if len(held) else 0


def _seen_from(region: Constraints, point: Array) -> tuple[Array, Array, Array]:
    """Unit rows and limits for w, where x = point + axes @ w, with a box around each ellipsoid.

    The axes are those of Dikin's ellipsoid, so a thin region looks round to the solver, at any angle and in
    any units. They are NaN if the walls leave a whole line free.
    """
    require_dense(region.dim, len(region.halfspaces[1]))
    rows = np.vstack([dense(part) for part in (region.halfspaces[0], region.curved, -region.curved)])
    limits = np.concatenate([region.halfspaces[1], 1 + region.walls.centers, 1 - region.walls.centers])
    rows = rows / (limits - rows @ point)[:, None]
    scaled = rows / abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    for axis in (0, 1) * 5:
        scaled = scaled / np.sqrt(abs(scaled).max(axis=axis, keepdims=True, initial=1e-300))
    if np.linalg.matrix_rank(scaled) < region.dim:
        return rows, limits, np.full((region.dim, region.dim), np.nan)
    axes = linalg.solve_triangular(qr_triangle(rows), np.eye(region.dim), check_finite=False)
    white = rows @ axes
    size = abs(white).max(axis=1, initial=1e-300)
    return white / size[:, None], 1 / size, axes


def natural_scales(region: Constraints, box: tuple[Array, Array], known: Array) -> Array:
    """A rough range for each coordinate: the least of `known` and the region's width, or else the size
    that balances the terms of the constraints it appears in. `box` is the region's `implied_box`."""

    def widths(lower: Array, upper: Array) -> Array:
        with np.errstate(over="ignore"):
            width = upper - lower
        # A width at rounding level marks a fixed coordinate, and says nothing of its units.
        return np.where(width > 25 * ULPS * np.maximum(abs(lower), abs(upper)), width, np.inf)

    stated = np.minimum(widths(region.lower, region.upper), np.where(known > 0, known, np.inf))
    stated = balanced_scales(region, stated) if np.isinf(stated).any() else stated
    # Nor does the width of a coordinate that the others block, which shrinks with every round of arithmetic.
    implied = widths(*box)
    return np.where(implied > SOLVER * stated, np.minimum(implied, stated), stated)


def balanced_scales(region: Constraints, scales: Array, *, by_limits: bool = True) -> Array:
    """Fill in the infinite `scales` by geometric-mean equilibration. `by_limits` makes the right-hand side a
    column."""
    rows, limits, _ = region.halfspaces
    limits = limits * by_limits
    entries = sparse.hstack([rows, sparse.csr_array(limits[:, None])], "coo")
    row, column, logs = entries.row, entries.col, np.log(abs(entries.data))
    unknown = np.append(np.isinf(scales), False)
    log_scales = np.where(unknown, 0, np.log(np.append(scales, 1)))
    per_row = np.maximum(np.bincount(row, minlength=len(limits)), 1)
    per_column = np.maximum(np.bincount(column, minlength=len(unknown)), 1)
    for _ in range(min(50, 1 + 10**7 // max(len(logs), 1))):
        sizes = np.bincount(row, logs + log_scales[column], len(limits)) / per_row
        log_scales[unknown] = (np.bincount(column, sizes[row] - logs, len(unknown)) / per_column)[unknown]
    return np.exp(log_scales[:-1])
