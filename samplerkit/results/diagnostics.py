"""Summaries of draws, with ESS, MCSE and R-hat from ArviZ (Vehtari and others 2021)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.results.record import Record
from samplerkit.results.table import Table

_ENOUGH_TIMES = 50
"""An ensemble run shorter than this many autocorrelation times understates that time."""


def _columns(draws: Array) -> Iterator[tuple[Array, float, float]]:
    """Each coordinate as (values - origin) / span, with origin and span. ArviZ ignores a small range."""
    for i in range(draws.shape[-1]):
        values = np.array(draws[:, :, i])
        origin, span = float(np.median(values[:, :100])), float(np.ptp(values))
        yield (values - origin) / (span or 1), origin, span


def effective_size(values: Array, record: Record, method: str = "bulk") -> float:
    """For one quantity, (chains, draws). NaN if it is constant or the run is too short to tell."""
    if values.shape[1] < 4 or not np.ptp(values):
        return np.nan
    if record.ensemble:  # walkers are not independent chains
        from emcee.autocorr import integrated_time

        moving = values[np.ptp(values, axis=1) > 0]
        if method == "tail" or not len(moving):
            return np.nan
        return moving.size / max(integrated_time(moving.T[:, :, None], tol=0).item(), 1.0)
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return float(array_stats.ess(values, method=method, prob=(0.05, 0.95) if method == "tail" else None))


def smallest_ess(draws: Array, record: Record) -> float:
    """Over the coordinates that vary; 0 if none can be judged. Exact draws all count."""
    if record.exact:
        return draws.shape[0] * draws.shape[1]
    sizes = [effective_size(values, record) for values, _, span in _columns(draws) if span]
    return float(np.nan_to_num(sizes).min()) if sizes else 0.0


def _r_hat(values: Array, record: Record) -> float:
    from arviz_stats.base import array_stats

    if record.ensemble or values.shape[1] < 8 or not np.ptp(values):
        return np.nan
    if len(values) == 1:  # ArviZ wants two chains
        values = values[:, values.size % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        return float(array_stats.rhat(values))


def summarize(draws: Array, record: Record) -> Table:
    rows = []
    for i, (values, origin, span) in enumerate(_columns(draws)):
        sd = span * values.std(ddof=1) if values.size > 1 else np.nan
        mcse = sd / np.sqrt(effective_size(values, record, "mean")) if span else 0.0
        quantiles = np.quantile(draws[:, :, i], [0.05, 0.5, 0.95])
        sizes = effective_size(values, record), effective_size(values, record, "tail")
        rows.append([origin + span * values.mean(), sd, *quantiles, mcse, *sizes, _r_hat(values, record)])
    names = ["mean", "sd", "q5", "q50", "q95", "mcse", "ess_bulk", "ess_tail", "r_hat"]
    return Table(record.names, dict(zip(names, np.array(rows).T, strict=True)))


def doubts(summary: Table, record: Record, shape: tuple[int, ...], moving: Any) -> str | None:
    """Why a run cannot be trusted yet, if so. `moving` marks the coordinates known not to be fixed."""
    if record.exact:
        return None
    ess = np.fmin(summary["ess_bulk"], summary["ess_tail"])
    if np.isnan(ess).all():
        return "the run is too short to judge" if shape[1] < 4 else "the chains have not moved"
    least, worst = int(np.nanargmin(ess)), int(np.nan_to_num(summary["r_hat"]).argmax())
    found = [f"{record.names[i]} has not moved" for i in np.flatnonzero(moving & (summary["sd"] == 0))[:1]]
    if summary["r_hat"][worst] > 1.01:
        found.append(
            f"R-hat is {summary['r_hat'][worst]:.3f} for {record.names[worst]} (should be at most 1.01)"
        )
    if record.ensemble and (times := ess[least] / shape[0]) < _ENOUGH_TIMES:
        found.append(
            f"the run is only {times:.0f} autocorrelation times long "
            f"(should be {_ENOUGH_TIMES}), so ESS is overstated"
        )
    if ess[least] < 400:
        found.append(f"ESS is {ess[least]:.0f} for {record.names[least]} (should be at least 400)")
    return "; ".join(found) or None
