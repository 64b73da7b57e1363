"""What exact HMC and the billiard walk share: flights in coordinates w, where x = origin + factor @ w."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from samplerkit.kernels.base import Batched
from samplerkit.kernels.bouncing.blocks import fly_blocks
from samplerkit.kernels.bouncing.flight import Bowls, Planes, fly
from samplerkit.kernels.tuning import autocorrelation_time, pilot_generator
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.matrices import Rows, affine, as_rows, dense, product
from samplerkit.numerics.stream import new_stream
from samplerkit.regions.constraints import Constraints

_SMALL = 150
"""A matrix of up to this side stays in the cache, where BLAS gains nothing."""


@attrs.frozen(eq=False, slots=False)
class Frame:
    hull: Constraints
    origin: Array
    factor: Array
    inverse: Array
    planes: Planes
    bowls: Bowls | None

    def whiten(self, points: Array) -> Array:
        shifted = np.atleast_2d(points - self.origin)
        if len(self.origin) > _SMALL:
            return shifted @ self.inverse.T
        return affine(np.zeros(len(self.origin)), self._columns[1], shifted)

    def place(self, white: Array) -> Array:
        """The reverse."""
        if len(self.origin) > _SMALL:
            return self.origin + white @ self.factor.T
        return affine(self.origin, self._columns[0], white)

    @cached_property
    def _columns(self) -> tuple[Rows, Rows]:
        return as_rows(self.factor.T), as_rows(self.inverse.T)

    @property
    def flies_in_blocks(self) -> bool:
        """Or else one at a time, by `fly`."""
        return self.bowls is None and len(self.planes.gram) * len(self.origin) > _SMALL**2

    @property
    def is_whole(self) -> bool:
        return self.planes.solid == len(self.planes.limits)

    def near(self, draws: Array) -> Frame:
        """Walls that none of these draws comes near are not bounced off: most are redundant."""
        normals, limits = self.planes[:2]
        heights = self.whiten(draws[:: max(1, len(draws) // 500)]) @ normals.T
        far = limits - heights.max(axis=0) > (0.3 if len(draws) >= 500 else 0.7) * heights.std(axis=0)
        order = np.argsort(far, kind="stable")
        return attrs.evolve(self, planes=_planes(normals[order], limits[order], int(np.sum(~far))))

    def scratch(self) -> tuple[Array, ...]:
        sizes = (
            len(self.origin),
            len(self.planes.limits),
            0 if self.bowls is None else len(self.bowls.centers),
        )
        return tuple(np.empty((3, size)) for size in sizes)

    @property
    def bounce_cost(self) -> float:
        count, dim = self.planes.solid, len(self.origin)
        reflection = 0.0 if len(self.planes.gram) else 0.2 * count * dim
        curved = 0 if self.bowls is None else 300 + self.bowls.matrix.size
        if self.flies_in_blocks:
            return 100 + 0.4 * count
        return 30 + 1.2 * count + 0.3 * dim + reflection + curved


def _planes(normals: Array, limits: Array, solid: int) -> Planes:
    """The Gram matrix makes a bounce O(walls), but is quadratic in their number."""
    fits = solid <= max(2000, 6 * normals.shape[1])
    return Planes(normals, limits, normals[:solid] @ normals[:solid].T if fits else np.empty((0, 0)), solid)


def frame(hull: Constraints, origin: Array, factor: Array) -> Frame:
    inverse: Any = np.linalg.inv(factor)
    rows, limits, _ = hull.halfspaces
    normals = dense(product(rows, factor))
    lengths = np.linalg.norm(normals, axis=1)
    normals = np.ascontiguousarray(normals / lengths[:, None])
    planes = _planes(normals, (limits - rows @ origin) / lengths, len(limits))
    bowls = None
    if hull.ellipsoids:
        matrix = np.ascontiguousarray(dense(product(hull.curved, factor)))
        bowls = Bowls(matrix, hull.walls.centers - hull.curved @ origin, hull.walls.parts)
    return Frame(hull, np.array(origin), factor, inverse, planes, bowls)


@attrs.frozen(eq=False)
class Bouncing(Batched):
    frame: Frame
    well: bool
    duration: float = 1.0
    cost: float = 0.0
    df: float = math.inf
    """In a well, those of a t."""
    settled: bool = False

    @property
    def together(self) -> int:  # type: ignore[override]
        return int(min(256, 1 + 2e8 / (self.cost + 1))) if self.frame.flies_in_blocks else 1

    @property
    def _usual_bounces(self) -> float:
        """The most that a flight should need on average."""
        return min(200 + 100 * len(self.frame.origin), max(20, 2e7 / self.frame.bounce_cost))

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        frame, out = self.frame, np.empty((steps, len(x)))
        limit = int(20 * self._usual_bounces)
        tails = (self.df, rng.standard_gamma((self.df + len(x)) / 2, steps)) if self.df < math.inf else None
        rest = self.well, self.duration, limit, new_stream(rng)
        with one_thread(len(x) > _SMALL or frame.flies_in_blocks):
            start = frame.whiten(x)[0]
            if frame.flies_in_blocks and tails is None:
                bounces, refused = fly_blocks(start, out, frame.planes, *rest)
            else:
                bounces, refused = fly(start, out, frame.planes, frame.bowls, *rest, frame.scratch(), tails)
            draws = frame.place(out)
        # This undoes the rounding of the change of units, and nothing more.
        np.clip(draws, frame.hull.lower, frame.hull.upper, out=draws)
        return draws, {"bounces": bounces, "refused": refused}

    def mixes_at_once(self, draws: Array) -> bool:
        """Whether more warm-up would be dear, and these draws of it show no need."""
        return self.cost > 5e4 and draws.shape[1] >= 100 and autocorrelation_time(draws) < draws.shape[1] / 12

    def timed(self, duration: float, x: Array) -> Self:
        """With flights of this duration, or shorter ones if trials from `x` bounce too often."""
        rng = pilot_generator()
        for _ in range(30):
            bounces = attrs.evolve(self, duration=duration).advance(x, 8, rng)[1]["bounces"] / 8
            if bounces <= self._usual_bounces:
                break
            duration *= 0.7 * self._usual_bounces / bounces
        count, dim = self.frame.planes.normals.shape
        bouncing = (bounces + 1) * self.frame.bounce_cost
        products = 0.1 if self.frame.flies_in_blocks else 0.2
        cost = bouncing + products * (count + dim / 2) * dim + 8 * (dim + count)
        return attrs.evolve(self, duration=duration, cost=cost)


def duration_in_well(width: float) -> float:
    """A quarter turn forgets the start. In a region of smaller sd, crossing it does."""
    return min(math.pi / 2, 3 * width)
