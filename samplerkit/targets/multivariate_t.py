"""The multivariate Student's t distribution."""

from typing import Any, final

from samplerkit.numerics.arguments import as_number
from samplerkit.numerics.covariance import from_matrices
from samplerkit.numerics.labels import by_label
from samplerkit.targets.elliptical import EllipticalTarget, as_mean


@final
@by_label(mean="x", scale="xx")
class MultivariateT(EllipticalTarget):
    """`scale` is the scale matrix: for df > 2 the covariance is scale * df / (df - 2).

    A matrix of means makes a stack, as for `MultivariateNormal`.
    """

    def __init__(self, mean: Any, scale: Any, df: float) -> None:
        covariance = from_matrices("scale", scale)
        df = as_number("df", df, finite=False, positive=True)
        super().__init__(as_mean(mean, "scale", covariance), covariance, df)
