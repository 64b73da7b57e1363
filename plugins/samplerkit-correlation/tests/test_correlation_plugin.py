import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from samplerkit_correlation import LKJ, CorrelationMatrices, correlation_bounds, to_matrix
from scipy import stats

import samplerkit as sk
from samplerkit.testing import check_kernel, check_region, check_target

BOUNDS = [(0, 1, 0.5, 1), (2, 1, -1, 0)]


def determinant(x):
    a, b, c = np.moveaxis(x, -1, 0)
    return 1 + 2 * a * b * c - a * a - b * b - c * c


def by_rejection(eta, lower, upper):
    """Three rows, where the determinant is at most 1."""
    rng = np.random.default_rng(1)
    x = rng.uniform(lower, upper, (400_000, 3))
    x = x[determinant(x) > 0]
    return x[rng.random(len(x)) < determinant(x) ** (eta - 1)]


def assert_mean(values, truth, truth_error=0.0):
    """Values (chains, draws, dim), with the error from 40 batch means."""
    means = values.reshape(40, -1, values.shape[-1]).mean(axis=1)
    error = np.hypot(means.std(axis=0, ddof=1) / np.sqrt(40), truth_error)
    assert (abs(means.mean(axis=0) - truth) <= stats.t(39).isf(5e-6 / values.shape[-1]) * error).all()


def test_it_is_found_through_its_entry_point():
    program = """
import sys, samplerkit as sk
assert "samplerkit_correlation" not in sys.modules
assert sk.registry.owners("target")["lkj"] == ["samplerkit-correlation"]
assert sk.registry.target("lkj")(size=3, eta=2).dim == 3
assert sk.registry.region("correlation-matrices")(size=4).dim == 6
assert sk.registry.region("correlation-bounds")(size=2, bounds=[[0, 1, 0, 1]]).dim == 1
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(("size", "eta"), [(2, 3), (3, 0.6), (3, 1), (4, 2.5)])
def test_the_target_conforms(size, eta):
    check_target(LKJ(size, eta))


def test_the_regions_conform():
    check_region(CorrelationMatrices(2))
    check_region(CorrelationMatrices(3), contains=lambda x: abs(x).max() < 1 and determinant(x) > 0)
    check_region(CorrelationMatrices(4))
    check_region(correlation_bounds(3, BOUNDS))
    check_region(correlation_bounds(3, [(0, 1, 0.5, 0.5)]))


@pytest.mark.parametrize(("method", "eta"), [("gibbs", 2), ("gibbs", 0.7), ("hit-and-run", 2), ("emcee", 2)])
def test_methods_conform(method, eta):
    check_kernel(method, LKJ(3, eta), correlation_bounds(3, BOUNDS), size=200)


@pytest.mark.parametrize(("size", "eta"), [(2, 0.5), (3, 1), (6, 4)])
def test_exact_draws_have_beta_marginals(size, eta):
    result, shape = sk.sample(LKJ(size, eta), draws=5000, method="rejection", rng=0), eta - 1 + size / 2
    for values in result.draws.reshape(20_000, -1).T:
        assert stats.kstest(values, stats.beta(shape, shape, -1, 2).cdf).pvalue > 1e-6


@pytest.mark.parametrize(("target", "eta"), [(LKJ(4, 2), 2), (sk.Uniform(6), 1)])
def test_gibbs_has_beta_marginals(target, eta):
    draws = sk.sample(target, CorrelationMatrices(4), draws=600, warmup=20, method="gibbs", rng=0).draws
    shares = stats.beta(eta + 1, eta + 1, -1, 2).cdf(draws)
    assert_mean(shares, 1 / 2)
    assert_mean(abs(shares - 0.5), 1 / 4)
    assert np.linalg.eigvalsh(to_matrix(draws)).min() > 0


@pytest.mark.parametrize("method", ["auto", "gibbs"])
@pytest.mark.parametrize("upper", [1, 0.5])
def test_bounded_correlations_agree_with_rejection(method, upper):
    region = correlation_bounds(3, [(0, 1, 0.5, upper), (2, 1, -1, 0)])
    draws = sk.sample(LKJ(3, 2), region, draws=600, warmup=20, method=method, rng=0).draws
    truth = by_rejection(2, [0.5, -1, -1], [upper, 1, 0])
    for power in 1, 2:
        assert_mean(draws**power, (truth**power).mean(axis=0), (truth**power).std(axis=0) / len(truth) ** 0.5)


@pytest.mark.parametrize("eta", [0.7, 2])
def test_the_compiled_sweep_has_beta_marginals(eta):
    chain = sk.Composer(LKJ(8, eta), CorrelationMatrices(8)).gibbs()
    assert chain.kernel.cost is not None
    shares = stats.beta(eta + 3, eta + 3, -1, 2).cdf(chain.run(5000, thin=8, rng=0).draws)
    assert_mean(shares, 1 / 2)
    assert_mean(abs(shares - 0.5), 1 / 4)


def test_bounds_that_no_matrix_meets_are_refused():
    region = correlation_bounds(3, [(0, 1, 0.9, 1), (0, 2, 0.9, 1), (1, 2, -1, 0)])
    with pytest.raises(sk.ArgumentError, match="empty"):
        sk.sample(LKJ(3), region, rng=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LKJ(1), "size"),
        (lambda: LKJ("3"), "size"),
        (lambda: LKJ(3, 0), "eta"),
        (lambda: to_matrix([0, 0]), "coordinates"),
        (lambda: correlation_bounds(3, [(1, 1, 0, 1)]), "row and column"),
        (lambda: correlation_bounds(3, (0, 1, 0, 1)), "each of bounds"),
        (lambda: correlation_bounds(3, [(0, 1, np.nan, 1)]), "no value"),
        (lambda: correlation_bounds(3, [(0, 1, 0.5, 1), (1, 0, -1, 0)]), "no value"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(sk.ArgumentError, match=message):
        make()


def test_the_readme_runs(tmp_path):
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    code, problem = (readme.split(f"```{language}")[1].split("```")[0] for language in ("python", "toml"))
    exec(code, {})
    (tmp_path / "problem.toml").write_text(problem)
    subprocess.run([sys.executable, "-m", "samplerkit", "run", tmp_path / "problem.toml"], check=True)
