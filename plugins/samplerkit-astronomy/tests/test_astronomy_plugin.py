import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from samplerkit_astronomy import NonCrossingOrbits, OrbitPriors, PowerLaw, RayleighEccentricity
from scipy import stats

import samplerkit as sk
from samplerkit.testing import check_kernel, check_region, check_sampler, check_target

AXIS, ECCENTRICITY = PowerLaw(-1, 0.5, 5), RayleighEccentricity(0.3)
PRIORS = OrbitPriors(AXIS, ECCENTRICITY, AXIS, ECCENTRICITY)


def apart(x):
    a1, e1, a2, e2 = x.T
    return (x >= 0).all(axis=-1) & (e1 < 1) & (e2 < 1) & (a1 + a1 * e1 < a2 - a2 * e2)


@pytest.fixture(scope="module")
def truth():
    """Plain rejection from NumPy's own generators."""
    rng, x = np.random.default_rng(1), np.empty((400_000, 4))
    x[:, ::2], x[:, 1::2] = 0.5 * 10 ** rng.random((len(x), 2)), rng.rayleigh(0.3, (len(x), 2))
    return x[apart(x)]


def test_it_is_found_through_its_entry_point():
    program = """
import sys, samplerkit as sk
assert "samplerkit_astronomy" not in sys.modules
for name in "rayleigh-eccentricity", "power-law", "orbit-priors":
    assert sk.registry.owners("target")[name] == ["samplerkit-astronomy"]
assert sk.registry.region("non-crossing-orbits")().dim == 4
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_priors_from_plain_data():
    table = tomllib.loads("""
a1 = {name = "power-law", index = -1, lower = 0.5, upper = 5}
e1 = {name = "rayleigh-eccentricity", scale = 0.3}
a2 = {name = "power-law", index = -1, lower = 0.5, upper = 5}
e2 = {name = "rayleigh-eccentricity", scale = 0.3}
""")
    assert sk.registry.target("orbit-priors")(**table) == PRIORS


ONE_DIMENSION = [
    (ECCENTRICITY, 0, 1, stats.rayleigh(scale=0.3)),
    (RayleighEccentricity(0.02), 0.5, 0.6, stats.rayleigh(scale=0.02)),
    (AXIS, 1, 2, stats.loguniform(0.5, 5)),
    (PowerLaw(-2.35, 0.5, np.inf), 1, np.inf, stats.pareto(1.35, scale=0.5)),
    (PowerLaw(-0.5, 0, 3), 0, 2, stats.powerlaw(0.5, scale=3)),
    (PowerLaw(0, 0, 3), 1, 2, stats.uniform(0, 3)),
    (PowerLaw(400, 0, 100), 0, 100, stats.powerlaw(401, scale=100)),
]


@pytest.mark.parametrize(("target", "lower", "upper", "whole"), ONE_DIMENSION)
def test_priors_conform_and_agree_with_scipy(target, lower, upper, whole):
    check_target(target)
    result = sk.sample(target, sk.Interval(lower, upper), draws=5000, rng=0)
    shares = (whole.sf(lower) - whole.sf(result.draws.ravel())) / (whole.sf(lower) - whole.sf(upper))
    assert result.exact
    assert stats.kstest(shares, "uniform").pvalue > 1e-6


def test_the_splits_serve_aurs():
    check_sampler("aurs", ECCENTRICITY, 0.1, 0.9, size=200)
    check_sampler("aurs", AXIS, 1, 3, size=200)


def test_the_orbits_conform(truth):
    check_region(NonCrossingOrbits(), contains=apart)
    check_target(PRIORS, NonCrossingOrbits())
    check_target(OrbitPriors(stats.lognorm(0.5), sk.Beta(1, 3), sk.Gamma(3, 1), ECCENTRICITY))
    check_kernel("gibbs", PRIORS, NonCrossingOrbits(), reference=truth, size=1000)
    check_kernel("hit-and-run", PRIORS, NonCrossingOrbits(), reference=truth, size=100)
    check_kernel("emcee", PRIORS, NonCrossingOrbits(), reference=truth, size=4000)


def test_the_sweep_is_compiled_for_its_own_priors():
    def cost(priors):
        return sk.Composer(priors, NonCrossingOrbits()).gibbs().kernel.cost

    assert cost(PRIORS) is not None
    assert cost(OrbitPriors(AXIS, sk.Beta(1, 3), AXIS, ECCENTRICITY)) is None


def test_the_region_is_not_convex():
    ends = np.array([[1, 0.9, 1.95, 0], [1.9, 0, 1.95, 0]])
    assert NonCrossingOrbits().contains(ends).all()
    assert not NonCrossingOrbits().contains(ends.mean(axis=0))


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_orbits_agree_with_rejection(method, truth):
    draws = sk.sample(PRIORS, NonCrossingOrbits(), draws=2000, warmup=50, method=method, rng=0).draws
    assert apart(draws.reshape(-1, 4)).all()
    for power in 1, 2:
        means = (draws**power).reshape(40, -1, 4).mean(axis=1)
        error = np.sqrt(means.var(axis=0, ddof=1) / 40 + (truth**power).var(axis=0) / len(truth))
        assert (abs(means.mean(axis=0) - (truth**power).mean(axis=0)) < stats.t(39).isf(1e-6) * error).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RayleighEccentricity(0), "scale"),
        (lambda: RayleighEccentricity("wide"), "scale"),
        (lambda: PowerLaw(-1, 0, 1), "infinite mass"),
        (lambda: PowerLaw(-1, 1, np.inf), "infinite mass"),
        (lambda: PowerLaw(1, 2, 1), "lower < upper"),
        (lambda: OrbitPriors(AXIS, {"scale": 1}, AXIS, AXIS), "e1 must be"),
        (lambda: OrbitPriors(AXIS, AXIS, {"name": "power-law", "slope": 1}, AXIS), "a2, a power-law"),
        (lambda: OrbitPriors(AXIS, AXIS, AXIS, sk.Uniform(2)), "e2 must be"),
        (lambda: OrbitPriors(stats.poisson(2), AXIS, AXIS, AXIS), "discrete"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(sk.ArgumentError, match=message):
        make()


def test_the_readme_runs(tmp_path):
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    code, problem = (readme.split(f"```{language}")[1].split("```")[0] for language in ("python", "toml"))
    exec(code, {})
    (tmp_path / "problem.toml").write_text(problem)
    subprocess.run([sys.executable, "-m", "samplerkit", "run", tmp_path / "problem.toml"], check=True)
