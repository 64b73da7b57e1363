"""Summaries of draws, and the reasons not to trust a run."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.results.convergence import ess, halves, normal_scores, r_hat
from samplerkit.results.names import variables
from samplerkit.results.record import Record
from samplerkit.results.table import Table

_COLUMNS = ("mean", "sd", "q5", "q50", "q95", "mcse", "ess_bulk", "ess_tail", "r_hat")

ENOUGH_TIMES = 50
"""An ensemble run shorter than this many autocorrelation times understates that time."""

_JUDGED = 100
"""The fewest draws a chain from which it can be called stuck."""


class Doubt(NamedTuple):
    text: str
    stuck: bool
    """Whether more draws are unlikely to help."""


def _batches(draws: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Some coordinates at a time, as (coordinate, chain, draw): the values; the same from 0 to 1, so that no
    square overflows or cancels; and their ranges."""
    width = max(1, 2**17 // (draws.shape[0] * draws.shape[1]))
    for first in range(0, draws.shape[2], width):
        values = np.ascontiguousarray(np.moveaxis(draws[:, :, first : first + width], 2, 0))
        least, spans = values.min(axis=(1, 2), keepdims=True), np.ptp(values, axis=(1, 2))
        yield values, (values - least) / np.where(spans > 0, spans, 1)[:, None, None], spans


def effective_sizes(values: Array, ensemble: bool) -> Array:
    """Of the mean of each quantity, (quantity, chain, draw). NaN if it is constant or the run too short to
    tell."""
    sizes = np.full(len(values), np.nan)
    judged = (np.ptp(values, axis=(1, 2)) > 0) & (values.shape[2] >= 4)
    if ensemble:  # walkers are not independent chains
        from emcee.autocorr import integrated_time

        for k in np.flatnonzero(judged):
            if len(moving := values[k, np.ptp(values[k], axis=1) > 0]):
                sizes[k] = moving.size / max(integrated_time(moving.T[:, :, None], tol=0).item(), 1.0)
    elif judged.any():
        sizes[judged] = ess(halves(values[judged]))
    return sizes


def _mixing(values: Array, scaled: Array, ensemble: bool) -> tuple[Array, Array]:
    """Bulk ESS and R-hat, which for an ensemble compares its walkers."""
    unknown, varying = np.full(len(values), np.nan), np.ptp(values, axis=(1, 2)) > 0
    if values.shape[2] < 4:
        return unknown, unknown
    scores = normal_scores(split := halves(values))
    sizes = effective_sizes(scaled, True) if ensemble else np.where(varying, ess(scores), np.nan)
    if values.shape[2] < 8:
        return sizes, unknown
    if values.shape[1] == 1:  # its halves stand for two chains
        split = halves(values[:, 0, values.shape[2] % 2 :].reshape(len(values), 2, -1))
        scores = normal_scores(split)
    return sizes, np.where(varying, r_hat(split, scores), np.nan)


@np.errstate(all="ignore")
def smallest_ess(draws: Array, record: Record) -> float:
    """Over the coordinates that vary; 0 if none can be judged. Exact draws all count."""
    if record.exact:
        return draws.shape[0] * draws.shape[1]
    sizes = np.concatenate(
        [_mixing(values, scaled, record.ensemble)[0][spans > 0] for values, scaled, spans in _batches(draws)]
    )
    return float(np.nan_to_num(sizes).min()) if len(sizes) else 0.0


@np.errstate(all="ignore")
def summarize(draws: Array, record: Record) -> tuple[Table, Doubt | None]:
    """The summary, and why the run cannot be trusted yet, if so."""
    parts, ensemble = [], record.ensemble
    for values, scaled, spans in _batches(draws):
        flat = values.reshape(len(values), -1)
        quantiles = np.quantile(np.sort(flat), [0.05, 0.5, 0.95], axis=1)
        bulk, r_hats = _mixing(values, scaled, ensemble)
        middle = quantiles[1] + (flat - quantiles[1][:, None]).mean(axis=1)
        sds = spans * scaled.std(axis=(1, 2), ddof=1) if flat.shape[1] > 1 else np.full(len(flat), np.nan)
        errors = np.where(spans > 0, sds / np.sqrt(bulk if ensemble else effective_sizes(scaled, False)), 0)
        tail = np.full(len(flat), np.nan)
        if not ensemble and values.shape[2] >= 4:
            below = (ess(halves(1.0 * (values <= q[:, None, None]))) for q in quantiles[::2])
            tail = np.where(spans > 0, np.minimum(*below), np.nan)
        parts.append([middle, sds, *quantiles, errors, bulk, tail, r_hats])
    columns = dict(zip(_COLUMNS, np.concatenate(parts, axis=1), strict=True))
    sizes, limit = np.fmin(columns["ess_bulk"], columns["ess_tail"]), 1.05 if ensemble else 1.01
    doubt = _doubt(draws, record, record.names, sizes, columns["r_hat"], (limit, 400, ENOUGH_TIMES, 0))
    if ensemble:  # with dependent walkers it serves as an alarm, but is not the usual statistic
        columns["r_hat"] = np.full(len(sizes), np.nan)
    return Table(record.names, columns), doubt


@np.errstate(all="ignore")
def alarm(draws: Array, record: Record) -> Doubt | None:
    """The gross failures, for every run. Only the coordinates that a quick pass finds worst are diagnosed."""
    lanes, steps, _ = draws.shape
    if record.exact or steps < _JUDGED:
        return None
    suspects = _suspects(np.asarray(draws[:, :: max(1, steps // 256)]))
    kept = np.asarray(draws[:, :: max(1, steps // 10_000)][:, :, suspects])
    found = [_mixing(values, scaled, record.ensemble) for values, scaled, _ in _batches(kept)]
    sizes, r_hats = np.concatenate(found, axis=1) if found else np.empty((2, 0))
    ordinary = steps >= 250 and lanes * steps >= 1000  # whoever asks for fewer does not expect precision
    limits = (1.05, 100, 0, 0.002) if ordinary else (2.0 if record.ensemble else 1.4, 0, 0, 0.02)
    return _doubt(draws, record, [record.names[i] for i in suspects], sizes, r_hats, limits)


def _suspects(draws: Array) -> NDArray[np.intp]:
    """A few coordinates whose quarter-chains differ most in being above the median, or far from it."""
    lanes, steps, dim = draws.shape
    draws, shares = draws[:, : steps - steps % 4], np.zeros(dim)
    for first in range(0, dim, width := 1 + 2**17 // (lanes * steps)):
        values = draws[:, :, first : first + width].reshape(4 * lanes, steps // 4, -1)
        some = np.sort(values[:, :: 1 + steps // 16].reshape(-1, values.shape[2]), axis=0)
        low, middle, high = some[np.arange(1, 4) * len(some) // 4]
        for marks in values > middle, (values < low) | (values > high):
            means = marks.mean(axis=1)
            between = np.nan_to_num(means.var(axis=0) / (means.mean(axis=0) * (1 - means.mean(axis=0))))
            shares[first : first + width] = np.maximum(shares[first : first + width], between)
    worst = np.argsort(-shares, kind="stable")[:8]
    return worst[shares[worst] > 0.03]  # an ESS of 100, or an R-hat of 1.05, gives several times this


def _doubt(
    draws: Array,
    record: Record,
    names: Sequence[str],
    sizes: Array,
    r_hats: Array,
    limits: tuple[float, int, int, float],
) -> Doubt | None:
    """`limits` are the largest R-hat, the least ESS, the fewest autocorrelation times for an ensemble, and
    the largest share of divergences."""
    if record.exact:
        return None
    lanes, steps, _ = draws.shape
    if steps < 4:
        return Doubt("the run is too short to judge", False)
    found = [cause for cause in (_frozen(draws, record), record.unreached) if cause]
    stuck = bool(found) and steps >= _JUDGED
    if (lost := record.stats.get("divergences", 0)) > limits[
        3
    ] * lanes * steps and "proposals" not in record.stats:
        found.append(f"{lost:,} trajectories diverged, so part of the distribution may be missed")
    if (r_hats > limits[0]).any():
        worst = int(np.nanargmax(r_hats))
        among, most = (" among the walkers", 1.05) if record.ensemble else ("", 1.01)
        found.append(f"R-hat{among} is {r_hats[worst]:.3f} for {names[worst]} (should be at most {most})")
        settled = sizes[worst] > 20 * lanes if record.ensemble else steps >= 2.5 * _JUDGED
        stuck |= bool(settled and r_hats[worst] > 1.2)
    if not np.isnan(sizes).all():
        least = int(np.nanargmin(sizes))
        if record.ensemble and (times := sizes[least] / lanes) < limits[2]:
            length = f"only {times:.0f} autocorrelation times long (should be {limits[2]})"
            found.append(f"the run is {length}, so ESS is overstated")
        if sizes[least] < limits[1]:
            found.append(f"ESS is {sizes[least]:.0f} for {names[least]} (should be at least 400)")
    return Doubt("; ".join(found), stuck) if found else None


def _frozen(draws: Array, record: Record) -> str | None:
    """A free coordinate that some chain never moved; for a Gibbs model, a block that none did."""
    lanes, steps, _ = draws.shape
    still = (draws[:, :: 1 + steps // 4] == draws[:, -1:]).all(axis=1)
    still[:, list(record.fixed or ())] = False
    for lane in np.flatnonzero(still.any(axis=1)):
        still[lane] &= draws[lane].min(axis=0) == draws[lane].max(axis=0)
    if record.fixed is None:
        blocks = variables(record.names).items() if still.any() else ()
        frozen = [name for name, (first, shape) in blocks if still[:, first : first + math.prod(shape)].all()]
        return f"{frozen[0]} has not moved" if frozen else None
    if (everywhere := still.all(axis=0)).any():
        return f"{record.names[everywhere.argmax()]} has not moved"
    if steps >= _JUDGED and still.any():
        lane, i = np.argwhere(still)[0]
        return (
            f"{record.names[i]} has not moved in {'walker' if record.ensemble else 'chain'} {lane} of {lanes}"
        )
    return None
