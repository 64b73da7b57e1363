"""The gamma distribution."""

import math
from typing import Any, final

import attrs
import numpy as np
from scipy import special

from samplerkit.draws.gamma import GAMMA
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.labels import by_label
from samplerkit.numerics.stirling import is_large, log_gamma_term
from samplerkit.targets.independent import Independent, parameter
from samplerkit.targets.split import Split


@final
@by_label(shape="x", rate="x")
@attrs.frozen(eq=False, slots=False)
class Gamma(Independent):
    """Density proportional to x^(shape - 1) exp(-rate x). Array parameters give independent coordinates."""

    shape: Any = parameter(positive=True)
    rate: Any = parameter(positive=True, default=1.0)

    _family = GAMMA

    def _log_densities(self, x: Array) -> Array:
        constant = self.shape * np.log(self.rate) - special.gammaln(self.shape)
        inside = special.xlogy(self.shape - 1, x) - self.rate * x + constant
        if is_large(self.shape):
            exact = log_gamma_term(self.shape, self.rate * x / self.shape) - np.log(x)
            inside = np.where(np.isnan(exact), inside, exact)
        return np.where((x < 0) | (x == np.inf), -np.inf, inside)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def split(self, lower: float, upper: float) -> Split | None:
        """Damien and Walker (2001): l and pi each take half of the rate."""
        if self.dim != 1:
            return None
        half = self.rate / 2
        return Split(lambda x: -half * x, lambda level: (0.0, -level / half), 0.0, Gamma(self.shape, half))
