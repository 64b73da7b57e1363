"""The reference problems. Their true values, in data/, owe nothing to any sampler here."""

import contextlib
import json
from pathlib import Path

import numpy as np

import samplerkit as sk

DATA = Path(__file__).parent / "data"
TRUTH = json.loads((DATA / "multivariate.json").read_text())


def exchangeable(dim, own, shared):
    return own * np.eye(dim) + shared


def ar1(dim, correlation):
    return correlation ** abs(np.subtract.outer(np.arange(dim), np.arange(dim)))


def orthant(dim):
    return sk.Box(np.zeros(dim), np.inf)


PROBLEMS = {
    "disc": lambda: (sk.MultivariateNormal([0, 0], [[1, 0.9], [0.9, 1]]), sk.Ball([0.5, 0.5], 1)),
    "simplex-2": lambda: (sk.MultivariateNormal([0.2, 0.2], exchangeable(2, 0.05, 0.08)), sk.Simplex(2)),
    "dirichlet-ordered": lambda: (sk.Dirichlet([10, 15, 28, 10]), sk.Ordered(4)),
    "simplex-20": lambda: (sk.MultivariateNormal(0.2, exchangeable(20, 0.05, 0.08)), sk.Simplex(20)),
    "orthant-100": lambda: (sk.MultivariateNormal(0, exchangeable(100, 0.5, 0.5)), orthant(100)),
    "ar1-100": lambda: (sk.MultivariateNormal(0, ar1(100, 0.99)), orthant(100)),
    "box-50": lambda: (
        sk.MultivariateNormal(0, precision=exchangeable(50, 0.5, 0.5)),
        sk.Box(np.full(50, 0.5), 1),
    ),
    "ordered-50": lambda: (sk.MultivariateNormal(np.sin(np.linspace(0, 3, 50)), np.eye(50)), sk.Ordered(50)),
}


def by_rejection(propose, inside, size=20_000):
    """Independent draws by NumPy alone. `propose(rng, n)` and `inside(points)` are the test's own."""
    rng, kept = np.random.default_rng(2718), []
    while sum(map(len, kept)) < size:
        points = propose(rng, 200_000)
        kept.append(points[inside(points)])
    return np.concatenate(kept)


def in_python(region):
    """The same region, with nothing but `dim` and `slice_bounds`."""

    class Bare(sk.Region):
        dim = region.dim

        def slice_bounds(self, x, i):
            return region.slice_bounds(x, i)

    return Bare()


def bare(target):
    """The same target, with nothing but `dim` and `log_density`."""
    return sk.LogDensity(target.log_density, target.dim)


def forwarding(inner, base=object):
    """A stranger's object that passes on every public member of `inner`."""

    def member(name):
        if callable(getattr(inner, name)):
            return lambda self, *arguments, **keywords: getattr(inner, name)(*arguments, **keywords)
        return property(lambda self: getattr(inner, name))

    return type(
        "Stranger", (base,), {name: member(name) for name in dir(inner) if not name.startswith("_")}
    )()


def namesakes():
    """What a class that is older than an optional method may have under its name."""

    def unfinished(self):
        raise NotImplementedError

    values = [None, True, 2.5, "text", np.ones(2), [1, 2], (abs, [1.0]), sk.Uniform(2), sk.Box([0, 0], 1)]
    return [*values, *(lambda self, value=value: value for value in values), lambda self, x: x, unfinished]


@contextlib.contextmanager
def registered(methods=None, candidates=lambda problem: None):
    class Guest:
        @sk.hookimpl
        def samplerkit_methods(self):
            return methods

        @sk.hookimpl
        def samplerkit_candidates(self, problem):
            return candidates(problem)

    sk.registry.register(guest := Guest())
    try:
        yield
    finally:
        sk.registry.unregister(guest)


def two_modes(dim, width=1.0):
    """Normals of weights 0.8 and 0.2, 50 apart along the diagonal. The second has this sd."""

    def log_density(x):
        far = np.log(0.2 / width**dim) - ((x - 50 / dim**0.5) ** 2).sum(axis=-1) / (2 * width**2)
        return np.logaddexp(np.log(0.8) - (x**2).sum(axis=-1) / 2, far) - dim / 2 * np.log(2 * np.pi)

    return sk.LogDensity(log_density, dim, vectorized=True)
