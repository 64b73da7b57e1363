"""The cost of a draw is bounded over all parameters. Run as a script, this prints the worst cases."""

import itertools
import math

import numba
import numpy as np
import pytest
from scipy import special

from samplerkit.draws.beta import BETA, beta_pair
from samplerkit.draws.gamma import GAMMA, gamma_between
from samplerkit.draws.normal import NORMAL, normal_between
from samplerkit.numerics.stream import bits, new_stream
from samplerkit.univariate.robert import fill_robert

INF = math.inf
SHAPES = [1e-300, 1e-10, 1e-3, 0.1, 0.5, 1, 1.001, 1.3, 2, 5, 30, 1e3, 1e6, 1e12, 1e30, 1e300]
DISTANCES = [0.01, 0.1, 0.3, 0.6, 1, 1.5, 2, 2.5, 3, 5, 10, 100, 1e4, 1e8, INF]
STEPS = np.array([*(-distance for distance in DISTANCES), 0, *DISTANCES])
EXTREMES = [math.nan, -INF, -1e308, -1, 0, 5e-324, 1e-300, 1e-10, 0.5, 1, 2, 1e12, 1e99, 1e300, 1.7e308, INF]


def intervals(points):
    return itertools.combinations(np.unique(points), 2)


def grid(name):
    """Every interval between points at STEPS spreads from the centre, in x, log x or logit x."""
    if name in ("normal", "robert"):
        return [(0.0, 1.0, *ends) for ends in intervals([*STEPS, *np.linspace(-4, 4, 81)])]
    with np.errstate(over="ignore"):
        if name == "gamma":
            points = {(a, 1): [*(a * np.exp(STEPS / a**0.5)), *np.exp(STEPS)] for a in SHAPES}
        else:
            pairs = [(a, b) for a, b in itertools.product(SHAPES, SHAPES) if 1e-300 <= a / b <= 1e300]
            points = {
                (a, b): special.expit(math.log(a / b) + STEPS * (1 / a + 1 / b) ** 0.5) for a, b in pairs
            }
    return [(*shapes, *ends) for shapes in points for ends in intervals(points[shapes])]


@numba.njit
def words_between(before, after):
    count = 0
    while before[0] != after[0]:
        bits(before)
        count += 1
    return count


def acceptance(name, problem, size, stream):
    """Draws for each proposal, counted as 2 or 3 random words so that nested rejections show too."""
    out, before = np.empty(size), stream.copy()
    if name == "robert":
        return size / fill_robert(*problem, out, stream)
    family, words = {"normal": (NORMAL, 2), "gamma": (GAMMA, 3), "beta": (BETA, 3)}[name]
    family.fill(np.array(problem, dtype=float).reshape(4, 1), out, stream)
    assert problem[2] <= out.min() and out.max() <= problem[3] and out.max() < INF, problem
    return words * size / max(words_between(before, stream), 1)


def worst(name, size):
    """The lowest rate and its problem. The lowest few of a first look are measured again, at length."""
    stream = new_stream(np.random.default_rng(0))
    suspects = sorted(grid(name), key=lambda problem: acceptance(name, problem, size, stream))[:50]
    return min((acceptance(name, problem, 200 * size, stream), problem) for problem in suspects)


@pytest.mark.parametrize("name", ["robert", "normal", "gamma", "beta"])
def test_worst_acceptance_rate(name):
    rate, problem = worst(name, 50)
    assert rate > 0.45, problem


@pytest.mark.parametrize(("between", "least"), [(normal_between, -INF), (gamma_between, 0), (beta_pair, 0)])
def test_any_arguments_end_within_the_bounds_or_in_nan(between, least):
    stream = new_stream(np.random.default_rng(0))
    for first, second, lower, upper in itertools.product(map(float, EXTREMES), repeat=4):
        valid = least < first < INF and 0 < second < INF and lower <= upper
        if between is beta_pair:
            x, _ = between(first, second, lower, upper, 1 - upper, 1 - lower, stream)
            valid = valid and lower >= 0 and upper <= 1
        else:
            x = between(first, second, lower, upper, stream)
        if not valid:
            assert math.isnan(x), (first, second, lower, upper)
        elif not lower <= x <= upper:
            shapes = [first, second, first / second] if between is beta_pair else [first]
            refused = upper <= 0 or not all(1e-300 <= shape <= 1e300 for shape in shapes)
            assert least == 0 and refused and math.isnan(x), (first, second, lower, upper)


if __name__ == "__main__":
    for name in ("robert", "normal", "gamma", "beta"):
        rate, problem = worst(name, 1000)
        print(f"{name}: {rate:.3f} at {tuple(map(float, problem))}, of {len(grid(name))} problems")
