import pickle

import numpy as np
import pandas as pd
import pytest

import samplerkit as sk

ABC, MIXED = list("abc"), list("cab")
MEAN = pd.Series([1.0, 2.0, 3.0], ABC)
COV = pd.DataFrame([[1.0, 0.2, 0.1], [0.2, 4.0, 0.3], [0.1, 0.3, 9.0]], ABC, ABC)
A = pd.DataFrame([[1.0, 2.0, 0.0], [0.0, 1.0, -1.0]], ["p", "q"], ABC)
SIDE = pd.Series([6.0, 1.0], ["p", "q"])


def plain(value):
    return value.to_numpy()


def mixed(value):
    if value.ndim == 2:
        return value.iloc[::-1][MIXED]
    return value[MIXED] if len(value) == 3 else value.iloc[::-1]


def draws(target, region=None, **settings):
    return sk.sample(target, region, draws=20, warmup=5, rng=0, **settings).draws


def keep(value):
    return value


PROBLEMS = {
    "cov": lambda first, then: (sk.MultivariateNormal(first(MEAN), then(COV)), None),
    "precision": lambda first, then: (sk.MultivariateNormal(first(MEAN), precision=then(COV)), None),
    "t": lambda first, then: (sk.MultivariateT(df=3, scale=then(COV), mean=first(MEAN)), None),
    "normal": lambda first, then: (sk.Normal(first(MEAN), then(MEAN)), sk.Box(0, then(MEAN))),
    "gamma": lambda first, then: (sk.Gamma(first(MEAN), then(MEAN**2)), sk.Box(then(MEAN), then(2 * MEAN))),
    "beta": lambda first, then: (sk.Beta(first(MEAN), then(MEAN**2)), None),
    "ball": lambda first, then: (sk.Normal(first(MEAN), 1), sk.Ball(then(MEAN), 1)),
    "ellipsoid": lambda first, then: (sk.Normal(first(MEAN), 1), sk.Ellipsoid(then(MEAN), first(COV))),
    "polytope": lambda first, then: (sk.Normal(first(MEAN), 1), sk.Polytope(first(A), upper=then(SIDE))),
    "columns": lambda first, then: (sk.Normal(first(MEAN), 1), sk.Polytope(then(A), upper=1)),
    "row": lambda first, then: (sk.Normal(first(MEAN), 1), sk.Polytope(then(MEAN), upper=9) & sk.Ordered(3)),
    "and": lambda first, then: (sk.Uniform(3), sk.Box(0, first(MEAN)) & sk.Ball(then(MEAN), 1)),
    "or": lambda first, then: (sk.Normal(first(MEAN), 1), sk.Box(0, then(MEAN)) | sk.Ball(first(MEAN), 1)),
    "list": lambda first, then: (sk.Normal(first(MEAN), 1), [sk.Box(0, then(MEAN)), sk.Ball(first(MEAN), 1)]),
    "dirichlet": lambda first, then: (sk.Dirichlet(first(MEAN)), sk.Box(0, then(MEAN / 5))),
    "leading": lambda first, then: (sk.Dirichlet(first(MEAN)), sk.Box(0, then(MEAN[:2] / 5))),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_labels_in_another_order_are_aligned(name):
    method = "rejection" if name == "columns" else "gibbs"  # whose rows, too, are in another order
    expected = draws(*PROBLEMS[name](plain, plain), method=method)
    problem = pickle.loads(pickle.dumps(PROBLEMS[name](keep, mixed)))
    assert np.allclose(draws(*problem, method=method), expected, rtol=1e-9)


def test_starts_and_points_are_aligned():
    target, region = sk.MultivariateNormal(MEAN, COV), sk.Box(MEAN - 0.5, MEAN + 0.5)
    expected = draws(target, region, start=plain(MEAN), method="gibbs")
    for start in mixed(MEAN), pd.DataFrame([mixed(MEAN)] * 4):
        assert np.array_equal(draws(target, region, start=start, method="gibbs"), expected)
    assert region.contains(mixed(MEAN)) and (region | region).contains(mixed(MEAN))
    for density in target.log_density, sk.log_mass(target, region, rng=0).log_density:
        assert density(mixed(MEAN)) == density(plain(MEAN))


def test_a_block_of_a_gibbs_model_is_aligned():
    model = sk.GibbsModel(
        x=sk.Conditional(lambda state: sk.Normal(MEAN, 5), sk.Box(mixed(MEAN), mixed(MEAN + 0.5)))
    )
    assert np.array_equal(np.floor(model.run(5, start={"x": MEAN}, warmup=0, rng=0)["x"][0, -1]), MEAN)


@pytest.mark.parametrize("draw", [sk.truncated_normal, sk.truncated_gamma, sk.truncated_beta])
def test_truncated_draws_are_aligned(draw):
    for first in MEAN, COV:
        found = draw(first, mixed(MEAN), mixed(first / 10), first / 9.5, rng=0)
        assert np.array_equal(
            found, draw(plain(first), plain(MEAN), plain(first / 10), plain(first / 9.5), rng=0)
        )


def test_labels_with_nothing_in_common_go_by_position():
    expected = draws(sk.MultivariateNormal(plain(MEAN), plain(COV)))
    unnamed_rows = COV.loc[MIXED, MIXED].reset_index(drop=True)
    for mean, cov in (MEAN.reset_index(drop=True), COV), (MEAN, plain(COV)), (MEAN, unnamed_rows):
        assert np.array_equal(draws(sk.MultivariateNormal(mean, cov)), expected)
    assert sk.Box(pd.Series([0.0]), MEAN.reset_index(drop=True)).dim == 3
    assert sk.sample(sk.Normal(MEAN, 1), draws=1).names == ("x[0]", "x[1]", "x[2]")


@pytest.mark.parametrize(
    "call",
    [
        lambda other: sk.MultivariateNormal(other, COV),
        lambda other: sk.MultivariateNormal(0, COV.set_axis(other.index)),
        lambda other: sk.Box(MEAN, other),
        lambda other: sk.Box(0, MEAN) & sk.Ball(other, 1),
        lambda other: sk.sample(sk.Normal(MEAN, 1), sk.Box(0, other)),
        lambda other: sk.sample(sk.Normal(MEAN, 1), start=other, method="gibbs"),
        lambda other: sk.truncated_normal(MEAN, other),
    ],
)
def test_labels_that_partly_overlap_are_refused(call):
    with pytest.raises(sk.ArgumentError, match=r"only partly overlap: '[cd]' is in"):
        call(MEAN.set_axis(list("abd")))


def test_repeated_labels_must_be_in_one_order():
    twice = MEAN.set_axis(list("aab"))
    assert sk.Box(twice, twice).dim == 3
    with pytest.raises(sk.ArgumentError, match="repeated"):
        sk.Box(twice, twice.iloc[::-1])


def test_a_block_keeps_the_order_of_its_start():
    region = sk.Box(MEAN, MEAN + 0.5)
    model = sk.GibbsModel(
        x=sk.Conditional(sk.MultivariateNormal(MEAN, COV), region), y=lambda state, rng: MEAN
    )
    result = model.run(5, start=dict.fromkeys("xy", mixed(MEAN)), warmup=0, rng=0)
    assert (np.floor(result["x"]) == plain(mixed(MEAN))).all() and (result["y"] == plain(mixed(MEAN))).all()
