"""Users' own code: compiled against the same functions in Python, and a stranger's class against the
built-in."""

import math
from functools import partial

import numba
import numpy as np
from measure import Draws, row, speed
from problems import PROBLEMS, TRUTH, forwarding

import samplerkit as sk


def on_disc(x):
    return -(x[0] ** 2 - 1.8 * x[0] * x[1] + x[1] ** 2) / 0.38


def on_simplex(x):
    total = np.sum(x - 0.2)
    return -10 * (np.sum((x - 0.2) ** 2) - total**2 * 0.08 / (0.05 + 0.08 * len(x)))


def disc_below(x, i):
    return 0.5 - math.sqrt(1 - (x[1 - i] - 0.5) ** 2)


def disc_above(x, i):
    return 0.5 + math.sqrt(1 - (x[1 - i] - 0.5) ** 2)


def zero(x, i):
    return 0.0


def room(x, i):
    return 1 - (x.sum() - x[i])


def before(x, i):
    return x[i - 1] if i else 0.0


def after(x, i):
    """For x1 < x2 < x3 < x4, where x4 makes the sum 1."""
    rest = 1 - (x.sum() - x[i])
    return rest / 2 if i == 2 else min(x[i + 1], rest - x[2])


CASES = [
    ("disc", on_disc, None),
    ("disc", None, (disc_below, disc_above)),
    ("disc", on_disc, (disc_below, disc_above)),
    ("simplex-20", on_simplex, None),
    ("simplex-20", None, (zero, room)),
    ("dirichlet-ordered", None, (before, after)),
]


def own(name, density, bounds, wrap):
    target, region = PROBLEMS[name]()
    dim = target.dim - (name == "dirichlet-ordered")
    return (
        sk.LogDensity(wrap(density), dim) if density else target,
        sk.SliceRegion(*map(wrap, bounds), dim) if bounds else region,
    )


def run(problem, method, size, seed):
    return Draws(sk.sample(*problem, method=method, draws=size, warmup=100, rng=seed).draws)


def main(settings):
    row("problem", "the user writes", "method", "Python", "numba.njit", "ratio", header=True)
    for name, density, bounds in CASES:
        written = " and ".join(["the density"] * bool(density) + ["the region"] * bool(bounds))
        for method in "gibbs", "auto":
            problems = [own(name, density, bounds, wrap) for wrap in (lambda function: function, numba.njit)]
            plain, fast = (
                speed(partial(run, problem, method), TRUTH[name], settings) for problem in problems
            )
            row(name, written, method, plain, fast, f"{fast.value / plain.raw:.0f}")
    print()
    row("problem", "built-in", "a class that forwards to it", "ratio", header=True)
    for name in "dirichlet-ordered", "orthant-100":
        target, region = PROBLEMS[name]()
        problems = (target, region), (forwarding(target, sk.Target), region)
        ours, theirs = (speed(partial(run, problem, "auto"), TRUTH[name], settings) for problem in problems)
        row(name, ours, theirs, f"{theirs.value / ours.value:.2f}")
