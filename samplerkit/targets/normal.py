"""The normal distribution in one dimension, or several independent ones."""

import math
from typing import Any, final

import attrs
import numpy as np

from samplerkit.draws.normal import NORMAL
from samplerkit.numerics.arguments import Array
from samplerkit.targets.independent import Independent, parameter
from samplerkit.targets.split import Split


@final
@attrs.frozen(eq=False, slots=False)
class Normal(Independent):
    """The normal distribution. Vector parameters give independent coordinates."""

    mean: Any = parameter(positive=False, default=0.0)
    sd: Any = parameter(positive=True, default=1.0)

    _family = NORMAL

    def _log_densities(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - np.log(self.sd) - 0.5 * math.log(2 * math.pi)

    def split(self, lower: float, upper: float) -> Split | None:
        """Damien and Walker (2001): pi is flat on a finite interval, and else the density's square root."""
        if self.dim != 1:
            return None
        finite = math.isfinite(upper - lower)
        sd = self.sd if finite else self.sd * math.sqrt(2)

        def level_set(log_level: float) -> tuple[float, float]:
            reach = sd * math.sqrt(-2 * log_level)
            return self.mean - reach, self.mean + reach

        base = None if finite else Normal(self.mean, sd)
        return Split(lambda x: -0.5 * ((x - self.mean) / sd) ** 2, level_set, self.mean, base)
