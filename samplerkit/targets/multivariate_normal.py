"""The multivariate normal distribution."""

from typing import Any, final

from samplerkit.errors import ArgumentError
from samplerkit.numerics.covariance import from_matrices
from samplerkit.numerics.labels import by_label
from samplerkit.targets.elliptical import EllipticalTarget, as_mean


@final
@by_label(mean="x", cov="xx", precision="xx")
class MultivariateNormal(EllipticalTarget):
    """Give `cov`, which may be singular, or `precision`, which may be a SciPy sparse matrix.

    A matrix of means makes a stack: independent rows, which share the matrix or have one each.
    """

    def __init__(self, mean: Any, cov: Any = None, *, precision: Any = None) -> None:
        if (cov is None) == (precision is None):
            raise ArgumentError("give exactly one of cov and precision")
        name = "precision" if cov is None else "cov"
        covariance = from_matrices(name, precision if cov is None else cov, cov is None)
        super().__init__(as_mean(mean, name, covariance), covariance)
