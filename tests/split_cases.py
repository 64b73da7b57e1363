"""Problems shared by the tests of the latent and AURS samplers."""

import json
import math

import numpy as np
from problems import DATA
from scipy import stats

from samplerkit.targets.beta import Beta
from samplerkit.targets.gamma import Gamma
from samplerkit.targets.log_density import LogDensity
from samplerkit.targets.normal import Normal
from samplerkit.targets.split import Split

FAMILIES = {"normal": Normal, "gamma": Gamma, "beta": Beta}
REFERENCE = {
    name: case
    for name, case in json.loads((DATA / "univariate.json").read_text()).items()
    if case["family"] in FAMILIES
}


def reference_problem(name):
    case = REFERENCE[name]
    return FAMILIES[case["family"]](**case["params"]), float(case["lower"]), float(case["upper"])


def black_box(target, lower, upper):
    """The same density and split, hidden from the compiled path."""
    return LogDensity(target.log_density, split=target.split(lower, upper))


def true_cdf(target, lower, upper):
    """From SciPy's untruncated distribution, in its smaller tail."""
    if isinstance(target, Normal):
        whole = stats.norm(target.mean, target.sd)
    elif isinstance(target, Gamma):
        whole = stats.gamma(target.shape, scale=1 / target.rate)
    else:
        whole = stats.beta(target.a, target.b)
    tail = whole.cdf if whole.cdf(lower) < 0.5 else whole.sf
    return lambda x: (tail(x) - tail(lower)) / (tail(upper) - tail(lower))


def bell(level_factor=2.0, mode=0.0, base=None):
    """The standard normal with l = exp(-x^2 / 2). The defaults are right."""

    def level_set(log_level):
        return -math.sqrt(-level_factor * log_level), math.sqrt(-level_factor * log_level)

    return LogDensity(lambda x: -np.sum(x**2) / 2, split=Split(lambda x: -x * x / 2, level_set, mode, base))
