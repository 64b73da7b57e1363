"""Slices of the built-in shapes and their unions."""

import pytest
from problems import by_rejection
from truth import assert_like

import samplerkit as sk


def test_a_union_whose_parts_ignore_lines_that_miss_them():
    def square(lower, upper):
        return sk.SliceRegion(lambda x, i: lower, lambda x, i: upper, 2)

    def inside(x):
        return ((x >= 0) & (x <= 2)).all(-1) | ((x >= 1) & (x <= 3)).all(-1)

    result = sk.sample(
        sk.Normal([1, 2], 1), square(0, 2) | square(1, 3), method="gibbs", chains=2, warmup=20, rng=0
    )
    assert inside(result.draws).all()
    assert_like(result.draws, by_rejection(lambda rng, n: rng.normal([1, 2], 1, (n, 2)), inside))


def test_slices_of_a_far_ball():
    lower, upper = sk.Ball([1e9, 0], 1).slice_bounds([1e9, 0.6], 0)
    assert (lower - 1e9, upper - 1e9) == pytest.approx((-0.8, 0.8), abs=1e-6)
