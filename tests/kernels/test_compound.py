"""Kernels made of kernels."""

from types import SimpleNamespace

import numpy as np
import pytest
from problems import PROBLEMS, TRUTH, in_python
from truth import assert_mean, assert_moments

import samplerkit as sk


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
    with pytest.warns(sk.SamplerkitWarning, match="has not moved"):
        result = composer.gibbs(coordinates=[0]).run(200, start=[0, 0], warmup=0, rng=0)
    with pytest.warns(sk.SamplerkitWarning, match=r"x\[1\] has not moved"):
        result.summary()
