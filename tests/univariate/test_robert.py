"""Robert's sampler, and the tables of his paper counted from it."""

import math

import numpy as np
import pytest
from scipy import stats
from truth import LEVEL, assert_follows

from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.targets.gamma import Gamma
from samplerkit.targets.normal import Normal
from samplerkit.univariate.robert import Robert

# The paper prints 0.826 at 0.5, where its own formula gives 0.8275.
TABLE_2_1 = {0: 0.7602, 0.5: 0.8275, 1: 0.8765, 1.5: 0.9104, 2: 0.9336, 2.5: 0.9497, 3: 0.9609}
TABLE_2_2 = {  # by width, for lower bounds of 0, 0.5, 1, 1.5 and 2
    2: [0.726, 0.811, 0.869, 0.907, 0.932],
    1: [0.856, 0.687, 0.751, 0.826, 0.878],
    0.5: [0.960, 0.851, 0.759, 0.680, 0.679],
    0.1: [0.998, 0.974, 0.950, 0.927, 0.905],
}


def assert_acceptance(lower, upper, rate, rounding):
    size = 1_000_000
    _, counts = Robert().draw_many(Normal(), lower, upper, size, np.random.default_rng(0))
    error = rate * math.sqrt((1 - rate) / size)
    assert size / counts["proposals"] == pytest.approx(rate, abs=rounding + stats.norm.isf(LEVEL / 2) * error)


@pytest.mark.parametrize("lower", TABLE_2_1)
def test_table_2_1(lower):
    assert_acceptance(lower, math.inf, TABLE_2_1[lower], 5e-5)


@pytest.mark.parametrize("width", TABLE_2_2)
def test_table_2_2_and_its_mirror_image(width):
    for lower, rate in zip([0, 0.5, 1, 1.5, 2], TABLE_2_2[width], strict=True):
        assert_acceptance(lower, lower + width, rate, 5e-4)
        assert_acceptance(-lower - width, -lower, rate, 5e-4)


def test_around_the_mean_the_better_of_the_normal_and_the_uniform_is_used():
    for width in (2.4, 2.6):
        mass = stats.norm.cdf(width - 1) - stats.norm.cdf(-1)
        assert_acceptance(-1, width - 1, mass * max(1, math.sqrt(2 * math.pi) / width), 0)


@pytest.mark.parametrize(
    ("start", "stop"),
    [(-np.inf, np.inf), (-1, 2), (-1, 1), (0, np.inf), (0.5, 1), (1, 2), (-np.inf, -3), (-2.2, -2), (40, 41)],
)
def test_draws_follow_the_truncated_normal(start, stop):
    rng, target, truth = np.random.default_rng(1), Normal(3, 2), stats.truncnorm(start, stop, 3, 2)
    assert_follows(Robert().draw_many(target, *truth.support(), 50_000, rng)[0], truth.cdf)
    assert_follows([Robert().draw(target, *truth.support(), rng) for _ in range(1000)], truth.cdf)


def test_edges_and_refusals():
    rng = np.random.default_rng(0)
    assert Robert().exact
    assert Robert().draw(Normal(), 2, 2, rng) == 2
    assert Robert().draw_many(Normal(), 0, 1, 0, rng)[1] == {"proposals": 0}
    for target in (Gamma(2), Normal([0, 1])):
        with pytest.raises(UnsupportedError, match="one-dimensional Normal"):
            Robert().draw(target, 0, 1, rng)
    with pytest.raises(ArgumentError, match="lower must not exceed upper"):
        Robert().draw_many(Normal(), 1, 0, 5, rng)
    with pytest.raises(UnsupportedError, match="overflows"):
        Robert().draw_many(Normal(1e308, 1e308), 0, math.inf, 100, rng)
