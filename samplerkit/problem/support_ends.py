"""Refusals for problems whose mass lies at, or within rounding of, an end of the target's support."""

from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.problem.embedding import Embedding
from samplerkit.problem.extent import implied_box
from samplerkit.regions.constraints import Constraints
from samplerkit.targets.base import Target, is_discrete
from samplerkit.targets.beta import Beta
from samplerkit.targets.dirichlet import Dirichlet
from samplerkit.targets.gamma import Gamma


def require_mass(target: Target, embedding: Embedding) -> None:
    """A Dirichlet may have a component held at 0, since the others then have a limit. A gamma may not."""
    if not (isinstance(target, Dirichlet) or is_discrete(target)):
        lower, upper = target.support()
        at_end = (embedding.offset == lower) | (embedding.offset == upper)
        for i in np.flatnonzero(embedding.fixed & at_end & np.less(lower, upper))[:1]:
            raise ArgumentError(
                f"the region has no mass: it holds x[{i}] at the very end of the target's support"
            )


def require_resolution(target: Target, hull: Constraints) -> None:
    """With tiny shapes, draws round to an end of the support. A wall through that corner cannot then tell
    which side of it they are on."""
    for end, shape in _end_shapes(target).items() if len(hull.row_lower) else ():
        reachable = (hull.lower <= end) & (end <= hull.upper)
        log_shares = np.where(reachable, shape * np.log(1e-16 if end else 1e-308), -1e3)
        at_corner = end * hull.A.sum(axis=1)
        through = ((at_corner == hull.row_lower) | (at_corner == hull.row_upper)) & (
            np.diff(hull.A.indptr) > 1
        )
        if (through & ((hull.A != 0) @ log_shares > np.log(1e-4))).any():
            raise UnsupportedError(
                f"with shapes this small, coordinates that a constraint compares round to {end:g} together"
            )


def _end_shapes(target: Target) -> dict[float, Any]:
    """For each end near which the mass within t is about t^shape, that shape."""
    if isinstance(target, Beta):
        return {0.0: target.a, 1.0: target.b}
    if isinstance(target, Gamma):
        return {0.0: target.shape}
    return {0.0: target.alpha} if isinstance(target, Dirichlet) else {}


def require_reachable_faces(target: Target, hull: Constraints, embedding: Embedding) -> None:
    """For a kernel in the free coordinates. A Dirichlet's component has mass of about 1e-16^alpha below
    1e-16, where sums of other components cannot reach."""
    if isinstance(target, Dirichlet):
        steep = (target.alpha < 0.2) & ~embedding.fixed
        if steep.any() and (steep & (implied_box(hull)[0] < 1e-12)).any():
            raise UnsupportedError(
                "with an alpha below 0.2 some of the mass lies within rounding of a face, which only "
                "exchanges between pairs of components resolve"
            )
