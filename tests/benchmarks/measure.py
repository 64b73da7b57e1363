"""Timing a sampler, after checking its draws."""

import multiprocessing
import os
import signal
import time
import warnings
from typing import NamedTuple

import emcee
import numpy as np
from arviz_stats.base import array_stats

MOST_NUMBERS = 4e7
TIME_LIMIT = 90


class Draws(NamedTuple):
    values: np.ndarray
    """(chains, draws, dim)"""
    seconds: float | None = None
    """If the sampler timed itself, as R does to leave out its start-up."""
    ensemble: bool = False


class Speed(NamedTuple):
    raw: float
    """ESS/s, whether or not the draws are right."""
    fault: str | None

    @property
    def value(self):
        return 0.0 if self.fault else self.raw

    def __str__(self):
        return (
            f"{self.fault} ({short(self.raw)})" if self.fault and self.raw else self.fault or short(self.raw)
        )


def short(number):
    for unit, size in (("M", 1e6), ("k", 1e3), ("", 1)):
        if number >= size or not unit:
            return f"{float(f'{number / size:.3g}'):g}{unit}"


def row(*cells, header=False):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))


def seconds(function, repeats=5):
    """The median time of a call, once it is compiled."""
    function()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def side_by_side(*functions, repeats=7):
    """The least time of each, taking turns so that a slow spell of the machine meets them all."""
    times = np.empty((repeats + 1, len(functions)))
    for turn, k in np.ndindex(times.shape):
        began = time.perf_counter()
        functions[k]()
        times[turn, k] = time.perf_counter() - began
    return times[1:].min(axis=0)


def effective_sizes(values, ensemble, method="bulk"):
    """For (chains, draws, columns). A long run that mixes well is judged from its first part."""
    if ensemble:
        moving = values[(np.ptp(values, axis=1) > 0).all(axis=1)][:200]
        times = emcee.autocorr.integrated_time(moving.swapaxes(0, 1), tol=0) if len(moving) else np.inf
        return values.shape[0] * values.shape[1] / times * np.ones(values.shape[2])
    part = values[:, :50_000]
    sizes = array_stats.ess(np.moveaxis(part, -1, 0), method=method)
    if sizes.min() < 2000 and part.shape != values.shape:
        return array_stats.ess(np.moveaxis(values, -1, 0), method=method)
    return sizes * values.shape[1] / part.shape[1]


def judge(draws, truth, columns=9):
    """The least bulk ESS over up to so many evenly spaced coordinates that vary, and the fault, if any."""
    varying = np.flatnonzero(np.array(truth["sd"]) > 1e-7)
    columns = varying[np.unique(np.linspace(0, len(varying) - 1, columns).astype(int))]
    z = (draws.values[..., columns] - np.array(truth["mean"])[columns]) / np.array(truth["sd"])[columns]
    if not np.isfinite(z).all():
        return 0.0, "wrong"
    ess = effective_sizes(z, draws.ensemble).min()
    if ess < (50 * len(z) if draws.ensemble else 100):
        return ess, "unconverged"
    for values, expected in ((z, 0), (z**2, 1)):
        error = values.var(axis=(0, 1)) * (
            1 / effective_sizes(values, draws.ensemble, "mean") + 1 / truth.get("reference_draws", 1e8)
        )
        if (abs(values.mean(axis=(0, 1)) - expected) > 5 * np.sqrt(error)).any():
            return ess, "wrong"
    return ess, None


def speed(sampler, truth, settings):
    """`sampler(size, seed)` sets up and runs. The first call, which compiles, is not timed."""

    def timed(size, seed):
        began = time.perf_counter()
        draws = sampler(size, seed)
        return draws, draws.seconds or time.perf_counter() - began

    def work():
        warnings.simplefilter("ignore")
        sampler(10, 0)
        size = 10
        draws, setup = timed(size, 0)
        elapsed, wanted = setup, max(settings.seconds, 2 * setup)
        while elapsed < 0.7 * wanted and draws.values.size < 0.7 * MOST_NUMBERS:
            size = (
                int(
                    size
                    * min((wanted - setup) / max(elapsed - setup, 1e-3), 8, MOST_NUMBERS / draws.values.size)
                )
                + 1
            )
            draws, elapsed = timed(size, 0)
        if judge(draws, truth)[1] == "unconverged" and elapsed < 4 * settings.seconds:  # a fair chance
            size = int(size * min(4, 3 * MOST_NUMBERS / draws.values.size))
        runs = []
        for seed in range(1, settings.repeats + 1):
            draws, elapsed = timed(size, seed)
            ess, fault = judge(draws, truth)
            runs.append(Speed(ess / elapsed, fault))
        return sorted(runs, key=lambda run: (run.value, run.raw))[len(runs) // 2]

    return limited(work, lambda fault: Speed(0.0, fault))


def limited(work, failed, limit=TIME_LIMIT):
    """`work()` in a child process, which is killed at the time limit."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def child():
        os.setpgid(0, 0)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers chatter
        try:
            sender.send(work())
        except NotImplementedError:
            sender.send(None)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else failed("timed out")
    except EOFError:
        return failed("failed")
    finally:
        if process.is_alive():
            os.killpg(process.pid, signal.SIGKILL)
        process.join()
