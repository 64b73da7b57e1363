"""Adaptive quadrature: cut panels until each is small or accurate beside the tail that it belongs to."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.chebyshev import DEGREE
from samplerkit.univariate.truncate.curve import Curve
from samplerkit.univariate.truncate.panels import PIECES, PRECISION, Panels, cut, measure

Depth: TypeAlias = Callable[[Array], Any]
"""At each point, how far below the whole mass, on the log scale, an error is small enough to leave."""

LARGEST = 1.79e308  # with room for rounding
_BUDGET, _SMALL_BUDGET = 40_000, 100
_FINE = np.arange(-4, 10, 0.25)
_EXPONENTS = np.array([*range(-20, 21), 24, 28, 32, 40, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1023.0])


def cover(curve: Curve, depth: Depth) -> Panels:
    """Adjoining panels, in order. What could not be resolved shows in their errors."""
    if curve.costly:
        return _refine(curve, _first_edges(curve, _modest), _modest)
    panels = _refine(curve, _first_edges(curve, depth), depth)
    if not curve.lattice and (found := _singular_points(panels)).size:
        curve = attrs.evolve(curve, breaks=np.append(curve.breaks, found))
        panels = _refine(curve, _first_edges(curve, depth), depth)
    return panels


def _modest(t: Array) -> float:
    return 20.0


def _first_edges(curve: Curve, depth: Depth) -> Array:
    ends = np.nan_to_num([curve.lower, curve.upper], neginf=-LARGEST, posinf=LARGEST)
    lower, upper = float(ends[0]), float(ends[1])
    if curve.steps:
        grid = np.empty(0)
    elif curve.bulk is None:
        shares = np.linspace(0, 1, 33)[1:-1] if curve.upper - curve.lower < math.inf else np.empty(0)
        sizes = np.exp2(_EXPONENTS if curve.lattice else np.append(_EXPONENTS, _FINE))
        grid = np.concatenate([-sizes, sizes, lower + (upper - lower) * shares])
    else:
        centre = float(np.clip(curve.bulk[0], lower, upper))
        steps = np.maximum(curve.bulk[1], 1e-13 * abs(centre)) * np.exp2(_EXPONENTS[_EXPONENTS >= 0])
        below, above = _march(curve, centre, -steps, lower, depth), _march(curve, centre, steps, upper, depth)
        lower, upper = below[-1], above[-1]
        grid = np.concatenate([below, [centre], above])
    # A grid point just beside an end or a break would leave no room to fit a pole there.
    fixed = np.unique(np.concatenate([[lower, 0.0, upper], curve.breaks]))
    after = np.clip(np.searchsorted(fixed, grid), 1, len(fixed) - 1)
    room = np.minimum(np.abs(grid - fixed[after - 1]), np.abs(fixed[after] - grid))
    edges = np.append(fixed, grid[room > 1e-7 * np.abs(grid)])
    edges = np.floor(edges) if curve.lattice else edges
    return np.unique(edges[(edges >= lower) & (edges <= upper)])


def _march(curve: Curve, centre: float, steps: Array, end: float, depth: Depth) -> Array:
    """Points from the centre to the end, or to where the density has died away.

    Far beyond that, many densities are slow to compute or overflow.
    """
    points = np.floor(centre + steps) if curve.lattice else centre + steps
    points = points[(points - end) * np.sign(steps[0]) < 0]
    masses = np.empty(0)
    for start in range(0, len(points), 8):
        batch = points[start : start + 8]
        masses = np.append(masses, curve(batch) + np.log(np.abs(batch - centre)))
        best = np.maximum.accumulate(np.where(np.isfinite(masses), masses, -np.inf))
        faint = np.isfinite(best) & ~(masses >= best - depth(points[: len(masses)]) - 10)
        if faint.any():
            return points[: faint.argmax() + 1]
    return np.append(points, end)


def _refine(curve: Curve, edges: Array, depth: Depth) -> Panels:
    panels, spent = measure(curve, edges[:-1], edges[1:]), 0
    budget = _SMALL_BUDGET if curve.costly else _BUDGET
    while spent < budget and (wanted := _needs_cutting(panels, depth)).any():
        old = panels[wanted]
        left, right, parents = cut(curve, old)
        new = measure(curve, left, right)
        spent += max(len(old), int(np.count_nonzero(right - left != 1)))

        # A jump or a kink stays in one piece, but noise in the density is in all of them.
        stalled = (new["roughness"] > old["roughness"][parents] / 4) & (new["error"] <= 30 * new["roughness"])
        even = right - left > (old["right"] - old["left"])[parents] / (2 * PIECES)  # not cut towards a pole
        noisy = np.bincount(parents, stalled & even)[parents] > PIECES / 2
        new["stalls"] = np.where(noisy & stalled, old["stalls"][parents] + 1, 0)
        panels = np.concatenate([panels[~wanted], new], dtype=new.dtype)
        panels = panels[np.argsort(panels["left"])]
    panels["log_mass"] += _hidden_rise(panels)  # an unresolved panel's mass is a bound, and all error
    return panels


def _needs_cutting(panels: Panels, depth: Depth) -> Any:
    masses = panels["log_mass"] - panels["log_mass"].max()
    tails = np.minimum(np.logaddexp.accumulate(masses), np.logaddexp.accumulate(masses[::-1])[::-1])
    error, stalls = panels["error"], panels["stalls"]
    errors = masses + np.log(error) + _hidden_rise(panels)
    depths = np.maximum(depth(panels["left"]), depth(panels["right"]))
    weight = depths - np.min(depths)
    harmless = (error < 1e-8) | (errors + weight < -23) | ((stalls > 1) & (error < 1e-4))
    harmless |= np.abs(panels["values"][:, 0] + 730) < 22  # the noise of an underflow, which nothing cures
    matters = (errors > tails + math.log(PRECISION)) & (errors > -depths)
    return matters & ~panels["final"] & ~((stalls > 0) & harmless)


def _hidden_rise(panels: Panels) -> Array:
    """How far the log density may rise between nodes: at a local maximum, some times the drop beside it."""
    values = np.append(panels["values"][:, :-1], panels["values"][-1, -1])
    values = np.concatenate([[-np.inf], np.where(np.isfinite(values), values, -np.inf), [-np.inf]])
    drops = np.array([values[1:-1] - values[:-2], values[1:-1] - values[2:]])
    peaks = np.flatnonzero((drops >= 0).all(axis=0) & (drops > 0).any(axis=0))
    heights = 4 * np.where(np.isfinite(drops[:, peaks]), drops[:, peaks], 0.0).max(axis=0)
    rise = np.zeros(len(panels))
    for node in peaks - 1, peaks:  # a node on an edge belongs to two panels
        np.maximum.at(rise, np.clip(node // DEGREE, 0, len(panels) - 1), heights)
    return np.where((panels["error"] >= 1) & ~panels["final"], rise, 0.0)


def _singular_points(panels: Panels) -> Array:
    """Poles and ends of the support that refinement closed in on, without having had them as edges."""
    left, right = panels["left"], panels["right"]
    first, last = np.isfinite(panels["values"][:, 0]), np.isfinite(panels["values"][:, -1])
    found = (first != last) & (right - left < 2.0**16 * np.spacing(np.abs(left))) & panels["final"]
    return np.where(first, right, left)[found]
