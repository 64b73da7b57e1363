"""Balls and ellipsoids."""

from typing import Any, final

import attrs

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_number, as_vector, checked
from samplerkit.numerics.covariance import from_covariance
from samplerkit.numerics.labels import by_label
from samplerkit.numerics.matrices import as_matrix, identity
from samplerkit.regions.constraints import Constraints, Convex, constraints


@final
@by_label(center="x")
@attrs.frozen(eq=False, slots=False)
class Ball(Convex):
    """The points within `radius` of `center`."""

    center: Any = checked(as_vector)
    radius: float = checked(as_number, positive=True)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.center))

    def interior_point(self) -> Array:
        return self.center.copy()

    def _describe(self) -> Constraints:
        return constraints(
            self.dim, ellipsoids=[(identity(self.dim) / self.radius, self.center / self.radius)]
        )


@final
@by_label(center="x", shape="xx")
@attrs.frozen(eq=False, slots=False)
class Ellipsoid(Convex):
    """(x - center)' inverse(shape) (x - center) <= radius^2. `shape` plays the part of a covariance."""

    center: Any = checked(as_vector)
    shape: Any = checked(as_matrix)
    radius: float = checked(as_number, 1.0, positive=True)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.center))
        self.constraints()  # checks the shape

    def interior_point(self) -> Array:
        return self.center.copy()

    def _describe(self) -> Constraints:
        covariance = from_covariance("shape", self.shape)
        if covariance.dim != self.dim:
            raise ArgumentError(
                f"mismatched dimensions: center has length {self.dim} but shape has {covariance.dim} rows"
            )
        if covariance.rank < self.dim:
            raise ArgumentError("shape is not positive definite: it is singular")
        matrix = covariance.whitener / self.radius
        return constraints(self.dim, ellipsoids=[(matrix, matrix @ self.center)])
