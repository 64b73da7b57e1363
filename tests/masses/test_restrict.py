"""`restrict`, against quadrature and closed forms."""

import pickle

import large
import numpy as np
import pytest
from problems import PROBLEMS, TRUTH, ar1, orthant
from scipy import integrate, special, stats
from truth import assert_follows, assert_moments

import samplerkit as sk

INF = np.inf


@pytest.mark.parametrize("df", [INF, 5])
def test_two_dimensions_against_a_grid(df):
    lower, upper, whole = np.array([1, -2]), np.array([4, 0.5]), stats.multivariate_t([0, 1], ar1(2, 0.7), df)
    x, y = np.linspace(lower, upper, 401).T

    def total(values, stop=401):
        return integrate.simpson(integrate.simpson(values[:stop, :stop], x=y[:stop]), x=x[:stop])

    grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    density = whole.pdf(grid) / (mass := total(whole.pdf(grid)))
    mean = np.array([total(density * grid[..., i]) for i in range(2)])
    cov = np.array(
        [[total(density * (grid - mean)[..., i] * (grid - mean)[..., j]) for i in range(2)] for j in range(2)]
    )
    sds, digits = np.sqrt(cov.diagonal()), 1e-7 if df == INF else 3e-3
    cut = sk.restrict(sk.MultivariateT([0, 1], ar1(2, 0.7), df), sk.Box(lower, upper), rng=0)
    assert cut.exact and cut.log_mass == pytest.approx(np.log(mass), abs=digits)
    assert (abs(cut.mean() - mean) < 1e-3 * sds).all() and (
        abs(cut.cov() - cov) < 2e-3 * np.outer(sds, sds)
    ).all()
    assert cut.pdf([[2.5, -0.75], [0, 0]]) == pytest.approx([density[200, 200], 0], digits)
    assert cut.cdf([[2.5, -0.75], [0, 0], [9, 9]]) == pytest.approx([total(density, 201), 0, 1], digits)
    assert cut.marginal(0).pdf(x[::80]) == pytest.approx(integrate.simpson(density, x=y)[::80], digits)
    assert_follows(cut.rvs(5000, rng=0)[:, 1], cut.marginal(-1).cdf)


def test_ten_dimensions_against_an_integral_over_the_common_factor():
    cut, truth, t = sk.restrict(*large.factor(10), rng=0), large.factor_truth(10), np.linspace(-4, 8, 2001)
    assert abs(cut.mean() - truth["mean"]).max() < 1e-3 * truth["sd"]
    assert np.sqrt(cut.cov().diagonal()) == pytest.approx(truth["sd"], 1e-3)
    assert (abs(cut.mean() - truth["mean"]) < 6 * cut.standard_error("mean")).all()
    x, weights = np.array([0.01, 0.5, 1, 3]), stats.norm.pdf(t) * special.ndtr(3 * t) ** 9
    density = stats.norm.pdf(x[:, None], 0.9**0.5 * t, 0.1**0.5) @ weights / (weights @ special.ndtr(3 * t))
    assert cut.marginal(3).pdf(x) == pytest.approx(density, 5e-3)


def test_a_fixed_coordinate_and_independent_ones():
    cut, free = (
        sk.restrict(sk.MultivariateNormal(0, ar1(2, 0.6)), sk.Box([0, 5], [INF, 5]), rng=0),
        stats.truncnorm(-3.75, INF, 3, 0.8),
    )
    assert cut.mean() == pytest.approx([free.mean(), 5], abs=8e-4) and cut.marginal(1).mean() == 5
    assert cut.cdf([[3, 5], [3, 4]]) == pytest.approx([free.cdf(3), 0]) and cut.marginal(
        0
    ).var() == pytest.approx(free.var())
    cut = sk.restrict([stats.expon(), sk.Normal()], sk.Box([2, 0], INF))
    assert cut.mean() == pytest.approx([3, (2 / np.pi) ** 0.5]) and not cut.standard_error("cov").any()
    assert cut.cdf([3, INF]) == pytest.approx(1 - np.exp(-1)) and cut.marginal(0).support() == (2, INF)


@pytest.mark.parametrize("name", ["disc", "dirichlet-ordered"])
def test_from_draws(name):
    cut, truth = sk.restrict(*PROBLEMS[name](), rng=0), TRUTH[name]
    error = np.hypot(cut.standard_error(), np.divide(truth["sd"], truth.get("reference_draws", 1e8) ** 0.5))
    assert cut.exact == (name == "disc") and (abs(cut.mean() - truth["mean"]) < 5 * error).all()
    rng = np.random.default_rng(0)
    singly = np.array([cut.rvs(rng=rng) for _ in range(1000)])
    for draws in singly, cut.rvs((50, 40), rng=1).reshape(2000, -1):
        assert_moments(draws[None], truth["mean"], truth["sd"], truth.get("reference_draws", INF))
    assert_follows(singly[:, 0], cut.marginal(0).cdf)
    assert np.array_equal(cut.rvs(3, rng=2), cut.rvs(3, rng=2)) and cut.rvs(0).shape == (0, cut.dim)
    assert cut.cdf([cut.marginal(0).median(), *[INF] * (cut.dim - 1)]) == pytest.approx(0.5, abs=0.01)


def test_errors():
    cauchy = sk.restrict(sk.MultivariateT(0, np.eye(2), 1), orthant(2))
    for call, message in [
        (cauchy.mean, "the mean does not exist"),
        (lambda: cauchy.marginal(2), "one of the 2 coordinates"),
        (lambda: cauchy.standard_error("var"), "Known: cov"),
        (lambda: cauchy.logpdf([1, 2, 3]), "dimension 2"),
        (lambda: sk.restrict(sk.Normal(), sk.Interval(0, 1) & sk.Interval(2, 3)), "empty"),
    ]:
        with pytest.raises(sk.ArgumentError, match=message):
            call()


@pytest.mark.parametrize("df", [1.2, 2.2, 3])
def test_the_moments_of_a_heavy_tail(df):
    cut = sk.restrict(sk.MultivariateT([0, 0], np.eye(2), df), orthant(2), rng=0)
    mean = np.sqrt(df / np.pi) * special.gamma((df - 1) / 2) / special.gamma(df / 2)  # the half t's
    assert abs(cut.mean()[0] - mean) < 5 * cut.standard_error("mean")[0] < 0.01 * mean
    if df > 2:
        variance = df / (df - 2) - mean**2
        assert abs(cut.cov()[0, 0] - variance) < 5 * cut.standard_error("cov")[0, 0] < 0.01 * variance


def test_closed_dimensions_lighten_the_tail():
    strip = sk.restrict(sk.MultivariateT([0, 0], np.eye(2), 1.3), sk.Box([0, 0], [1, INF]), rng=0)
    # Given x, y is a half t of 2.3 degrees of freedom.
    square = stats.t(1.3).expect(lambda x: (1.3 + x * x) / 0.3, lb=0, ub=1, conditional=True)
    assert abs(strip.cov()[1, 1] + strip.mean()[1] ** 2 - square) < 0.003 * square

    target, walls = sk.MultivariateT([0, 0, 0], np.eye(3), 1), sk.Box([0, 0, -INF], INF)
    with pytest.warns(sk.SamplerkitWarning, match="so heavy a tail"):
        assert np.isfinite(sk.restrict(target, walls & sk.Polytope([1, 1, 0], upper=1), rng=0).cov()).all()
    with pytest.raises(sk.UnsupportedError, match="mean does not exist"):
        sk.restrict(target, walls & sk.Polytope([1, -1, 0], upper=1)).mean()


def test_it_pickles_after_a_marginal():
    cut = sk.restrict(sk.MultivariateNormal(0, np.eye(2) + 1), orthant(2), rng=0)
    assert cut.marginal(0).median() == pickle.loads(pickle.dumps(cut)).marginal(0).median()


def test_a_density_that_is_proper_on_the_region_alone():
    rising = sk.restrict(sk.LogDensity(lambda x: x[0]), sk.Box(0, 1))
    assert rising.pdf([0.5]) == pytest.approx(np.exp(0.5) / (np.e - 1))
    assert sk.restrict(sk.LogDensity(lambda x: 2 * np.log(x[0])), sk.Box(0, 1)).pdf([0.5]) == pytest.approx(
        0.75
    )


def test_a_marginal_leaves_a_gap_empty():
    line = sk.restrict(sk.Normal(), sk.Interval(-INF, -1) | sk.Interval(1, INF), rng=0).marginal(0)
    assert line.pdf(0) == 0 and line.cdf(0.999) - line.cdf(-0.999) < 1e-9 and abs(line.cdf(0) - 0.5) < 0.01


def test_a_uniform_box_is_exact():
    cut = sk.restrict(sk.Uniform(3), sk.Box([0, 2, 5], [1, 4, 5]))
    assert cut.mean() == pytest.approx([0.5, 3, 5]) and cut.cov().diagonal() == pytest.approx(
        [1 / 12, 1 / 3, 0]
    )
    assert cut.marginal(1).pdf(2.001) == pytest.approx(0.5)
