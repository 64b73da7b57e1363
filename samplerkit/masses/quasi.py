"""Tilted proposals by inversion of scrambled Sobol points, for a mass and for moments.

Each replicate scrambles the same points afresh, by a hash that stands in for Owen's nested permutations.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from samplerkit.draws.normal_tails import log_normal_mass, log_normal_tail, normal_tail_point
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.tilting.batch import add_row
from samplerkit.kernels.tilting.saddle_point import Tangents, tangent_height
from samplerkit.kernels.tilting.sampler import Tilting
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.notices import stage

REPLICATES = 16


class Moments(NamedTuple):
    mean: Array
    cov: Array
    mean_error: Array
    cov_error: Array


def by_tilting(kernel: Tilting, rng: np.random.Generator, aim: float, patience: float) -> tuple[float, float]:
    """The log mass and its standard error. `patience` is the most work, in nanoseconds."""
    sums, squares, count, top = np.zeros(REPLICATES), 0.0, 0, -math.inf
    # Points that all miss a rare set of low weight agree with one another, so their spread is not enough.
    # Only a steep slope can hide one that is not far out in a tail.
    steepest = abs(kernel.strict).max()
    unseen = 0.0 if kernel.radial is None and not steepest else 0.3 if steepest < 2 else 1.0
    for logs, _, is_whole in _batches(kernel, rng):
        before, top = top, max(top, logs.max())
        weights, shrink, count = np.exp(logs - top), math.exp(before - top), count + logs.size
        sums, squares = shrink * sums + weights.sum(axis=1), shrink**2 * squares + np.vdot(weights, weights)
        effective, error = sums.sum() ** 2 / squares, sums.std(ddof=1) / sums.mean() / math.sqrt(REPLICATES)
        error = max(error, unseen / count)
        if is_whole and ((error < aim and effective > 1000) or 2 * count * _cost(kernel) > patience):
            break
    if not effective > 100:  # the estimate and its error would both hang on a few points
        raise UnsupportedError(f"its {count:,} weights are worth only {effective:.0f} points")
    value = kernel.log_bound + top + math.log(sums.sum() / count)
    return min(float(value), 0.0), max(float(error), 1e-15 * (len(kernel.strict) + abs(value)))


def moments_by_tilting(kernel: Tilting, rng: np.random.Generator, tail: float) -> Moments:
    """In the problem's free coordinates. It aims at standard errors of 3e-4 sd, and 5e-4 for the covariance.

    Moments exist below the order `tail`. Without a covariance, the mean distance from the centre stands for
    the sd.
    """
    order = 2 if tail > 2 else 1
    dim, count = len(kernel.strict), 0
    totals = np.zeros((REPLICATES, dim + 1, dim + 1))
    for logs, points, is_whole in _batches(kernel, rng, tail - order):
        if not count:
            top = logs.max()
            weights = np.broadcast_to(np.exp(logs - top)[:, None], points.shape)
            center = np.average(points, (0, 2), weights)
            spreads = np.average(abs(points - center[:, None]), (0, 2), weights)
        rows = np.concatenate([points - center[:, None], np.ones((REPLICATES, 1, logs.shape[1]))], axis=1)
        rows *= np.exp((logs - top) / 2)[:, None]
        totals, count = totals + rows @ rows.mT, count + logs.size
        if is_whole:
            each, pooled = _moments(totals), _moments(totals.sum(axis=0))
            errors = [some.std(axis=0, ddof=1) / math.sqrt(REPLICATES) for some in each]
            sds = np.sqrt(pooled[1].diagonal()) if order == 2 else spreads
            is_close = (errors[0] < 3e-4 * sds).all()
            is_close &= order == 1 or (errors[1] < 5e-4 * np.outer(sds, sds)).all()
            if is_close or 2 * count * _cost(kernel) > 1e10:
                break
    if not (errors[0] < 0.02 * sds).all():  # the weights hang on a few points, and a chain does better
        raise UnsupportedError("its weights are too uneven")
    return Moments(center + pooled[0], pooled[1], *errors)


def _moments(totals: Array) -> tuple[Array, Array]:
    shares = totals / totals[..., -1:, -1:]
    return shares[..., -1, :-1], shares[..., :-1, :-1] - shares[..., -1:, :-1] * shares[..., :-1, -1:]


def _cost(kernel: Tilting) -> float:
    return len(kernel.strict) * (30 + 0.05 * len(kernel.strict)) + 500 * (kernel.radial is not None)


def _batches(
    kernel: Tilting, rng: np.random.Generator, spare: float | None = None
) -> Iterator[tuple[Array, Any, bool]]:
    """Log weights less the log bound, (replicate, point); the points, (replicate, coordinate, point); and
    whether the points so far number a power of 2.

    The points come only with `spare`, the order of the tail less that of the highest moment wanted. A t's
    radius is then proposed with no more degrees of freedom than that, which bounds that moment's terms.
    """
    from scipy.stats import qmc

    tangents, radial, units, dim = kernel.tangents, kernel.radial, kernel.units, len(kernel.strict)
    has_radius, wants_points = radial is not None, spare is not None
    engine, done = qmc.Sobol(dim + has_radius, scramble=False, bits=32), 0
    seeds = rng.integers(2**32, size=(REPLICATES, dim + has_radius, 2), dtype=np.uint32)
    while True:
        count = min(max(done, 128), 2 ** max(int(math.log2(2**15 / dim)), 6))
        base, done = np.ascontiguousarray(engine.random(count).T * 2.0**32, np.uint32), done + count
        _scramble(base, seeds, values := np.empty((REPLICATES, *base.shape)))
        logs, radii = np.zeros((REPLICATES, count)), np.ones((REPLICATES, count))
        if radial is not None:
            df = min(radial.df, spare or math.inf)
            floor = 1e-8 if df == spare else 1e-100  # below it the terms have reached their limits
            radii = np.maximum(special.gammaincinv(df, values[:, 0]), floor) / radial.rate
            logs += (radial.df - df) * np.log(radii) - (radii - radial.touch) ** 2 / 2
            values = np.ascontiguousarray(values[:, 1:])
        _invert(
            values, radii, logs, kernel.strict, tangents, dim - (not wants_points), np.empty((dim + 2, count))
        )
        points = None
        if wants_points:
            points = np.empty_like(values)
            points[:, units.order] = units.means[:, None] + units.scales[:, None] * values / radii[:, None]
            points = points if kernel.back is None else kernel.back.T @ points
        stage(f"{done * REPLICATES:,} tilted points")
        yield logs, points, done & (done - 1) == 0


@inlined
def _swapped(x: np.uint32, width: np.uint32, mask: np.uint32) -> np.uint32:
    return np.uint32(((x >> width) & mask) | ((x & mask) << width))


@inlined
def _reversed(x: np.uint32) -> np.uint32:
    x = _swapped(x, np.uint32(1), np.uint32(0x55555555))
    x = _swapped(x, np.uint32(2), np.uint32(0x33333333))
    x = _swapped(x, np.uint32(4), np.uint32(0x0F0F0F0F))
    x = _swapped(x, np.uint32(8), np.uint32(0x00FF00FF))
    return np.uint32((x >> np.uint32(16)) | (x << np.uint32(16)))


@compiled
def _scramble(base: NDArray[np.uint32], seeds: NDArray[np.uint32], out: Array) -> None:
    """Each step is one to one, and lets a bit depend only on those before it. Adding a uniform seed makes
    each point uniform, at the middle of a cell of 2^-32."""
    for r in range(len(out)):
        for k in range(len(base)):
            shift, odd, row = seeds[r, k, 0], seeds[r, k, 1] | np.uint32(1), out[r, k]
            for n in range(len(row)):
                x = _reversed(base[k, n])
                x = np.uint32(np.uint32((x ^ np.uint32(x * np.uint32(0x3D20ADEA))) + shift) * odd)
                x = np.uint32(x ^ x * np.uint32(0x05526C56))
                row[n] = (_reversed(np.uint32(x ^ x * np.uint32(0x53A22864))) + 0.5) * 2.0**-32


@compiled
def _invert(
    values: Array, radii: Array, logs: Array, strict: Array, tangents: Tangents, drawn: int, z: Array
) -> None:
    """The first `drawn` rows of uniforms become y. Each is inverted from the tail that keeps its digits, in
    short loops whose turns can overlap. `z` has two rows to spare."""
    tails, signs = z[-1], z[-2]
    for r in range(len(values)):
        for k in range(len(strict)):
            centers, y = z[k], values[r, k]
            tilt, low, high = tangents.tilt[k], tangents.lower[k], tangents.upper[k]
            for n in range(len(y)):
                centers[n] = tilt
            for j in range(k):
                add_row(strict[k, j], z[j], centers)
            for n in range(len(y)):
                lower, upper = radii[r, n] * low - centers[n], radii[r, n] * high - centers[n]
                signs[n], near, far = (-1.0, -upper, -lower) if upper < -lower else (1.0, lower, upper)
                tails[n] = mass = log_normal_tail(near)
                y[n] = y[n] if signs[n] > 0 else 1 - y[n]
                if far < math.inf:
                    mass = log_normal_mass(near, far)
                    y[n] *= math.exp(mass - tails[n])
                logs[r, n] += mass - tangent_height(tangents, k, centers[n], radii[r, n])
            for n in range(len(y) * (k < drawn)):
                if tails[n] < -1:
                    tails[n] += math.log(1 - y[n])
                else:
                    beyond = math.exp(tails[n]) * (1 - y[n])
                    signs[n] = math.copysign(1.0, (0.5 - beyond) * signs[n])
                    tails[n] = math.log(max(min(beyond, 1 - beyond), 1e-300))
            for n in range(len(y) * (k < drawn)):
                value = centers[n] + signs[n] * normal_tail_point(tails[n])
                y[n] = min(max(value, radii[r, n] * low), radii[r, n] * high)  # the limits undo rounding only
                centers[n] = tilt + (y[n] - centers[n])
