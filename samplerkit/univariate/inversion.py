"""Inversion of the distribution function, for any one-dimensional target."""

import attrs
import numpy as np
from numpy.random import Generator

from samplerkit.numerics.arguments import Array, Counts
from samplerkit.targets.base import Target, form_of
from samplerkit.univariate.base import BatchedSampler, overlap
from samplerkit.univariate.truncate.law import Law
from samplerkit.univariate.truncate.single import adapt


@attrs.frozen
class Inversion(BatchedSampler):
    """x = F^-1(u) for a uniform u, with F from quadrature of the log density, so no tail saturates.

    Devroye (1986), "Non-Uniform Random Variate Generation", chapter 2. The quadrature takes milliseconds
    and is done once for each call, so ask for many draws at once.
    """

    exact = True

    def draw_many(
        self,
        target: Target,
        lower: float,
        upper: float,
        size: int,
        rng: Generator,
        current: float | None = None,
    ) -> tuple[Array, Counts]:
        if (form := form_of(target)).truncation is not None:  # it has its tables already, and may be discrete
            return form.target.draw_between(lower, upper, size, rng)[:, 0], {}
        base = adapt(target)[0]
        lower, upper = overlap(lower, upper, base.support())
        if lower == upper:
            return np.full(size, lower), {}
        with np.errstate(all="ignore"):
            return Law(base, lower, upper).draw(lower, upper, size, rng), {}
