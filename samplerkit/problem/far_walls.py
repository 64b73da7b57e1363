"""Walls so far away that they stand for infinity, such as bounds of 1e20."""

from collections.abc import Iterator

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.rounding import FAR
from samplerkit.problem.extent import balanced_scales
from samplerkit.regions.constraints import Constraints, constraints
from samplerkit.targets.form import Elliptical


def nearer_parts(whole: Constraints, center: Array, scales: Array | None) -> Iterator[Constraints]:
    """Ever more of the constraints, cut wherever the next wall is `FAR` times as distant as the last; at last
    all.

    The mass is thought to lie within `scales` of `center`. With None, only the walls themselves say where it
    is.
    """
    if scales is None and whole.is_box:
        yield whole
        return
    with np.errstate(all="ignore"):
        units = (
            balanced_scales(whole, np.full(whole.dim, np.inf), by_limits=False) if scales is None else scales
        )
        distances = _distances(whole, np.clip(center, whole.lower, whole.upper), units)
        sizes = abs(np.concatenate(distances))
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        sizes = np.sort(sizes if scales is None else np.append(sizes[sizes > 1], 1.0))
        cuts = sizes[:-1][sizes[1:] / FAR > sizes[:-1]]
    yield from (_within(whole, distances, cut) for cut in cuts)
    yield whole


def is_vast(box: Constraints) -> bool:
    sizes = abs(np.concatenate([box.lower, box.upper]))
    return bool(((sizes > 1e280) & (sizes < np.inf)).any())


def without_overflow(whole: Constraints) -> Constraints:
    """Less the walls near the largest float. No sum of terms can be formed out there."""
    lower, row_lower = (np.where(side < -1e280, -np.inf, side) for side in (whole.lower, whole.row_lower))
    upper, row_upper = (np.where(side > 1e280, np.inf, side) for side in (whole.upper, whole.row_upper))
    return attrs.evolve(whole, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def within_reach(hull: Constraints, normal: Elliptical, point: Array) -> Constraints:
    """Less the walls at which a normal has no mass in float64. `point` is inside, so the mass is no further
    out."""
    with np.errstate(all="ignore"):
        distances = _distances(hull, normal.mean, normal.scale.scales)
        if not any(((side > FAR) & (side < np.inf)).any() for side in distances):
            return hull
        return _within(hull, distances, FAR * (1 + np.sqrt(normal.scale.square(point - normal.mean))))


def _distances(whole: Constraints, x: Array, units: Array) -> list[Array]:
    """From x to the lower and upper bounds, the rows' two sides and the ellipsoids; negative if x is
    outside."""
    values, reach = whole.A @ x, abs(whole.A) @ units
    curved = [(1 - np.linalg.norm(m @ x - c)) / (abs(m) @ units).sum() for m, c in whole.ellipsoids]
    rows = [(values - whole.row_lower) / reach, (whole.row_upper - values) / reach]
    return [(x - whole.lower) / units, (whole.upper - x) / units, *rows, np.array(curved)]


def _within(whole: Constraints, distances: list[Array], reach: float) -> Constraints:
    sides = [whole.lower, whole.upper, whole.row_lower, whole.row_upper]
    lower, upper, row_lower, row_upper = (
        np.where(distance > reach, end, side)
        for side, distance, end in zip(sides, distances, [-np.inf, np.inf] * 2, strict=False)
    )
    kept = np.isfinite(row_lower) | np.isfinite(row_upper)
    ellipsoids = [
        one for one, distance in zip(whole.ellipsoids, distances[-1], strict=True) if not distance > reach
    ]
    return constraints(whole.dim, lower, upper, (whole.A[kept], row_lower[kept], row_upper[kept]), ellipsoids)
