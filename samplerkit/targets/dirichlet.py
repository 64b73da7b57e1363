"""The Dirichlet distribution."""

from typing import Any, final

import attrs
import numpy as np
from scipy import special

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_vector, checked
from samplerkit.numerics.labels import by_label, labels_of, leading, ordered_points, points_for
from samplerkit.numerics.rounding import DRIFT
from samplerkit.targets.base import Target
from samplerkit.targets.form import Form


@final
@by_label(alpha="x")
@attrs.frozen(eq=False, slots=False)
class Dirichlet(Target):
    """k positive components that sum to 1. The density is that of the first k - 1."""

    alpha: Any = checked(as_vector, positive=True)

    vectorized = True
    normalized = True

    def __attrs_post_init__(self) -> None:
        if len(self.alpha) < 2:
            raise ArgumentError(f"alpha must have at least 2 entries, but has {len(self.alpha)}")
        object.__setattr__(self, "dim", len(self.alpha))

    def log_density(self, x: Array) -> Any:
        if np.shape(x)[-1:] == (self.dim - 1,):
            x = np.asarray(ordered_points("x", x, leading(labels_of(self))))
            x = np.concatenate([x, 1 - np.sum(x, axis=-1, keepdims=True)], axis=-1)
        points = points_for(self, x)
        terms = special.xlogy(self.alpha - 1, points)
        zero = ((points < 0) | (terms == -np.inf)).any(axis=-1) | (abs(points.sum(axis=-1) - 1) > DRIFT)
        constant = special.gammaln(self.alpha.sum()) - special.gammaln(self.alpha).sum()
        return np.where(zero[..., None], -np.inf, terms).sum(axis=-1) + constant

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def equalities(self) -> tuple[Array, Array]:
        return np.ones((1, self.dim)), np.ones(1)

    def standard_form(self) -> Form:
        return Form(target=self, alpha=self.alpha)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self.alpha.min() >= 1:
            return rng.dirichlet(self.alpha, size)
        # Gamma(a) is Gamma(a + 1) U^(1/a). In logarithms, small components keep their digits.
        shape = (size, self.dim)
        logs = (
            np.log(rng.standard_gamma(self.alpha + 1, shape)) - rng.standard_exponential(shape) / self.alpha
        )
        return special.softmax(logs, axis=1) if size else logs
