"""What lies beyond the last point at which the density is known.

That point is the largest float, or the last before the density underflows, or the last worth visiting.
Beyond it the tail is continued as a power law, which overstates any lighter tail.
"""

import math

import attrs
import numpy as np
from scipy import special

from samplerkit.univariate.truncate.chebyshev import NODES
from samplerkit.univariate.truncate.curve import Curve
from samplerkit.univariate.truncate.panels import Panels


@attrs.frozen
class Horizon:
    """Past `point` the density falls from exp(`height`) as (distance from `centre`)^-(1 + `power`)."""

    point: float
    height: float
    centre: float
    end: float
    power: float
    drift: float
    """How much the power has grown since a point nearer the centre."""

    def log_moment(self, order: int) -> float:
        """The log of the integral of distance^order times the density, from `point` to `end`."""
        log_distance = np.log(abs(self.point - self.centre))
        reach = np.log(abs(self.end - self.centre)) - log_distance
        growth = order - self.power
        if reach == math.inf:
            log_integral = -np.log(-growth) if growth < -1e-10 else math.inf
        else:
            log_integral = np.log(reach * special.exprel(-abs(growth) * reach)) + max(growth, 0) * reach
        return float(self.height + (order + 1) * log_distance + log_integral)


def find_horizon(curve: Curve, panels: Panels, side: int) -> Horizon | None:
    """None if the density is known right up to the end, or is truly 0 beyond some point."""
    end = curve.upper if side > 0 else curve.lower
    outer = panels[np.flatnonzero(panels["log_mass"] > -np.inf)[-1 if side > 0 else 0]]
    node = np.flatnonzero(np.isfinite(outer["values"]))[-1 if side > 0 else 0]
    edge = outer["right" if side > 0 else "left"]
    point = float(outer["left"] * (1 - NODES[node]) + outer["right"] * NODES[node])
    height = float(outer["values"][node])
    underflow = -745.2 < height < -742
    if curve.steps or edge == end or not (curve.positive or underflow or abs(point) > 1e75):
        return None
    if curve.lattice and height > -200 and curve(np.array([edge - (side < 0)]))[0] == -np.inf:
        return None  # as for a binomial with p = 1: no underflow is so sudden
    masses = np.cumsum(np.exp(panels["log_mass"] - panels["log_mass"].max()))
    middle = panels[np.searchsorted(masses, masses[-1] / 2)]
    centre = float(middle["left" if side > 0 else "right"])
    if -800 < height < -700:  # the last values before an underflow are too coarse to give a small power
        inner = centre + (point - centre) * 2.0**-64
        law = horizon_at(curve, inner, float(curve(np.array([inner]))[0]), centre, end)
        if law.power > 0 and abs(law.drift) < 1e-6:
            return attrs.evolve(law, point=point, height=height)
    return horizon_at(curve, point, height, centre, end)


def horizon_at(curve: Curve, point: float, height: float, centre: float, end: float) -> Horizon:
    ratio = 16.0 if abs(point) > 1e6 * abs(centre) else 2.0
    points = centre + (point - centre) / np.array([ratio, ratio**2])
    points = np.floor(points) if curve.lattice else points
    distances = np.abs(np.append(point, points) - centre)
    outer, inner = np.diff(np.append(height, curve(points))) / np.log(distances[:-1] / distances[1:]) - 1
    if not (np.isfinite(outer) and distances[1] > 0):
        return Horizon(point, height, centre, end, -1.0, math.inf)
    return Horizon(point, height, centre, end, float(outer), float(outer - inner))
