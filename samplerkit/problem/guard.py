"""The last guard: some draws of every run are checked against the region as the user gave it."""

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.rounding import CANCELLED, DRIFT, ROUNDING
from samplerkit.problem.statement import Statement
from samplerkit.regions.base import Region, raw_slice, why_outside
from samplerkit.regions.combined import conjuncts
from samplerkit.regions.constraints import Convex
from samplerkit.regions.indicator import lacks_slices
from samplerkit.regions.leading import as_given
from samplerkit.regions.membership import contains_all
from samplerkit.regions.walls import inside_walls

_SAMPLE = 64


def require_inside(statement: Statement, draws: Array) -> None:
    """`draws` is (lanes, draws, dim). One in 50 is checked, up to `_SAMPLE`, so a slow region adds little."""
    total = draws.shape[0] * draws.shape[1]
    chosen = np.linspace(total - 1, 0, min(_SAMPLE, 1 + total // 50)).astype(int)
    points, hull = np.array(draws[np.divmod(chosen, draws.shape[1])]), statement.hull
    for x in points[~inside_walls(hull.walls, points, CANCELLED)]:
        if _breaks_walls(statement, x, points):
            raise _outside(x, statement.violation(x))
    for part in _written_by_user(statement):
        for x in points[~contains_all(part, points)]:
            if not _is_on_edge(region := as_given(part), x[: region.dim]):
                raise _outside(x, why_outside(part, x))


def _breaks_walls(statement: Statement, x: Array, points: Array) -> bool:
    """By more than rounding. A term that is near 0 here may have come from others as large as any seen."""
    hull, elliptical = statement.hull, statement.form.elliptical
    size = abs(points).max(axis=0) + (
        0 if elliptical is None else abs(elliptical.mean) + elliptical.scale.scales
    )
    errors = DRIFT * np.ptp(points, axis=0) + CANCELLED * size + ROUNDING * size.max()
    flat, lower, upper = hull.linear
    if (np.maximum(lower - flat @ x, flat @ x - upper) > abs(flat) @ errors).any():
        return True
    return any(
        np.linalg.norm(m @ x - c) > 1 + DRIFT + np.linalg.norm(abs(m) @ errors) for m, c in hull.ellipsoids
    )


def _written_by_user(statement: Statement) -> list[Region]:
    """Those that give their constraints too, which may be wrong. Under equalities their slices say little."""
    lower, upper = statement.hull.linear[1:]
    parts = [] if (lower == upper).any() else conjuncts(statement.region)
    own = [part for part in parts if part not in statement.opaque and not isinstance(as_given(part), Convex)]
    return [*statement.opaque, *own]


def _is_on_edge(region: Region, x: Array) -> bool:
    """Whether rounding alone decides on which side x is."""
    error = DRIFT * abs(x).max()
    if lacks_slices(region):
        return bool(contains_all(region, x + error * np.concatenate([np.eye(len(x)), -np.eye(len(x))])).any())
    ends = (end - x[i] for i in range(len(x)) for end in np.ravel(raw_slice(region, x, i)))
    return any(abs(gap) <= error for gap in ends)


def _outside(x: Array, cause: str | None) -> ArgumentError:
    return ArgumentError(
        f"the draw {x} is outside the region: {cause}. The draws cannot be trusted. If the region or the "
        "method is your own, samplerkit.testing finds its fault; otherwise the fault is samplerkit's."
    )
