"""Methods side by side."""

from types import SimpleNamespace

import numpy as np
import pytest
from problems import PROBLEMS

import samplerkit as sk


class Walk(sk.Kernel):
    def __init__(self, problem, bias=0.0):
        self.problem, self.bias = problem, bias

    def step(self, x, rng):
        target, proposal = self.problem.target, x + rng.normal(self.bias, 0.4, len(x))
        good = self.problem.region.contains(proposal) and rng.exponential() > target.log_density(
            x
        ) - target.log_density(proposal)
        return proposal if good else x


def test_compare():
    class Plugin:
        @sk.hookimpl
        def samplerkit_methods(self):
            return {"walk": Walk, "drift": lambda problem: Walk(problem, 0.15)}

    sk.registry.register(plugin := Plugin())
    try:
        methods = ["gibbs", "rejection", "tilting", "emcee", "walk", "drift"]
        table = sk.compare(*PROBLEMS["disc"](), methods=methods, draws=800, warmup=100, rng=0)
    finally:
        sk.registry.unregister(plugin)
    assert table.index == ("gibbs", "rejection", "emcee", "walk", "drift")
    assert table["agrees"].tolist() == [True, True, False, False, False]
    assert table["trusted"].tolist()[:3] == [True, True, False]
    assert table["vs_emcee"][2] == 1 and table["ess_per_second"] == pytest.approx(
        table["ess"] / table["seconds"]
    )
    assert "tilting was skipped: it needs a box" in str(table) and "emcee is too short to trust" in str(table)
    assert table.results["rejection"].exact


def test_compare_survives_a_broken_plug_in():
    plugin = SimpleNamespace(samplerkit_methods=sk.hookimpl(lambda: {"broken": lambda problem: 1 / 0}))
    sk.registry.register(plugin, "tests")
    try:
        table = sk.compare(
            sk.Normal(0, 1),
            sk.Interval(0, 1),
            ["broken", "emcee"],
            draws=20,
            warmup=0,
            start=[0.1, 0.2, 0.3, 0.4],
        )
    finally:
        sk.registry.unregister(plugin)
    assert table.index == ("emcee",) and "ZeroDivisionError" in table.skipped["broken"]


def test_compare_does_not_trust_a_run_that_leaves_a_coordinate_still():
    methods = {"gibbs": {"coordinates": [0]}}
    table = sk.compare(sk.MultivariateNormal(0, np.eye(2)), methods=methods, start=[0, 0], rng=0)
    assert not table["trusted"][0] and "x[1] has not moved" in str(table)
