"""Each main call once, with no extras. CI also runs this on the lowest declared versions."""

import numba
import numpy as np
import pytest
from problems import PROBLEMS, TRUTH, bare
from scipy import sparse, stats
from truth import assert_follows, assert_moments

import samplerkit as sk
from samplerkit.testing import check_kernel, check_region, check_target


def check(result, name):
    truth = TRUTH[name]
    assert_moments(result.draws, truth["mean"], truth["sd"], truth.get("reference_draws", 1e8))


@pytest.mark.parametrize("name", ["disc", "dirichlet-ordered", "simplex-20", "ordered-50"])
def test_sample(name):
    check(sk.sample(*PROBLEMS[name](), rng=0), name)


def test_users_code_in_python_and_compiled():
    target, region = PROBLEMS["disc"]()
    check(sk.sample(bare(target), region, warmup=50, rng=0), "disc")
    density = sk.LogDensity(numba.njit(lambda x: -x.sum()), 2)
    orthant = sk.SliceRegion(numba.njit(lambda x, i: 0), numba.njit(lambda x, i: np.inf), 2)
    chain = sk.Composer(density, orthant).build()
    assert chain.kernel.cost is not None
    assert_moments(chain.run(5000, rng=0).draws, 1, 1)


def test_equalities_and_a_sparse_precision():
    target = sk.MultivariateNormal(0, precision=sparse.eye_array(3))
    assert_moments(sk.sample(target, sk.Polytope([1, 1, 1], 3, 3), rng=0).draws, 1, np.sqrt(2 / 3))
    flat = sk.sample(sk.Uniform(3), sk.Polytope([1, 1, 1], 1, 1) & sk.Box([0, 0, 0], 1), rng=0)
    assert_moments(flat.draws, 1 / 3, np.sqrt(1 / 18))


def test_one_dimension():
    assert_follows(sk.truncated_normal(0, 1, 38, np.inf, 5000, 0), stats.truncnorm(38, np.inf).cdf)
    assert_follows(sk.truncate(stats.lognorm(1), 1).rvs(5000, rng=0), lambda x: stats.halfnorm.cdf(np.log(x)))


def test_log_mass():
    found = sk.log_mass(*PROBLEMS["orthant-100"](), rng=0)
    assert abs(found.value + np.log(101)) < 5 * found.standard_error


def test_results_and_files(tmp_path):
    result = sk.sample(*PROBLEMS["disc"](), method="gibbs", rng=0, checkpoint=tmp_path / "run").extend(100)
    result.save(tmp_path / "draws.npz")
    assert np.array_equal(sk.load(tmp_path / "draws.npz").draws, sk.load(tmp_path / "run").draws)
    assert result.summary()["r_hat"].max() < 1.05


def test_compare():
    assert sk.compare(*PROBLEMS["disc"](), ["rejection", "hmc", "emcee"], draws=1500, rng=0)["agrees"].all()


def test_a_gibbs_model():
    model = sk.GibbsModel(
        a=sk.Conditional(lambda s: sk.Normal(0, 1), lambda s: sk.Interval(upper=s.b)),
        b=sk.Conditional(lambda s: sk.Normal(0, 1), lambda s: sk.Interval(lower=s.a)),
    )
    draws = model.run(start={"a": 0, "b": 1}, warmup=20, rng=0).draws
    assert_moments(draws, np.array([-1, 1]) / np.sqrt(np.pi), np.sqrt(1 - 1 / np.pi))


def test_the_checks():
    target, region = PROBLEMS["disc"]()
    check_target(target, size=200)
    check_region(region)
    check_kernel("gibbs", target, region, size=200)
