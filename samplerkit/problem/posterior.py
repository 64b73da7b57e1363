"""A prior times a likelihood."""

from collections.abc import Callable
from typing import Any, final

import numpy as np
from scipy import linalg

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_function
from samplerkit.numerics.duck_typing import require_dim
from samplerkit.numerics.labels import labels_of, points_for, set_shape, shape_of, with_labels
from samplerkit.problem.as_target import as_target
from samplerkit.targets.base import Target, flat_support, form_of, has_gradient, is_discrete, names_of
from samplerkit.targets.evaluation import Answers, answers, as_gradient, log_densities
from samplerkit.targets.log_density import LogDensity


@final
class Posterior(Target):
    """`prior` is any target, or a list or dict of one-dimensional distributions; a dict names the
    coordinates.

    `log_likelihood` and the other arguments are as for `LogDensity`, but it is never called outside the
    prior's support or the region. `gradient` is that of the log likelihood. Chains start from draws of the
    prior.
    """

    vectorized = True

    def __init__(
        self,
        prior: Any,
        log_likelihood: Callable[..., Any],
        args: Any = (),
        kwargs: Any = None,
        *,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
    ) -> None:
        self.prior = prior = as_target(prior, "prior")
        if is_discrete(prior):
            raise ArgumentError("prior must be continuous")
        self.log_likelihood, self.dim = as_function("log_likelihood", log_likelihood), require_dim(prior)
        self._likelihood = LogDensity(
            log_likelihood, self.dim, args, kwargs, gradient=gradient, vectorized=vectorized
        )
        self._standard, self._support = form_of(prior).target or prior, flat_support(prior)
        self._prior_gradient = None if gradient is None else _gradient_of(self._standard)
        self.has_gradient, self.coordinate_names = gradient is not None, names_of(prior)
        with_labels(self, labels_of(prior))
        set_shape(self, shape_of(prior))

    def __repr__(self) -> str:
        return f"Posterior(dim={self.dim})"

    def log_density_and_blobs(self, points: Array) -> Answers:
        values = log_densities(self._standard, points)
        lower, upper = self.support()
        possible = np.flatnonzero((values > -np.inf) & ((lower <= points) & (points <= upper)).all(axis=1))
        found, total = answers(self._likelihood, points[possible]), np.full(len(points), -np.inf)
        total[possible] = np.where(found.values == -np.inf, 0, values[possible]) + found.values
        if found.blobs is None:
            return Answers(total)
        blobs = dict(zip(possible.tolist(), found.blobs, strict=True))
        return Answers(total, [blobs.get(n, ()) for n in range(len(points))])

    def log_density(self, x: Array) -> Any:
        points = points_for(self, x)
        return self.log_density_and_blobs(points.reshape(-1, self.dim)).values.reshape(points.shape[:-1])[()]

    def gradient(self, x: Array) -> Array | None:
        if self._prior_gradient is None:
            return None
        return self._prior_gradient(x) + as_gradient(self._likelihood.gradient(x.copy()), self.dim)

    def support(self) -> tuple[Any, Any]:
        return self._support

    def equalities(self) -> tuple[Array, Array] | None:
        return self.prior.equalities()

    def draw_starts(self, size: int, rng: np.random.Generator) -> Array | None:
        return None if form_of(self._standard).flat else self._standard.draw(size, rng)


def _gradient_of(prior: Target) -> Callable[[Array], Any]:
    """Its own; or else by differences, which for a prior cost little."""
    if has_gradient(prior):
        return lambda x: as_gradient(prior.gradient(x.copy()), prior.dim)
    lower, upper = flat_support(prior)
    plane = prior.equalities()
    directions = np.eye(prior.dim) if plane is None else linalg.null_space(np.atleast_2d(plane[0])).T
    drawn = None if form_of(prior).flat else prior.draw(64, np.random.default_rng(0))
    scales = np.ones(prior.dim) if drawn is None else np.subtract(*np.quantile(drawn, [0.75, 0.25], axis=0))

    def by_differences(x: Array) -> Array:
        room = np.minimum(np.minimum(x - lower, upper - x), scales)
        with np.errstate(all="ignore"):
            steps = 1e-4 * np.where(directions != 0, room / abs(directions), np.inf).min(axis=1)
            moves = steps[:, None] * directions
            ahead, behind = log_densities(prior, np.concatenate([x + moves, x - moves])).reshape(2, -1)
            return np.nan_to_num((ahead - behind) / (2 * steps), posinf=0, neginf=0) @ directions

    return by_differences
