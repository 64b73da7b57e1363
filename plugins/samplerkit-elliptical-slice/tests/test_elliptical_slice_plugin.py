import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import samplerkit as sk
from samplerkit.testing import check_kernel

COV = np.array([[1, 0.6, -0.3], [0.6, 2, 0.2], [-0.3, 0.2, 0.5]])
NORMAL = sk.MultivariateNormal([0.5, -1, 0], COV)


def sample(target, region, draws=20_000):
    return sk.sample(target, region, method="elliptical-slice", draws=draws, rng=0).draws


def assert_mean(values, truth, truth_error=0.0):
    """Values (chains, draws, dim), with the error from 40 batch means."""
    means = values.reshape(40, -1, values.shape[-1]).mean(axis=1)
    error = np.hypot(means.std(axis=0, ddof=1) / np.sqrt(40), truth_error)
    assert (abs(means.mean(axis=0) - truth) <= stats.t(39).isf(5e-6 / values.shape[-1]) * error).all()


def test_it_is_found_through_its_entry_point():
    program = """
import sys, samplerkit as sk
assert "samplerkit_elliptical_slice" not in sys.modules
assert sk.registry.owners("method")["elliptical-slice"] == ["samplerkit-elliptical-slice"]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    "region", [None, sk.Ordered(3), sk.Simplex(3), sk.Polytope([1, 1, 1], 1, 1) & sk.Box([0, 0, 0], 1)]
)
def test_it_conforms(region):
    check_kernel("elliptical-slice", NORMAL, region)


def test_it_agrees_with_rejection():
    x = np.random.default_rng(1).multivariate_normal([0.5, -1, 0], COV, 400_000)
    truth = x[(x[:, 0] > 0) & (x[:, 2] < 0.5) & (abs(x[:, 0] - x[:, 1]) < 1)]
    draws = sample(
        NORMAL, sk.Box([0, -np.inf, -np.inf], [np.inf, np.inf, 0.5]) & sk.Polytope([1, -1, 0], -1, 1)
    )
    for power in 1, 2:
        assert_mean(draws**power, (truth**power).mean(axis=0), (truth**power).std(axis=0) / len(truth) ** 0.5)


@pytest.mark.parametrize(("lower", "upper"), [(-1, 0.5), (8, np.inf), (-40.1, -40), (3000, np.inf)])
def test_tails_in_one_dimension(lower, upper):
    draws = sample(sk.Normal(0, 1), sk.Interval(lower, upper))
    shares = stats.truncnorm(lower, upper).cdf(draws)
    assert_mean(shares, 1 / 2)
    assert_mean(abs(shares - 0.5), 1 / 4)


def test_auto_weighs_it_under_few_constraints():
    first, second = np.eye(40)[:2]
    region = sk.Polytope([first, second, first + second], [0, 0, 5])
    result = sk.sample(sk.MultivariateNormal(0, 0.9 + 0.1 * np.eye(40)), region, draws=250, rng=0)
    assert "elliptical-slice" in result.reason


@pytest.mark.parametrize(
    ("target", "region", "cause"),
    [
        (sk.MultivariateT(0, COV, 4), None, "needs a normal"),
        (NORMAL, sk.Ball([0, 0, 0], 1), "linear constraints"),
        (NORMAL, sk.SliceRegion(lambda x, i: 0, lambda x, i: 1, 3), "linear constraints"),
        (sk.Normal(0, 1), sk.Interval(1e6, np.inf), "too far out"),
    ],
)
def test_it_says_what_it_needs(target, region, cause):
    with pytest.raises(sk.UnsupportedError, match=cause):
        sample(target, region)


@pytest.mark.filterwarnings("error::samplerkit.SamplerkitWarning")
def test_the_readme_runs():
    exec((Path(__file__).parents[1] / "README.md").read_text().split("```python")[1].split("```")[0], {})
