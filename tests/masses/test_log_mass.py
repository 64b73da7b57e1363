"""The mass of a region against closed forms and the reference values."""

import numpy as np
import pytest
from problems import PROBLEMS, TRUTH, ar1, bare, exchangeable, orthant
from scipy import integrate, stats
from truth import assert_follows

import samplerkit as sk


def test_orthant_mass_of_a_t_is_that_of_the_normal():
    found = sk.log_mass(sk.MultivariateT(0, exchangeable(12, 0.5, 0.5), 3), orthant(12), rng=0)
    assert abs(found.value + np.log(13)) < 5 * found.standard_error


def test_standard_errors_are_honest():
    target = sk.MultivariateNormal(0, exchangeable(6, 0.5, 0.5))
    found = [sk.log_mass(target, orthant(6), rng=seed) for seed in range(40)]
    assert_follows([(one.value + np.log(7)) / one.standard_error for one in found], stats.t(15).cdf)


def test_the_normalised_density_integrates_to_one():
    found = sk.log_mass(sk.MultivariateNormal([0, 1], ar1(2, 0.5)), sk.Box([2, -1], [3, 0]), rng=0)
    total = integrate.dblquad(lambda y, x: np.exp(found.log_density([x, y])), 2, 3, -1, 0)[0]
    assert abs(np.log(total)) < 5 * found.standard_error + 1e-8
    assert found.log_density([[0, 0], [2.5, -0.5]])[0] == -np.inf


def test_mass_by_quadrature():
    assert sk.log_mass(sk.Normal(0, 1), sk.Interval(10, 11)).value == pytest.approx(
        -53.23131022558312, abs=1e-8
    )
    assert sk.log_mass(sk.Normal([0, 0], 1), sk.Box([10, 0], [11, np.inf])).value == pytest.approx(
        -53.23131022558312 - np.log(2)
    )
    unnormalised = sk.log_mass(
        sk.LogDensity(lambda x: 3 - abs(x)), sk.Interval(1, np.inf) | sk.Interval(-np.inf, -1)
    )
    assert unnormalised.value == pytest.approx(-1)
    assert unnormalised.log_density([2.0]) == pytest.approx(-1 - np.log(2))


@pytest.mark.parametrize(
    ("target", "region", "cause"),
    [
        (sk.Uniform(2), sk.Simplex(2), "flat"),
        (bare(sk.MultivariateNormal(0, np.eye(2))), sk.Simplex(2), "gives `draw`"),
    ],
)
def test_masses_that_are_refused(target, region, cause):
    with pytest.raises(sk.UnsupportedError, match=cause):
        sk.log_mass(target, region)


def test_the_error_allows_for_a_rare_set_that_no_point_saw():
    found = sk.log_mass(sk.MultivariateNormal(0, ar1(2, 1 - 1e-10)), orthant(2), rng=0)
    assert abs(found.value - np.log(0.25 + np.arcsin(1 - 1e-10) / (2 * np.pi))) < 3 * found.standard_error


@pytest.mark.parametrize("name", sorted(set(PROBLEMS) - {"simplex-20"}))
def test_log_mass(name):
    found = sk.log_mass(*PROBLEMS[name](), rng=3)
    # The reference is good to 1e-3, or to its own Monte Carlo error.
    known_to = np.hypot(1e-3, TRUTH[name].get("reference_draws", np.inf) ** -0.5)
    assert abs(found.value - TRUTH[name]["log_mass"]) < 4.5 * np.hypot(found.standard_error, known_to)
    assert found.standard_error < 0.02


def test_a_mass_that_nothing_can_see_is_refused():
    with pytest.raises(sk.UnsupportedError, match=r"Tilting: .* Plain Monte Carlo: only 0 of"):
        sk.log_mass(*PROBLEMS["simplex-20"](), rng=0)


@pytest.mark.parametrize(
    ("target", "region"),
    [
        (sk.MultivariateNormal(0, np.eye(2)), sk.Polytope([1, 1], 0, 0)),
        (sk.MultivariateNormal(0, np.eye(3)), sk.Box([0, 0, 0], [0, 50, 50])),
        (sk.MultivariateNormal(0, ar1(2, 0.5)), sk.Box([0, 0], [0, 1]) | sk.Box([2, 2], [3, 2])),
        (sk.MultivariateNormal(0, ar1(2, 0.5)), sk.Box([0, 0], 1) & sk.Box([1, 0], 2)),
        (sk.Normal([0, 0], 1), sk.Box(0, 1) & sk.Box(2, 3)),
        (sk.Normal(0, 1), sk.Interval(1, 1)),
        (sk.Normal(0, 1), sk.Interval(1, 1) | sk.Interval(2, 2)),
        (sk.Normal(0, 0), sk.Interval(1, 2)),
        (sk.Gamma(2), sk.Interval(-3, 0)),
        (sk.Dirichlet([2, 2, 2]), sk.Box([0.2, 0, 0], [0.2, 1, 1])),
    ],
)
def test_a_region_of_no_volume_has_no_mass(target, region):
    found = sk.log_mass(target, region)
    assert found.value == -np.inf and found.standard_error == 0
    with pytest.raises(sk.UnsupportedError, match="no mass"):
        found.log_density(np.zeros(target.dim))


def test_a_point_inside_has_all_the_mass():
    assert sk.log_mass(sk.Normal(1, 0), sk.Interval(0, 1)).value == 0
    assert sk.log_mass(sk.Normal([1, 0, 0], [0, 1, 1]), sk.Box(0, np.inf)).value == pytest.approx(
        np.log(1 / 4)
    )
    slanted = sk.log_mass(sk.Normal([1, 0, 0], [0, 1, 1]), sk.Polytope([1, 1, 1], lower=1), rng=0)
    assert slanted.value == pytest.approx(np.log(1 / 2), abs=4 * slanted.standard_error + 1e-9)


@pytest.mark.parametrize("bits", [lambda: np.random.PCG64(0).jumped(), lambda: np.random.Philox(key=1)])
def test_an_estimate_follows_its_generators_state(bits):
    problem, rng = (sk.MultivariateNormal(0, ar1(5, 0.5)), orthant(5)), np.random.Generator(bits())
    state, first, second = (
        rng.bit_generator.state,
        sk.log_mass(*problem, rng=rng),
        sk.log_mass(*problem, rng=rng),
    )
    assert sk.log_mass(*problem, rng=np.random.Generator(bits())).value == first.value != second.value
    rng.bit_generator.state = state
    assert sk.log_mass(*problem, rng=rng).value == first.value
