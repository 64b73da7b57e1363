"""Moments and the entropy from a table, with SciPy's inf and NaN where they do not exist."""

import math

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.cdf_table import CdfTable
from samplerkit.univariate.truncate.chebyshev import NODES, WEIGHTS
from samplerkit.univariate.truncate.curve import SHORTEST_RUN, Curve
from samplerkit.univariate.truncate.far_tail import Horizon, horizon_at


class Moments:
    """A table that reaches as far as distance^order times the density matters, with its tails continued."""

    def __init__(self, curve: Curve, centre: float, scale: float, order: int = 2) -> None:
        def depth(t: Array) -> Array:
            return 50 + order * np.maximum(np.log(np.abs(t / 2 - centre / 2)) - math.log(scale), 0)

        self._table = table = CdfTable(curve, depth)
        self._kept = table.masses > -np.inf
        self._tails: dict[int, Horizon] = {}
        for side, horizon in table.horizons.items():
            if horizon is not None:
                self._continue_tail(side, horizon, centre)

    def _continue_tail(self, side: int, horizon: Horizon, centre: float) -> None:
        """Replace what lies beyond the last sound panel by a power law."""
        curve, panels = self._table.curve, self._table.panels
        edges, heights = panels["right" if side > 0 else "left"], panels["values"][:, -1 if side > 0 else 0]
        sound = self._kept & (panels["error"] < 1e-10) & (side * edges > side * centre)
        if -800 < horizon.height < -700:  # the last values before an underflow have lost their digits
            sound &= heights > horizon.height + 45
        if sound.any():
            last = np.flatnonzero(sound)[-1 if side > 0 else 0]
            law = horizon_at(curve, edges[last], heights[last], centre, horizon.end)
            if abs(law.drift) < 1e-8:
                horizon = law
                self._kept &= side * edges <= side * edges[last]
        self._tails[side] = horizon

    def about(self, centre: float, order: int) -> tuple[float, float, float]:
        """The moment as a factor and the log of its unit, and its error in that unit."""
        table = self._table
        panels, masses = table.panels[self._kept], table.masses[self._kept]
        left, width = panels["left"][:, None], (panels["right"] - panels["left"])[:, None]
        values = np.where(np.isfinite(panels["values"]), panels["values"], -np.inf)
        weights = np.exp(values - values.max(axis=1, keepdims=True)) * WEIGHTS
        offsets = width * NODES
        if table.curve.lattice:
            offsets = np.where(width == 1, 0.0, offsets - 0.5)
        distances = (left - centre) + offsets
        size = np.maximum(np.abs(distances).max(axis=1), 5e-324)
        means = (weights * (distances / size[:, None]) ** order).sum(axis=1) / weights.sum(axis=1)
        if table.curve.lattice:
            # From an integral of h g to a sum, add h'' g / 24 - (h' g)' / 12 (Euler-Maclaurin).
            density = weights / WEIGHTS / weights.sum(axis=1, keepdims=True) / width
            flux = order * (distances / size[:, None]) ** (order - 1) * density
            bend = math.comb(order, 2) * np.average(
                (distances / size[:, None]) ** max(order - 2, 0), 1, weights
            )
            correction = (bend / size - (flux[:, -1] - flux[:, 0])) / size / 12
            means += np.where(width[:, 0] > 1, correction, 0.0)
            for k in np.flatnonzero((width > 1) & (width < SHORTEST_RUN)):  # too few for that
                cells = left[k] + np.arange(width.item(k))
                if (logs := table.curve(cells)).max() > -np.inf:
                    means[k] = np.average(((cells - centre) / size[k]) ** order, 0, np.exp(logs - logs.max()))

        at = panels["pole"] != 0  # a power law is a beta distribution with one shape 1
        pole, power = panels["pole"][at], panels["power"][at]
        edge = (np.where(pole < 0, panels["left"][at], panels["right"][at]) - centre) / size[at]
        reach = -pole * width[at, 0] / size[at]
        means[at] = sum(
            math.comb(order, k) * edge ** (order - k) * reach**k * power / (power + k)
            for k in range(order + 1)
        )

        logs = masses + order * np.log(size)
        unit = float((logs + np.log(np.abs(means) + 1e-300)).max())
        terms = np.exp(logs - unit)
        value = float(terms @ means)
        error = float(terms @ (panels["error"] * np.where(at | (order % 2 == 0), np.abs(means), 1.0)))
        for side, law in self._tails.items():
            rest = float(np.exp(law.log_moment(order) - table.log_total - unit))
            if law.log_moment(order) == math.inf:  # believe it if the power has settled
                doubt = 0.0 if law.drift < 1e-8 or law.power + 1e3 * law.drift < order else math.inf
            else:
                doubt = rest * float(np.fmin(abs(law.drift) * (1 + 1 / max(law.power - order, 1e-3)), 1))
            value, error = value + side**order * rest, error + doubt
        return value, unit, error


def entropy_of(table: CdfTable) -> float:
    """For a density. The mean of its logarithm on a power-law panel has a closed form."""
    kept = table.masses > -np.inf
    panels, masses = table.panels[kept], table.masses[kept]
    values = np.where(np.isfinite(panels["values"]), panels["values"], -np.inf)
    weights = np.exp(values - values.max(axis=1, keepdims=True)) * WEIGHTS
    means = (weights * np.where(weights > 0, values - table.log_total, 0.0)).sum(axis=1) / weights.sum(axis=1)
    power, log_width = panels["power"], np.log(panels["right"] - panels["left"])
    means = np.where(panels["pole"] != 0, masses + np.log(power) - log_width - (power - 1) / power, means)
    return -float(np.exp(masses) @ means)
