"""Time and memory at the usual size, and at ten times that."""

import time
import tracemalloc

import large
import numpy as np
from measure import row
from problems import exchangeable, orthant
from scipy import sparse

import samplerkit as sk


def dense(dim, method):
    target = sk.MultivariateNormal(0, exchangeable(dim, 0.5, 0.5))
    return sk.sample(target, orthant(dim), method=method, draws=1000, chains=1, rng=0).draws


def walls(count, method):
    normals = np.random.default_rng(0).normal(size=(count, 20))
    target = sk.Uniform(20) if method == "billiard" else sk.MultivariateNormal(0, np.eye(20))
    return sk.sample(target, sk.Polytope(normals, upper=10), method=method, draws=1000, chains=1, rng=0).draws


def banded(dim, method):
    precision = sparse.diags_array([-0.4, 1.0, -0.4], offsets=[-1, 0, 1], shape=(dim, dim))
    target = sk.MultivariateNormal(0, precision=precision)
    return sk.sample(
        target, orthant(dim), method=method, draws=20, thin=10, warmup=100, chains=1, rng=0
    ).draws


def factor(dim, method):
    return sk.sample(*large.factor(dim), method=method, draws=1000, chains=1, rng=0).draws


def lattice(dim, method):
    return sk.sample(
        *large.lattice(round(dim**0.5)), method=method, draws=20, thin=10, warmup=100, chains=1, rng=0
    ).draws


def birkhoff(dim, method):
    return sk.sample(*large.birkhoff(round(dim**0.5)), method=method, draws=1000, chains=1, rng=0).draws


def univariate(size, method):
    return sk.truncated_normal(0, 1, 1, 2, size, 0)


CASES = [
    *[
        ("dense orthant, dimension", dense, 100, method, "100 a draw, 1000 set-up")
        for method in ("gibbs", "tilting", "hmc")
    ],
    *[
        ("constraints in 20 dimensions", walls, 1000, method, "10 a move or bounce")
        for method in ("gibbs", "hmc", "billiard")
    ],
    ("banded precision, dimension", banded, 10**4, "gibbs", "10"),
    ("factor, dimension", factor, 1000, "auto", "100 a draw, 1000 set-up"),
    ("lattice, dimension", lattice, 10**5, "auto", "10"),
    ("birkhoff, dimension", birkhoff, 625, "auto", "10"),
    ("univariate draws", univariate, 10**7, "truncated_normal", "10"),
]


def measure(function, size, method):
    tracemalloc.start()
    began = time.perf_counter()
    output = function(size, method).nbytes
    took = time.perf_counter() - began
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return took, (peak - output) / 1e6


def main(settings):
    row("what grows", "method", "seconds", "time ratio", "ratio needed", "MB beyond the draws", header=True)
    for label, function, size, method, needed in CASES:
        function(size, method), function(min(3 * size, size + 200), method)  # both paths are compiled
        np.ones(12 * 10**7)  # a virtual machine is slow over memory that nothing has touched yet
        (time_1, memory_1), (time_10, memory_10) = (measure(function, n, method) for n in (size, 10 * size))
        sizes = f"{label}: {size:,} to {10 * size:,}"
        row(
            sizes,
            method,
            f"{time_1:.2g} to {time_10:.2g}",
            f"{time_10 / time_1:.0f}",
            needed,
            f"{memory_1:.1f} to {memory_10:.1f}",
        )
