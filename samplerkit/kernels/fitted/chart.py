"""Coordinates in which the bounds on single coordinates are at infinity. A pole on such a bound, or a scale
that varies over decades, is there an ordinary tail. Shears then straighten curved ridges."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.rounding import ROUNDING
from samplerkit.regions.constraints import Constraints, constraints


class Shear(NamedTuple):
    """Moves coordinate i by a multiple of the product of two others, which keeps volumes. They are measured
    from `centers`, and held within `limits`, so that a tail is not squared."""

    i: int
    others: NDArray[np.intp]
    centers: Array
    limits: Array
    gain: float

    def apply(self, y: Array, sign: int) -> None:
        y[..., self.i] += (
            sign * self.gain * (np.clip(y[..., self.others], *self.limits) - self.centers).prod(axis=-1)
        )


@attrs.frozen(eq=False)
class Chart:
    """x = origin + width g(y), where g is the logistic function between two bounds, softplus beside one, and
    elsewhere the identity. Softplus, unlike exp, does not carry a heavy tail out to overflow."""

    origin: Array
    width: Array
    between: NDArray[np.intp]
    beside: NDArray[np.intp]
    shares: NDArray[np.intp]
    """The coordinates of a simplex, for which g is the softmax with a last entry of 0."""
    shears: tuple[Shear, ...] = ()

    def forward(self, x: Array) -> Array:
        y = (x - self.origin) / self.width
        y[..., self.between] = special.logit(y[..., self.between])
        y[..., self.beside] += np.log(-np.expm1(-y[..., self.beside]))
        y[..., self.shares] = np.log(
            y[..., self.shares] / (1 - y[..., self.shares].sum(axis=-1, keepdims=True))
        )
        for shear in self.shears:
            shear.apply(y, -1)
        return y

    def _unsheared(self, y: Array) -> Array:
        y = np.array(y)
        for shear in reversed(self.shears):
            shear.apply(y, 1)
        return y

    def _log_shares(self, y: Array) -> Array:
        logs = np.concatenate([y[..., self.shares], np.zeros((*y.shape[:-1], 1))], axis=-1)
        return special.log_softmax(logs, axis=-1) if len(self.shares) else logs

    def remaining(self, hull: Constraints) -> Constraints | None:
        """The walls that it leaves, if they are still flat."""
        if not (hull.is_box or len(self.shares)):
            return None
        lower, upper, beside = hull.lower.copy(), hull.upper.copy(), self.beside
        far = np.where(self.width > 0, upper - self.origin, lower - self.origin)[beside] / self.width[beside]
        opened = [*self.between, *beside, *self.shares]
        lower[opened], upper[opened] = -np.inf, np.inf
        upper[beside] = far + np.log(-np.expm1(-far))  # softplus opens only the nearer of two bounds
        return constraints(hull.dim, lower, upper)

    def backward(self, y: Array) -> Array:
        y = self._unsheared(y)
        x = y.copy()
        x[..., self.between] = special.expit(y[..., self.between])
        x[..., self.beside] = np.logaddexp(0, y[..., self.beside])
        x[..., self.shares] = np.exp(self._log_shares(y)[..., :-1])
        return self.origin + self.width * x

    def log_jacobian(self, y: Array) -> Array:
        """Of x in y."""
        y = self._unsheared(y)
        logs = [
            special.log_expit(part)
            for part in (y[..., self.between], -y[..., self.between], y[..., self.beside])
        ]
        return (
            np.concatenate([*logs, self._log_shares(y)], axis=-1).sum(axis=-1) + np.log(abs(self.width)).sum()
        )


def charts_for(hull: Constraints, points: Array) -> list[Chart]:
    """Those that open none of the bounds near these points; the bounds that have no near partner; and all."""
    least, most = np.quantile(points, [0.005, 0.995], axis=0)
    near = np.array([least - hull.lower, hull.upper - most]) < most - least
    charts = []
    for below, above in np.unique([near & False, near & ~near[::-1], near], axis=0):
        origin = np.where(below, hull.lower, np.where(above, hull.upper, 0.0))
        end = np.where(below, np.where(above, hull.upper, most), np.where(above, least, 1.0))
        kinds = below & above, below ^ above, below & False
        charts.append(Chart(origin, end - origin, *map(np.flatnonzero, kinds)))  # type: ignore[arg-type]
    if (simplex := _simplex(hull)) is None:
        return charts
    shares, widths = simplex
    last = charts[-1]
    origin, width = last.origin.copy(), last.width.copy()
    origin[shares], width[shares] = hull.lower[shares], widths
    return [
        charts[0],
        Chart(origin, width, np.setdiff1d(last.between, shares), np.setdiff1d(last.beside, shares), shares),
    ]


def _simplex(hull: Constraints) -> tuple[NDArray[np.intp], Array] | None:
    """If the one row limits a sum of coordinates that are bounded below alone: those, and their ranges."""
    if len(hull.row_lower) != 1 or hull.ellipsoids:
        return None
    row = dense(hull.A)[0]
    shares, sign = np.flatnonzero(row), np.sign(row.sum())
    weights, floor = sign * row[shares], hull.lower[shares]
    if not (weights > 0).all() or np.isinf(floor).any():
        return None
    low, high = np.sort(sign * np.array([hull.row_lower[0], hull.row_upper[0]])) - weights @ floor
    is_whole = (
        low <= ROUNDING * high < np.inf
        and (hull.upper[shares] - floor >= (1 - ROUNDING) * high / weights).all()
    )
    return (shares, high / weights) if is_whole else None


def straightened(chart: Chart, points: Array, weights: Array) -> Chart:
    """With shears, each the one that best explains a coordinate beyond what the others explain linearly."""
    y = chart.forward(points)
    usable, dim, shears = np.isfinite(y).all(axis=1), points.shape[1], []
    y, weights = y[usable], weights[usable] / weights[usable].sum()
    pairs, roots = (
        np.transpose(np.triu_indices(dim) if dim <= 12 else np.diag_indices(dim)),
        np.sqrt(weights)[:, None],
    )
    for _ in range(2 * dim * (dim > 1)):
        center = weights @ y
        sds, products = np.sqrt(weights @ (y - center) ** 2), (y - center)[:, pairs].prod(axis=2)
        linear, products = roots * (y - center) / sds, roots * (products - weights @ products)
        precision, crossed = np.linalg.inv(linear.T @ linear), linear.T @ products
        slopes = precision @ crossed
        explained = slopes**2 / precision.diagonal()[:, None]
        totals = explained + (products**2).sum(axis=0) - (slopes * crossed).sum(axis=0)
        shares = np.where((pairs == np.arange(dim)[:, None, None]).any(axis=2), 0, explained / totals)
        i, k = np.unravel_index(shares.argmax(), shares.shape)
        if not shares[i, k] > 0.1 + 30 * weights @ weights:
            break
        limits = np.array([y.min(axis=0) - sds, y.max(axis=0) + sds])[:, pairs[k]]
        shears.append(Shear(int(i), pairs[k], center[pairs[k]], limits, sds[i] * shares[i, k] / slopes[i, k]))
        shears[-1].apply(y, -1)
    return attrs.evolve(chart, shears=tuple(shears))
