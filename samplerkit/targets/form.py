"""What a target is, for the methods that can use more than its density."""

from functools import cached_property
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.covariance import Covariance, from_sds


class Elliptical(NamedTuple):
    """mean + scale.factor @ z / sqrt(w): z is standard normal, and w is chi-squared over df, or 1 if df is
    inf."""

    mean: Array
    scale: Covariance
    df: float


@final
@attrs.frozen(eq=False, slots=False, kw_only=True)
class Form:
    """What `Target.standard_form` returns. Get one from a built-in target. Each field is None, or False, for
    a target that is not of its kind."""

    target: Any = None
    """The built-in with this distribution, which methods use in the place of the one that gave the form."""

    flat: bool = False
    """Whether the density is constant."""

    alpha: Array | None = None
    """The density is the product of x^(alpha - 1), on the simplex."""

    family: str | None = None
    """The coordinates are independent, and each is "normal", "gamma" or "beta"."""

    parameters: tuple[Any, ...] = ()
    """That family's two, each a number or a vector."""

    truncation: Any = None
    """For a result of `truncate`: what it was cut from."""

    stack: Elliptical | None = None
    """Independent rows, each a normal or t. The mean has the stack's shape."""
    _elliptical: Elliptical | None = None

    @cached_property
    def elliptical(self) -> Elliptical | None:
        """A normal or t in matrix form."""
        if self.family != "normal":
            return self._elliptical
        mean, sd = (np.broadcast_to(value, self.target.dim) for value in self.parameters)
        return Elliptical(mean, from_sds(np.where(sd > 0, sd, 1.0)), np.inf)  # the support pins the others

    @property
    def normal(self) -> Elliptical | None:
        """The same, for a normal alone."""
        return self.elliptical if self.elliptical and self.elliptical.df == np.inf else None

    @property
    def end_shapes(self) -> dict[float, Any]:
        """For each end of the support within t of which a coordinate has mass of about t^shape, that
        shape."""
        if self.alpha is not None:
            return {0.0: self.alpha}
        ends = {"gamma": [0.0], "beta": [0.0, 1.0]}.get(self.family or "", [])
        return dict(zip(ends, self.parameters, strict=False))


UNKNOWN = Form()
