"""`auto` against release 1.0.0's best named method, on large problems and in long runs; and the first run."""

import importlib.util
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial

import large
import numpy as np
from arviz_stats.base import array_stats
from measure import effective_sizes, row, short, side_by_side
from problems import PROBLEMS, TRUTH
from section_release import ROOT, released, under

import samplerkit as sk


@cache
def arrays():
    return large.network("iJO1366")[1:]


def network():
    matrix, lower, upper = arrays()
    return sk.Uniform(len(lower)), sk.Polytope(matrix, 0, 0) & sk.Box(lower, upper)


def stein(draws, target):
    """In an orthant, x[i] times the slope of -log density in x[i] has mean 1."""
    precision = target.standard_form().normal.scale.precision
    return np.array([chain * (precision @ chain.T).T for chain in draws]) - 1


CASES = {  # the problem, a smaller one that compiles the same, the release's best method, and what has mean 0
    "factor-1600": (partial(large.factor, 1600), partial(large.factor, 250), "tilting", stein),
    "field-1600": (partial(large.field, 40), partial(large.field, 16), "tilting", lambda x, _: x),
    "random-400": (*[partial(large.random_correlation, 400)] * 2, "hmc", stein),
    "lattice-10000": (partial(large.lattice, 100), partial(large.lattice, 60), "gibbs", stein),
    "birkhoff-25": (*[partial(large.birkhoff, 25)] * 2, "billiard", lambda x, _: x - 1 / 25),
    "iJO1366": (network, network, "billiard", None),
    **{
        name: (PROBLEMS[name], PROBLEMS[name], method, lambda x, _, name=name: x - TRUTH[name]["mean"])
        for name, method in {
            "simplex-20": "latent",
            "orthant-100": "tilting",
            "ar1-100": "tilting",
            "box-50": "tilting",
        }.items()
    },
}


def work(name, method):
    warnings.simplefilter("ignore")
    make, small, _, centred = CASES[name]
    dim = small()[0].dim
    settings = {"draws": 5_000_000 // dim if name in PROBLEMS else 2000, "chains": 2, "method": method}
    sk.sample(*small(), **settings | {"draws": 20, "warmup": 20, "rng": 0})
    np.ones(40_000_000)  # memory that was never touched is slow at first, whoever asks for it
    took = np.inf
    for _ in range(8 if name in PROBLEMS else 1):  # those take a fraction of a second
        began = time.perf_counter()
        result = sk.sample(*(problem := make()), **settings, rng=1)
        took, draws = min(took, time.perf_counter() - began), result.draws
    varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 1e-7)
    columns = varying[np.unique(np.linspace(0, len(varying) - 1, 30).astype(int))]
    ess = draws[..., 0].size if result.exact else effective_sizes(draws[..., columns], False).min()
    r_hat, errors = array_stats.rhat(np.moveaxis(draws[:, :20_000, columns], -1, 0)).max(), np.nan
    if centred is not None and method == "auto":
        values = centred(draws, problem[0])[..., columns]
        errors = (
            abs(values.mean(axis=(0, 1)))
            / values.std(axis=(0, 1))
            * effective_sizes(values, False, "mean") ** 0.5
        ).max()
    print(json.dumps([ess / took, took, result.method, r_hat, errors]))


def shares():
    """The operations that the draws need, without set-up, against the same number in one large product."""
    row(
        "problem",
        "counted as",
        "share of the core's matrix-product rate",
        "that rate, billions a second",
        header=True,
    )
    square = np.ones((1500, 1500))
    for name in "factor-1600", "field-1600", "random-400":
        result = sk.sample(*CASES[name][0](), draws=500, chains=1, rng=0)
        kernel, x = sk.Composer(*CASES[name][0]()).build().kernel, result.draws[0, -1]
        run = partial(kernel.advance, x, 500, np.random.default_rng(0))
        (took, full), counts = side_by_side(run, lambda: square @ square.copy()), run()[1]
        if result.exact:
            work, how = 500 * len(x) ** 2, "d² an accepted draw"
        else:
            work, how = (
                8 * 500 * len(x) ** 2 + 12 * len(x) * counts["bounces"],
                "8 d² a flight, 12 d a bounce",
            )
        rate = 2 * 1500**3 / full
        row(name, how, f"{work / took / rate:.0%}", f"{rate / 1e9:.0f}")
    print()


def first_runs(tree, settings):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    jobs = {
        "the README's Python example": ["-c", example],
        "`samplerkit compare` on the disc": ["-m", "samplerkit", "compare", ROOT / "docs/examples/disc.toml"],
    }

    def cold(job, where):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(where)}
            subprocess.run(
                [sys.executable, *job], env=environment, cwd=folder, check=True, capture_output=True
            )

    row("with an empty cache", "seconds", "1.0.0", "ratio", header=True)
    for name, job in jobs.items():
        now, then = side_by_side(
            partial(cold, job, ROOT), partial(cold, job, tree), repeats=settings.repeats - 1
        )
        row(name, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}")


def main(settings):
    names = settings.problems or [*CASES, "shares", "first"]
    row(
        "problem",
        "auto takes",
        "seconds",
        "ESS/s",
        "R-hat",
        "errors off",
        "1.0.0's best",
        "its ESS/s",
        "its R-hat",
        "ratio",
        header=True,
    )
    with released() as tree:
        for name, (_, _, method, _) in CASES.items():
            if name in names and (name != "iJO1366" or importlib.util.find_spec("cobra")):
                runs = [
                    (under(ROOT, __file__, name, "auto"), under(tree, __file__, name, method))
                    for _ in range(settings.repeats)
                ]
                new, old = (max(side) for side in zip(*runs, strict=True))
                row(
                    name,
                    new[2],
                    f"{new[1]:.2g}",
                    short(new[0]),
                    f"{new[3]:.3f}",
                    f"{new[4]:.1f}",
                    method,
                    short(old[0]),
                    f"{old[3]:.3f}",
                    f"{new[0] / old[0]:.2f}",
                )
        print()
        if "shares" in names:
            shares()
        if "first" in names:
            first_runs(tree, settings)


if __name__ == "__main__":
    work(*sys.argv[1:])
