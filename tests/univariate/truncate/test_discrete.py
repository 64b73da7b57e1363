"""`truncate` on discrete distributions, against plain sums and closed forms."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.stats._distr_params import distdiscrete
from truth import LEVEL

from samplerkit.univariate.truncate import truncate

INF = math.inf


def assert_is_the_sum(cut, k, log_probabilities):
    log_mass = special.logsumexp(log_probabilities)
    p = np.exp(log_probabilities - log_mass)
    mean = p @ k
    assert cut.discrete
    assert_allclose(cut.log_mass, log_mass, atol=1e-9)
    assert_allclose([cut.mean(), cut.var()], [mean, p @ (k - mean) ** 2], rtol=1e-8, atol=1e-12)
    assert_allclose(cut.pmf(k), p, rtol=1e-8, atol=1e-300)
    assert_allclose(cut.cdf(k), np.cumsum(p), rtol=1e-8, atol=1e-100)
    assert_allclose(cut.sf(k[:-1]), np.cumsum(p[::-1])[::-1][1:], rtol=1e-8, atol=1e-30)
    likely = k[p > 1e-9]
    assert_array_equal(cut.ppf(cut.cdf(likely)), likely)
    assert_array_equal(cut.isf(cut.sf(likely)), likely)


@pytest.mark.parametrize(("name", "shapes"), distdiscrete)
def test_scipys_discrete_distributions(name, shapes):
    base = getattr(stats, name)(*shapes)
    lower = base.ppf(0.3)
    k = np.arange(lower, min(lower + 12, base.support()[1]) + 1)
    assert_is_the_sum(truncate(base, lower - 0.5, k[-1]), k, base.logpmf(k))
    whole = truncate(base)
    assert_allclose([whole.mean(), whole.var()], base.stats(), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    ("base", "lower", "upper", "last"),
    [
        (stats.poisson(2), 1, INF, 100),
        (stats.poisson(2), 1000, INF, 1100),
        (stats.poisson(1e-9), 1, INF, 20),
        (stats.poisson(3, loc=-7), -5, 4, 4),
        (stats.poisson(1e4), 9000, INF, 12_000),
        (stats.geom(1e-3), 10**6, 10**6 + 9000, 10**6 + 9000),
        (stats.zipf(1.5), 3, 10**5, 10**5),
        (stats.binom(10**4, 0.3), 9000, INF, 9100),
        (stats.Binomial(n=20, p=0.3), 2, 9, 9),
        (stats.rv_discrete(values=([1, 2, 3, 4], [0.1, 0, 0.5, 0.4])), 1, 3, 3),
    ],
)
def test_against_sums(base, lower, upper, last):
    k = np.arange(lower, last + 1)
    assert_is_the_sum(truncate(base, lower, upper), k, base.logpmf(k))


def test_conventions_and_draws():
    cut = truncate(stats.poisson(2), 0.5, 6)
    assert cut.support() == (1, 6)
    assert_array_equal(cut.pmf([0, 1.5, 7, INF, np.nan]), [0, 0, 0, 0, np.nan])
    assert_array_equal(cut.ppf([0, 1, 2]), [0, 6, np.nan])
    assert cut.cdf(2.5) == cut.cdf(2)
    draws, p = cut.rvs(50_000, 0), stats.poisson(2).pmf(np.arange(1, 7))
    assert draws.dtype == np.int64
    assert stats.chisquare(np.bincount(draws)[1:], p / p.sum() * draws.size).pvalue > LEVEL
    part = cut.draw_between(2, 3, 10_000, np.random.default_rng(0))
    assert set(part.ravel()) == {2, 3}
    assert stats.binomtest(int((part == 2).sum()), 10_000, 0.6).pvalue > LEVEL
    one = truncate(cut, 3, 3)
    assert (one.rvs(), one.mean(), one.var(), one.pmf(3)) == (3, 3, 0, 1)
    assert one.log_mass == pytest.approx(cut.logpmf(3))


def test_values_that_are_not_whole():
    base = stats.rv_discrete(values=([-1e9, 0.25, 0.5, 7e9], [0.1, 0.2, 0.3, 0.4]))
    cut = truncate(base, 0)
    assert_is_the_sum(cut, np.array([0.25, 0.5, 7e9]), np.log([0.2, 0.3, 0.4]))
    assert set(cut.rvs(200, 0)) == {0.25, 0.5, 7e9}
    assert truncate(base).support() == (-1e9, 7e9)


@pytest.mark.parametrize("mean", [1e9, 1e14])
def test_a_huge_poisson(mean):
    cut = truncate(stats.poisson(mean), 1)
    assert_allclose([cut.mean(), cut.var(), math.exp(cut.log_mass)], [mean, mean, 1], rtol=1e-9)
    # Ramanujan: P(X <= n) = 1/2 + 2 / (3 sqrt(2 pi n)) + O(n^-1.5).
    assert_allclose(cut.cdf(mean), 0.5 + 2 / 3 / math.sqrt(2 * math.pi * mean), rtol=1e-10)
    assert cut.median() == mean


def test_long_tails():
    zipf = truncate(stats.zipf(2.5), 10)
    assert_allclose([zipf.mean(), zipf.var()], [float(mp.zeta(1.5, 10) / mp.zeta(2.5, 10)), INF], rtol=1e-9)
    assert_allclose(zipf.sf(1e12), special.zeta(2.5, 1e12 + 1) / special.zeta(2.5, 10), rtol=1e-9)
    assert truncate(stats.zipf(1.2), 2).mean() == INF
    geometric = truncate(stats.geom(1e-12), 1e13)
    assert_allclose([geometric.mean(), geometric.std()], [1.1e13, 1e12], rtol=1e-9)
    assert_allclose(truncate(stats.geom(0.5), 3).logsf(5002), 5000 * math.log(0.5))
    assert_allclose(truncate(stats.randint(0, 10**12), 10).var(), (1e12 - 10) ** 2 / 12, rtol=1e-10)
    assert_allclose(truncate(stats.binom(10**10, 0.5), 1).var(), 2.5e9, rtol=1e-8)
    assert_allclose(truncate(stats.poisson(1e-200), 1).var(), 5e-201)


def test_values_of_probability_zero():
    class Four(stats.rv_discrete):
        def _pmf(self, k):
            return np.where(k < 4, 0.25, 0)

    cut = truncate(Four(), 1)
    assert_allclose([cut.log_mass, cut.mean(), cut.var(), cut.ppf(0.999)], [math.log(0.75), 2, 2 / 3, 3])
    assert truncate(stats.binom(5, 1.0)).mean() == 5
    assert truncate(stats.poisson(0)).rvs() == 0
