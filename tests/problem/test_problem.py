"""What a method is told, and the three ways in which there may be nothing to tell."""

import numpy as np
import pytest
from problems import in_python, registered

import samplerkit as sk


def problem_of(target, region):
    seen = []
    with registered(candidates=seen.append):
        sk.Composer(target, region).build()
    return seen[0]


def test_a_normal_on_a_plane():
    target = sk.MultivariateNormal(0, np.eye(3))
    problem = problem_of(target, sk.Polytope([1, 1, 1], 3, 3) & sk.Box([0, 0, 0], np.inf))
    assert problem.dim == 2 and problem.bounded and not problem.opaque and not problem.pieces
    assert problem.statement.target is target and problem.hull.contains(problem.point)
    mean, scale, df = problem.form.normal
    assert problem.lift(mean) == pytest.approx([1, 1, 1]) and df == np.inf
    assert scale.factor @ scale.factor.T == pytest.approx(np.eye(2) - 1 / 3)
    offset, basis, free = problem.embedding.offset, problem.embedding.basis, problem.embedding.free
    x = offset + basis @ problem.point
    assert x.sum() == pytest.approx(3) and (problem.project(x) == x[free]).all()
    assert problem.region.contains(problem.shape[0]) and problem.shape[1].shape == (2, 2)


def test_a_union_and_a_bare_density():
    region = sk.Box([0, 0], 1) | sk.Box([2, 2], 3) | (sk.Box([0, 0], 1) & sk.Box([5, 5], 6))
    problem = problem_of(sk.LogDensity(lambda x: -x.sum(), 2), region)
    assert [piece.hull.lower[0] for piece in problem.pieces] == [0, 2]
    assert len(problem.opaque) == 1 and problem.embedding is None
    assert (problem.form.elliptical, problem.form.alpha, problem.form.flat) == (None, None, False)


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (sk.EmptyRegionError, lambda: sk.sample(sk.Uniform(2), sk.Simplex(2) & sk.Box([1, 1], 2))),
        (sk.EmptyRegionError, lambda: sk.sample(sk.Uniform(2), sk.Ball([0, 0], 1) & sk.Ball([3, 0], 1))),
        (sk.EmptyRegionError, lambda: sk.sample(sk.Gamma(2, 1), sk.Interval(-1, 0))),
        (sk.EmptyRegionError, lambda: sk.truncate(sk.Beta(2, 2), 3, 4)),
        (sk.EmptyRegionError, lambda: sk.truncated_gamma(2, 1, -2, -1)),
        (sk.UnboundedError, lambda: sk.sample(sk.Uniform(2), sk.Ordered(2))),
        (sk.UnboundedError, lambda: sk.sample(sk.Uniform(2), in_python(sk.Ordered(2)))),
        (sk.UnboundedError, lambda: sk.sample(sk.Uniform(2), sk.Box([0, 0], 1) | sk.Box([2, 2], np.inf))),
        (sk.UnboundedError, lambda: sk.sample(sk.LogDensity(lambda x: 0.0, 2))),
        (sk.UnsupportedError, lambda: sk.sample(sk.Uniform(2), sk.Simplex(2), method="hmc")),
    ],
)
def test_empty_unbounded_and_unsupported_are_told_apart(error, call):
    with pytest.raises(sk.ArgumentError) as caught:
        call()
    kinds = sk.EmptyRegionError, sk.UnboundedError, sk.UnsupportedError
    assert [kind for kind in kinds if isinstance(caught.value, kind)] == [error]
