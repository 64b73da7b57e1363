"""The set-up of minimax tilting (Botev 2017, arXiv 1603.04166; for the t, Botev and L'Ecuyer 2015).

The event is lower r <= y <= upper r for y = (I + L) z, with z standard normal, L strictly lower
triangular, and r = 1 for the normal or chi-distributed for the t. The proposal draws each y[k] from a
unit normal about c[k] = tilt[k] + (L z)[k], cut to its bounds, where it has log mass g[k](c[k], r).

Each g[k] is concave, so it lies below its tangent at any anchor. With slopes s there and tilt = L' s,
z cancels from the sum of the tangents and the tilt's own weight. The log weight is then a constant less
the sum of the gaps between each g[k] and its tangent. So the bound holds, and the draws are exact, for
any anchors at all: Botev's saddle point is merely the choice that makes acceptance highest.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.linalg import lapack

from samplerkit.draws.normal_tails import log_normal_mass, normal_moments
from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import allocating, inlined
from samplerkit.numerics.matrices import qr_triangle
from samplerkit.numerics.notices import stage


class Tangents(NamedTuple):
    """g[k](c, r) <= heights[k] + slopes[k] (c - anchors[k]) + radial[k] (r - radius)."""

    lower: Array
    upper: Array
    tilt: Array
    anchors: Array
    heights: Array
    slopes: Array
    radial: Array
    radius: float


@inlined
def tangent_height(tangents: Tangents, k: int, center: Any, r: Any) -> Any:
    along = tangents.slopes[k] * (center - tangents.anchors[k])
    return tangents.heights[k] + along + tangents.radial[k] * (r - tangents.radius)


class Radial(NamedTuple):
    """For the t: r is proposed from Gamma(df, rate), which bounds -r^2 / 2 by its tangent at `touch`."""

    df: float
    rate: float
    touch: float


@allocating
def log_masses(lower: Array, upper: Array) -> Array:
    out = np.empty(len(lower))
    for k in range(len(out)):
        out[k] = log_normal_mass(lower[k], upper[k])
    return out


@allocating
def _moments(lower: Array, upper: Array) -> Array:
    out = np.empty((3, len(lower)))
    for k in range(len(lower)):
        out[0, k], out[1, k], out[2, k] = normal_moments(lower[k], upper[k])
    return out


def solve_saddle(
    unit: Array, lower: Array, upper: Array, anchors: Array, df: float
) -> tuple[Tangents, Radial | None, float]:
    """The tangents for `unit` = I + L, and the log of their bound on the probability."""
    stage("inverting the factor")
    inverse = lapack.dtrtri(unit.T, unitdiag=True)[0].T
    precision = lapack.dlauum(inverse.T)[0]  # its upper triangle, in Fortran's order
    radius, first_guess = 1.0, anchors
    if df < math.inf:
        from scipy.optimize import brentq

        lower, upper = lower / math.sqrt(df), upper / math.sqrt(df)

        def gain(log_radius: float) -> float:
            """The derivative of the bound in log r, once the other variables are at their best."""
            r = math.exp(log_radius)
            best = _best_anchors(inverse, precision, r * lower, r * upper, first_guess * r / math.sqrt(df))
            return df - r * r + _scale_slopes(r * lower, r * upper, best).sum()

        high = math.log(df + len(unit)) / 2 + 1e-9  # no constraint's slope in log r exceeds 1
        low = high - 1
        while gain(low) < 0:
            high, low = low, low - 2
            if low < -300:
                raise UnsupportedError("the region is too far out in the tail")
        radius = math.exp(brentq(gain, low, high, xtol=1e-6) if gain(high) < 0 else high)
        first_guess = first_guess * radius / math.sqrt(df)
    anchors = _best_anchors(inverse, precision, radius * lower, radius * upper, first_guess)
    heights, slopes, _ = _moments(radius * lower - anchors, radius * upper - anchors)
    tilt = slopes @ np.tril(unit, -1)
    log_bound = np.sum(heights + slopes * (tilt - anchors) + tilt**2 / 2)
    radial: Array = np.zeros(len(unit))
    proposal = None
    if df < math.inf:
        radial = _scale_slopes(radius * lower, radius * upper, anchors) / radius
        pull = radial.sum()
        root = math.hypot(pull, 2 * math.sqrt(df))
        touch = (pull + root) / 2 if pull > 0 else 2 * df / (root - pull)  # solves touch (touch - pull) = df
        proposal = Radial(df, df / touch, touch)
        log_bound += touch**2 / 2 - pull * radius + special.gammaln(df) - df * math.log(proposal.rate)
        log_bound -= (df / 2 - 1) * math.log(2) + special.gammaln(df / 2)
    return Tangents(lower, upper, tilt, anchors, heights, slopes, radial, radius), proposal, float(log_bound)


def _scale_slopes(lower: Array, upper: Array, anchors: Array) -> Array:
    """The derivative of each g in the log of a factor on both bounds, by Stein's identity."""
    _, means, variances = _moments(lower - anchors, upper - anchors)
    return 1 - variances - means * (anchors + means)


def _best_anchors(inverse: Array, precision: Array, lower: Array, upper: Array, anchors: Array) -> Array:
    """Newton's method on the concave problem max over y of min over the tilt.

    The inner minimum makes y the mean of its own truncated normal. So stepping in the anchors keeps y
    feasible, and the Hessian is the precision plus a positive diagonal, however ill-conditioned L is.
    """

    def evaluate(anchors: Array) -> tuple[float, Array, Array]:
        heights, means, variances = _moments(lower - anchors, upper - anchors)
        z = inverse @ (anchors + means)
        return np.sum(heights + means**2 / 2) - z @ z / 2, means - z @ inverse, np.clip(variances, 1e-300, 1)

    (value, gradient, variances), hessian = evaluate(anchors), np.empty_like(precision)
    for turn in range(500):
        stage(f"finding the saddle point, step {turn + 1}")
        hessian[:] = precision
        hessian.flat[:: len(hessian) + 1] += 1 / variances - 1
        try:
            factor = linalg.cho_factor(hessian, overwrite_a=True, check_finite=False)
            step = linalg.cho_solve(factor, gradient, check_finite=False)
        except np.linalg.LinAlgError:
            triangle = qr_triangle(np.vstack([inverse, np.diag(np.sqrt(1 / variances - 1))]))
            step = linalg.cho_solve((triangle, False), gradient, check_finite=False)
        promised, length = gradient @ step, 1.0
        noise = 1e-14 * (1 + np.sum(anchors**2))
        while length > 1e-15:
            trial = anchors + length * step / variances
            new = evaluate(trial)
            if new[0] >= value + 1e-4 * length * promised - noise:
                break
            length /= 2
        else:
            break
        moved = abs(trial - anchors).max()
        anchors, (value, gradient, variances) = trial, new
        # Where a step is dear, the last thousandth of acceptance is not worth it. The bound is within
        # |U' gradient|^2 / 2 of the best.
        if (
            len(anchors) > 200
            and np.sum(
                linalg.solve_triangular(inverse.T, gradient, unit_diagonal=True, check_finite=False) ** 2
            )
            < 0.01
        ):
            break
        if promised < noise and (moved < 1e-4 or promised < 1e-6 * noise):
            break
    return anchors
