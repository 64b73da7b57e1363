"""What exact HMC and the billiard walk share: flights in coordinates w, where x = origin + factor @ w."""

import math
from typing import Self

import attrs
import numpy as np

from samplerkit.kernels.base import Batched
from samplerkit.kernels.bouncing.flight import Bowls, Planes, fly
from samplerkit.kernels.tuning import pilot_generator
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.matrices import Rows, affine, as_rows, dense, product
from samplerkit.numerics.stream import new_stream
from samplerkit.regions.constraints import Constraints


@attrs.frozen(eq=False)
class Frame:
    hull: Constraints
    origin: Array
    factor: Array
    columns: Rows
    inverse_columns: Rows
    planes: Planes
    bowls: Bowls | None

    def whiten(self, points: Array) -> Array:
        return affine(np.zeros(len(self.origin)), self.inverse_columns, np.atleast_2d(points - self.origin))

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
        return 30 + 1.2 * count + 0.3 * dim + reflection + curved


def frame(hull: Constraints, origin: Array, factor: Array, draws: Array | None = None) -> Frame:
    """With enough `draws`, walls that none of them comes near are not bounced off: most are redundant."""
    inverse = np.linalg.inv(factor)
    rows, limits, _ = hull.halfspaces
    normals = dense(product(rows, factor))
    lengths = np.linalg.norm(normals, axis=1)
    normals = np.ascontiguousarray(normals / lengths[:, None])
    limits, solid = (limits - rows @ origin) / lengths, len(limits)
    if draws is not None and len(draws) >= 500:
        heights = (draws[:: len(draws) // 500] - origin) @ inverse.T @ normals.T
        far = limits - heights.max(axis=0) > 0.3 * heights.std(axis=0)
        order, solid = np.argsort(far, kind="stable"), int(np.sum(~far))
        normals, limits = normals[order], limits[order]
    # The Gram matrix makes a bounce O(walls), but is quadratic in their number.
    gram = normals[:solid] @ normals[:solid].T if solid <= max(2000, 4 * hull.dim) else np.empty((0, 0))
    bowls = None
    if hull.ellipsoids:
        matrix = np.ascontiguousarray(dense(product(hull.curved, factor)))
        bowls = Bowls(matrix, hull.walls.centers - hull.curved @ origin, hull.walls.parts)
    planes = Planes(normals, limits, gram, solid)
    return Frame(hull, np.array(origin), factor, as_rows(factor.T), as_rows(inverse.T), planes, bowls)


@attrs.frozen(eq=False)
class Bouncing(Batched):
    frame: Frame
    well: bool
    duration: float = 1.0
    cost: float = 0.0
    df: float = math.inf
    """In a well, those of a t."""

    @property
    def _usual_bounces(self) -> float:
        """The most that a flight should need on average."""
        return min(200 + 100 * len(self.frame.origin), max(20, 2e7 / self.frame.bounce_cost))

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        frame, out = self.frame, np.empty((steps, len(x)))
        limit = int(20 * self._usual_bounces)
        start = frame.whiten(x)[0]
        tails = (self.df, rng.standard_gamma((self.df + len(x)) / 2, steps)) if self.df < math.inf else None
        rest = new_stream(rng), frame.scratch(), tails
        bounces, refused = fly(start, out, frame.planes, frame.bowls, self.well, self.duration, limit, *rest)
        draws = affine(frame.origin, frame.columns, out)
        # This undoes the rounding of the change of units, and nothing more.
        np.clip(draws, frame.hull.lower, frame.hull.upper, out=draws)
        return draws, {"bounces": bounces, "refused": refused}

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
        cost = bouncing + 0.2 * count * dim + 0.15 * dim * dim + 8 * (dim + count)
        return attrs.evolve(self, duration=duration, cost=cost)


def duration_in_well(width: float) -> float:
    """A quarter turn forgets the start. In a region of smaller sd, crossing it does."""
    return min(math.pi / 2, 3 * width)
