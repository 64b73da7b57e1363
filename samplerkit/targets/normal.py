"""The normal distribution in one dimension, or several independent ones."""

import math
from typing import Any, final

import attrs
import numpy as np

from samplerkit.draws.normal import NORMAL
from samplerkit.numerics.arguments import Array, require
from samplerkit.numerics.labels import by_label
from samplerkit.targets.independent import Independent, parameter
from samplerkit.targets.split import Split


@final
@by_label(mean="x", sd="x")
@attrs.frozen(eq=False, slots=False)
class Normal(Independent):
    """The normal distribution. Array parameters give independent coordinates. An sd of 0 is a point."""

    mean: Any = parameter(positive=False, default=0.0)
    sd: Any = parameter(positive=False, default=1.0)

    _family = NORMAL

    @sd.validator
    def _check(self, _: object, sd: Any) -> None:
        if not (isinstance(sd, float) and sd > 0):
            require("sd", np.asarray(sd), sd >= 0, "must be positive or 0")

    @property
    def _has_points(self) -> bool:
        return not (self.sd if isinstance(self.sd, float) else self.sd.all())

    def _log_densities(self, x: Array) -> Array:
        logs = -0.5 * ((x - self.mean) / self.sd) ** 2 - np.log(self.sd) - 0.5 * math.log(2 * math.pi)
        return np.where(self.sd > 0, logs, np.log(1.0 * (x == self.mean))) if self._has_points else logs

    def support(self) -> tuple[Any, Any]:
        if not self._has_points:
            return -math.inf, math.inf
        mean, sd = self._parameters
        reach = np.where(sd > 0, np.inf, 0.0)
        return mean - reach, mean + reach

    def split(self, lower: float, upper: float) -> Split | None:
        """Damien and Walker (2001): pi is flat on a finite interval, and else the density's square root."""
        if self.dim != 1 or not self.sd:
            return None
        finite = math.isfinite(upper - lower)
        sd = self.sd if finite else self.sd * math.sqrt(2)

        def level_set(log_level: float) -> tuple[float, float]:
            reach = sd * math.sqrt(-2 * log_level)
            return self.mean - reach, self.mean + reach

        base = None if finite else Normal(self.mean, sd)
        return Split(lambda x: -0.5 * ((x - self.mean) / sd) ** 2, level_set, self.mean, base)
