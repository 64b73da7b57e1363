"""The analytic centre of a convex region, and the ellipsoid that the barrier fits inside it."""

import numpy as np
from scipy import linalg

from samplerkit.errors import EmptyRegionError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.matrices import Matrix, dense, qr_triangle
from samplerkit.numerics.notices import stage
from samplerkit.numerics.rounding import DRIFT, ROUNDING
from samplerkit.regions.constraints import Constraints


def analytic_center(
    region: Constraints,
    point: Array,
    pull: tuple[Array, Array] | None = None,
    *,
    powers: tuple[Array, Array, Array] | None = None,
    reach: float = 1.0,
    weight: float = 1.0,
) -> tuple[Array, Array]:
    """Maximise the product of the slacks by Newton's method, from an interior point.

    `pull`, a (mean, whitener), multiplies in a normal density; `powers`, an (offset, basis, alpha), the
    product of (offset + basis @ x)^alpha. The ellipsoids have squared radius `reach` and count `weight`
    times. Gives the point and F, where F @ F.T is the inverse Hessian there: a guess at the covariance.
    Both only guide samplers, so a few digits are enough.
    """
    walls = Barrier(region, powers, reach, weight)
    if (
        region.dim > 100
        and powers is None
        and (np.diff(region.A.indptr) ** 2.0).sum() < 0.02 * walls.rows.size * region.dim
    ):
        walls.rows = region.halfspaces[0]  # its Hessian is cheaper from the sparse rows
    mean, whitener = pull or (point, np.empty((0, region.dim)))

    def objective(x: Array) -> float:
        moved = whitener @ (x - point)  # relative to `point`, so that a far mean does not swamp the rest
        return float(moved @ (whitener @ (point - mean) + moved / 2)) - walls.value(x)

    precision = whitener.T @ whitener if region.dim > 100 else None
    for turn in range(200):
        stage(f"finding the region's centre, step {turn + 1}")
        push, rows = walls.derivatives(point)
        gradient = whitener.T @ (whitener @ (point - mean)) - push
        triangle = _triangle(rows, whitener, precision)
        white = linalg.solve_triangular(triangle, gradient, trans="T", check_finite=False)
        step = -linalg.solve_triangular(triangle, white, check_finite=False)
        if white @ white < 0.01:
            break
        length, now = 1.0, objective(point)
        while length > 1e-30 and not objective(point + length * step) < now:
            length /= 2
        if length <= 1e-30:
            break
        while length >= 1 and objective(point + 2 * length * step) < objective(point + length * step):
            length *= 2  # a Newton step only doubles the distance to a near wall
        point = point + length * step
    return point, linalg.solve_triangular(triangle, np.eye(region.dim), check_finite=False)


def _triangle(rows: Matrix, whitener: Array, precision: Array | None) -> Array:
    """R with R.T @ R = J.T @ J, where J stacks the two: by Cholesky where that keeps enough digits, else by
    QR. `precision` is the whitener's part, if known."""
    if precision is None:
        hessian = (jacobian := np.vstack([rows, whitener])).T @ jacobian
    else:
        hessian = dense(rows.T @ rows) + precision
    try:
        triangle = np.asarray(np.linalg.cholesky(hessian).T, dtype=np.float64)
        if (triangle.diagonal() ** 2 > DRIFT * hessian.diagonal()).all():
            return triangle
    except np.linalg.LinAlgError:
        pass
    return qr_triangle(np.vstack([dense(rows), whitener]))


def enter_ellipsoids(region: Constraints, point: Array) -> Array:
    """From inside the linear constraints to inside the ellipsoids too, by Huard's method of centres:
    inflate the ellipsoids to hold the point, centre it, deflate, and repeat."""
    weight = len(region.halfspaces[1]) + 1.0
    reach = np.inf
    for _ in range(1000):
        worst = max(np.sum((matrix @ point - center) ** 2) for matrix, center in region.ellipsoids)
        if worst < 1 - 10 * ROUNDING:
            return point
        if not region.dim:  # a single point, which may be on the surface
            if worst <= 1 + 10 * ROUNDING:
                return point
            break
        # By duality, no point does better than a centre by more than a few times its room.
        if worst - 4 * (len(region.ellipsoids) + 1) * (reach - worst) > 1 or reach - worst < ROUNDING:
            break
        reach = 2 * worst if reach == np.inf else worst + (reach - worst) / 10
        point = analytic_center(region, point, reach=reach, weight=weight)[0]
    raise EmptyRegionError(
        "the region is empty: its balls or ellipsoids and its other constraints share no interior"
    )


class Barrier:
    """The sum of the logs of a convex region's slacks. The options are those of `analytic_center`."""

    def __init__(
        self,
        region: Constraints,
        powers: tuple[Array, Array, Array] | None = None,
        reach: float = 1.0,
        weight: float = 1.0,
    ) -> None:
        rows, limits = dense(region.halfspaces[0]), region.halfspaces[1]
        counts = np.ones(len(limits))
        if powers is not None:
            offset, basis, alpha = powers
            limits, rows, counts = (
                np.append(limits, offset),
                np.vstack([rows, -basis]),
                np.append(counts, alpha),
            )
        self.rows: Matrix
        self.rows, self.limits, self.counts, self.reach, self.weight = rows, limits, counts, reach, weight
        self.ellipsoids = [(dense(matrix), center) for matrix, center in region.ellipsoids]

    def value(self, x: Array) -> float:
        slacks = self.limits - self.rows @ x
        rooms = np.array(
            [self.reach - np.sum((matrix @ x - center) ** 2) for matrix, center in self.ellipsoids]
        )
        if not ((slacks > 0).all() and (rooms > 0).all()):
            return -np.inf
        return float(self.counts @ np.log(slacks) + self.weight * np.log(rooms).sum())

    def derivatives(self, x: Array) -> tuple[Array, Matrix]:
        """The gradient, and J such that the Hessian is -J.T @ J."""
        roots, weight = np.sqrt(self.counts), self.weight
        blocks = [self.rows * (roots / (self.limits - self.rows @ x))[:, None]]
        gradient = -roots @ blocks[0]
        for matrix, center in self.ellipsoids:
            inner = matrix @ x - center
            room = self.reach - inner @ inner
            gradient -= 2 * weight / room * (inner @ matrix)
            blocks += [np.sqrt(2 * weight / room) * matrix, 2 * np.sqrt(weight) / room * (inner @ matrix)]
        return gradient, blocks[0] if len(blocks) == 1 else np.vstack(list(map(dense, blocks)))
