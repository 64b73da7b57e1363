"""The built-in targets' log densities."""

import numpy as np
import pytest
from problems import ar1
from scipy import sparse, stats

import samplerkit as sk


def test_asymmetry_at_rounding_level_is_fine():
    cov = ar1(30, 0.99)
    precision = np.linalg.inv(cov)
    assert (precision != precision.T).any()
    x = np.linspace(0, 1, 30)
    expected = stats.multivariate_normal(np.zeros(30), cov).logpdf(x)
    for given in (precision, sparse.csr_array(precision)):
        assert sk.MultivariateNormal(0, precision=given).log_density(x) == pytest.approx(expected)


def test_log_densities_are_scipys():
    x, cov, singular = np.array([0.2, 0.3, 0.5]), ar1(3, 0.5), np.eye(3) - 1 / 3
    assert sk.MultivariateT(1, cov, 4).log_density(x) == pytest.approx(
        stats.multivariate_t([1] * 3, cov, 4).logpdf(x)
    )
    assert sk.Dirichlet([1, 2, 0.5]).log_density(x) == pytest.approx(stats.dirichlet([1, 2, 0.5]).logpdf(x))
    on_plane = stats.multivariate_normal([1 / 3] * 3, singular, allow_singular=True).logpdf(x)
    assert sk.MultivariateNormal(1 / 3, singular).log_density([x, 2 * x]) == pytest.approx(
        [on_plane, -np.inf]
    )
