"""`method="auto"`: exact draws where they are cheap, else the kernel that does best in a short pilot.

All costs are counts of operations, and pilots have their own fixed seed, so the choice depends on the
problem alone: never on the clock or on the run's seed.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from samplerkit import registry
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel, pilot_generator
from samplerkit.kernels.compound import Mixture
from samplerkit.kernels.gibbs.methods import gibbs
from samplerkit.kernels.jumps import piece_problems, with_jumps
from samplerkit.kernels.user_coordinates import Placed, Unreduced, place
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem
from samplerkit.problem.starts import find_starts
from samplerkit.results.mixing import autocorrelation_time

_EXACT_BONUS = 1.4
"""Exact draws are chosen even when they cost this much more than an effective draw from a chain."""

_LARGEST = 1000

_MARKOV: list[tuple[str, dict[str, Any]]] = [
    ("gibbs", {"directions": "splits"}),
    ("gibbs", {"directions": "whitened"}),
    ("gibbs", {"directions": "adapted"}),
    ("hmc", {}),
    ("billiard", {}),
]


class Choice(NamedTuple):
    kernel: Kernel
    method: str
    reason: str


class _Runner(NamedTuple):
    """A Markov kernel in the pilot."""

    method: str
    label: str
    kernel: Placed
    points: Array
    price: float = np.inf
    """The cost of an effective draw."""
    ess: float = 0.0


def auto(problem: Problem) -> Choice:
    """Picks a method for the problem."""
    if problem.dim == 1 or problem._embedding is None:
        with contextlib.suppress(UnsupportedError):
            if (kernel := gibbs(problem, sampler="samplerkit:direct")).exact:
                return Choice(kernel, "direct", "the target has its own exact sampler for such a region")
    baseline = gibbs(problem)
    if problem.dim == 1 and baseline.cost is None:
        with contextlib.suppress(UnsupportedError):
            if (kernel := gibbs(problem, sampler="samplerkit:inversion")).exact:
                return Choice(
                    kernel, "inversion", "in one dimension the CDF can be inverted, for exact draws"
                )
    if baseline.cost is None:
        return _in_python(problem, baseline)
    if problem.dim > _LARGEST:
        return Choice(baseline, "gibbs", f"above {_LARGEST} dimensions the other methods' set-up is too dear")
    exact = _cheapest_exact(problem, baseline.cost)
    exact_price = np.inf if exact is None else _cost(exact.kernel) / _EXACT_BONUS
    if exact is not None and exact_price <= 1.5 * baseline.cost:  # a sweep seldom gives 2/3 of a fresh draw
        return exact
    runners = _pilot(problem, baseline, exact_price)
    best = runners[0]
    prices = "; ".join(
        f"{runner.label} {runner.price / min(best.price, exact_price):.2g}" for runner in runners
    )
    if exact is not None and exact_price <= best.price:
        return exact._replace(
            reason=f"{exact.reason}; in a pilot, chains did no better (relative work: {prices})"
        )
    why = "no exact method is cheap here" if exact is None else f"exact draws by {exact.method} cost more"
    return Choice(
        best.kernel.kernel, best.method, f"{why}; relative work for an effective draw in a pilot: {prices}"
    )


def _build(problem: Problem, method: str, **options: Any) -> Kernel | None:
    try:
        return place(registry.method(f"samplerkit:{method}")(problem, **options), problem).kernel
    except UnsupportedError:
        return None


def _cost(kernel: Kernel) -> float:
    return kernel.cost or np.inf


def _exact_choice(kernel: Any, method: str) -> Choice:
    return Choice(
        kernel, method, f"it gives exact draws, and a pilot accepted {kernel.acceptance:.1%} of proposals"
    )


def _cheapest_exact(problem: Problem, sweep_cost: float) -> Choice | None:
    found: list[Choice] = []
    for method, least in (("rejection", 0.02), ("tilting", 0.002)):
        if (kernel := _build(problem, method, min_acceptance=least)) is not None:
            found.append(_exact_choice(kernel, method))
            if _cost(kernel) <= sweep_cost:  # tilting visits every coordinate too, and so cannot do better
                break
    return min(found, key=lambda choice: _cost(choice.kernel), default=None)


def _in_python(problem: Problem, baseline: Kernel) -> Choice:
    """Calls to the user's code dominate, and a pilot would spend as many as the run."""
    parts = piece_problems(problem) if problem.dim <= 200 else []
    if (kernel := _build(problem, "rejection", min_acceptance=1e-3 if parts else 0.02)) is not None:
        return _exact_choice(kernel, "rejection")
    reasons = ["no exact method is cheap here, and the target or region is written in Python"]
    bare = False
    with contextlib.suppress(ArithmeticError, ValueError):  # the point may be outside the region
        bare = problem._statement.target.conditional(problem._lift(problem._point).copy(), 0) is None
    if bare and not isinstance(baseline, Unreduced) and 1 < problem.dim <= 200:
        # Either kind of direction can be far better than the other; half of each is never much worse.
        baseline = Mixture([baseline, gibbs(problem, directions="adapted")])
        reasons.append("half the sweeps follow directions adapted in warm-up")
    if len(parts) > 1:
        baseline = with_jumps(problem, baseline, parts)
        reasons.append("each sweep is followed by a jump between the union's pieces")
    return Choice(baseline, "gibbs", "; ".join(reasons))


def _pilot(problem: Problem, baseline: Kernel, exact_price: float) -> list[_Runner]:
    """Successive halving: equal work for each kernel, then four times as much for those still close."""
    rng = pilot_generator()
    starts = find_starts(problem, 2, rng)
    budget = max(2e6, 200 * _cost(baseline))
    runners = [_measure(_Runner("gibbs", "gibbs", place(baseline, problem), starts), budget, rng)]
    # No other chain's step is much cheaper than a sweep, or gives more than one fresh draw.
    if min(runners[0].price, exact_price) > 2.3 * _cost(baseline):
        for method, options in _MARKOV:
            leader = min(runners, key=lambda runner: runner.price)
            to_beat = min(exact_price, leader.price if leader.ess > 12 else np.inf)  # fewer prove nothing
            if (kernel := _build(problem, method, **options)) is not None and _cost(kernel) < to_beat:
                label = " ".join([*options.values(), method])
                runners.append(_measure(_Runner(method, label, place(kernel, problem), starts), budget, rng))
    while True:
        runners.sort(key=lambda runner: runner.price)
        least = min(runners[0].price, exact_price)
        close = [k for k, runner in enumerate(runners) if runner.price < 2.5 * least]
        contest = len(close) + (exact_price < 2.5 * least) > 1
        if not contest or runners[0].ess > 300 or budget > 2e8:
            return runners
        budget *= 4
        for k in close:
            runners[k] = _measure(runners[k], budget, rng)


def _measure(runner: _Runner, budget: float, rng: np.random.Generator) -> _Runner:
    kernel, points = runner.kernel, runner.points
    for share in (0.15, 0.25, 0.6):
        steps = int(np.clip(share * budget / _cost(kernel) / len(points), 20, 4000))
        draws = np.array([kernel.advance(x, steps, rng)[0] for x in points])
        points, measured = draws[:, -1], kernel
        kernel = kernel.tune(draws)
    time = autocorrelation_time(draws)
    return runner._replace(
        kernel=kernel, points=points, price=_cost(measured) * time, ess=len(points) * steps / time
    )
