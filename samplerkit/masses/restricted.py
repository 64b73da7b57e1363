"""`restrict`: a target on a region, with the methods of a frozen multivariate distribution."""

import math
from functools import cached_property
from typing import Any, final

import numpy as np

from samplerkit.composer.composer import chain_of
from samplerkit.composer.methods import build_method
from samplerkit.errors import ArgumentError, UnsupportedError, warn
from samplerkit.kernels.base import Kernel, together_of
from samplerkit.kernels.tilting.sampler import tilted
from samplerkit.masses.log_mass import LogMass, estimate, reported
from samplerkit.masses.marginals import box_mass, by_histogram, by_slices, moments_of_draws
from samplerkit.masses.quasi import Moments, moments_by_tilting
from samplerkit.numerics.arguments import Array, Seed, as_generator, as_points, as_shape, suggestion
from samplerkit.numerics.blas import one_thread
from samplerkit.numerics.matrices import dense
from samplerkit.numerics.memory import require_memory
from samplerkit.numerics.notices import setting_up
from samplerkit.problem.extent import closed_dim
from samplerkit.problem.problem import Problem, as_problem
from samplerkit.results.diagnostics import smallest_ess
from samplerkit.results.result import Result, judging_later, kernel_of, record_of, sound_alarm
from samplerkit.runs.blocks import generator
from samplerkit.runs.chain import Chain, as_seed
from samplerkit.targets.base import coordinates_of, is_discrete
from samplerkit.targets.normal import Normal
from samplerkit.targets.uniform import Uniform
from samplerkit.univariate.truncate import truncate

_MASS, _MOMENTS, _DRAWS, _SLICES = range(4)
"""Each has its own random stream, so that no answer depends on what was asked before."""


def restrict(target: Any, region: Any, *, rng: Seed = None) -> "Restricted":
    """`target` restricted to `region`: the multivariate counterpart of `truncate`.

    Each part of the set-up is done once, when it is first needed. `rng` seeds the estimates.
    """
    return Restricted(as_problem(target, region), as_seed(rng))


@final
class Restricted:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed, self.dim = problem, seed, problem.statement.target.dim
        self._marginals: dict[int, Any] = {}

    def __repr__(self) -> str:
        return f"restrict({self._problem.statement.target!r:.80}, {self._problem.statement.region!r:.80})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_marginals": {}}  # they hold closures, and the seed makes them again

    @property
    def exact(self) -> bool:
        """Whether `rvs` gives exact, independent draws, and not those of a thinned Markov chain."""
        return bool(self._chain.kernel.exact)

    @property
    def log_mass(self) -> float:
        """The `value` of `samplerkit.log_mass`."""
        return self._mass.value

    def logpdf(self, x: Any) -> Any:
        return self._mass.log_density(x)

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Any:
        """The probability that no coordinate exceeds that of x. It is a ratio of masses where quadrature or
        tilting gives them, and otherwise a share of the draws."""
        points = as_points(self._problem.statement.in_order("x", x), self.dim)
        shares = [self._below(point) for point in points.reshape(-1, self.dim)]
        return np.reshape(shares, points.shape[:-1])[()]

    def rvs(self, size: Any = None, rng: Seed = None) -> Array:
        """Of shape (*size, dim). The same seed gives the same draws."""
        shape = () if size is None else as_shape(size)
        count, rng = math.prod(shape), as_generator(rng)
        require_memory(8 * count * self.dim, f"draws of size {shape}", "Draw them in parts.")
        kernel, starts, thin = self._stepper
        out = np.empty((count, self.dim))
        length = max(together_of(kernel), 2**16 // self.dim) if kernel.exact else 16
        for first in range(0, count, length):
            steps = min(length, count - first) * thin
            x = starts[0 if kernel.exact else rng.integers(len(starts))]
            out[first : first + length] = kernel.advance(x, steps, rng)[0][thin - 1 :: thin]
        return out.reshape(*shape, self.dim)

    def mean(self) -> Array:
        self._require_moment(1)
        return self._moments.mean.copy()

    def cov(self) -> Array:
        self._require_moment(2)
        return self._moments.cov.copy()

    def standard_error(self, of: str = "mean") -> Any:
        """Of "log_mass", "mean" or "cov", in its shape. It is 0 for quadrature."""
        if of not in (known := ("log_mass", "mean", "cov")):
            raise ArgumentError(f"there is no standard error of {of!r}. {suggestion(of, known)}")
        if of == "log_mass":
            return self._mass.standard_error
        self._require_moment(known.index(of))
        return getattr(self._moments, f"{of}_error").copy()

    def marginal(self, i: int) -> Any:
        """The distribution of one coordinate, as `truncate` gives one."""
        if isinstance(i, bool) or not (isinstance(i, int | np.integer) and -self.dim <= i < self.dim):
            raise ArgumentError(f"i must be one of the {self.dim} coordinates, counted from 0, not {i!r:.80}")
        if (i := int(i) % self.dim) not in self._marginals:
            self._marginals[i] = self._lines[i] if self._lines else self._marginal(i)
        return self._marginals[i]

    @cached_property
    def _mass(self) -> LogMass:
        statement = self._problem.statement
        with setting_up():
            return reported(
                estimate(self._problem, generator(self._seed, _MASS)), statement.target, statement.region
            )

    @cached_property
    def _chain(self) -> Chain:
        with setting_up():
            return chain_of(self._problem, build_method(self._problem, "auto", {}))

    @cached_property
    def _run(self) -> Result:
        """Up to a million exact draws, or a chain that is run on towards 10,000 effective ones."""
        kernel, rng, most = self._chain.kernel, generator(self._seed, _DRAWS), max(5 * 10**6 // self.dim, 500)
        affordable = int(np.clip(2.5e8 / (kernel.cost or 2e4), 500, min(most, 250_000)))
        with judging_later():
            result = self._chain.run(affordable if kernel.exact else min(2000, most), rng=rng)
            size, done = smallest_ess(result.draws, record_of(result)), result.draws.shape[1]
            wanted = min(int(done * 1e4 / max(size, 1)), 4 * max(affordable, done), most)
            if wanted > done and not (kernel.exact or result.interrupted):
                result = result.extend(wanted - done)
        if result.interrupted:
            raise KeyboardInterrupt
        sound_alarm(result)
        return result

    @cached_property
    def _stepper(self) -> tuple[Kernel, Array, int]:
        """The kernel, points to start it from, and the steps that it takes to forget one."""
        if self.exact:
            return self._chain.kernel, self._problem.lift(self._problem.point)[None], 1
        draws = self._run.draws
        time = draws[..., 0].size / max(smallest_ess(draws, record_of(self._run)), 1)
        return kernel_of(self._run), draws.reshape(-1, self.dim), math.ceil(min(2 * time, 1000))

    @cached_property
    def _lines(self) -> list[Any]:
        """Each coordinate's distribution, if they are independent."""
        statement = self._problem.statement
        lines = [statement.standard] if self.dim == 1 else coordinates_of(statement.standard)
        if statement.form.flat and statement.hull.is_box:
            sides = zip(statement.hull.lower, statement.hull.upper, strict=True)
            lines = [Uniform(1) if lower < upper else Normal(lower, 0.0) for lower, upper in sides]
        if lines is None or statement.opaque or not (statement.hull.is_box or self.dim == 1):
            return []
        ends = (
            zip(statement.hull.lower, statement.hull.upper, strict=True)
            if statement.hull.is_box
            else [statement.hull.slice_bounds(np.zeros(1), 0)]
        )
        return [truncate(line, *pair) for line, pair in zip(lines, ends, strict=True)]

    @cached_property
    def _tail(self) -> float:
        """The order from which moments are known not to exist. Each dimension that the region closes adds one
        to a t's degrees of freedom in those left open."""
        problem, target = self._problem, self._problem.form.elliptical
        if target is None or target.df > 8 or problem.opaque or problem.bounded:
            return math.inf
        return target.df + closed_dim(problem.hull, problem.scales)

    def _require_moment(self, order: int) -> None:
        name = ("mean", "covariance")[order - 1]
        if self._tail <= order:
            raise UnsupportedError(
                f"the tail has {self._tail:g} degrees of freedom, so the {name} does not exist"
            )
        if self._tail <= 2 * order and not self._lines and self._tilted_moments is None:
            warn(f"in so heavy a tail the {name} of draws is usually too small, and so is its standard error")

    @cached_property
    def _moments(self) -> Moments:
        if self._lines:
            means, variances = np.transpose([line.stats() for line in self._lines])
            return Moments(means, np.diag(variances), np.zeros(self.dim), np.zeros((self.dim, self.dim)))
        return self._tilted_moments or moments_of_draws(self._run)

    @cached_property
    def _tilted_moments(self) -> Moments | None:
        if not 0 < (problem := self._problem).dim <= 500:
            return None
        try:
            with setting_up(), one_thread(problem.dim > 10):
                found = moments_by_tilting(tilted(problem), generator(self._seed, _MOMENTS), self._tail)
        except UnsupportedError:
            return None
        if (found.mean_error > 1e-3 * np.sqrt(found.cov.diagonal())).any():
            worst = (found.mean_error / np.sqrt(found.cov.diagonal())).max()
            warn(f"a mean's standard error is {worst:.1g} sd: the work allowed did not reach 0.001")
        if problem.embedding is None:
            return found
        basis = dense(problem.embedding.basis)  # the errors are bounds, since their correlations are not kept
        errors = abs(basis) @ found.mean_error, abs(basis) @ found.cov_error @ abs(basis).T
        return Moments(problem.lift(found.mean), basis @ found.cov @ basis.T, *errors)

    @property
    def _is_elliptical_box(self) -> bool:
        problem = self._problem
        return (
            bool(problem.form.elliptical)
            and problem.statement.hull.is_box
            and not problem.opaque
            and 0 < problem.dim <= 200
        )

    def _below(self, x: Array) -> float:
        statement = self._problem.statement
        if np.isnan(x).any() or (x < statement.hull.lower).any() or (x == -np.inf).any():
            return math.nan if np.isnan(x).any() else 0.0
        if self._lines:
            return math.prod(float(line.cdf(value)) for line, value in zip(self._lines, x, strict=True))
        if self._is_elliptical_box:
            try:
                return min(math.exp(self._log_mass_below(x) - self._log_mass_of_box), 1.0)
            except UnsupportedError:
                pass
        return float((self._run.draws <= x).all(axis=2).mean())

    def _log_mass_below(self, x: Array) -> float:
        """Given the coordinates that the box fixes."""
        problem, target = self._problem, self._problem.form.elliptical
        assert target is not None
        upper = np.minimum(problem.project(x), problem.hull.upper)
        return box_mass(target.mean, target.scale.matrix, target.df, problem.hull.lower, upper, self._seed)

    @cached_property
    def _log_mass_of_box(self) -> float:
        return self._log_mass_below(np.full(self.dim, np.inf))

    def _marginal(self, i: int) -> Any:
        problem = self._problem
        if problem.embedding is not None and problem.embedding.fixed[i]:
            return truncate(Normal(problem.embedding.offset[i], 0.0))
        if self._is_elliptical_box:
            try:
                own = int(np.flatnonzero(problem.project(np.arange(self.dim)) == i)[0])
                return by_slices(
                    problem, own, self.rvs(2000, generator(self._seed, _SLICES))[:, i], self._seed
                )
            except UnsupportedError:
                pass
        return by_histogram(self._run.draws[..., i], is_discrete(problem.statement.standard))
