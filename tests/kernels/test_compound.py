"""Kernels made of kernels, Gibbs models, emcee and compare."""

from types import SimpleNamespace
from unittest import mock

import emcee
import numpy as np
import pytest
from problems import PROBLEMS, TRUTH, by_rejection, in_python
from scipy import optimize
from truth import assert_like, assert_mean, assert_moments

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


def check_disc(result):
    assert_moments(result.draws, TRUTH["disc"]["mean"], TRUTH["disc"]["sd"])


def test_compound_kernels():
    composer = sk.Composer(*PROBLEMS["disc"]())
    first, second = composer.gibbs(coordinates=[0]).kernel, composer.latent(coordinates=[1]).kernel

    def given_the_first(x):
        half = np.sqrt(1 - (x[0] - 0.5) ** 2)
        return (
            sk.Composer(sk.Normal(0.9 * x[0], np.sqrt(0.19)), sk.Interval(0.5 - half, 0.5 + half))
            .aurs()
            .kernel
        )

    x = np.array([0.4, 0.5])
    assert first.step(x, np.random.default_rng(0))[1] == 0.5
    mixture = sk.Mixture([first, sk.Repeat(second, 2), composer.build("hmc").kernel], [2, 2, 1])
    check_disc(composer.chain(mixture).run(2000, chains=2, warmup=100, rng=0))
    check_disc(
        composer.chain(sk.Cycle([first, sk.Block(given_the_first, [1])])).run(800, chains=1, warmup=20, rng=0)
    )


def test_a_block_of_a_dirichlet_leaves_the_rest():
    kernel = sk.Composer(sk.Dirichlet([1, 2, 3, 4])).gibbs(coordinates=[0, 2]).kernel
    points = kernel.advance(np.array([0.1, 0.2, 0.3, 0.4]), 4000, np.random.default_rng(0))[0]
    assert (points[:, [1, 3]] == [0.2, 0.4]).all()
    assert_mean(points[None, :, :1], 0.4 / 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda chain: sk.Cycle([chain]), "pass its `.kernel`"),
        (lambda chain: sk.Cycle([]), "non-empty"),
        (lambda chain: sk.Mixture([chain.kernel], [1, 2]), "weights must be 1 numbers"),
        (lambda chain: sk.Repeat(chain.kernel, 0), "times"),
        (lambda chain: sk.Block(chain.kernel, [0, 0]), "distinct"),
    ],
)
def test_bad_compounds(call, message):
    with pytest.raises(sk.ArgumentError, match=message):
        call(sk.Composer(*PROBLEMS["disc"]()).gibbs())


def test_a_model_whose_regions_move():
    """a < b[0] < b[1], with independent normals; and a block that is the user's own function."""
    model = sk.GibbsModel(
        a=sk.Conditional(sk.Normal(1, 1), lambda s: sk.Interval(-np.inf, s.b[0])),
        b=sk.Conditional(
            sk.MultivariateNormal(0, np.eye(2)), lambda s: sk.Ordered(2) & sk.Box([s.a, -np.inf], np.inf)
        ),
        gap=lambda s, rng: s.b[1] - s["a"],
    )
    result = model.run(
        500, start={"a": 0, "b": [1, 2], "gap": 0}, record=["b", "gap"], chains=2, warmup=20, rng=0
    )
    reference = by_rejection(
        lambda rng, n: rng.normal([1, 0, 0], 1, (n, 3)), lambda x: (np.diff(x) > 0).all(1)
    )
    assert result.names == ("b[0]", "b[1]", "gap")
    assert result["b"].shape == (2, 500, 2) and result["gap"].shape == (2, 500)
    assert_like(result.draws, np.column_stack([reference[:, 1:], reference[:, 2] - reference[:, 0]]))


def test_a_changing_target_pays_for_no_further_linear_program(monkeypatch):
    monkeypatch.setattr(optimize, "linprog", linprog := mock.Mock(wraps=optimize.linprog))
    model = sk.GibbsModel(
        shift=lambda s, rng: rng.normal(),
        x=sk.Conditional(
            lambda s: sk.MultivariateNormal(s.shift, np.eye(2)),
            sk.Polytope([[1, 1], [1, -1]], [5, 0], [6, 1]),
        ),
        p=sk.Conditional(lambda s: sk.Dirichlet(np.exp([s.shift, 0, 1])), sk.Box([0.5, 0, 0], 1)),
    )
    result = model.run(30, start={"shift": 0, "x": [3, 2.5], "p": [0.6, 0.2, 0.2]}, warmup=0, rng=0)
    assert result["x"].sum(axis=-1).min() >= 5 and result["p"][..., 0].min() >= 0.5
    assert linprog.call_count <= 2  # one for each region


@pytest.mark.parametrize(
    ("block", "settings", "message"),
    [
        (lambda s, rng: 0.0, {"start": {"thetta": 0}}, "Did you mean 'theta'"),
        (lambda s, rng: 0.0, {"start": {"theta": 0}, "record": ["z"]}, "record names an unknown block"),
        (lambda s, rng: np.nan, {"start": {"theta": 0}}, "block 'theta': theta must not be NaN"),
        (lambda s, rng: [1, 2], {"start": {"theta": 0}}, "must keep the shape"),
        (
            sk.Conditional(lambda s: sk.Normal(0, s.theta)),
            {"start": {"theta": -1}},
            "block 'theta': sd must be positive",
        ),
        (sk.Conditional(sk.Uniform(2), sk.Simplex(2)), {"start": {"theta": [1, 1]}}, "outside its region"),
    ],
)
def test_bad_models(block, settings, message):
    with pytest.raises(sk.ArgumentError, match=message):
        sk.GibbsModel(theta=block).run(5, **settings)


@pytest.mark.parametrize(
    ("name", "moves"),
    [("disc", None), ("dirichlet-ordered", [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)])],
)
def test_emcee(name, moves):
    target, region = PROBLEMS[name]()
    result = sk.Composer(target, region).emcee(moves=moves).run(2500, warmup=200, rng=0)
    summary = result.summary()
    assert result.draws.shape == (32, 2500, target.dim) and region.contains(result.draws).all()
    assert (abs(summary["mean"] - TRUTH[name]["mean"]) < 4.5 * summary["mcse"]).all()
    assert np.isnan(summary["r_hat"]).all()
    times = emcee.autocorr.integrated_time(result.draws.swapaxes(0, 1))
    assert summary["ess_bulk"] == pytest.approx(32 * 2500 / times)


@pytest.mark.parametrize("moves", ["stretch", "walk", "de", "snooker", "kde"])
def test_emcee_is_seeded_and_leaves_the_global_state(moves):
    target, region = PROBLEMS["disc"]()
    chain = sk.Composer(target, in_python(region)).emcee(walkers=10, moves=moves)
    runs = []
    for global_seed in (1, 2):
        np.random.seed(global_seed)  # noqa: NPY002
        runs.append(chain.run(10, warmup=0, start=[0.5, 0.5], rng=0).draws)
        assert np.random.random() == np.random.RandomState(global_seed).random()  # noqa: NPY002
    assert (runs[0] == runs[1]).all()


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
    assert table["agrees"].tolist() == [True, True, True, True, False]
    assert table["trusted"].tolist()[:3] == [True, True, False]
    assert table["vs_emcee"][2] == 1 and table["ess_per_second"] == pytest.approx(
        table["ess"] / table["seconds"]
    )
    assert "tilting was skipped: it needs a box" in str(table) and "emcee is too short to trust" in str(table)
    assert table.results["rejection"].exact


@pytest.mark.parametrize("moves", ["snooker", [(emcee.moves.DESnookerMove(), 1)]])
def test_the_snooker_move_keeps_the_variance(moves):
    draws = sk.sample(
        sk.Normal(np.zeros(3), 1), method="emcee", moves=moves, draws=2500, warmup=0, rng=0
    ).draws
    assert_mean((draws**2).mean(axis=0, keepdims=True), 1)


@pytest.mark.parametrize("region", [sk.Box([0, 0], np.inf), lambda s: sk.Box([0, 0], np.inf)])
def test_a_blocks_directions_do_not_depend_on_its_value(region):
    """If they did, the step would not keep the target. So it must be the step of the kernel built alone."""
    target, settings = sk.LogDensity(lambda x: -x.sum(), 2), {"chains": 1, "warmup": 0, "rng": 0}
    model = sk.GibbsModel(x=sk.Conditional(target, region, method="hit-and-run"))
    alone = sk.Composer(target, sk.Box([0, 0], np.inf)).build("hit-and-run")
    expected = alone.run(20, start=[0.01, 5], **settings).draws
    assert np.array_equal(model.run(20, start={"x": [0.01, 5]}, **settings).draws, expected)


def test_a_density_that_writes_to_its_argument():
    def log_density(x):
        x -= 10
        return -x @ x / 2

    region = sk.Box([9, 9], 11)
    for method in ("emcee", "auto"):
        assert region.contains(
            sk.sample(sk.LogDensity(log_density, 2), region, method=method, draws=20, warmup=5, rng=0).draws
        ).all()


def test_objects_that_only_have_the_members():
    target = SimpleNamespace(dim=2, log_density=PROBLEMS["disc"]()[0].log_density)
    region = SimpleNamespace(dim=2, slice_bounds=PROBLEMS["disc"]()[1].slice_bounds)
    composer = sk.Composer(target, region)
    check_disc(
        composer.chain(SimpleNamespace(step=composer.gibbs().kernel.step)).run(
            700, chains=2, warmup=20, rng=0
        )
    )


def test_wrong_kernels_are_noticed():
    composer = sk.Composer(sk.Normal([0, 0], 1), in_python(sk.Ball([0, 0], 1)))
    with pytest.raises(sk.ArgumentError, match="outside the region"):
        composer.chain(SimpleNamespace(step=lambda x, rng: rng.normal(size=2))).run(rng=0)
    result = composer.gibbs(coordinates=[0]).run(200, start=[0, 0], warmup=0, rng=0)
    with pytest.warns(sk.SamplerkitWarning, match=r"x\[1\] has not moved"):
        result.summary()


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
