"""One piece of the quadrature: its mass, how well that is known, and how to cut it smaller.

On a panel the density is a polynomial, or else a power of the distance to an edge at which it is 0 or
infinite. The power law accounts for mass that lies closer to a pole than any float.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.chebyshev import NODES, WEIGHTS, unresolved
from samplerkit.univariate.truncate.curve import SHORTEST_RUN, Curve

Panels: TypeAlias = NDArray[Any]
PANEL = np.dtype(
    [
        ("left", float),
        ("right", float),
        ("values", float, len(NODES)),  # the log density at the nodes
        ("log_mass", float),
        ("error", float),  # of the mass, relative; at least 1 where the density is not resolved
        ("span", float),  # the range of the finite values
        ("roughness", float),  # how far the values are from a polynomial
        ("power", float),  # a, where the density goes as distance^(a - 1)
        ("pole", np.int8),  # that distance is from the left edge (-1) or the right (1); 0 for a polynomial
        ("stalls", np.int8),  # successive cuts that left it as rough as before
        ("final", bool),  # cutting cannot improve it
    ],
    align=True,
)

PRECISION = 1e-12
PIECES = 8
_STEEPEST = 8.0
_EPSILON = float(np.finfo(float).eps)


def measure(curve: Curve, left: Array, right: Array) -> Panels:
    panels = np.zeros(len(left), PANEL)
    values = curve.at_nodes(left, right)
    finite = np.isfinite(values)
    alive, whole = finite.any(axis=1), finite.all(axis=1)
    top = np.where(alive, np.where(finite, values, -np.inf).max(axis=1), 0.0)
    below = np.where(finite, values - top[:, None], 0.0)
    span, width = -below.min(axis=1), right - left
    density = np.exp(below) * finite
    mean = np.where(alive, 1 + (density - 1) @ WEIGHTS, 0.0)  # exact for a constant

    # No cut removes the rounding of the values, or the error of interpolating between floats.
    spacing = _spacing(np.maximum(np.abs(left), np.abs(right)) * (1 - _EPSILON))
    noise = _EPSILON * np.abs(top) + (0 if curve.seamless else (span * (spacing / width)) ** 2 / 8)
    resolved = whole & (span <= _STEEPEST)
    error = np.where(resolved, np.maximum(unresolved(density) / mean, noise), np.inf)
    settled = (error <= PRECISION + 8 * noise) & (noise < 1e-3)
    drowned = whole & (span <= 4 * _EPSILON * np.abs(top))

    panels["left"], panels["right"], panels["values"], panels["span"] = left, right, values, span
    panels["log_mass"] = top + np.log(mean) + np.log(width)
    panels["error"] = np.where(alive, np.minimum(error, 1 / mean), 0.0)
    panels["roughness"] = unresolved(below)
    panels["final"] = ~alive | settled | drowned | (width <= np.maximum(spacing, curve.lattice))
    if not curve.lattice:
        singular = np.flatnonzero(finite[:, 1:-1].all(axis=1) & (finite[:, 0] != finite[:, -1]))
        if singular.size:
            panels[singular] = _fit_power_laws(curve, panels[singular])
    return panels


def _spacing(x: Array) -> Array:
    return np.spacing(np.minimum(np.abs(x), 1e308))


def _closest(edge: Array) -> Array:
    """The narrowest useful panel at a pole: any narrower, and the spacing of floats blurs the power."""
    return np.maximum(2.0**22 * _spacing(edge), 1e-290)


def _fit_power_laws(curve: Curve, panels: Panels) -> Panels:
    """Take the power from two points near the singular edge, and its error from the nodes."""
    at_left = np.isfinite(panels["values"][:, -1])
    edge, inward = np.where(at_left, panels["left"], panels["right"]), np.where(at_left, 1.0, -1.0)
    values = np.where(at_left[:, None], panels["values"], panels["values"][:, ::-1])[:, 1:]
    width, spacing = panels["right"] - panels["left"], _spacing(edge)
    exact = np.array([curve.powers.get(point, np.nan) for point in edge])
    nearest = np.minimum(_closest(edge), width) / np.where(np.isnan(exact), 2.0**8, 2.0**22)
    nearest = np.maximum(nearest, spacing)
    points = edge + inward * np.array([spacing, nearest, np.sqrt(nearest) * np.sqrt(width)])
    beside, near, far = curve(points)
    baseline = np.log(np.abs(points[2] - edge)) - np.log(np.abs(points[1] - edge))

    power = np.where(np.isnan(exact), 1 + (far - near) / baseline, exact)

    misfit = np.abs(values - values[:, -1:] - np.outer(power - 1, np.log(NODES[1:]))).max(axis=1)
    noise = 8 * _EPSILON * (1 + np.abs(values).max(axis=1) + np.abs(power))
    doubt = np.where(np.isnan(exact), misfit / 4 + _EPSILON * (1 + np.abs(near) / baseline), 0.0)
    fitted = np.isfinite(power) & ((beside != -np.inf) | (edge == 0) | ~np.isnan(exact))
    final = (misfit <= PRECISION + noise) | ((width <= 2 * _closest(edge)) & (misfit < 1e-3))
    integrable = power > doubt
    laws = panels.copy()
    laws["pole"], laws["power"], laws["roughness"] = -inward, np.where(integrable, power, 1.0), 0.0
    # The mass of a strong pole is nearly all beside it, so its level is best read there.
    strong = exact < 1
    rise = (power - 1) * (np.log(width) - np.log(np.abs(points[1] - edge)))
    laws["log_mass"] = np.where(strong, near + rise, values[:, -1]) + np.log(width) - np.log(laws["power"])
    bias = misfit * np.where(strong, power + nearest / width, 1.0)
    laws["error"] = np.where(integrable, np.minimum(bias + doubt / power, 1.0), np.inf)
    laws["final"] = final | (width <= 2 * _closest(edge))
    # A poor fit to a falling density says less than the nodes do.
    return np.where(fitted & (final | (misfit < 1) | (power < 0.9)), laws, panels)


def cut(curve: Curve, panels: Panels) -> tuple[Array, Array, NDArray[np.intp]]:
    """The edges of smaller panels, and the index of the one each came from."""
    left, right = panels["left"][:, None], panels["right"][:, None]
    width, steps = right - left, np.arange(PIECES + 1)
    rough = (panels["error"] <= 30 * panels["roughness"]) | ~np.isfinite(panels["values"]).all(axis=1)
    pieces = np.where(rough, PIECES, np.clip(np.ceil(panels["span"] / 4), 2, PIECES))[:, None]
    edges = np.where(steps < pieces, left + width * (steps / pieces), right)

    # Across orders of magnitude, cut in even ratios.
    first, last = np.log2(np.abs(left)), np.log2(np.abs(right))
    octaves = np.abs(last - first)
    shares = steps / np.minimum(np.round(octaves), PIECES)
    geometric = np.where(shares < 1, np.sign(left) * np.exp2(first + (last - first) * shares), right)
    edges = np.where(octaves > 1.5, geometric, edges)

    # Towards a pole or zero, whose scale is not known, cut in ever larger ratios.
    shrinking = np.exp2(-np.array([np.inf, 64, 32, 16, 8, 4, 2, 1, 0]))
    pole = panels["pole"][:, None]
    for edge, side in (left, -1), (right, 1):
        towards = (pole == side) | ((pole == 0) & (edge == 0))
        least = np.where(pole == side, _closest(edge), 0.0) * (shrinking > 0)
        edges = np.where(towards, (edge - side * np.maximum(width * shrinking, least))[:, ::-side], edges)

    edges = np.clip(np.floor(edges) if curve.lattice else edges, left, right)
    edges[:, :1], edges[:, -1:] = left, right
    parents, piece = np.nonzero(edges[:, 1:] > edges[:, :-1])
    starts, ends = edges[parents, piece], edges[parents, piece + 1]
    if curve.lattice:
        counts = np.where((ends - starts < SHORTEST_RUN) & (np.abs(ends) < 2.0**52), ends - starts, 1)
        each = np.repeat(np.arange(len(starts)), counts.astype(np.intp))
        starts = starts[each] + (np.arange(len(each)) - (np.cumsum(counts) - counts)[each])
        ends, parents = np.where(counts[each] > 1, starts + 1, ends[each]), parents[each]
    return starts, ends, parents
