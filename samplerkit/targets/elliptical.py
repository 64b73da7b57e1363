"""What the multivariate normal and Student's t share."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_array, as_vector
from samplerkit.numerics.covariance import Covariance
from samplerkit.numerics.labels import points_for
from samplerkit.numerics.matrices import Rows, affine, as_rows, dot
from samplerkit.numerics.rounding import SOLVER
from samplerkit.numerics.stream import new_stream, normals
from samplerkit.targets.base import Target
from samplerkit.targets.form import Elliptical, Form
from samplerkit.targets.normal import Normal


@attrs.frozen(eq=False, slots=False, repr=False)
class EllipticalTarget(Target):
    mean: Array
    _covariance: Covariance
    df: float = math.inf

    vectorized = True
    normalized = True

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.mean))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"

    def log_density(self, x: Array) -> Any:
        points = points_for(self, x)
        covariance, df = self._covariance, self.df
        with np.errstate(invalid="ignore", over="ignore"):
            square = covariance.square(points - self.mean)
        if not np.isfinite(square).all():
            square = np.where(np.isinf(points).any(axis=-1), np.inf, square)[()]
        if covariance.null_rows is not None:
            size = (abs(points) + abs(self.mean) + covariance.scales) @ abs(covariance.null_rows).T
            off = abs((points - self.mean) @ covariance.null_rows.T) > SOLVER * size
            square = np.where(off.any(axis=-1), np.inf, square)[()]
        half = covariance.rank / 2
        if df == math.inf or not half:
            return -square / 2 - half * math.log(2 * math.pi) - covariance.log_volume
        constant = special.gammaln(half) - special.betaln(half, df / 2) - half * math.log(df * math.pi)
        return -(df / 2 + half) * np.log1p(square / df) + constant - covariance.log_volume

    def equalities(self) -> tuple[Array, Array] | None:
        rows = self._covariance.null_rows
        return None if rows is None else (rows, rows @ self.mean)

    def conditional(self, x: Array, i: int) -> Target | None:
        if self.df < math.inf or self._covariance.null_rows is not None:
            return None
        rows, diagonal = self._precision_rows
        slope = dot(rows, i, x - self.mean)
        return Normal(x[i] - slope / diagonal[i], diagonal[i] ** -0.5)

    def along(self, x: Array, direction: Array) -> Target | None:
        if self.df < math.inf or self._covariance.null_rows is not None:
            return None
        pull = self._covariance.precision @ direction
        curvature = pull @ direction
        return Normal(pull @ (self.mean - x) / curvature, curvature**-0.5)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        white = normals(size, self._covariance.rank, new_stream(rng))
        if self.df < math.inf:
            white *= np.sqrt(self.df / rng.chisquare(self.df, (size, 1)))
        if size == 1:  # a Gibbs step, for which the set-up below would not pay
            return self.mean + (self._covariance.factor * white).sum(axis=1)[None]
        return affine(self.mean.copy(), self._factor_columns, white)

    def standard_form(self) -> Form:
        return Form(target=self, elliptical=Elliptical(self.mean, self._covariance, self.df))

    @cached_property
    def _precision_rows(self) -> tuple[Rows, list[float]]:
        return as_rows(self._covariance.precision), self._covariance.precision.diagonal().tolist()

    @cached_property
    def _factor_columns(self) -> Rows:
        return as_rows(self._covariance.factor.T)


def as_mean(value: Any, name: str, dim: int) -> Array:
    """The mean that goes with the matrix called `name`. One number stands for all coordinates."""
    mean = as_array("mean", value)
    mean = as_vector("mean", mean if mean.ndim else np.full(dim, mean))
    if len(mean) != dim:
        raise ArgumentError(
            f"mismatched dimensions: mean has length {len(mean)} but {name} is {dim} by {dim}"
        )
    return mean
