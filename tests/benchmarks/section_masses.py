"""Masses, evidence and moments against dynesty, R's mvtnorm and tmvtnorm, and SciPy."""

import importlib.util
import time
from functools import partial

import densities
import numpy as np
import peers
from measure import row, short, side_by_side
from problems import exchangeable, orthant, two_modes
from scipy import special, stats

import samplerkit as sk


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def importance_sampling(log_density, dim, count=10**6):
    """The log of an integral over the orthant, and its error. Our draws only place the proposal."""
    x = sk.sample(sk.LogDensity(log_density, dim), orthant(dim), draws=2000, rng=0).draws.reshape(-1, dim)
    proposal = stats.multivariate_t(x.mean(axis=0), 1.1 * np.cov(x.T), df=12, seed=0)
    inside = (points := proposal.rvs(count))[(points > 0).all(axis=1)]
    logs = np.array([log_density(point) for point in inside]) - proposal.logpdf(inside)
    total = special.logsumexp(logs)
    return total - np.log(count), np.sqrt(np.exp(2 * (logs - total)).sum() - 1 / count)


def evidence():
    """Both errors fall as the root of the work, so each time is scaled to an error of 0.05, or ours left as
    it is if it is below that."""
    import dynesty

    row(
        "evidence", "truth", "ours", "seconds", "dynesty", "seconds", "ratio at an error of 0.05", header=True
    )
    logistic, modes = densities.logistic()[0], two_modes(10)
    cases = {  # a prior that dynesty can invert, and the likelihood
        "logistic-25": (stats.halfnorm(), lambda x: logistic(x) + x @ x / 2, 25),
        "two modes in 10 dimensions": (stats.uniform(-60, 120), modes.function, 10),
    }
    inverses = {25: lambda u: special.ndtri(0.5 + u / 2), 10: lambda u: 120 * u - 60}
    integral, spread = importance_sampling(logistic, 25)
    truths = {25: f"{integral + 12.5 * np.log(2 / np.pi):.2f} ± {spread:.2f}", 10: f"{-10 * np.log(120):.3f}"}
    for name, (prior, likelihood, dim) in cases.items():
        target = sk.Posterior([prior] * dim, likelihood)
        sk.log_mass(sk.Posterior([prior] * 2, lambda x: -x @ x), rng=0)
        ours, took = timed(partial(sk.log_mass, target, rng=0))
        sampler = dynesty.NestedSampler(likelihood, inverses[dim], dim, rstate=np.random.default_rng(0))
        theirs = timed(partial(sampler.run_nested, print_progress=False))[1]
        value, error = sampler.results.logz[-1], sampler.results.logzerr[-1]
        ratio = theirs * (error / 0.05) ** 2 / (took * max(ours.standard_error / 0.05, 1) ** 2)
        row(
            name,
            truths[dim],
            f"{ours.value:.3f} ± {ours.standard_error:.3f}",
            f"{took:.1f}",
            f"{value:.2f} ± {error:.2f}",
            f"{theirs:.1f}",
            short(ratio),
        )


def orthants():
    """The truth is 1 / (d + 1). Ours is asked for the error that R reaches, and both are measured over
    seeds."""
    row("orthant", "R's points", "its error", "its ms", "our error", "our ms", "ratio", header=True)
    for dim, points in (5, 25_000), (5, 10**6), (20, 25_000), (100, 25_000):
        cov, count = exchangeable(dim, 0.5, 0.5), 20 if points * dim < 10**7 else 6
        call = f"replicate({count}, pmvnorm(rep(0, {dim}), Inf, sigma=S, algorithm=GenzBretz({points}, 0)))"
        values, theirs = peers.in_r("mvtnorm", call, 0, S=cov)
        error = np.sqrt(np.mean(np.log(values * (dim + 1)) ** 2))

        def ours(cov=cov, dim=dim, error=error, count=count):
            return [
                sk.log_mass(sk.MultivariateNormal(0, cov), orthant(dim), rng=k, tolerance=error).value
                for k in range(count)
            ]

        own, took = np.sqrt(np.mean((np.array(ours()) + np.log(dim + 1)) ** 2)), timed(ours)[1]
        row(
            dim,
            f"{points:,}",
            f"{error:.1e}",
            short(1e3 * theirs / count),
            f"{own:.1e}",
            short(1e3 * took / count),
            short(theirs / took),
        )


def moments():
    import large

    truth, call = large.factor_truth(10), "unlist(mtmvnorm(rep(0, 10), S, rep(0, 10), rep(Inf, 10)))"
    values, theirs = peers.in_r("tmvtnorm", call, 0, S=0.9 + 0.1 * np.eye(10))

    def ours():
        return (cut := sk.restrict(*large.factor(10), rng=0)).mean(), cut.cov()

    row(
        "mean and covariance in 10 dimensions",
        "seconds",
        "worst mean, in sd",
        "worst sd, relative",
        header=True,
    )
    for name, (mean, cov), took in (
        ("ours", ours(), side_by_side(ours, repeats=3)[0]),
        ("mtmvnorm", (values[:10], values[10:].reshape(10, 10)), theirs),
    ):
        errors = abs(mean - truth["mean"]).max(), abs(np.sqrt(cov.diagonal()) - truth["sd"]).max()
        row(name, f"{took:.2g}", *(f"{error / truth['sd']:.1e}" for error in errors))


def small_boxes():
    row("a box in", "microseconds", "SciPy's cdf", "ratio", header=True)
    for dim in 2, 3:
        cov, lower, upper = exchangeable(dim, 0.5, 0.5), np.linspace(-1, 0.5, dim), np.full(dim, 2.0)
        mine, other = (
            partial(sk.log_mass, sk.MultivariateNormal(0, cov)),
            stats.multivariate_normal(None, cov),
        )
        calls = (
            (lambda a=lower, b=upper, f=mine: f(sk.Box(a, b))),
            partial(other.cdf, upper, lower_limit=lower),
        )
        ours, theirs = side_by_side(*calls, repeats=200)
        row(f"{dim} dimensions", short(ours * 1e6), short(theirs * 1e6), short(theirs / ours))


def main(settings):
    has_r = peers.has_r("tmvtnorm")
    for part, is_possible in (
        (small_boxes, True),
        (orthants, has_r),
        (moments, has_r),
        (evidence, importlib.util.find_spec("dynesty")),
    ):
        if is_possible:
            part()
            print()
