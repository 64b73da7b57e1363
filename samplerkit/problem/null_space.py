"""The plane of a singular covariance, where it meets the region's own constraints."""

import numpy as np
from scipy import linalg

from samplerkit.errors import EmptyRegionError
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.rounding import CANCELLED
from samplerkit.regions.constraints import Constraints, constraints
from samplerkit.targets.form import Elliptical


def reconciled(target: Elliptical, region: Constraints) -> Constraints:
    """The region on the target's plane. Where the region states a part of that plane, its statement stands.

    The plane is known only roughly. Beside an exact statement of the same thing, it would cut a dimension
    away.
    """
    scale, (flat, lower, upper) = target.scale, region.linear
    assert scale.null_rows is not None
    rows = dense(flat)
    alone = rows.any(axis=1) & scale.is_constant(rows)
    stated = alone | (lower == upper)
    rows, values = rows[stated], np.where(alone, rows @ target.mean, lower)[stated]
    lengths = np.linalg.norm(rows * scale.units, axis=1).clip(1e-300)
    mixes, sizes, span = np.linalg.svd(rows * scale.units / lengths[:, None], full_matrices=False)
    mixes, span = mixes[:, sizes > CANCELLED] / sizes[sizes > CANCELLED], span[sizes > CANCELLED]
    variances, axes = np.linalg.eigh((spread := span / scale.units @ scale.factor) @ spread.T)
    shared = axes[:, variances <= scale.floor].T
    plane = scale.null_rows
    if len(shared):
        gaps, terms = (
            (values - rows @ target.mean) / lengths,
            (abs(values) + abs(rows) @ abs(target.mean)) / lengths,
        )
        allowed = (
            np.sqrt(scale.floor) * (1 + np.linalg.norm(gaps @ mixes))
            + CANCELLED * abs(shared @ mixes.T) @ terms
        )
        if (abs(shared @ mixes.T @ gaps) > allowed).any():
            raise EmptyRegionError("the region is empty: its equalities contradict the singular covariance's")
        overlap = shared @ span @ (plane * scale.units).T
        plane = plane[np.sort(linalg.qr(overlap, mode="r", pivoting=True)[1][len(shared) :])]
    plane = np.vstack([plane, rows[alone[stated]]])
    return constraints(region.dim, rows=(plane, plane @ target.mean, plane @ target.mean)).intersected(
        [region]
    )
