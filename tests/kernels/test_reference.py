"""Every reference problem, under each method that suits it, against its true moments."""

import numpy as np
import pytest
from problems import PROBLEMS, TRUTH
from truth import assert_follows, assert_moments

import samplerkit as sk

SUITED = {
    "disc": "gibbs latent aurs rejection hmc hit-and-run",
    "simplex-2": "gibbs latent aurs rejection hmc hit-and-run",
    "dirichlet-ordered": "gibbs latent aurs rejection",
    "simplex-20": "gibbs latent aurs hmc hit-and-run",
    "orthant-100": "gibbs tilting hmc",
    "ar1-100": "rejection tilting hmc",
    "box-50": "gibbs tilting hmc",
    "ordered-50": "tilting hmc",
}


def check(name, result):
    truth = TRUTH[name]
    assert PROBLEMS[name]()[1].contains(result.draws).all()
    assert_moments(result.draws, truth["mean"], truth["sd"], truth.get("reference_draws", 1e8))


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n, ms in SUITED.items() for m in ["auto", *ms.split()]]
)
def test_moments(name, method):
    target, region = PROBLEMS[name]()
    draws = 1500 if target.dim >= 50 or (name, method) == ("dirichlet-ordered", "rejection") else 12_000
    result = sk.sample(target, region, method=method, draws=draws, rng=1)
    assert result.draws.shape == (4, draws, target.dim)
    assert result.exact == (result.method in ("rejection", "tangent", "tilting"))
    check(name, result)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ar1-100", {"directions": "whitened"}),
        ("ordered-50", {"directions": "adapted"}),
        ("simplex-20", {"directions": "coordinates"}),
        ("simplex-20", {"directions": "pairs", "scan": "random"}),
        ("dirichlet-ordered", {"scan": "random"}),
        ("dirichlet-ordered", {"directions": "splits", "scan": "random"}),
    ],
)
def test_gibbs_options(name, options):
    check(name, sk.sample(*PROBLEMS[name](), method="gibbs", draws=3000, thin=3, rng=2, **options))


def test_the_checks_reject_wrong_samplers():
    target, region = PROBLEMS["disc"]()
    rng = np.random.default_rng(0)
    wider = sk.MultivariateNormal([0, 0], 1.5 * np.array([[1, 0.9], [0.9, 1]]))
    with pytest.raises(AssertionError, match="errors off"):
        check("disc", sk.sample(wider, region, method="gibbs", draws=12_000, rng=1))
    offsets = target.draw(40_000, rng) - 0.5
    projected = 0.5 + offsets / np.maximum(1, np.linalg.norm(offsets, axis=1, keepdims=True))
    with pytest.raises(AssertionError, match="errors off"):
        assert_moments(projected[None], TRUTH["disc"]["mean"], TRUTH["disc"]["sd"])
    with pytest.raises(AssertionError, match="CDFs differ"):
        assert_follows(rng.random(40_000) ** 1.05, "uniform")
