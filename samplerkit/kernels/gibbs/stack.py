"""A step for many small normals or t's in boxes: an exact draw or a sweep, whichever is cheaper."""

import math

import numpy as np

from samplerkit.draws.multivariate.normal import UNSCALED, draw_rows
from samplerkit.draws.multivariate.sweep import swept
from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import dense
from samplerkit.targets.form import Elliptical


def step_rows(
    stack: Elliptical, lower: Array, upper: Array, x: Array | None, rng: np.random.Generator
) -> Array:
    """All have the shape of the stack's mean. The choice never depends on where in the box x is.

    Without an x in the box, a normal's rows are drawn exactly, and a t's get a start. Given its scale
    variable, which is drawn first, a t is a normal.
    """
    mean, scale, df = stack
    scales = UNSCALED
    if df < math.inf and x is not None:
        squares = np.ravel(scale.square(x - mean))
        scales = np.sqrt((df + squares) / rng.chisquare(df + scale.dim, len(squares)))
    given = {"mean": mean, "lower": lower, "upper": upper}, scale.matrix, scales, mean.shape[:-1], rng
    if x is None or scale.matrix.ndim > 2:  # a matrix for each row must be factorised in any case
        return draw_rows(*given)
    precision = dense(scale.precision)
    # A sweep takes about twice the largest variance inflation factor to forget where it was.
    sweeps = 2 * (scale.matrix.diagonal() * precision.diagonal()).max() - 1
    if sweeps > 4 + scale.dim + scale.dim**2 / 50:  # an exact draw, in sweeps
        try:
            return draw_rows(*given, patience=1)
        except UnsupportedError:  # which does not depend on x either
            pass
    moved = swept(x, mean, precision, scales, lower, upper, rng)
    return draw_rows(*given) if moved is None else moved
