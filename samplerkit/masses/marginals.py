"""One coordinate's distribution, from the masses of a normal's or t's slices or from draws; and moments of
draws."""

import math
from typing import Any

import numpy as np

from samplerkit.kernels.tilting.sampler import tilted
from samplerkit.masses.quasi import Moments, by_tilting
from samplerkit.masses.small_boxes import log_box_mass
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem, as_problem
from samplerkit.regions.box import Box
from samplerkit.results.result import Result
from samplerkit.targets.multivariate_t import MultivariateT
from samplerkit.targets.normal import Normal
from samplerkit.univariate.truncate import truncate


def box_mass(mean: Array, scale: Array, df: float, lower: Array, upper: Array, seed: int) -> float:
    """A log probability. The same seed gives the same points, so that it is smooth in the other arguments."""
    if not (lower < upper).all():
        return -math.inf
    if df == math.inf and (value := log_box_mass(mean, scale, lower, upper)) is not None:
        return value
    kernel = tilted(as_problem(MultivariateT(mean, scale, df), Box(lower, upper)))
    return by_tilting(kernel, np.random.default_rng(seed), 5e-4, 2e8)[0]


def by_slices(problem: Problem, i: int, draws: Array, seed: int) -> Any:
    """The density is the unrestricted marginal's times the probability of the rest given that coordinate.

    Where that takes quadrature of one or two coordinates it is worked out at every point. Otherwise its
    logarithm is a spline through points that cover the draws.
    """
    from scipy.interpolate import CubicSpline

    target, hull, others = problem.form.elliptical, problem.hull, np.arange(problem.dim) != i
    assert target is not None
    matrix, df, center = target.scale.matrix, target.df, target.mean[i]
    sd, slopes = math.sqrt(matrix[i, i]), matrix[others, i] / matrix[i, i]
    rest, lower, upper = (
        matrix[np.ix_(others, others)] - np.outer(slopes, matrix[i, others]),
        hull.lower[others],
        hull.upper[others],
    )
    low, high = hull.lower.item(i), hull.upper.item(i)

    def log_rest(x: float) -> float:
        stretch = 1.0 if df == math.inf else (df + ((x - center) / sd) ** 2) / (df + 1)
        return (
            box_mass(target.mean[others] + slopes * (x - center), stretch * rest, df + 1, lower, upper, seed)
            if others.any()
            else 0.0
        )

    def log_own(x: Array) -> Array:
        square = ((x - center) / sd) ** 2
        return -square / 2 if df == math.inf else -(df + 1) / 2 * np.log1p(square / df)

    middle, spread = np.median(draws), np.subtract(*np.quantile(draws, [0.84, 0.16])) / 2
    if df == math.inf and np.sum(np.isfinite(lower) | np.isfinite(upper)) <= 2:
        low, high = max(low, middle - 800 * spread), min(high, middle + 800 * spread)  # it is log-concave
        log_of_rest: Any = np.vectorize(log_rest, "d")
    else:
        reach = 8 if df == math.inf else 1000
        first, last = np.arcsinh(np.clip((np.array([low, high]) - middle) / spread, -reach, reach))
        nodes = np.clip(
            middle + spread * np.sinh(np.linspace(first, last, 21 if df == math.inf else 31)), low, high
        )
        spline = CubicSpline(nodes, list(map(log_rest, nodes)))

        def log_of_rest(x: Array) -> Array:
            """Beyond the nodes a normal's goes on straight, and a t's levels off."""
            near = np.clip(x, nodes[0], nodes[-1])
            return spline(near) + (spline(near, 1) * (x - near) if df == math.inf else 0.0)

    with np.errstate(all="ignore"):
        return truncate(truncate(lambda x: log_own(x) + log_of_rest(x), low, high))


def by_histogram(draws: Array, is_discrete: bool) -> Any:
    """With bins of equal counts, narrower in probability towards the ends, between the least and greatest
    draw. A gap three times as wide as the 40 spacings around it is left empty."""
    from scipy import stats

    if is_discrete:
        values, counts = np.unique(draws, return_counts=True)
        return truncate(stats.rv_discrete(values=(values, counts / counts.sum())))
    levels = (1 - np.cos(np.linspace(0, np.pi, int(2 * draws.size ** (1 / 3)) + 1))) / 2
    values = np.unique(draws)
    before, after, widths = values[20:-21], values[21:-20], values[41:] - values[:-41]
    is_gap = after - before > 0.75 * widths
    edges = np.unique([*np.quantile(draws, levels), *np.nextafter(before[is_gap], np.inf), *after[is_gap]])
    if len(edges) == 1:
        return truncate(Normal(edges[0], 0.0))
    return truncate(stats.rv_histogram(np.histogram(draws, edges), density=False))


def moments_of_draws(result: Result) -> Moments:
    """With errors from the spread of eight stretches of each chain."""
    draws = result.draws[:, : result.draws.shape[1] // 8 * 8]
    mean = draws.mean(axis=(0, 1))
    parts = (draws - mean).reshape(8 * len(draws), -1, len(mean))
    means, covs = parts.mean(axis=1), parts.mT @ parts / parts.shape[1]
    errors = (some.std(axis=0, ddof=1) / math.sqrt(len(parts)) for some in (means, covs))
    return Moments(mean, covs.mean(axis=0), *errors)
