"""The normal's mass and moments on an interval, against 50-digit arithmetic."""

import mpmath
import numpy as np
import pytest

from samplerkit.draws.normal_tails import log_normal_mass, normal_moments


@pytest.mark.parametrize("lower", [-np.inf, -30, -3, -0.2, 0, 0.7, 4.9, 5.1, 24, 40, 1e4])
@pytest.mark.parametrize("width", [1e-9, 1e-3, 0.02, 0.5, 1.9, 7, np.inf])
def test_normal_moments_against_mpmath(lower, width):
    upper = width if lower == -np.inf else lower + width
    with mpmath.workdps(80):
        a, b = (mpmath.mpf(np.clip(end, -1e6, 1e6)) for end in (lower, upper))
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        truth = (
            float(mpmath.log(mass)),
            float(mean),
            float(1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - mean**2),
        )
    assert normal_moments(float(lower), float(upper)) == pytest.approx(truth, rel=1e-9, abs=1e-14)
    assert normal_moments(float(lower), float(upper))[2] == pytest.approx(truth[2], rel=1e-9, abs=0)
    assert log_normal_mass(-float(upper), -float(lower)) == pytest.approx(truth[0], rel=1e-11, abs=1e-14)
