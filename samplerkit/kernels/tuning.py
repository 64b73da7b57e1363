"""What kernels use to fit themselves to a problem, in set-up and in warm-up."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from samplerkit.errors import SamplerkitError, is_users
from samplerkit.numerics.arguments import Array

T = TypeVar("T")


def pilot_generator() -> np.random.Generator:
    """Randomness for set-up. It is the same every time, so a kernel depends on its problem alone."""
    return np.random.default_rng(1995)


def refit(factor: Array, draws: Array) -> Array:
    """Move a guess at the covariance, factor @ factor.T, toward that of `draws` as far as they warrant.

    Noise alone spreads the eigenvalues over Marchenko and Pastur's range. A chain would move less along the
    directions that came out small, and they would come out smaller still; so only the excess is believed.
    """
    chains, steps, dim = draws.shape
    white = np.linalg.solve(factor, (draws - draws.mean(axis=(0, 1))).reshape(-1, dim).T)
    if steps < 10 or chains * steps < 2 * dim:
        return factor
    if not np.isfinite(covariance := white @ white.T / white.shape[1]).all():
        return factor
    variances, axes = np.linalg.eigh(covariance)
    jumps = (np.diff((axes.T @ white).reshape(dim, chains, steps)) ** 2).mean(axis=(1, 2))
    if not (variances[dim // 2] > 0 and jumps.all()):
        return factor
    time = max(1.0, np.median(4 * variances / jumps - 1))  # (1 + rho) / (1 - rho), for lag 1
    noise = np.sqrt(dim * time / (chains * steps))
    middle = variances[dim // 2] / max(1 - noise**2 / 3, 0.3)
    ratios = np.maximum(variances / middle, 1e-8)
    believed = np.clip(1, ratios / (1 + noise) ** 2, ratios / max(1 - 1.5 * noise, 1e-8) ** 2)
    return factor @ (axes * np.sqrt(middle * believed)) @ axes.T


class Exploration(NamedTuple):
    """A kernel of local moves, tuned; its last draws; and its calls of the user's functions in a step."""

    kernel: Any
    draws: Array
    calls: float
    name: str
    troubles: float = 0.0
    """The share of steps that failed."""


def _halves(draws: Array, columns: int) -> Array:
    """Each chain as two, for some evenly spaced coordinates that vary: (coordinate, chain, draw)."""
    chains, steps, dim = draws.shape
    chosen = np.unique(np.linspace(0, dim - 1, columns).astype(int))
    values = np.moveaxis(draws[:, steps % 2 :, chosen], -1, 0).reshape(len(chosen), 2 * chains, -1)
    spans = np.ptp(values, axis=(1, 2), keepdims=True)
    varying = spans.ravel() > 0
    return (values - values[:, :1, :1])[varying] / spans[varying]


def autocorrelation_time(draws: Array) -> float:
    """The longest over the coordinates and their squares, by Geyer's initial positive sequence."""
    values = _halves(draws, 12)
    if not len(values):
        return np.inf
    values = np.concatenate([values, abs(values - values.mean(axis=(1, 2), keepdims=True))[::3]])
    steps = values.shape[2]
    spectrum = np.fft.rfft(values - values.mean(axis=2, keepdims=True), 2 * steps)
    covariance = np.fft.irfft((abs(spectrum) ** 2).mean(axis=1))[:, : steps - steps % 2] / steps
    between = values.mean(axis=2).var(axis=1, ddof=1)[:, None]
    correlation = (covariance + between - covariance[:, :1] / steps) / (covariance[:, :1] + between + 1e-300)
    pairs = np.minimum.accumulate(correlation.reshape(len(values), -1, 2).sum(axis=2), axis=1)
    times = np.sort(2 * np.maximum(pairs, 0).sum(axis=1) - 1)
    return max(float(times[-3:].mean()), 1.0)  # the very largest is mostly noise


def attempted(function: Callable[..., T], *arguments: Any) -> T | None:
    """None if a fit's own linear algebra breaks down. That costs speed alone, since a fit only guides."""
    try:
        return function(*arguments)
    except ValueError as error:
        if isinstance(error, SamplerkitError) or is_users(error):
            raise
        return None
