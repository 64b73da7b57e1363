"""Problems whose mass lies at, or within rounding of, an end of the target's support."""

import attrs
import numpy as np

from samplerkit.errors import EmptyRegionError, UnsupportedError
from samplerkit.numerics.rounding import CANCELLED
from samplerkit.problem.embedding import Embedding
from samplerkit.problem.extent import implied_box
from samplerkit.problem.statement import Statement
from samplerkit.targets.base import flat_support, is_discrete
from samplerkit.targets.dirichlet import Dirichlet


def on_face(statement: Statement, embedding: Embedding) -> Statement:
    """For coordinates held at an end of the support. A Dirichlet's other components then have a limit, the
    density without those factors. Any other target has no mass there."""
    lower, upper = flat_support(statement.standard)
    held = (
        embedding.fixed & ((embedding.offset == lower) | (embedding.offset == upper)) & np.less(lower, upper)
    )
    if not held.any() or is_discrete(statement.standard):
        return statement
    if (alpha := statement.form.alpha) is None:
        raise EmptyRegionError(
            f"the region has no mass: it holds x[{held.argmax()}] at the very end of the target's support"
        )
    return attrs.evolve(statement, form=Dirichlet(np.where(held, 1.0, alpha)).standard_form())


def require_resolution(statement: Statement) -> None:
    """With tiny shapes, draws round to an end of the support. A wall through that corner cannot then tell
    which side of it they are on."""
    hull = statement.hull
    for end, shape in statement.form.end_shapes.items() if len(hull.row_lower) else ():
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


def require_reachable_faces(statement: Statement, embedding: Embedding) -> None:
    """For a kernel in the free coordinates. A Dirichlet's component has mass of about 1e-16^alpha below
    1e-16, where sums of other components cannot reach."""
    if (alpha := statement.form.alpha) is not None:
        steep = (alpha < 0.2) & ~embedding.fixed
        if steep.any() and (steep & (implied_box(statement.hull)[0] < CANCELLED)).any():
            raise UnsupportedError(
                "with an alpha below 0.2 some of the mass lies within rounding of a face, which only "
                "exchanges between pairs of components resolve"
            )
