"""`truncate`: the reference cases, SciPy's conventions, kinds of distribution, draws and bad input."""

import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import DATA
from scipy import stats
from truth import assert_follows

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.targets.base import Target
from samplerkit.targets.beta import Beta
from samplerkit.targets.gamma import Gamma
from samplerkit.targets.log_density import LogDensity
from samplerkit.targets.multivariate_normal import MultivariateNormal
from samplerkit.targets.normal import Normal
from samplerkit.univariate.inversion import Inversion
from samplerkit.univariate.truncate import Truncated, truncate

INF = math.inf
CASES = json.loads((DATA / "univariate.json").read_text())


class Triangle(Target):
    """Density 2 x on [0, 1], one point at a time."""

    dim = 1
    normalized = True

    def log_density(self, x):
        assert x.shape == (1,) and 0 <= x[0] <= 1
        return math.log(2 * x[0])

    def support(self):
        return np.zeros(1), np.ones(1)


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name, bare):
    case = CASES[name]
    ours = {"normal": Normal, "gamma": Gamma, "beta": Beta}.get(case["family"])
    base = (ours or getattr(stats, case["family"].removeprefix("scipy.")))(**case["params"])
    function = (lambda x: base.log_density(np.asarray(x)[..., None])) if ours else base.logpdf
    cut = truncate(function if bare else base, float(case["lower"]), float(case["upper"]))
    close = 1e-7 * case["sd"]
    assert_allclose(cut.ppf(case["probs"]), case["quantiles"], rtol=4e-16, atol=close)
    assert_allclose(cut.isf(1 - np.array(case["probs"])), case["quantiles"], rtol=4e-16, atol=close)
    assert_allclose(cut.cdf(case["quantiles"]), case["probs"], atol=1e-7)
    assert_allclose(cut.mean(), case["mean"], rtol=4e-16, atol=close)
    assert cut.std() == pytest.approx(case["sd"], rel=1e-7)
    assert cut.log_mass == pytest.approx(case["log_mass"], abs=1e-7)

    draws = cut.rvs(20_000, 1)
    assert float(case["lower"]) <= draws.min() and draws.max() <= float(case["upper"])
    assert_follows(draws, cut.cdf)
    assert abs(draws.mean() - case["mean"]) < 4.5 * case["sd"] / math.sqrt(draws.size)


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"])
def test_conventions_are_scipys(method):
    ours, theirs = getattr(truncate(stats.norm, -1, 2), method), getattr(stats.truncnorm(-1, 2), method)
    x = np.array([[-INF, -3, -1, 0], [0.25, 0.75, 1, 2], [3, INF, np.nan, 0.5]])
    assert_allclose(ours(x), theirs(x), rtol=1e-12)
    assert_allclose(ours(np.float32(0.25)), theirs(0.25), rtol=1e-12)
    assert isinstance(ours(0.5), float)
    assert ours([]).shape == (0,)


def test_summaries():
    ours, theirs = truncate(Normal(), -1, 2), stats.truncnorm(-1, 2)
    for method in "mean", "var", "std", "median", "support":
        assert_allclose(getattr(ours, method)(), getattr(theirs, method)(), rtol=1e-12)
    assert_allclose(ours.interval([0, 0.9, 1]), theirs.interval([0, 0.9, 1]), rtol=1e-12)


def test_rvs_shapes_and_seeds():
    cut = truncate(stats.rayleigh(scale=0.2), 0, 1)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert isinstance(cut.rvs(), float)
    assert [cut.rvs(size).shape for size in (0, 3, (2, 3), (2, 0))] == [(0,), (3,), (2, 3), (2, 0)]
    assert_array_equal(cut.rvs(5, 7), cut.rvs(5, rng=np.random.default_rng(7)))
    state = np.random.RandomState(3)
    first = cut.rvs(5, state)
    assert_array_equal(first, cut.rvs(5, np.random.RandomState(3)))
    assert (first != cut.rvs(5, state)).all()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("base", "truth"),
    [
        (Triangle(), stats.powerlaw(2)),
        (LogDensity(lambda x: -abs(x[0]) - math.log(2)), stats.laplace()),
        (LogDensity(lambda x: -abs(x[:, 0]) - math.log(2), vectorized=True), stats.laplace()),
        (lambda x: math.log(x) - x if x > 0 else -INF, stats.gamma(2)),
        (lambda x: -np.sum(x * x) / 2 - math.log(2 * math.pi) / 2, stats.norm()),
        (lambda x: -np.abs(x) + 0 * x - math.log(2) + (x - np.max(x)), stats.laplace()),
        (stats.cauchy, stats.cauchy()),
        (stats.chi2(3, loc=-1, scale=2), stats.chi2(3, -1, 2)),
        (stats.beta(a=0.5, b=3, loc=-1, scale=3), stats.beta(0.5, 3, -1, 3)),
        (stats.Normal(), stats.norm()),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Normal() * -2 + 1, stats.norm(1, 2)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (stats.make_distribution(stats.gamma)(a=0.5), stats.gamma(0.5)),
        (stats.rv_histogram(([1, 0, 3], [0, 0.3, 0.6, 2]), density=False),) * 2,
    ],
)
def test_kinds_of_distribution(base, truth):
    cut, x = truncate(base, -5, 0.9), np.array([0.1, 0.4, 0.8])
    mass = truth.cdf(0.9) - truth.cdf(-5)
    assert cut.log_mass == pytest.approx(math.log(mass), abs=1e-10)
    assert_allclose(cut.cdf(x), (truth.cdf(x) - truth.cdf(-5)) / mass, rtol=1e-10)
    assert_allclose(cut.pdf(x), truth.pdf(x) / mass, rtol=1e-10)


def test_a_mixture_keeps_its_distant_narrow_part():
    parts = [stats.Normal(), stats.Normal(mu=12345.0, sigma=1e-3)]
    cut = truncate(stats.Mixture(parts, weights=[0.5, 0.5]), 0)
    assert_allclose([cut.log_mass, cut.cdf(100)], [math.log(0.75), 1 / 3], rtol=1e-9)


def test_an_unnormalised_density_gives_its_integral():
    assert truncate(lambda x: 1000 - x, 1).log_mass == pytest.approx(999)


def test_truncating_twice_intersects():
    once = truncate(stats.expon(), -10, 3)
    twice = truncate(once, 1, 50)
    assert once.support() == (0, 3) and twice.support() == (1, 3)
    assert twice.log_mass == pytest.approx(math.log(once.sf(1)))
    assert twice.mean() == pytest.approx(stats.truncexpon(2, loc=1).mean())
    assert truncate(twice, 2).log_mass == pytest.approx(math.log(twice.sf(2)))


def test_equal_bounds_give_the_point():
    point = truncate(stats.t(3), 2, 2)
    assert (point.rvs(), point.mean(), point.std(), point.median(), point.log_mass) == (2, 2, 0, 2, -INF)
    assert_array_equal(point.cdf([1, 2, 3]), [0, 1, 1])
    assert truncate(point, 0, 5).rvs() == 2


@pytest.mark.parametrize("base", [Gamma(2.5), stats.t(3), stats.poisson(3), stats.Normal(), Triangle()])
def test_it_is_a_target_and_can_be_pickled(base):
    cut = truncate(base, 0.5, 4)
    cut.mean()
    assert isinstance(cut, Truncated) and isinstance(cut, Target) and cut.dim == 1
    assert cut.log_density(np.ones((2, 3, 1))).shape == (2, 3)
    assert cut.draw(0, np.random.default_rng(0)).shape == (0, 1)
    if not isinstance(base, Triangle):
        assert_array_equal(pickle.loads(pickle.dumps(cut)).rvs(4, 0), cut.rvs(4, 0))


@pytest.mark.parametrize(
    "bounds", [(-1, 2), (-INF, -3), (5, 5 + 1e-9), (9, 10), (30, INF), (-31, -30), (200, INF), (-INF, INF)]
)
def test_draws_between_other_bounds(bounds):
    draws = truncate(lambda x: -x * x / 2).draw_between(*bounds, 20_000, np.random.default_rng(2))
    assert draws.shape == (20_000, 1)
    assert_follows(draws, stats.truncnorm(*bounds).cdf)


def test_a_targets_own_sampler_is_used():
    class Sampled(Triangle):
        def draw_between(self, lower, upper, size, rng):
            return np.sqrt(rng.uniform(lower**2, upper**2, (size, 1)))

    expected = Sampled().draw_between(0.5, 1, 3, np.random.default_rng(0))
    assert_array_equal(truncate(Sampled(), 0.5, 2).rvs(3, 0), expected[:, 0])


def test_inversion():
    rng, sampler = np.random.default_rng(3), Inversion()
    assert sampler.exact
    assert_follows(sampler.draw_many(Normal(), 40, INF, 10_000, rng)[0], stats.truncnorm(40, INF).cdf)
    assert_follows(sampler.draw_many(Triangle(), -1, 0.5, 10_000, rng)[0], lambda x: 4 * x * x)
    assert sampler.draw(Gamma(2), 3, 3, rng) == 3
    assert sampler.draw(truncate(stats.poisson(2)), 2.5, 3.5, rng) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((stats.norm, 2, 1), "lower must not exceed upper"),
        ((stats.norm, np.nan, 1), "lower must not be NaN"),
        ((stats.norm, INF, INF), "empty"),
        ((stats.expon, -2, -1), "no mass"),
        ((stats.expon, -2, 0), "no mass"),
        ((stats.poisson(2), 0.2, 0.8), "no mass"),
        ((lambda x: -INF, 0, 1), "no mass"),
        ((stats.gamma, 0, 1), "needs its shapes"),
        ((stats.gamma(-1), 0, 1), "invalid parameters"),
        ((stats.Normal, 0, 1), "instance"),
        ((stats.multivariate_normal([0, 0]), 0, 1), "one-dimensional"),
        ((MultivariateNormal(0, np.eye(2)), 0, 1), "dimension 1"),
        (("normal", 0, 1), "distribution must be"),
        ((lambda x: "a", 0, 1), "one number"),
        ((lambda x: np.nan, 0, 1), "NaN"),
        ((lambda x: np.nan if 0.4 < x < 0.6 else 0.0, 0, 1), "NaN"),
        ((lambda x: math.log(x) - x, -1, 1), "undefined"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ArgumentError, match=message):
        truncate(*arguments)


def test_bad_arguments_to_methods():
    cut = truncate(stats.norm, 0, 1)
    for call in (
        lambda: cut.rvs(-1),
        lambda: cut.rvs(1, 1, rng=1),
        lambda: cut.rvs(1, "seed"),
        lambda: cut.interval(2),
        lambda: cut.cdf("x"),
        lambda: cut.draw_between(2, 3, 1, np.random.default_rng(0)),
    ):
        with pytest.raises(ArgumentError):
            call()


@pytest.mark.parametrize(
    "arguments",
    [
        (lambda x: 0.0, 0, INF),
        (lambda x: x, 0, INF),
        (lambda x: -np.log(x), 1, INF),
        (lambda x: -np.log(x), 0, 1),
        (lambda x: -1.5 * np.log(abs(x - 0.3)), 0, 1),
        (lambda x: INF, 0, 1),
        (lambda x: INF if x > 0.5 else 0.0, 0, 1),
        (np.sin, 0, INF),
        (lambda x: -x * x / 2, 1e8, INF),
        (lambda x: np.log(np.exp(-x)), 741, INF),
        (stats.pareto(0.001), 1, INF),
        (Normal(), 1e200, INF),
    ],
)
def test_what_float64_cannot_give_is_refused(arguments):
    with pytest.raises(UnsupportedError):
        truncate(*arguments)
