"""Rejection under the tangent plane of a normal's log density, on a box or simplex that is small beside it.

The log density lies below its tangent at an anchor by half the squared Mahalanobis distance from there. So
any anchor gives exact draws, and the proposal's own mean gives the most.
"""

import math
from abc import abstractmethod
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.accept_reject import AcceptReject
from samplerkit.kernels.base import Kernel
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.covariance import Covariance
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.stream import Stream, fill_uniforms, new_stream
from samplerkit.problem.problem import Problem, require_convex
from samplerkit.regions.constraints import Constraints


def tangent(problem: Problem, *, min_acceptance: float = 1e-6) -> Kernel:
    """Exact draws from a normal or a uniform, on a convex region within finite bounds or a simplex."""
    hull, target = require_convex(problem), problem.form.normal
    if target is None and not problem.form.flat:
        raise UnsupportedError("it needs a normal or uniform target")
    enclosure, is_whole = _enclosure(hull)
    anchor = enclosure.tilted(np.zeros(hull.dim)).mean
    with np.errstate(all="ignore"):
        for turn in range(100 * (target is not None)):
            assert target is not None
            enclosure = enclosure.tilted(target.scale.precision @ (target.mean - anchor))
            step = enclosure.mean - anchor
            if turn == 99 or not target.scale.square(step) > 1e-3:
                break
            anchor = anchor + step / (1 + turn / 2)
            spread = enclosure.variances @ target.scale.precision.diagonal()
            if turn == 3 and spread > 40 / min_acceptance**0.2:
                raise UnsupportedError("it has no hope: the region is wide beside the normal")
    if not np.isfinite(enclosure.mean).all():
        raise UnsupportedError("the region is too wide, or too far out, for it in float64")
    scale = None if target is None else target.scale
    products = 0 if scale is None else 2 * scale.precision.nnz if scale.is_sparse else 0.04 * hull.dim**2
    cost = 15 + 6 * hull.dim + products + (0 if is_whole else len(hull.walls.flat.values) + hull.curved.nnz)
    return Tangent(enclosure, scale, anchor, None if is_whole else hull, cost).piloted(min_acceptance)


class _Enclosure:
    """A shape, with a proposal for the density exp(slopes @ x) on it."""

    mean: Array
    variances: Array

    @abstractmethod
    def tilted(self, slopes: Array) -> "_Enclosure": ...

    @abstractmethod
    def propose(self, count: int, stream: Stream) -> tuple[Array, Any]:
        """Points, and how far the log of that density over the proposal's is below its greatest."""


class _Box(_Enclosure):
    """Each coordinate is a truncated exponential, measured from its higher end."""

    def __init__(self, lower: Array, upper: Array, slopes: Any = 0.0) -> None:
        self.lower, self.upper, widths = lower, upper, upper - lower
        rates = np.maximum(abs(slopes) * widths, 1e-100)
        self.ends, reach = np.where(slopes > 0, upper, lower), np.where(slopes > 0, -widths, widths)
        self.drops, self.units = np.expm1(-rates), -reach / rates
        self.mean = self.ends + reach * np.where(rates < 1e-4, 0.5, 1 / rates + (1 + self.drops) / self.drops)
        self.variances = widths**2 / (12 + rates**2)

    def tilted(self, slopes: Array) -> _Enclosure:
        return _Box(self.lower, self.upper, slopes)

    def propose(self, count: int, stream: Stream) -> tuple[Array, Any]:
        x = _uniforms(count, len(self.ends), stream)
        x *= self.drops
        np.log1p(x, out=x)
        x *= self.units
        x += self.ends
        np.maximum(x, self.lower, out=x)  # the limits undo rounding only; np.clip is slower
        return np.minimum(x, self.upper, out=x), 0.0


class _Simplex(_Enclosure):
    """x = corner + edges * b, for all but the last of n shares b. With rates r, the density is exp(-r @ b).

    Exponentials of those rates, divided by their sum, have a density proportional to (r @ b)^-n. Any constant
    may be added to the rates, and the best makes their reciprocals sum to 1.
    """

    def __init__(self, corner: Array, edges: Array, slopes: Any = 0.0) -> None:
        self.corner, self.edges, gains = corner, edges, np.append(slopes * edges, 0.0)
        self.rates = gains.max() - gains + 1
        while (excess := np.sum(1 / self.rates) - 1) > 1e-6:  # Newton's method, from below
            self.rates += excess * (1 + excess) / np.sum(self.rates**-2.0)
        self.mean, self.variances = corner + edges / self.rates[:-1], (edges / self.rates[:-1]) ** 2 / 3

    def tilted(self, slopes: Array) -> _Enclosure:
        return _Simplex(self.corner, self.edges, slopes)

    def propose(self, count: int, stream: Stream) -> tuple[Array, Any]:
        logs = _uniforms(len(self.rates), count, stream)
        np.log(logs, out=logs)
        totals = 1 / self.rates @ logs
        ratios = logs.mean(axis=0) / totals
        logs /= totals
        logs[:-1] *= (self.edges / self.rates[:-1])[:, None]
        return logs[:-1].T + self.corner, len(self.rates) * (ratios - 1 - np.log(ratios))


def _uniforms(rows: int, columns: int, stream: Stream) -> Array:
    fill_uniforms(out := np.empty(rows * columns), stream)
    return out.reshape(rows, columns)


def _enclosure(hull: Constraints) -> tuple[_Enclosure, bool]:
    """The smallest of the box and the simplices that a row cuts from its lower corner; and whether that is
    the whole region."""
    with np.errstate(over="ignore"):
        best: _Enclosure | None = None
        least, is_whole = np.log(hull.upper - hull.lower).sum(), hull.is_box
        for i in np.flatnonzero(np.diff(hull.A.indptr) == hull.dim)[: 20 * np.isfinite(hull.lower).all()]:
            row = dense(hull.A[[i]])[0]
            near, far = (hull.row_lower[i], hull.row_upper[i])[:: 1 if row[0] > 0 else -1]
            edges = (far - row @ hull.lower) / row
            if (edges > 0).all() and (volume := np.log(edges).sum() - math.lgamma(hull.dim + 1)) < least:
                best, least = _Simplex(hull.lower, edges), volume
                is_alone = len(hull.row_lower) == 1 and not hull.ellipsoids and math.isinf(near)
                is_whole = is_alone and bool((hull.lower + edges <= hull.upper).all())
    if not least < math.inf:
        raise UnsupportedError("it needs finite bounds on every coordinate, or a simplex")
    return best or _Box(hull.lower, hull.upper), is_whole


@attrs.frozen(eq=False, slots=False)
class Tangent(AcceptReject):
    enclosure: _Enclosure
    scale: Covariance | None
    anchor: Array
    hull: Constraints | None
    """If it is less than the enclosure."""
    proposal_cost: float

    def attempt(self, wanted: int, limit: int, rng: np.random.Generator) -> tuple[Array, int, float]:
        dim, filled, made, stream = len(self.anchor), 0, 0, new_stream(rng)
        out, count = np.empty((wanted, dim)), min(limit, max(64, 2**14 // dim))
        with one_thread(dim > 50):
            while filled < wanted and made < limit:
                x, gaps = self.enclosure.propose(count, stream)
                gaps = gaps + (0.0 if self.scale is None else self.scale.square(x - self.anchor) / 2)
                kept = np.flatnonzero(gaps < rng.standard_exponential(count))
                kept = (kept if self.hull is None else kept[self.hull.contains(x[kept])])[: wanted - filled]
                x.take(kept, 0, out[filled : filled + len(kept)], "clip")  # that mode needs no buffer
                filled += len(kept)
                made += int(kept[-1]) + 1 if filled == wanted else count
        return out[:filled], made, made * self.proposal_cost
