"""Users' own densities: `auto` beside plain emcee and NumPyro's NUTS."""

import importlib.util
import time
import warnings
from functools import partial

import emcee
import numpy as np
from densities import DENSITIES, MOMENTS, Counted, logistic_gradient
from measure import Draws, Speed, judge, limited, row, seconds, short

import samplerkit as sk

FEWER = ("banana-6", "heavy-10", "funnel-10", "logistic-200")


def ours(name, draws, seed):
    (function, region, dim), count = DENSITIES[name](), Counted()
    gradient = count(logistic_gradient(200, 2000)) if dim == 200 else None
    target, began = sk.LogDensity(count(function), dim, gradient=gradient), time.perf_counter()
    values = sk.sample(target, region, draws=draws // 4, rng=seed).draws
    return Draws(values, time.perf_counter() - began), count.calls


def plain_emcee(move, name, draws, seed):
    """Its walkers start, free of charge, at draws from the target, and none of its steps is discarded."""
    (function, region, dim), count = DENSITIES[name](), Counted()
    function, walls, on_simplex = count(function), region.constraints(), name == "mixture-12"
    start = sk.sample(sk.LogDensity(DENSITIES[name]()[0], dim), region, draws=1000, rng=0).draws[:, ::10]
    start = np.unique(start.reshape(-1, dim), axis=0)
    start = np.random.default_rng(seed).permutation(start)[: max(32, 4 * dim), : dim - on_simplex]

    def log_probability(x):
        x = np.append(x, 1 - x.sum()) if on_simplex else x
        outside = (
            (x[1:] < x[:-1]).any() if name == "monotone-40" else ((x < walls.lower) | (x > walls.upper)).any()
        )
        return -np.inf if outside else function(x)

    sampler, began = emcee.EnsembleSampler(*start.shape, log_probability, moves=move()), time.perf_counter()
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, (200_000 if dim < 4 else 500_000) // len(start))
    took, values = time.perf_counter() - began, sampler.get_chain().swapaxes(0, 1)
    values = np.concatenate([values, 1 - values.sum(axis=2, keepdims=True)], axis=2) if on_simplex else values
    return Draws(values, took, ensemble=True), count.calls


def numpyro_nuts(dense, name, draws, seed):
    """Four chains, each after 500 steps of warm-up. Compilation is left out."""
    import jax
    from numpyro.distributions import biject_to, constraints
    from numpyro.infer.hmc import hmc

    jax.config.update("jax_enable_x64", True)
    xp = jax.numpy
    function, region, dim = DENSITIES[name](xp)
    lower, upper = region.constraints().lower, region.constraints().upper
    shaped = {"mixture-12": constraints.simplex, "monotone-40": constraints.ordered_vector}.get(name)
    both, below = (
        np.flatnonzero(upper - lower < np.inf),
        np.flatnonzero((lower > -np.inf) & (upper == np.inf)),
    )

    def constrained(y):
        if shaped is not None:
            return (x := biject_to(shaped)(y)), biject_to(shaped).log_abs_det_jacobian(y, x)
        x = y.at[both].set(lower[both] + (upper - lower)[both] * jax.nn.sigmoid(y[both]))
        stretch = y[below].sum() + (jax.nn.log_sigmoid(y[both]) + jax.nn.log_sigmoid(-y[both])).sum()
        return x.at[below].set(lower[below] + xp.exp(y[below])), stretch

    def potential(y):
        x, stretch = constrained(y)
        return -function(x) - stretch

    begin, step = hmc(potential, algo="NUTS")
    starts = np.random.default_rng(seed).uniform(-2, 2, (4, dim - (name == "mixture-12"))) - 3 * (dim > 20)
    states = [
        begin(xp.array(y), 500, dense_mass=dense, rng_key=jax.random.PRNGKey(4 * seed + k))
        for k, y in enumerate(starts)
    ]

    def scanned(state, _):
        state = step(state)
        return state, (constrained(state.z)[0], state.num_steps)

    chain = (
        jax.jit(lambda state: jax.lax.scan(scanned, state, length=500 + draws // 4)[1])
        .lower(states[0])
        .compile()
    )
    began = time.perf_counter()
    values, calls = map(np.array, zip(*(jax.device_get(chain(state)) for state in states), strict=True))
    return Draws(values[:, 500:], time.perf_counter() - began), int(calls.sum())


def measured(sampler, name, seeds):
    """The median run's speed, and its calls for an effective draw. A fault in any run is reported."""

    def work():
        warnings.simplefilter("ignore")
        runs = []
        for seed in seeds:
            draws, calls = sampler(name, 8000 if name in FEWER else 40_000, seed)
            ess, fault = judge(draws, MOMENTS[name], columns=200)
            runs.append((ess / draws.seconds, calls / ess, fault))
        rate, calls, _ = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
        return Speed(rate, next((fault for *_, fault in runs if fault), None)), calls

    return limited(work, lambda fault: (Speed(0.0, fault), 0), 150)


def overhead():
    """With a density that costs next to nothing."""
    count = Counted()
    function = count(lambda x: -x.dot(x) / 2)
    run = partial(sk.sample, sk.LogDensity(function, 3), sk.Box(0, np.inf), draws=50_000, rng=0)
    total, calls, points = seconds(run, 3), count.calls / 4, list(np.ones((10**5, 3)))
    return 1e6 * (total / calls - seconds(lambda: [function(x) for x in points]) / 10**5)


def main(settings):
    row("problem", "auto", "emcee", "NUTS", "over emcee", "over NUTS", header=True)
    for name in [name for name in DENSITIES if name in (settings.problems or DENSITIES)]:
        measured(ours, name, [0])  # so that its loops are in the cache
        moves = [] if name == "logistic-200" else [emcee.moves.StretchMove, emcee.moves.DEMove]
        metrics = [False, True] if importlib.util.find_spec("numpyro") else []
        found = [measured(ours, name, range(1, settings.repeats + 1))]
        for peer, choices in (plain_emcee, moves), (numpyro_nuts, metrics):
            runs = [measured(partial(peer, choice), name, [1]) for choice in choices]
            found.append(max(runs, key=lambda run: (run[0].value, run[0].raw), default=None))
        cells = ["" if one is None else f"{one[0]}, {short(one[1])}" for one in found]
        ratios = [short(found[0][0].value / one[0].raw) if one and one[0].raw else "" for one in found[1:]]
        row(name, *cells, *ratios)
    print(f"\nsamplerkit adds {overhead():.1f} microseconds to a call.")
