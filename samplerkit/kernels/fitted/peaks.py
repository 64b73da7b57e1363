"""Finding the modes and scales of a density, from any units.

What is climbed is the log density plus the log of every wall's slack. Its peak is inside the region even when
the mode is on a wall or is a pole, and lies about where the mean does. The steps are BFGS's, in coordinates
that are whitened anew each time, so that a difference over half a unit is always half an sd.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from samplerkit.kernels.fitted.gradient_check import check_gradient
from samplerkit.kernels.fitted.landscape import Landscape, slope
from samplerkit.kernels.tuning import attempted
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.rounding import CANCELLED, DRIFT, ROUNDING
from samplerkit.problem.analytic_center import Barrier
from samplerkit.problem.problem import Problem
from samplerkit.problem.starts import search
from samplerkit.targets.base import has_gradient

_REACH = 0.5


class Peak(NamedTuple):
    """Near `point`, the log density at point + factor @ u is about value + slope @ u - u @ curvature @ u / 2.
    With the walls' curvature, u has about unit covariance."""

    point: Array
    value: float
    factor: Array
    slope: Array
    curvature: Array
    converged: bool

    @property
    def log_mass(self) -> float:
        return self.value + np.linalg.slogdet(self.factor)[1]


def find_peaks(land: Landscape, starts: Array, rng: np.random.Generator) -> list[Peak]:
    """The distinct ones that may hold mass, from the heaviest."""
    peaks: list[Peak] = []
    for start in np.unique(starts, axis=0):
        if (peak := attempted(_climb, land, start, peaks, rng)) is not None:
            peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - 10 - land.problem.dim / 2]


def _climb(land: Landscape, x: Array, known: list[Peak], rng: np.random.Generator) -> Peak | None:
    """None if it comes to a known peak, or has no room to begin."""
    dim, walls = len(x), Barrier(land.hull)
    for share in 0.5 ** np.arange(40.0, -1, -4):  # off a wall, if the user's start is on one
        if walls.value(moved := x + (land.problem.point - x) * share * (walls.value(x) == -np.inf)) > -np.inf:
            x = moved
            break
    if not np.isfinite((value := land(x[None])[0]) + walls.value(x)):
        return None
    factor, curvature, last = np.diag(land.problem.scales / 10), np.eye(dim), None
    setbacks, rescaled, checks = 0, True, 0
    for turn in range(100 + 3 * dim):
        push, rows = walls.derivatives(x)
        whitener = whitening(curvature, rows @ factor)
        unwhiten = linalg.solve_triangular(whitener, np.eye(dim), check_finite=False)
        factor, curvature = factor @ unwhiten, unwhiten.T @ curvature @ unwhiten
        stiffness = np.eye(dim) - curvature
        if any(
            np.sum(np.linalg.solve(p.factor, x - p.point) ** 2) < 2 + dim / 4 for p in known if p.converged
        ):
            return None
        bends, blocked = curvature.diagonal(), np.zeros(dim, dtype=bool)
        if rescaled or not land.has_gradient or turn % 10 == 0:
            probes = x + _REACH * np.concatenate([factor.T, -factor.T])
            ahead, behind = around = land(probes).reshape(2, dim) - value
            if (blocked := (around == -np.inf).any(axis=0)).any():
                if land.find_bounds(x, probes[around.ravel() == -np.inf], factor @ rng.normal(0, 1e-3, dim)):
                    walls, last = Barrier(land.hull), None
                    continue
                ahead, behind = np.nan_to_num(np.where(around == -np.inf, -around[::-1], around), posinf=0)
            gradient, bends = (ahead - behind) / (2 * _REACH), abs(ahead + behind) / _REACH**2
            # Far from the peak the values are so large that rounding can hide a bend, above all in float32.
            noise = abs(value) * (1e-5 if np.float32(value) == value else ROUNDING)
            bends = np.where((bends < noise) & (noise > 0.1), curvature.diagonal(), bends)
        if land.has_gradient:
            gradient = slope(land.problem, x) @ factor
        if last is not None:
            curvature = _updated(curvature, whitener @ last[0], last[1] @ unwhiten - gradient)
        own, others = curvature.diagonal(), stiffness.diagonal()
        off = blocked | (abs(np.log((bends + others + 1e-300) / (own + others))) > 1.2)
        gains = np.where(
            blocked, 16 / own, np.where(off, np.clip(bends / own, 1e-2, 1e4 + 10 * abs(value)), 1)
        )
        curvature, rescaled, last = curvature * np.sqrt(np.outer(gains, gains)), bool(off.any()), None
        if not (np.isfinite(gradient).all() and np.isfinite(curvature).all() and abs(factor).max() < 1e150):
            return None
        if gains.max() >= 1e4 and not land.has_gradient:  # the probes were too far apart to say anything
            continue
        pull = gradient + push @ factor
        step = linalg.cho_solve((whitening(curvature, rows @ factor), False), pull, check_finite=False)
        length, height = _search(land, walls, x, value, factor @ step) if step @ pull > 0.02 else (0.0, value)
        if length:
            x, value, last = x + length * (factor @ step), height, (length * step, gradient)
        setbacks += (not length) + 4 * bool(blocked.any())
        if (converged := not (length or rescaled) and step @ pull < 1 + dim / 4) or setbacks > 40:
            peak = Peak(x, value, factor, gradient, curvature, converged)
            if not converged or checks == 5:
                return peak
            # A long narrow ridge looks like a peak along every axis but its own.
            peak, checks = _measured(land, peak), checks + 1
            ratios = linalg.eigvalsh(peak.curvature + stiffness, curvature + stiffness + DRIFT * np.eye(dim))
            if ratios[0] > 0.1 and ratios[-1] < 10:
                return peak
            bends, axes = np.linalg.eigh(peak.curvature)
            factor, curvature, rescaled = factor @ axes, np.diag(np.maximum(abs(bends), 1e-6)), True
    return Peak(x, value, factor, np.zeros(dim), np.eye(dim), False)


def whitening(curvature: Array, rows: Array) -> Array:
    """R with R.T @ R = curvature + rows.T @ rows, raised enough to be positive definite."""
    total = curvature + rows.T @ rows
    try:
        return np.asarray(np.linalg.cholesky(total + np.diag(CANCELLED * total.diagonal())).T, np.float64)
    except np.linalg.LinAlgError:
        return np.diag(np.sqrt(abs(total.diagonal())))


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """BFGS, with Powell's damping where the density is not concave."""
    expected = curvature @ step
    if not (bend := step @ expected) > 0:
        return curvature
    if step @ change < 0.2 * bend:
        change = expected + (change - expected) * 0.8 * bend / (bend - step @ change)
    return curvature + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / bend


def _search(land: Landscape, walls: Barrier, x: Array, value: float, step: Array) -> tuple[float, float]:
    """A length that gains, or 0; and the log density there."""
    most = 0.95 * land.hull.chord(x, step)[1]
    best, top, length = (0.0, value), value + walls.value(x), min(1.0, most)
    for tries in range(12):
        height = land((x + length * step)[None])[0]
        if (total := height + walls.value(x + length * step)) > top:
            best, top = (length, height), total
            if length < 1 or length == most or tries > 2:
                break
            length = min(2.5 * length, most)
        elif best[0]:
            break
        else:
            length /= 4
    return best


def _measured(land: Landscape, peak: Peak) -> Peak:
    """With the curvature from differences, which is better than what the climb leaves."""
    x, steps, dim = peak.point, _REACH * peak.factor.T, len(peak.point)
    if land.has_gradient:
        if not np.isfinite(land(x + np.concatenate([steps, -steps]) / 4)).all():
            return peak
        changes = [slope(land.problem, x - step / 4) - slope(land.problem, x + step / 4) for step in steps]
        curvature = np.array(changes) @ peak.factor * 2 / _REACH
    else:
        ahead, curvature = land(x + steps), np.zeros((dim, dim))
        behind = land(x - steps)
        sides = [(steps, ahead), (-steps, behind)][
            : 1 + (dim <= 30)
        ]  # one side costs half, and is less exact
        for (moves, rises), i in itertools.product(sides, range(1, dim)):
            both = land(x + moves[i] + moves[:i])
            curvature[i, :i] += 2 / len(sides) * (rises[i] + rises[:i] - both - peak.value)
        curvature = (curvature + np.diag(2 * peak.value - ahead - behind)) / _REACH**2
    return peak._replace(curvature=(curvature + curvature.T) / 2) if np.isfinite(curvature).all() else peak


def survey_peaks(
    problem: Problem, starts: Array, rng: np.random.Generator, may_search: bool, *, strict: bool
) -> tuple[Landscape, list[Peak]]:
    """From the chains' starts, and more of them where climbing is cheap. The gradient is checked on the
    way."""
    count = 12 if problem.dim <= 4 else 8 if problem.dim <= 12 else 2
    if may_search and len(starts) < count:
        starts = np.concatenate([starts, problem.project(search(problem, count - len(starts), rng))])
    land = Landscape(problem, problem.hull, starts, False)
    land.has_gradient = has_gradient(problem.statement.standard) and check_gradient(land, starts, rng, strict)
    return land, find_peaks(land, starts[:32], rng)


def are_sound(peaks: list[Peak]) -> bool:
    """A climb that does not converge, and ends far above the rest, has run down a neck where there is no
    mass."""
    top = max((peak.value for peak in peaks if peak.converged), default=-np.inf)
    return bool(peaks) and all(peak.value < top + 10 for peak in peaks)
