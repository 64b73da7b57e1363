"""ESS and R-hat (Vehtari and others 2021), for many quantities at once: arrays are (quantity, chain, draw).

They give ArviZ's values. ArviZ takes one quantity at a time, which is several times slower, and a second to
import.
"""

import numpy as np
from scipy import fft, special

from samplerkit.numerics.arguments import Array


def halves(values: Array) -> Array:
    """Each chain as two, so that a trend shows as a difference between chains."""
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, values.shape[2] - half :]], axis=1)


def normal_scores(values: Array) -> Array:
    """The normal quantile of each value's rank among all of its quantity. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    order, count = flat.argsort(axis=1), flat.shape[1]
    ranked, places = np.take_along_axis(flat, order, axis=1), np.arange(count)
    twice = 2 * places  # the rank from 0, doubled so that a mean of two is whole
    if (tied := ranked[:, 1:] == ranked[:, :-1]).any():
        first = np.maximum.accumulate(np.where(np.pad(tied, [(0, 0), (1, 0)]), 0, places), axis=1)
        last = np.where(np.pad(tied, [(0, 0), (0, 1)]), count, places)
        twice = first + np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    scores, table = (
        np.empty(flat.shape),
        special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4)),
    )
    np.put_along_axis(scores, order, table[twice], axis=1)
    return scores.reshape(values.shape)


def ess(values: Array) -> Array:
    """By Geyer's initial monotone sequence. The chains are already halved."""
    count, chains, steps = values.shape
    means, length = values.mean(axis=2), fft.next_fast_len(2 * steps, real=True)
    spectrum = fft.rfft(values - means[:, :, None], length)
    covariances = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :steps] / steps
    within = covariances[:, :1] * steps / (steps - 1)
    total = covariances[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlations = 1 - (within - covariances) / total
    correlations[:, 0] = 1
    most, each = max((steps - 3) // 2, 0), np.arange(count)
    pairs = correlations[:, : 2 * most + 2].reshape(count, -1, 2).sum(axis=2)
    stop = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), most)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(most + 1) < stop[:, None])
    last = correlations[each, 2 * stop]
    time = 2 * kept.sum(axis=1) - 1 + np.where((last > 0) | (pairs[each, stop] >= 0), last, 0)
    return chains * steps / np.where(total[:, 0] > 0, np.maximum(time, 1 / np.log10(chains * steps)), 1)


def r_hat(values: Array, scores: Array) -> Array:
    """The larger of those for location and for spread. The chains are already halved, and `scores` are
    theirs."""
    found = []
    for z in scores, normal_scores(abs(values - np.median(values, axis=(1, 2), keepdims=True))):
        ratio = z.mean(axis=2).var(axis=1, ddof=1) / z.var(axis=2, ddof=1).mean(axis=1)
        found.append(np.sqrt(ratio + 1 - 1 / z.shape[2]))
    return np.fmax(*found)
