"""A density on a line by the adaptive midpoint rule. It shares no code with the samplers that it judges."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array
from samplerkit.targets.base import Target, ends_of
from samplerkit.testing.failure import densities

_LADDER = 4.0 ** np.arange(-25, 36)


@attrs.frozen(eq=False)
class Quadrature:
    """A histogram whose CDF is within about 1e-4 of the true one."""

    knots: Array
    shares: Array
    """The CDF at the knots."""
    log_total: float

    def cdf(self, x: Any) -> Any:
        return np.interp(x, self.knots, self.shares)

    def quantile(self, share: Any) -> Any:
        return np.interp(share, self.shares, self.knots)


def integrate_target(target: Target, lower: float, upper: float) -> Quadrature:
    least, most = ends_of(target)
    return integrate(lambda x: densities(target, x[:, None]), max(lower, least), min(upper, most))


def integrate(
    log_density: Callable[[Array], Array], lower: float, upper: float, landmarks: Iterable[float] = ()
) -> Quadrature:
    """Halve each cell that may hold much mass, or some mass where the density changes fast."""
    refusal = f"quadrature cannot integrate the density on [{lower}, {upper}]"
    if not lower < upper:
        raise UnsupportedError(f"{refusal}: the interval has no length")
    anchors = [end for end in (lower, 0.0, upper) if math.isfinite(end)]
    ladders = np.add.outer(anchors, np.append(_LADDER, -_LADDER)).ravel()
    knots = np.array([*anchors, *landmarks, *np.linspace(min(anchors), max(anchors), 65), *ladders])
    knots = np.unique(knots[(lower <= knots) & (knots <= upper) & np.isfinite(knots)])
    heights = log_density(knots[:-1] / 2 + knots[1:] / 2)
    while len(knots) < 200_000:
        heights[heights == np.inf] = -np.inf  # a midpoint that rounded onto a pole
        if (top := heights.max()) == -np.inf:
            raise UnsupportedError(f"{refusal}: it found no mass there")
        middles, widths = knots[:-1] / 2 + knots[1:] / 2, np.diff(knots)
        masses = widths * np.exp(heights - top)
        padded = np.pad(heights, 1, mode="edge")
        near = np.array([padded[:-2], heights, padded[2:]])
        most = widths * np.exp(near.max(axis=0) - top) / masses.sum()
        wanted = (most > 2e-3) | ((most > 2e-6) & (near.max(axis=0) - near.min(axis=0) > 0.1))
        cells = np.flatnonzero(wanted & (knots[:-1] < middles) & (middles < knots[1:]) & (widths > 1e-300))
        if not len(cells):
            break
        heights[cells] = log_density(knots[cells] / 2 + middles[cells] / 2)
        heights = np.insert(heights, cells + 1, log_density(middles[cells] / 2 + knots[cells + 1] / 2))
        knots = np.insert(knots, cells + 1, middles[cells])
    else:
        raise UnsupportedError(f"{refusal}: it is too rough")
    shares = np.concatenate([[0], np.cumsum(masses)]) / masses.sum()
    if most[wanted].max(initial=0) > 2e-4:
        raise UnsupportedError(f"{refusal}: its mass is too concentrated for float64")
    far = [(lower, knots[0] / 4), (upper, knots[-1] / 4)]
    if any(
        math.isinf(end) and np.interp(x, knots, shares if end < 0 else 1 - shares) > 1e-5 for end, x in far
    ):
        raise UnsupportedError(f"{refusal}: it falls off too slowly, or not at all")
    return Quadrature(knots, shares, top + math.log(masses.sum()))
