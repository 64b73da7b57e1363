"""The beta distribution."""

from typing import Any, final

import attrs
import numpy as np
from scipy import special

from samplerkit.draws.beta import BETA
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.labels import by_label
from samplerkit.numerics.stirling import is_large, log_gamma_term
from samplerkit.targets.independent import Independent, parameter
from samplerkit.targets.split import Split


@final
@by_label(a="x", b="x")
@attrs.frozen(eq=False, slots=False)
class Beta(Independent):
    """Density proportional to x^(a - 1) (1 - x)^(b - 1). Array parameters give independent coordinates."""

    a: Any = parameter(positive=True)
    b: Any = parameter(positive=True)

    _family = BETA

    def _log_densities(self, x: Array) -> Array:
        inside = (
            special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x) - special.betaln(self.a, self.b)
        )
        if is_large(total := self.a + self.b):
            first = log_gamma_term(self.a, x * total / self.a) - np.log(x)
            second = log_gamma_term(self.b, (1 - x) * total / self.b) - np.log1p(-x)
            exact = first + second - log_gamma_term(total, 1.0)
            inside = np.where(np.isnan(exact), inside, exact)
        return np.where((x < 0) | (x > 1), -np.inf, inside)

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def split(self, lower: float, upper: float) -> Split | None:
        """Damien and Walker (2001): l takes the larger shape, unless that would leave it unbounded."""
        if self.dim != 1:
            return None
        power = max(self.a, self.b) - 1
        if power <= 0:
            return Split(lambda x: 0.0, lambda level: (0.0, 1.0), 0.5, self)
        if self.a > self.b:
            return Split(
                lambda x: special.xlogy(power, x),
                lambda level: (np.exp(level / power), 1.0),
                1.0,
                Beta(1.0, self.b),
            )
        return Split(
            lambda x: special.xlog1py(power, -x),
            lambda level: (0.0, -np.expm1(level / power)),
            0.0,
            Beta(self.a, 1.0),
        )
