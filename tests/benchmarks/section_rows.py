"""Many small problems in one call, and the compound samplers that are made of them."""

import runpy
import warnings
from functools import partial
from pathlib import Path

import loops
import numpy as np
import peers
from measure import effective_sizes, row, seconds, short, side_by_side
from scipy import stats

import samplerkit as sk

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def stacks():
    """A multivariate probit's latent rows. The signs are random, so many rows are in a tail."""
    rng, draw = np.random.default_rng(0), sk.truncated_multivariate_normal
    row("rows", "dimension", "microseconds a row", "tmvtnorm, Gibbs", "ratio", header=True)
    for count, dim in (10**5, 3), (1, 3), (10**4, 10), (10**3, 30):
        mean, cov = rng.normal(size=(max(count, 1000), dim)), 0.5 + 0.5 * np.eye(dim)
        positive = rng.random(mean.shape) < 0.5
        lower, upper = np.where(positive, 0, -np.inf), np.where(positive, np.inf, 0)
        calls = list(zip(mean, lower, upper, strict=True)) if count == 1 else [(mean, lower, upper)]
        ours = seconds(lambda cov=cov, calls=calls: [draw(m, cov, a, b, rng=rng) for m, a, b in calls]) / len(
            mean
        )
        theirs = np.nan
        if peers.has_r("tmvtnorm"):  # one sweep, so not an exact draw; its rejection is far slower here
            call = 'sapply(1:1000, function(i) rtmvnorm(1, M[i, ], S, L[i, ], U[i, ], algorithm="gibbs"))'
            given = {"M": mean[:1000], "S": cov, "L": lower[:1000], "U": upper[:1000]}
            theirs = min(peers.in_r("tmvtnorm", call, 0, **given)[1] for _ in range(3)) / 1000
        row(f"{count:,}", dim, short(ours * 1e6), short(theirs * 1e6), short(theirs / ours))


def models():
    row(
        "model",
        "rows",
        "microseconds a sweep",
        "the NumPy loop",
        "ratio",
        "ratio in effective draws",
        header=True,
    )
    for name in "tobit", "ordinal_probit", "multivariate_probit":
        example = runpy.run_path(str(EXAMPLES / f"{name}.py"))

        def ours(data, sweeps, run=example[name]):
            return run(*data, draws=sweeps - sweeps // 5, warmup=sweeps // 5, chains=1, rng=0).draws

        def theirs(data, sweeps, name=name):
            return getattr(loops, name)(*data, sweeps, np.random.default_rng(0))[None, sweeps // 5 :]

        gain = 1.0  # the other two loops are the same Markov chain as ours
        if name == "multivariate_probit":
            data = example["simulate"](1000)
            gain = np.divide(*(effective_sizes(run(data, 40_000), False).min() for run in (ours, theirs)))
        for count, sweeps in (1000, 2000), (10**5, 150):
            data = example["simulate"](count)
            times = (
                side_by_side(partial(ours, data, sweeps), partial(theirs, data, sweeps), repeats=5) / sweeps
            )
            ratio = times[1] / times[0]
            row(
                name.replace("_", " "),
                f"{count:,}",
                *map(short, times * 1e6),
                f"{ratio:.2f}",
                f"{ratio * gain:.2f}",
            )


def moving_regions():
    row("a block of 4 coordinates whose region changes with the state", "microseconds a step", header=True)
    ends, start = np.array([-np.inf, -1, 0, 1, np.inf]), np.array([-1.5, -0.5, 0.5, 1.5])
    cases = {
        "`Uniform` on a `Box`": (sk.Uniform(4), lambda s: sk.Box(start - 1, start + 1)),
        "`Normal` on `Ordered(4) & Box`": (
            sk.Normal(start, 1),
            lambda s: sk.Ordered(4) & sk.Box(ends[:-1], ends[1:]),
        ),
        "`MultivariateNormal` on a `Polytope`": (
            sk.MultivariateNormal(start, np.eye(4) + 1),
            lambda s: sk.Polytope(np.diff(np.eye(4), axis=0), 0, 3),
        ),
    }
    for name, parts in cases.items():
        run = partial(
            sk.GibbsModel(x=sk.Conditional(*parts)).run, start={"x": start}, chains=1, warmup=0, rng=0
        )
        row(name, short(side_by_side(run)[0] * 1e3))


def own_bounds():
    rng = np.random.default_rng(0)
    base = stats.lognorm(rng.uniform(0.5, 2, 10**5), scale=np.exp(rng.normal(size=10**5)))
    lower = np.exp(rng.normal(size=10**5))
    upper = lower + rng.exponential(size=10**5)

    def inversion():
        low = base.cdf(lower)
        return base.ppf(low + rng.random(10**5) * (base.cdf(upper) - low))

    ours, plain = side_by_side(lambda: sk.truncate(base, lower, upper).rvs(rng=rng), inversion)
    print(f"10^5 lognormals: {ours * 1e3:.1f} ms with `truncate`, {ours / plain:.2f} times plain inversion.")


def main(settings):
    warnings.simplefilter("ignore", sk.SamplerkitWarning)
    for part in stacks, models, moving_regions, own_bounds:
        part()
        print()
