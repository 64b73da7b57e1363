"""How fast a chain mixes, from a pilot too short for the diagnostics that a result reports."""

import numpy as np

from samplerkit.numerics.arguments import Array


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
