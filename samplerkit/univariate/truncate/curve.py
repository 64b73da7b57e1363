"""A log density on an interval, in the form that the quadrature reads."""

import functools
from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import polynomial

from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.chebyshev import NODES

SHORTEST_RUN = 128
"""Fewer whole numbers than this are taken one by one, not as a smooth curve."""

_NEIGHBOURS = np.arange(-3, 4)


@attrs.frozen(eq=False)
class Curve:
    """The log density at `origin + t` is `log_factor + function(t)`, for t in [lower, upper]."""

    function: Callable[..., Array]
    lower: float
    upper: float
    origin: float = 0.0
    log_factor: float = 0.0

    breaks: Array = attrs.field(factory=lambda: np.empty(0))
    """Points at which something may happen: a peak, a pole, a jump."""

    bulk: tuple[float, float] | None = None
    """A centre and a scale, if the density is known not to rise again once it has died away from there."""

    powers: dict[float, float] = attrs.field(factory=dict)
    """The exact a, at points near which the density goes as distance^(a - 1)."""

    positive: bool = False
    """Whether the density is known to be positive, so that -inf is a failure to compute it."""

    steps: bool = False
    """Whether the density is constant between the breaks."""

    lattice: bool = False
    """Whether `function` gives the log probability of a whole number k, which then fills [k, k + 1)."""

    seamless: bool = False
    """Whether `function(t, nudge)` gives the value at t + nudge, between two floats."""

    costly: bool = False
    """Whether each value takes milliseconds, so that fewer digits and fewer panels must do."""

    def __call__(self, t: Array) -> Array:
        return self.function(t.ravel()).reshape(t.shape) if t.size else np.empty(t.shape)

    def at_nodes(self, left: Array, right: Array) -> Array:
        """The log density at the Chebyshev points of each panel."""
        width = right - left
        values = np.empty((len(left), len(NODES)))
        flat = self.steps | (self.lattice & (width == 1))
        values[flat] = self((left if self.lattice else left + width / 2)[flat])[:, None]
        read = self._spread_over_cells if self.lattice else self._between_floats
        if not flat.all():
            values[~flat] = read(left[~flat, None], right[~flat, None])
        return values

    def _between_floats(self, left: Array, right: Array) -> Array:
        """In a narrow panel rounding moves the nodes, so interpolate between the floats on either side."""
        offset = (right - left) * NODES
        t = left + offset
        t[:, -1:] = right
        missed = offset - (t - left)
        if self.seamless:
            return self.function(t, np.where(right - left < np.abs(left) / 4, missed, 0.0))
        values = self(t)
        moved = (missed != 0) & (right - left < 1e-2 * np.abs(left))
        other = np.nextafter(t[moved], np.copysign(np.inf, missed[moved]))
        change = (self(other) - values[moved]) * (missed[moved] / (other - t[moved]))
        values[moved] += np.where(np.isfinite(change), change, 0.0)
        return values

    def _spread_over_cells(self, left: Array, right: Array) -> Array:
        """A smooth density whose integral over each cell is its probability: the slope of the running sum."""
        offset = (right - left) * NODES
        cell = np.minimum(np.floor(offset), right - left - 1)
        around = self((left + cell)[..., None] + _NEIGHBOURS)
        own = around[..., len(_NEIGHBOURS) // 2]
        change = around - own[..., None]
        weights = polynomial.polyvander(offset - cell, len(_NEIGHBOURS) - 1) @ _from_cell_means()
        correction = np.log1p((weights * np.expm1(change)).sum(axis=-1))
        return own + np.where((np.abs(change) < 0.5).all(axis=-1), correction, 0.0)


@functools.cache
def _from_cell_means() -> Array:
    """The matrix from a polynomial's means over neighbouring cells to its coefficients."""
    start, power = _NEIGHBOURS[:, None], np.arange(1, len(_NEIGHBOURS) + 1)
    return np.linalg.inv(((start + 1) ** power - start**power) / power).astype(np.float64)
