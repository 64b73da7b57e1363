"""`method="auto"`: a referee among offers. Exact draws win if they are cheap, else the best chain in a pilot.

All costs are counts of operations, and pilots have their own fixed seed, so the choice depends on the
problem alone: never on the clock or on the run's seed.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from samplerkit.composer.first_states import find_starts
from samplerkit.composer.methods import Choice
from samplerkit.composer.offers import Candidate, excused, queues
from samplerkit.kernels.accept_reject import AcceptReject
from samplerkit.kernels.tuning import autocorrelation_time, pilot_generator
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.notices import stage
from samplerkit.problem.problem import Problem
from samplerkit.problem.starts import NoStartError

_EXACT_BONUS = 1.4
"""Exact draws are chosen even when they cost this much more than an effective draw from a chain."""


def auto(problem: Problem) -> Choice:
    """Picks a method for the problem."""
    exact, first, later = list[Candidate](), list[Candidate](), list[Iterable[Candidate]]()
    for queue in queues(problem):
        chains = _chains(queue, exact)
        first += itertools.islice(chains, 1)
        later += [itertools.chain([second], chains) for second in itertools.islice(chains, 1)]
    runners: list[_Runner] = []
    cheap = _price(exact) <= 1.5 * _least_cost(first)  # a sweep seldom gives 2/3 of a fresh draw
    if not cheap and len(exact) + len(first) + len(later) > 1:
        runners = _pilot(problem, first, itertools.chain(*later), exact)
    least = min([_price(exact), *(runner.price for runner in runners)])
    prices = "; ".join(f"{one.candidate.label} {one.price / (least or one.price):.2g}" for one in runners)
    prices = prices and f"; relative work for an effective draw in a pilot: {prices}"
    if not exact:
        best, why = runners[0].candidate if runners else first[0], "no exact method is cheap here"
    elif _price(exact) > least:
        best, why = runners[0].candidate, f"exact draws by {_cheapest(exact).method} cost more"
    else:
        best, why = _cheapest(exact), "it gives exact draws"
    if isinstance(kernel := best.kernel.kernel, AcceptReject):
        why += f", and a pilot accepted {kernel.acceptance:.1%} of proposals"
    elif not (exact or runners):
        why += f", so {best.label} runs {'in Python' if kernel.cost is None else 'compiled'}"
    return Choice(kernel, best.method, why + prices)


def _chains(queue: Iterator[Candidate], exact: list[Candidate]) -> Iterator[Candidate]:
    """A package's chains; its exact kernels go to `exact`. Offers come in order of preference and are dear to
    build, so one that is exact ends the list, unless it costs more than a step of a chain before it."""
    step = math.inf
    for candidate in queue:
        if not candidate.kernel.exact:
            step = min(step, candidate.cost)
            yield candidate
            continue
        exact.append(candidate)
        if candidate.cost <= step:
            return


def _cheapest(exact: list[Candidate]) -> Candidate:
    """In a tie, a plug-in's, since it knows its problem."""
    return min(reversed(exact), key=lambda candidate: candidate.cost)


def _price(exact: list[Candidate]) -> float:
    """What an effective draw from a chain must cost less than. None can beat exact draws of unknown cost."""
    return min(((one.counted_cost or 0) / _EXACT_BONUS for one in exact), default=math.inf)


def _least_cost(chains: list[Candidate]) -> float:
    return min((chain.cost for chain in chains), default=math.inf)


@attrs.define(eq=False)
class _Runner:
    candidate: Candidate
    points: Array
    price: float = math.inf
    """The cost of an effective draw."""
    ess: float = 0.0

    @property
    def is_proven(self) -> bool:
        """A chain that never moves seems to give a few effective draws too."""
        return self.ess > 12

    def measure(self, budget: float, rng: np.random.Generator) -> None:
        """Run on, tuning on the way."""
        chain, self.price = self.candidate, math.inf
        stage(f"a pilot of {chain.label}")
        with excused(chain.owner):
            for share in (0.15, 0.25, 0.6):
                cost = chain.cost
                steps = int(np.clip(share * budget / cost / len(self.points), 20, 4000))
                draws = np.array([chain.kernel.advance(x, steps, rng)[0] for x in self.points])
                self.points, chain.kernel = draws[:, -1], chain.kernel.tune(draws)
            time = autocorrelation_time(draws)
            self.price, self.ess = cost * time, len(self.points) * steps / time


def _to_beat(runners: list[_Runner], exact: list[Candidate]) -> float:
    return min([_price(exact), *(runner.price for runner in runners if runner.is_proven)])


def _pilot(
    problem: Problem, first: list[Candidate], later: Iterable[Candidate], exact: list[Candidate]
) -> list[_Runner]:
    """Successive halving: equal work for each chain, then four times as much for those still close. Gives
    them from the best to the worst; or none, if no start can be found without the user's."""
    rng, runners = pilot_generator(), list[_Runner]()
    try:
        starts = find_starts(problem, 2, rng)
    except NoStartError:
        return []
    budget = max(2e6, 200 * first[0].cost)

    def enter(chains: Iterable[Candidate]) -> None:
        for chain in chains:
            if not runners or chain.cost < _to_beat(runners, exact):
                runners.append(_Runner(chain, starts))
                runners[-1].measure(budget, rng)

    enter(first)
    # A later offer's step is not much cheaper than the first's, and gives no more than one fresh draw.
    if min(_price(exact), *(runner.price for runner in runners)) > 2.3 * _least_cost(first):
        enter(later)
    while True:
        runners.sort(key=lambda runner: runner.price)
        least = _to_beat(runners, exact)
        close = [runner for runner in runners if runner.price < 2.5 * least]
        decided = len(close) + (_price(exact) < 2.5 * least) < 2
        if decided or close[0].ess > 300 or budget > 2e8:
            break
        budget *= 4
        for runner in close:
            runner.measure(budget, rng)
    if exact or any(runner.is_proven for runner in runners):  # the price of any other is only a lower bound
        for runner in runners:
            runner.price = runner.price if runner.is_proven else math.inf
    return sorted(runners, key=lambda runner: runner.price)
