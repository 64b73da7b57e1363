"""The conformance checks catch wrong samplers and kernels, and pass their right twins."""

import math

import attrs
import numpy as np
import pytest
from scipy import special, stats
from truth import assert_follows, assert_moments

import samplerkit as sk
from samplerkit.problem.problem import as_problem
from samplerkit.testing import check_kernel, check_sampler
from samplerkit.testing.quadrature import integrate_target
from samplerkit.testing.reference import reference_draws


def fails(match):
    return pytest.raises(AssertionError, match=match)


def for_normals(function, exact=True, **members):
    """A sampler from function(lower, upper, rng, current), all standardised."""

    def draw(self, target, lower, upper, rng, current=None):
        if not isinstance(target, sk.Normal):
            raise sk.UnsupportedError("it needs a normal")
        a, b, z = ((v - target.mean) / target.sd for v in (lower, upper, current or 0.0))
        return target.mean + target.sd * function(a, b, rng, z)

    return type("Sampler", (sk.UnivariateSampler,), {"draw": draw, "exact": exact, **members})()


def right(a, b, rng, z):
    return sk.truncated_normal(0, 1, a, b, rng=rng)


def metropolis(a, b, rng, z, power=1.0, retry=False):
    while not a < (proposed := z + rng.normal() * min(1, b - a)) < b:
        if not retry:
            return z
    return proposed if power * (z * z - proposed**2) / 2 > -rng.exponential() else z


def misprinted_level(a, b, rng, z):
    """Damien and Walker's normal (i) as printed, which gives N(0, 1/2)."""
    while True:
        reach = math.sqrt(rng.exponential())
        if abs(x := rng.uniform(a, b)) < reach:
            return x


def misprinted_factors(a, b, rng, z):
    """Their normal (ii) as printed."""
    while True:
        if abs(x := right(a, b, rng, z)) < math.sqrt(2 * rng.exponential()):
            return x


def test_samplers_written_from_the_misprints_are_caught():
    with fails(r"wrong distribution: \d+ of \d+ draws"):
        check_sampler(for_normals(misprinted_level))
    with fails("wrong distribution"):
        check_sampler(for_normals(misprinted_factors), sk.Normal(0, 1), -np.inf, 1)


def wide_batches(self, target, lower, upper, size, rng, current=None):
    return sk.truncated_normal(target.mean, 1.07 * target.sd, lower, upper, size, rng), {}


WRONG_SAMPLERS = {
    "saturates in the tail": (
        for_normals(lambda a, b, rng, z: special.ndtri(rng.uniform(special.ndtr(a), special.ndtr(b)))),
        "finite",
    ),
    "clips": (for_normals(lambda a, b, rng, z: min(max(rng.normal(), a), b)), "wrong distribution"),
    "ignores upper": (for_normals(lambda a, b, rng, z: right(a, math.inf, rng, z)), "outside"),
    "is not exact": (for_normals(metropolis), "claims to be exact"),
    "retries at a wall": (for_normals(lambda *a: metropolis(*a, retry=True), False), "invariant"),
    "squares the ratio": (for_normals(lambda *a: metropolis(*a, power=2), False), "invariant"),
    "stays": (for_normals(lambda a, b, rng, z: z, False), "never moves"),
    "unseeded": (for_normals(lambda a, b, rng, z: right(a, b, None, z)), "same seed"),
    "wrong in batches": (for_normals(right, draw_many=wide_batches), "draw_many.*wrong distribution"),
}


@pytest.mark.parametrize("name", WRONG_SAMPLERS)
def test_wrong_samplers(name):
    sampler, message = WRONG_SAMPLERS[name]
    with fails(message):
        check_sampler(sampler, size=8000 if name == "retries at a wall" else 2000)


def test_right_samplers():
    check_sampler(for_normals(right))
    check_sampler(for_normals(metropolis, exact=False))


def test_refusing_everything_is_a_failure():
    with fails("refused every case.*it needs a normal"):
        check_sampler(for_normals(right), sk.Gamma(2, 1))


TARGET = sk.MultivariateNormal([0, 0], [[1, 0.8], [0.8, 1]])
QUADRANT = sk.Box([0, 0], np.inf)


def kernel_of(step, **members):
    return type("Mine", (sk.Kernel,), {"step": lambda self, x, rng: step(x, rng), **members})()


def sweep(x, rng, stale=False, sd=0.6):
    first = sk.truncated_normal(0.8 * x[1], sd, 0, np.inf, rng=rng)
    return np.array([first, sk.truncated_normal(0.8 * (x[0] if stale else first), sd, 0, np.inf, rng=rng)])


def walk(x, rng, drift=0.0, repair=lambda y: y):
    y = repair(x + rng.normal(drift, 0.3, 2))
    rise = (x @ x - 1.6 * x[0] * x[1] - y @ y + 1.6 * y[0] * y[1]) / 0.72
    return y if y.min() >= 0 and rise > -rng.exponential() else x.copy()


def in_place(x, rng):
    x[:] = sweep(x, rng)
    return x


def thinned(self, x, steps, rng):
    return kernel_of(walk).advance(x, 3 * steps, rng)[0][2::3], {}


@attrs.define
class Adapting(sk.Kernel):
    times: int = 1

    def step(self, x, rng):
        return sk.Repeat(kernel_of(sweep), self.times).step(x, rng)

    def tune(self, draws):
        self.times += 1
        return self


WRONG_KERNELS = {
    "updates in parallel": (kernel_of(lambda x, rng: sweep(x, rng, stale=True)), "invariant"),
    "variance for sd": (kernel_of(lambda x, rng: sweep(x, rng, sd=0.36)), "invariant"),
    "sd a fifth off": (kernel_of(lambda x, rng: sweep(x, rng, sd=0.72)), "invariant"),
    "lopsided proposal": (kernel_of(lambda x, rng: walk(x, rng, drift=0.04)), "invariant"),
    "clips to the wall": (kernel_of(lambda x, rng: walk(x, rng, repair=lambda y: y.clip(0))), "invariant"),
    "leaves": (kernel_of(lambda x, rng: sweep(x, rng) - 0.002), "left the region"),
    "stays": (kernel_of(lambda x, rng: x.copy()), "never moves"),
    "is not exact": (kernel_of(sweep, exact=True), "claims to be exact"),
    "writes to x": (kernel_of(in_place), "changed its argument"),
    "unseeded": (kernel_of(lambda x, rng: sweep(x, None)), "same seed"),
    "wrong shape": (kernel_of(lambda x, rng: sweep(x, rng)[None]), "shape"),
    "advance thins": (kernel_of(walk, advance=thinned), "step and advance disagree"),
    "tunes itself": (Adapting(), "must not change"),
    "tunes badly": (kernel_of(walk, tune=lambda self, draws: kernel_of(lambda x, rng: x / 2)), "after tune"),
}


@pytest.mark.parametrize("name", WRONG_KERNELS)
def test_wrong_kernels(name):
    kernel, message = WRONG_KERNELS[name]
    with fails(message):
        check_kernel(kernel, TARGET, QUADRANT)


def test_right_kernels():
    check_kernel(kernel_of(sweep), TARGET, QUADRANT)
    check_kernel(kernel_of(walk), TARGET, QUADRANT)
    check_kernel("gibbs", TARGET, sk.Box([1, 2], [1, 2]), size=100)


def test_an_ensemble_for_another_target_is_caught():
    kernel = sk.Composer(sk.MultivariateNormal([0, 0], [[1, 0.6], [0.6, 1]]), QUADRANT).emcee().kernel
    with fails("invariant"):
        check_kernel(kernel, TARGET, QUADRANT)


def test_a_hard_problem_needs_reference_draws():
    target, region = sk.Normal(np.zeros(30), 1), sk.Ordered(30)
    with pytest.raises(sk.UnsupportedError, match="reference="):
        check_kernel("gibbs", target, region)
    reference = np.random.default_rng(1).normal(size=(1000, 30))
    check_kernel("gibbs", target, region, reference=np.sort(reference))
    with pytest.raises(sk.ArgumentError, match="outside"):
        check_kernel("gibbs", target, region, reference=reference)


@pytest.mark.parametrize(
    ("target", "truth"),
    [
        (sk.Normal(1e4, 1e-3), stats.norm(1e4, 1e-3)),
        (sk.Gamma(0.1, 1), stats.gamma(0.1)),
        (sk.Beta(0.5, 0.5), stats.beta(0.5, 0.5)),
        (sk.MultivariateT([0], [[1]], 1), stats.cauchy()),
    ],
)
def test_the_quadrature(target, truth):
    found, shares = integrate_target(target, -np.inf, np.inf), np.linspace(0.001, 0.999, 500)
    assert abs(found.cdf(truth.ppf(shares)) - shares).max() < 1e-4
    assert abs(found.log_total) < 1e-3


def test_the_reference_draws():
    rng = np.random.default_rng(0)
    draws = reference_draws(as_problem(sk.Uniform(3), sk.Simplex(3)), 20_000, rng)
    assert_follows(draws.sum(axis=1), stats.beta(3, 1).cdf)
    assert_follows(draws[:, 1], stats.beta(1, 3).cdf)
    draws = reference_draws(as_problem(sk.Normal([0, 0], 1), sk.Ordered(2)), 20_000, rng)
    assert_moments(draws[None], np.array([-1, 1]) / math.sqrt(math.pi), math.sqrt(1 - 1 / math.pi))
