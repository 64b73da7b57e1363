"""`truncate` where formulas in float64 give out, against mpmath and closed forms."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from samplerkit.errors import UnsupportedError
from samplerkit.targets.beta import Beta
from samplerkit.targets.gamma import Gamma
from samplerkit.targets.normal import Normal
from samplerkit.univariate.truncate import truncate

INF, NAN = math.inf, math.nan


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(90):
        yield


def assert_agrees(cut, integral):
    """`integral(a, b, k)` is the exact integral of x^k times the density."""
    lower, upper = cut.support()
    mass, first, second = (integral(lower, upper, k) for k in range(3))
    mean, sd = first / mass, mp.sqrt(second / mass - (first / mass) ** 2)
    assert_allclose(cut.log_mass, float(mp.log(mass)), rtol=1e-14, atol=1e-8)
    assert_allclose(cut.mean(), float(mean), rtol=1e-15, atol=1e-8 * float(sd))
    assert_allclose(cut.std(), float(sd), rtol=1e-7)
    for q in 1e-3, 0.5, 0.99:
        x = cut.ppf(q)
        step = max(4 * np.spacing(abs(x)), 1e-320)
        below, at, above = (
            integral(lower, min(y, upper), 0) / mass if y > lower else 0 for y in (x - step, x, x + step)
        )
        assert below - 1e-8 <= q <= above + 1e-8
        assert_allclose(cut.cdf(x), float(at), atol=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_normal_against_mpmath(seed):
    rng = np.random.default_rng(seed)
    mean, sd = rng.normal() * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-4, 4)
    lower = mean + sd * rng.normal() * 10 ** rng.uniform(-1, 9)
    upper = INF if seed % 3 == 0 else lower + max(sd * 10 ** rng.uniform(-9, 3), 1e-15 * abs(lower))

    def integral(a, b, k):
        a, b = ((mp.mpf(x) - mean) / sd for x in (a, min(b, 1e30)))
        mass = mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)
        first, second = mp.npdf(a) - mp.npdf(b), mass + a * mp.npdf(a) - b * mp.npdf(b)
        m, s = mp.mpf(mean), mp.mpf(sd)
        return [mass, m * mass + s * first, m * m * mass + 2 * m * s * first + s * s * second][k]

    cut, mirror = truncate(Normal(mean, sd), lower, upper), truncate(Normal(-mean, sd), -upper, -lower)
    assert_agrees(cut, integral)
    q = [1e-200, 1e-9, 0.3]
    assert_allclose(mirror.isf(q), -cut.ppf(q), rtol=1e-15, atol=1e-10 * cut.std())
    assert_allclose(mirror.log_mass, cut.log_mass, rtol=1e-14, atol=1e-13)


@pytest.mark.parametrize("seed", range(25))
def test_gamma_against_mpmath(seed):
    rng = np.random.default_rng(seed)
    shape, rate = 10 ** rng.uniform(-10 if seed % 2 else -1, 3), 10 ** rng.uniform(-5, 5)
    lower = max(shape, 1) / rate * 10 ** rng.uniform(-6, 3)
    lower, upper = [(0, lower), (lower, INF), (lower, lower * (1 + 10 ** rng.uniform(-10, 2)))][seed % 3]

    def integral(a, b, k):
        s, a, b = mp.mpf(shape) + k, mp.mpf(a) * rate, mp.mpf(b) * rate
        if a < s:
            part = (mp.gammainc(s, 0, b) if b < 50 * s + 500 else mp.gamma(s)) - mp.gammainc(s, 0, a)
        else:
            part = mp.gammainc(s, a) - mp.gammainc(s, b)
        return part / mp.gamma(shape) / mp.mpf(rate) ** k

    assert_agrees(truncate(Gamma(shape, rate), lower, upper), integral)


@pytest.mark.parametrize("seed", range(25))
def test_beta_against_mpmath(seed):
    rng = np.random.default_rng(seed)
    a, b = 10 ** rng.uniform(-10 if seed % 5 == 0 else -2, 2.5, 2)
    x, y = np.sort(special.expit(rng.normal(0, 8, 2)))
    lower, upper = [(0, x), (x, 1), (x, y), (0, 1)][seed % 4]

    def integral(start, stop, k):
        start, stop, first = mp.mpf(start), mp.mpf(stop), mp.mpf(a) + k
        if start > a / (a + b):
            return mp.betainc(b, first, 1 - stop, 1 - start) / mp.beta(a, b)
        return mp.betainc(first, b, start, stop) / mp.beta(a, b)

    assert_agrees(truncate(Beta(a, b), lower, upper), integral)


@pytest.mark.parametrize("n", [1e6, 1e12, 1e20])
def test_huge_shapes(n):
    for base, mean, var in [
        (Gamma(n), n, n),
        (stats.gamma(n), n, n),
        (Beta(n, 3 * n), 0.25, 3 / 16 / (4 * n + 1)),
        (Beta(n, 0.5), n / (n + 0.5), 0.5 * n / (n + 0.5) ** 2 / (n + 1.5)),
    ]:
        cut = truncate(base)
        assert_allclose([cut.mean(), cut.var(), math.exp(cut.log_mass)], [mean, var, 1], rtol=1e-9)
    # Ramanujan: P(X < n) = 1/2 + 1 / (3 sqrt(2 pi n)) + O(n^-1.5).
    assert_allclose(math.exp(truncate(Gamma(n), 0, n).log_mass), 0.5 + (18 * math.pi * n) ** -0.5, rtol=1e-10)


@pytest.mark.parametrize("base", [Normal(), lambda x: -x * x / 2, stats.Normal() * 1.0])
def test_its_own_far_tails(base):
    cut = truncate(base, 0)
    x = np.array([1e-9, 5, 12, 37, 50, 51, 1e3, 1e10])
    assert_allclose(cut.logsf(x), [float(mp.log(mp.erfc(y / mp.sqrt(2)))) for y in x], rtol=1e-10)
    assert_allclose(
        cut.logcdf([1e-300, 30]), [math.log(1e-300 * (2 / math.pi) ** 0.5), -2 * special.ndtr(-30)]
    )
    q = np.array([1e-300, 1e-100, 1e-20])
    assert_allclose(cut.isf(q), -special.ndtri(q / 2), rtol=1e-12)
    assert_allclose(cut.ppf(q), q * math.sqrt(math.pi / 2), rtol=1e-11)
    assert cut.sf(1e300) == 0


@pytest.mark.parametrize("gap", [2.0**-53, 1e-15, 1e-12])
def test_a_bound_just_short_of_a_pole(gap):
    cut = truncate(Beta(2, 0.01), 0, 1 - gap)
    assert_agrees(cut, lambda start, stop, k: mp.betainc(2 + k, 0.01, start, stop) / mp.beta(2, 0.01))


def test_the_end_far_from_a_shifted_pole():
    base, upper = stats.weibull_min(0.1, loc=-3), 0.01
    cut, x = truncate(base, upper=upper), upper - 1e-17
    assert_allclose(cut.logsf(x), base.logpdf(x) + math.log(upper - x) - base.logcdf(upper), rtol=1e-9)


def test_tails_at_poles_and_zeros():
    assert_allclose(truncate(Gamma(1e-3)).cdf(1e-310), special.gammainc(1e-3, 1e-310), rtol=1e-11)
    assert_allclose(truncate(Gamma(3)).logcdf(1e-200), 3 * math.log(1e-200) - math.log(6), rtol=1e-12)
    assert_allclose(truncate(Beta(2, 5)).sf(1 - 2.0**-50), 6 * 2.0**-250, rtol=1e-8)
    assert_allclose(truncate(stats.cauchy).ppf(1e-290), -1e290 / math.pi, rtol=1e-9)
    assert truncate(stats.pareto(0.5)).isf(1e-300) == INF
    assert_allclose(truncate(stats.rayleigh).ppf(1e-100), math.sqrt(2e-100), rtol=1e-10)
    assert truncate(Normal(), 0).logsf(1e200) == -INF
    near_one = truncate(Beta(1e9, 2))
    assert_allclose(near_one.logcdf(1e-30), 1e9 * math.log(1e-30) + math.log(1e9), rtol=1e-12)
    assert_allclose(near_one.logpdf(1e-30), (1e9 - 1) * math.log(1e-30) + 2 * math.log(1e9), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "bounds", "log_mass", "mean", "var"),
    [
        (stats.norm(1234.5, 1e-6).logpdf, (-1e300, 1e300), 0, 1234.5, 1e-12),
        (stats.norm(-3e20, 1e12).logpdf, (-INF, INF), 0, -3e20, 1e24),
        (stats.norm(0, 1e-100).logpdf, (-1, 1), 0, 0, 1e-200),
        (
            lambda x: np.logaddexp(-(x**2), -((x - 1e3) ** 2)),
            (-INF, INF),
            math.log(4 * math.pi) / 2,
            500,
            250000.5,
        ),
        (lambda x: -abs(x - 0.3), (-INF, INF), math.log(2), 0.3, 2),
        (lambda x: 0.0 if 0.3 < x < 0.7 else -INF, (-INF, INF), math.log(0.4), 0.5, 0.16 / 12),
        (
            lambda x: -np.floor(x),
            (0, INF),
            -math.log(1 - 1 / math.e),
            0.5 + 1 / (math.e - 1),
            1 / 12 + math.e / (math.e - 1) ** 2,
        ),
        (lambda x: x - 2 * math.log(1 + math.exp(x)), (-INF, INF), 0, 0, math.pi**2 / 3),
        (stats.beta(0.01, 0.01).logpdf, (0, 1), 0, 0.5, 0.25 / 1.02),
        (stats.gamma(1e-3).logpdf, (0, INF), 0, 1e-3, 1e-3),
        (stats.gamma(0.1, loc=7.3).logpdf, (-INF, INF), 0, 7.4, 0.1),
        (stats.dgamma(0.2, loc=0.7).logpdf, (-INF, INF), 0, 0.7, 0.24),
        (stats.dgamma(0.2, loc=0.7, scale=3), (-INF, INF), 0, 0.7, 2.16),
        (stats.weibull_min(0.2, loc=3), (-INF, INF), 0, 123, 3628800 - 120**2),
        (stats.pearson3(-2), (-INF, INF), 0, 0, 1),
        (stats.arcsine(0.1, 3), (-INF, INF), 0, 1.6, 9 / 8),
        (lambda x: np.log(-np.log(x)), (0, 1), 0, 1 / 4, 7 / 144),
        (lambda x: 0.0, (-1e150, 1e150), math.log(2e150), 0, 1e300 / 3),
        (
            stats.t(3),
            (1, 1 + 2.0**-50),
            stats.t(3).logpdf(1) - 50 * math.log(2),
            1 + 2.0**-51,
            2.0**-100 / 12,
        ),
    ],
)
def test_awkward_shapes(function, bounds, log_mass, mean, var):
    cut = truncate(function, *bounds)
    assert_allclose(cut.log_mass, log_mass, atol=1e-7)
    assert_allclose(cut.mean(), mean, rtol=1e-15, atol=1e-7 * math.sqrt(var))
    assert_allclose(cut.var(), var, rtol=1e-6)


@pytest.mark.parametrize(
    ("base", "bounds", "mean", "var"),
    [
        (stats.cauchy, (-INF, INF), NAN, NAN),
        (stats.cauchy, (0, INF), INF, INF),
        (stats.cauchy, (-INF, 3), -INF, INF),
        (stats.cauchy, (0, 1e300), 2 / math.pi * math.log(1e300), 2 / math.pi * 1e300),
        (stats.cauchy, (1e200, INF), INF, INF),
        (stats.t(0.1), (-INF, INF), NAN, NAN),
        (stats.t(2), (0, INF), math.sqrt(2), INF),
        (stats.t(2.01), (-INF, INF), 0, 201),
        (stats.pareto(1.001), (5, INF), 5005, INF),
        (stats.pareto(2.01), (1, INF), 2.01 / 1.01, 201 / 1.01**2),
        (stats.levy, (1, INF), INF, INF),
        (stats.lognorm(8), (0, INF), math.exp(32), math.exp(128)),
        (lambda x: -np.log1p(x * x), (0, INF), INF, INF),
        (lambda x: -3 * np.log(x), (1, INF), 2, INF),
    ],
)
def test_heavy_tails(base, bounds, mean, var):
    cut = truncate(base, *bounds)
    assert_allclose([cut.mean(), cut.var()], [mean, var], rtol=1e-7, atol=1e-12)


def test_a_density_that_underflows_is_refused_only_where_it_does():
    cut = truncate(lambda x: np.log(np.exp(-x)), 600)
    assert_allclose([cut.mean(), cut.logsf(700), cut.isf(1e-30)], [601, -100, 600 + 30 * math.log(10)])
    for call in lambda: cut.logsf(800), lambda: cut.logsf(744), lambda: cut.isf(1e-200):
        with pytest.raises(UnsupportedError, match="underflows"):
            call()


def test_an_underflow_in_a_light_tail_is_harmless():
    base = stats.moyal(0.026, 0.154)
    assert_allclose(truncate(base, upper=0.18).log_mass, base.logcdf(0.18), rtol=1e-11)
