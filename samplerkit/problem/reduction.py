"""From constraints as people write them to free coordinates in which the region has an interior."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import compressed
from samplerkit.numerics.notices import stage
from samplerkit.numerics.rounding import CANCELLED, DRIFT, ROUNDING, ULPS
from samplerkit.problem.analytic_center import enter_ellipsoids
from samplerkit.problem.embedding import Embedding, pull_back, solve_equalities
from samplerkit.problem.extent import balanced_scales, implied_box, is_bounded, natural_scales
from samplerkit.problem.far_walls import is_vast, nearer_parts, without_overflow
from samplerkit.problem.interior import ConflictError, find_interior, find_tight, ill_conditioned
from samplerkit.regions.constraints import Constraints, constraints, describe_row
from samplerkit.regions.walls import broken_wall
from samplerkit.targets.form import Form


class Reduction(NamedTuple):
    embedding: Embedding | None
    """None if every coordinate is free."""
    region: Constraints
    """In the free coordinates, like the rest."""
    point: Array
    """Strictly inside."""
    scales: Array


def reduce_region(whole: Constraints, hints: Sequence[Array], form: Form) -> Reduction:
    """Solve the equalities, stated or hidden, and find an interior point; or say why there is none.

    Far walls are first left out, so that they set no scale. That changes nothing: if a point inside the rest
    is well inside them too, the whole region spans the same plane.
    """
    whole = (
        attrs.evolve(without_overflow(whole), A=compressed(whole.A))
        if len(whole.row_lower) or (not form.flat and is_vast(whole))
        else whole
    )
    for i in np.flatnonzero(whole.lower > whole.upper)[:1]:
        raise EmptyRegionError(
            f"the region is empty: x[{i}] must be at least {whole.lower[i]} and at most {whole.upper[i]}. "
            "(The target's support counts as a constraint.)"
        )
    center, known = np.zeros(whole.dim), np.full(whole.dim, np.inf)
    if form.elliptical is not None:
        center, known = np.array(form.elliptical.mean), form.elliptical.scale.scales
        hints = [*hints, center]
    units = None if form.flat else np.where((known > 0) & (known < np.inf), known, 1.0)
    for near in nearer_parts(whole, center, units):
        if near is not whole and (found := _with_far_walls(near, whole, hints, known, form.flat)) is not None:
            return found
    return _reduce_in_any_units(whole, hints, known)


def _with_far_walls(
    near: Constraints, whole: Constraints, hints: Sequence[Array], known: Array, flat: bool
) -> Reduction | None:
    """The reduction of `near`, as one of `whole`; or None if the walls left out have a say after all."""
    try:
        embedding, region, point, scales = _reduce_in_any_units(near, hints, known)
        if flat and not is_bounded(region, point):  # then the mass does lie out there
            return None
    except (EmptyRegionError, UnsupportedError):  # perhaps from scales that were too small
        return None
    x = point if embedding is None else embedding.lift(point)
    if broken_wall(whole.walls, x, DRIFT) >= 0 > broken_wall(near.walls, x, DRIFT):
        return None
    with np.errstate(over="ignore"):
        region = _tidy(whole if embedding is None else pull_back(whole, embedding))
    return Reduction(embedding, region, point, scales) if region.surrounds(point, ROUNDING) else None


def _reduce_in_any_units(whole: Constraints, hints: Sequence[Array], known: Array) -> Reduction:
    box = implied_box(whole)
    scales = natural_scales(whole, box, known)
    if whole.is_box and (whole.lower < whole.upper).all():
        point = _inside_box(whole, hints[0] if hints else np.zeros(whole.dim), scales)
        return Reduction(None, whole, point, scales)
    try:
        return _reduce(whole, box, hints, scales)
    except UnsupportedError:  # loose bounds can mislead about the units, which the coefficients still tell
        return _reduce(whole, box, hints, balanced_scales(whole, np.full(whole.dim, np.inf)))


def _reduce(given: Constraints, box: tuple[Array, Array], hints: Sequence[Array], scales: Array) -> Reduction:
    # Tolerances are relative to the size of the terms, so a region far from 0 is first moved there.
    corner = np.clip(0, *box)  # no point of the region is nearer to 0, so the move costs it no digits
    origin = np.where(abs(corner) > 1e3 * np.fmin(scales, box[1] - box[0]), corner, 0)
    whole, blur = _moved(given, origin), ULPS * (abs(given.linear[0]) @ abs(origin))
    guesses = [_inside_box(whole, hint - origin, scales) for hint in [*hints, origin]]
    try:
        embedding, point = _find_plane(whole, guesses, scales, blur)
    except ConflictError as conflict:
        named = [describe_row(given, i) for i in given.halfspaces[2][conflict.rows[:6]]]
        others = "; ..." * (len(conflict.rows) > 6) + ", with the equalities" * bool(
            (whole.linear[1] == whole.linear[2]).any()
        )
        raise EmptyRegionError(
            f"the region is empty: no point meets all of {'; '.join(named)}{others}"
        ) from None
    flat, lower, upper = whole.linear
    x, size = embedding.lift(point), abs(embedding.offset) + abs(embedding.basis) @ abs(point)
    floor = ROUNDING * np.minimum(scales, abs(x).max())  # for a coordinate whose terms have all cancelled
    allowed = 10 * blur + abs(flat) @ (10 * CANCELLED * size + floor)
    for i in np.flatnonzero(np.maximum(lower - flat @ x, flat @ x - upper) > allowed)[:1]:
        raise EmptyRegionError(f"the region is empty: the equalities contradict {describe_row(given, i)}")
    reduces, free_origin = len(embedding.free) < whole.dim, origin[embedding.free]
    region = _tidy(_moved(pull_back(whole, embedding), -free_origin) if reduces else given)
    point, offset = point + free_origin, embedding.offset + (origin - embedding.basis @ free_origin)
    for bound in (given.lower, given.upper):  # a constant within rounding of its bound is that bound
        close = embedding.fixed & (abs(offset - bound) <= CANCELLED * size + ULPS * abs(offset) + floor)
        offset[close] = bound[close]
    if region.ellipsoids:
        point = enter_ellipsoids(region, point)
    return Reduction(
        attrs.evolve(embedding, offset=offset) if reduces else None, region, point, scales[embedding.free]
    )


def _moved(region: Constraints, origin: Array) -> Constraints:
    """The constraints on x - origin."""
    if not origin.any():
        return region
    shift = region.A @ origin
    rows = region.A, region.row_lower - shift, region.row_upper - shift
    ellipsoids = [(matrix, center - matrix @ origin) for matrix, center in region.ellipsoids]
    return constraints(region.dim, region.lower - origin, region.upper - origin, rows, ellipsoids)


def _find_plane(
    whole: Constraints, guesses: list[Array], scales: Array, blur: Array
) -> tuple[Embedding, Array]:
    """The smallest plane that holds the polytope, and a point inside it there."""
    _, lower, upper = whole.linear
    _, limits, source = whole.halfspaces
    tight = np.where(lower == upper, lower, np.nan)  # the value of each row that is known to be constant

    def pin(rows: Any) -> bool:
        count = np.isfinite(tight).sum()
        tight[source[rows]] = np.where(limits[rows] == upper[source[rows]], limits[rows], -limits[rows])
        return bool(np.isfinite(tight).sum() > count)

    # Where there are several equalities, there are often many more, and finding them singly is slow.
    degenerate = np.isfinite(tight[len(tight) - len(whole.row_lower) :]).sum() > 5
    while True:
        while degenerate:
            stage("looking for hidden equalities")
            point, hidden = find_tight(whole, tight, scales)
            guesses = guesses if point is None else [*guesses, point]
            degenerate = pin(hidden)
        embedding = _solve(whole, tight, scales)
        stage("looking for an interior point")
        point, hidden = find_interior(whole, embedding, guesses, scales, blur[source])
        if not len(hidden):
            return embedding, point
        if not (degenerate := pin(hidden)):
            raise ill_conditioned()


def _inside_box(box: Constraints, point: Array, scales: Array) -> Array:
    """`point`, with each coordinate that is not strictly within its bounds moved inside."""
    inward = np.minimum(box.upper / 2 - box.lower / 2, np.maximum(scales, DRIFT * abs(point)))
    with np.errstate(invalid="ignore"):
        moved = np.where(point <= box.lower, box.lower + inward, box.upper - inward)
    return np.where((box.lower < point) & (point < box.upper), point, moved)


def _solve(whole: Constraints, tight: Array, scales: Array) -> Embedding:
    flat = whole.linear[0]
    bounds = len(tight) - len(whole.row_lower)
    pinned = np.full(whole.dim, np.nan)
    pinned[flat.indices[:bounds]] = tight[:bounds]
    general = bounds + np.flatnonzero(np.isfinite(tight[bounds:]))
    return solve_equalities(flat[general], tight[general], pinned, scales)


def _tidy(region: Constraints) -> Constraints:
    """The same interior with fewer rows: none constant, on one coordinate, repeated or implied by the box."""
    lower, upper, matrix = region.lower.copy(), region.upper.copy(), region.A
    merged: dict[bytes, list[Any]] = {}
    for i in np.flatnonzero(np.diff(matrix.indptr)):
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns, row = matrix.indices[entries], matrix.data[entries]
        low, high = sorted((region.row_lower[i] / row[0], region.row_upper[i] / row[0]))
        if len(row) == 1:
            lower[columns[0]], upper[columns[0]] = max(lower[columns[0]], low), min(upper[columns[0]], high)
            continue
        key = columns.tobytes() + ((row / row[0]).view(np.int64) + 8 >> 4).tobytes()  # to within 16 ulp
        entry = merged.setdefault(key, [i, row[0], low, high])
        entry[2:] = max(entry[2], low), min(entry[3], high)
    kept, first, row_lower, row_upper = np.array(list(merged.values())).reshape(-1, 4).T
    matrix = matrix[kept.astype(int)]
    row_lower, row_upper = np.sort([row_lower * first, row_upper * first], axis=0)
    rising, falling = compressed(matrix.maximum(0)), compressed(matrix.minimum(0))
    row_lower[rising @ lower + falling @ upper >= row_lower] = -np.inf
    row_upper[rising @ upper + falling @ lower <= row_upper] = np.inf
    binding = np.isfinite(row_lower) | np.isfinite(row_upper)
    return constraints(
        region.dim, lower, upper, (matrix[binding], row_lower[binding], row_upper[binding]), region.ellipsoids
    )
