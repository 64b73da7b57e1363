"""Summaries, warnings and conversions of a result."""

import pickle
import sys

import numpy as np
import pytest
from problems import PROBLEMS, TRUTH, ar1
from scipy import stats

import samplerkit as sk

DISC = PROBLEMS["disc"]()


def test_summary():
    result = sk.sample(*DISC, method="gibbs", draws=4000, names=["a", "b"], rng=0)
    summary = result.summary()
    assert summary.index == ("a", "b")
    assert summary["mean"] == pytest.approx(result.draws.mean(axis=(0, 1)))
    assert summary["q95"] == pytest.approx(np.quantile(result.draws, 0.95, axis=(0, 1)))
    assert (abs(summary["mean"] - TRUTH["disc"]["mean"]) < 4.5 * summary["mcse"]).all()
    assert list(summary.to_dataframe().columns) == list(summary.columns)
    assert "10000.0001" in str(sk.sample(sk.Normal(0, 1), sk.Interval(1e4), draws=10**5, rng=0).summary())


@pytest.mark.filterwarnings("ignore:the run is too short", "ignore:.*ESS is", "ignore:.*R-hat")
@pytest.mark.parametrize(("chains", "draws"), [(1, 1), (1, 3), (2, 5), (1, 101)])
def test_summaries_of_tiny_runs(chains, draws):
    assert np.isfinite(
        sk.sample(*DISC, method="gibbs", chains=chains, draws=draws, rng=0).summary()["mean"]
    ).all()


def test_poor_mixing_warns_and_says_what_to_do():
    with pytest.warns(sk.SamplerkitWarning, match="cannot be trusted"):
        result = sk.sample(sk.MultivariateNormal(0, ar1(2, 1 - 1e-7)), method="gibbs", rng=0)
    with pytest.warns(sk.SamplerkitWarning, match=r"R-hat is .*ESS is .*extend.*another method"):
        result.summary()


def test_conversions():
    result = sk.sample(sk.Normal(np.arange(4), 1), names=["b[0]", "b[1]", "chain", "m/s"], draws=50, rng=0)
    posterior = result.to_arviz().posterior
    assert np.array_equal(posterior["b"], result.draws[..., :2])
    assert np.array_equal(posterior["chain_"], result["chain"])
    frame = result.to_dataframe()
    assert frame.loc[(2, 7), "m/s"] == result.draws[2, 7, 3] == result["m/s"][2, 7]
    assert np.array_equal(pickle.loads(pickle.dumps(result)).draws, result.draws)
    with pytest.raises(KeyError, match="Did you mean 'chain'"):
        result["chian"]


def test_names_are_escaped():
    result = sk.sample(stats.norm(), names=["<b>\x1b[31m"], rng=0)
    for shown in (result, result.summary()):
        assert "<b>" not in shown._repr_html_() and "&lt;b&gt;" in shown._repr_html_()
        assert "\x1b" not in repr(shown)


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install arviz.*samplerkit\[arviz\]"):
        sk.sample(*DISC, draws=5).to_arviz()


def test_names_that_collide_in_arviz():
    names = ["a/b", "a|b", "chain", "chain_", "x[0]", "x_dim_0"]
    assert len(sk.sample(sk.Normal(np.zeros(6), 1), names=names, draws=9).to_arviz().posterior.data_vars) == 6
