"""The boundary of a region with two free coordinates, found from membership alone, so any region has one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem
from samplerkit.regions.membership import contains_all

Membership = Callable[[Array], Any]

_REACH = 1.5
"""How far beyond the draws, in multiples of their range, the view grows to take in an end of the region."""


class Outline(NamedTuple):
    window: Array
    """(lower, upper) for each of the two axes."""
    curves: list[Array]
    """Closed curves, (points, 2). Where the region leaves the window they run just outside it."""


def outline(problem: Problem | None, pair: tuple[int, int], window: Array) -> Outline | None:
    """The region in the plane of two coordinates, near `window`. None unless those two fix all the others."""
    if problem is None or problem.dim != 2:
        return None
    embedding, rows = problem.embedding, list(pair)
    offset = np.zeros(2) if embedding is None else embedding.offset[rows]
    basis = np.eye(2)[rows] if embedding is None else embedding.basis[rows].toarray()
    first, second = basis[0, 0] * basis[1, 1], basis[0, 1] * basis[1, 0]
    if abs(first - second) <= 1e-9 * abs(first):
        return None

    def inside(points: Array) -> Any:
        with np.errstate(all="ignore"):
            return contains_all(problem.region, (points - offset) @ np.linalg.inv(basis).T)

    size = 120 if problem.opaque else 400  # a user's region may cost a Python call a point
    window = _widened(inside, window, size // 2)
    return Outline(padded(window, 0.05), _curves(inside, padded(window, 0.08), size))


def padded(window: Array, share: float) -> Array:
    return window + share * np.diff(window) * [-1, 1]


def _grid(inside: Membership, window: Array, size: int) -> tuple[Array, Any]:
    """The ticks of each axis, and which of their crossings are inside."""
    ticks = np.linspace(window[:, 0], window[:, 1], size, axis=1)
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    return ticks, inside(points.reshape(-1, 2)).reshape(size, size)


def _widened(inside: Membership, window: Array, size: int) -> Array:
    ticks, found = _grid(inside, padded(window, _REACH), size)
    window = window.copy()
    for axis in range(2):
        reached = np.flatnonzero(found.any(axis=1 - axis))
        if len(reached) and reached[0] > 0:
            window[axis, 0] = min(window[axis, 0], ticks[axis, reached[0] - 1])
        if len(reached) and reached[-1] < size - 1:
            window[axis, 1] = max(window[axis, 1], ticks[axis, reached[-1] + 1])
    return window


def _curves(inside: Membership, window: Array, size: int) -> list[Array]:
    """Marching squares finds the edges of a grid that cross the boundary, and bisection the place on each."""
    from contourpy import contour_generator  # comes with matplotlib

    ticks, found = _grid(inside, window, size)
    framed = np.pad(found, 1).T.astype(float)  # an empty frame closes every curve
    lines: Any = contour_generator(z=framed, line_type="Separate").lines(0.5)
    curves = []
    for line in lines:
        ends = [np.clip(end(line.round(3)).astype(int) - 1, 0, size - 1) for end in (np.floor, np.ceil)]
        near, far = (ticks[[0, 1], end] for end in ends)
        near_is_inside = found[tuple(ends[0].T)]
        for _ in range(8):
            middle = (near + far) / 2
            same = (inside(middle) == near_is_inside)[:, None]
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        curves.append((near + far) / 2)
    return curves
