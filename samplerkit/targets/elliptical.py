"""What the multivariate normal and Student's t share."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special

from samplerkit.draws.multivariate.normal import UNSCALED, draw_rows
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.numerics.arguments import Array, as_stack, broadcast
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.covariance import Covariance
from samplerkit.numerics.labels import points_for, set_shape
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
        set_shape(self, self.mean.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"

    def log_density(self, x: Array) -> Any:
        points = points_for(self, x)
        rows = self._of_rows(points.reshape(*points.shape[:-1], *self.mean.shape))
        return rows if self.mean.ndim == 1 else rows.sum(axis=tuple(range(1 - self.mean.ndim, 0)))

    def _of_rows(self, points: Array) -> Any:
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
        if not self._is_one_regular_normal:
            return None
        rows, diagonal = self._precision_rows
        slope = dot(rows, i, x - self.mean)
        return Normal(x[i] - slope / diagonal[i], diagonal[i] ** -0.5)

    def along(self, x: Array, direction: Array) -> Target | None:
        if not self._is_one_regular_normal:
            return None
        pull = self._covariance.precision @ direction
        curvature = pull @ direction
        return Normal(pull @ (self.mean - x) / curvature, curvature**-0.5)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self.mean.ndim > 1:
            white = rng.standard_normal((size, *self.mean.shape))
            if self.df < math.inf:
                white *= np.sqrt(self.df / rng.chisquare(self.df, (*white.shape[:-1], 1)))
            return (self.mean + np.einsum("...ij,...j", self._covariance.factor, white)).reshape(
                size, self.dim
            )
        if (
            size == 1 and self.dim <= 30 and self.df == math.inf
        ):  # a Gibbs step, and too small for BLAS's threads
            return (self.mean + self._covariance.factor.dot(rng.standard_normal(self._covariance.rank)))[None]
        white = normals(size, self._covariance.rank, new_stream(rng))
        if self.df < math.inf:
            white *= np.sqrt(self.df / rng.chisquare(self.df, (size, 1)))
        if size == 1:  # the set-up below would not pay
            return self.mean + (self._covariance.factor * white).sum(axis=1)[None]
        if self.dim > 50:
            with one_thread():
                return self.mean + white @ self._covariance.factor.T
        return affine(self.mean.copy(), self._factor_columns, white)

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array | None:
        if self.mean.ndim == 1 or self.df < math.inf:
            return None
        lower, upper = (np.broadcast_to(side, self.dim).reshape(self.mean.shape) for side in (lower, upper))
        arrays, rows = {"mean": self.mean, "lower": lower, "upper": upper}, (size, *self.mean.shape[:-1])
        return draw_rows(arrays, self._covariance.matrix, UNSCALED, rows, rng).reshape(size, self.dim)

    def standard_form(self) -> Form:
        whole = Elliptical(self.mean, self._covariance, self.df)
        return Form(target=self, stack=whole) if self.mean.ndim > 1 else Form(target=self, elliptical=whole)

    @property
    def _is_one_regular_normal(self) -> bool:
        return self.df == math.inf and self._covariance.null_rows is None and self.mean.ndim == 1

    @cached_property
    def _precision_rows(self) -> tuple[Rows, list[float]]:
        return as_rows(self._covariance.precision), self._covariance.precision.diagonal().tolist()

    @cached_property
    def _factor_columns(self) -> Rows:
        return as_rows(self._covariance.factor.T)


def as_mean(value: Any, name: str, covariance: Covariance) -> Array:
    """The mean that goes with the matrix called `name`. One number stands for all coordinates."""
    mean, dim, rows = as_stack("mean", value), covariance.dim, covariance.rows
    if mean.ndim and mean.shape[-1] != dim:
        has = f"length {len(mean)}" if mean.ndim == 1 else f"shape {mean.shape}"
        raise ArgumentError(f"mismatched dimensions: mean has {has} but {name} is {dim} by {dim}")
    if rows or not mean.ndim:
        mean = broadcast(mean=mean, **{f"a row of each {name}": np.empty((*rows, dim))})[0].copy()
        mean.flags.writeable = False
    if mean.ndim > 1 and covariance.null_rows is not None:
        raise UnsupportedError(f"{name} is singular, so mean must be one vector and not a stack")
    return mean
