"""Methods side by side on one problem."""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple, final

import numpy as np
from scipy import special

from samplerkit.composer.composer import chain_of
from samplerkit.composer.first_states import sized, walkers_in
from samplerkit.composer.methods import find_method, method_names, try_method
from samplerkit.errors import ArgumentError, UnsupportedError
from samplerkit.kernels.base import walkers_of
from samplerkit.numerics.arguments import Array, Seed, as_count
from samplerkit.numerics.memory import as_size
from samplerkit.problem.problem import as_problem
from samplerkit.problem.starts import check_starts
from samplerkit.results.diagnostics import ENOUGH_TIMES, Doubt, effective_sizes, summarize
from samplerkit.results.plots.figures import plot_comparison
from samplerkit.results.result import Result, judging_later, record_of
from samplerkit.results.table import Table
from samplerkit.runs.chain import as_seed
from samplerkit.runs.scheduler import IN_THIS_THREAD

_FALSE_ALARMS = 1e-4
"""How often a right method is said to disagree."""


class _Trial(NamedTuple):
    result: Result
    seconds: float
    compilation: float
    ess: float
    doubt: Doubt | None


@final
class Comparison(Table):
    """A table with a row for each method that ran. `results` and `skipped` map a method's name to its
    Result, or to the reason that it did not run."""

    def __init__(self, trials: dict[str, _Trial], skipped: dict[str, str]) -> None:
        self.results = {name: trial.result for name, trial in trials.items()}
        self.skipped = skipped
        _, seconds, compilation, ess, doubt = zip(*trials.values(), strict=True)
        speeds = np.divide(ess, seconds)
        baseline = next(
            (s for s, trial in zip(speeds, trials.values(), strict=True) if trial.result.method == "emcee"), 0
        )
        reference = max(
            trials, key=lambda n: (trials[n].result.exact, trials[n].doubt is None, trials[n].ess)
        )
        gaps = {
            name: _gap(trial.result, trials[reference].result)
            for name, trial in trials.items()
            if name != reference and trials[reference].doubt is None
        }
        columns = {
            "seconds": seconds,
            "compilation": compilation,
            "ess": ess,
            "ess_per_second": speeds,
            "vs_emcee": speeds / (baseline or np.nan),
            "agrees": [trial.doubt is None and not gaps.get(name) for name, trial in trials.items()],
            "trusted": [reason is None for reason in doubt],
            "verdict": [_verdict(trial, gaps.get(name)) for name, trial in trials.items()],
        }
        notes = [f"Agreement is with {reference}, within Monte Carlo error."] if gaps else []
        notes += [f"auto chose {self.results['auto'].method}."] if "auto" in trials else []
        notes += [f"{name} disagrees: {gap}." for name, gap in gaps.items() if gap]
        for name, trial in trials.items():
            if trial.doubt is not None:
                notes.append(
                    f"{name} is {'stuck' if trial.doubt.stuck else 'too short to trust'}: {trial.doubt.text}."
                )
        notes += [f"{name} was skipped: {reason.rstrip('.')}." for name, reason in skipped.items()]
        super().__init__(trials, columns, notes)

    def plot(self) -> Any:
        """A matplotlib Figure of each method's speed and marginals."""
        draws = {name: result.draws for name, result in self.results.items()}
        return plot_comparison(self, draws, next(iter(self.results.values())).names)


def compare(
    target: Any,
    region: Any = None,
    methods: Any = None,
    *,
    draws: int = 2000,
    chains: int = 4,
    warmup: int | None = None,
    start: Any = None,
    rng: Seed = None,
    names: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Run several methods, one after another on one core, and tabulate their speed and agreement.

    `methods` is a list of names, or a dict from name to options. By default it is every registered method,
    `auto` first.
    """
    problem, seed, draws = as_problem(target, region), as_seed(rng), as_count("draws", draws)
    chains = as_size("chains", chains)
    p0 = walkers_in(start, problem)
    starts = None if start is None else check_starts(problem, start, max(p0, chains))
    trials, skipped = {}, {}

    def run(name: str, options: dict[str, Any], **settings: Any) -> tuple[Result, float]:
        began = time.perf_counter()
        chain, first = chain_of(problem, try_method(problem, name, sized(name, options, p0))), None
        if starts is not None:
            walkers = walkers_of(chain.kernel)
            first = starts[:chains] if walkers is None else starts if walkers == len(starts) else starts[0]
        with judging_later():
            result = chain.run(chains=chains, start=first, names=names, executor=IN_THIS_THREAD, **settings)
        return _whole(result), time.perf_counter() - began

    for number, (name, options) in enumerate(_as_methods(methods).items()):
        try:
            first, again = (run(name, options, draws=2, warmup=2, rng=0, progress=False)[1] for _ in range(2))
            seeds = np.random.SeedSequence([seed, number])
            result, seconds = run(name, options, draws=draws, warmup=warmup, rng=seeds, progress=progress)
            trials[name] = _completed(_judge(result, seconds, max(first - again, 0.0)), progress)
        except UnsupportedError as error:
            skipped[name] = str(error)
        except Exception as error:  # a broken plug-in should not cost the other methods' rows
            factory = find_method(name, options)[1]
            if getattr(getattr(factory, "func", factory), "__module__", "").startswith("samplerkit."):
                raise
            skipped[name] = f"it failed with {type(error).__name__}: {error}"
    if not trials:
        raise UnsupportedError(
            "no method could run. " + " ".join(f"{name}: {why}." for name, why in skipped.items())
        )
    return Comparison(trials, skipped)


def _as_methods(methods: Any) -> dict[str, dict[str, Any]]:
    if methods is None:
        methods = ["auto", *method_names()]
    methods = [methods] if isinstance(methods, str) else methods
    if isinstance(methods, list | tuple) and all(isinstance(name, str) for name in methods):
        methods = dict.fromkeys(methods, {})  # noqa: RUF024
    if not (
        isinstance(methods, Mapping) and methods and all(isinstance(o, Mapping) for o in methods.values())
    ):
        raise ArgumentError(
            f"methods must be a list of names, or a dict from name to options, not {methods!r:.80}"
        )
    for name, options in methods.items():  # before anything runs
        find_method(name, options)
    return dict(methods)


def _whole(result: Result) -> Result:
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def _judge(result: Result, seconds: float, compilation: float) -> _Trial:
    if result.exact:
        return _Trial(result, seconds, compilation, float(math.prod(result.draws.shape[:2])), None)
    summary, doubt = summarize(result.draws, record_of(result))
    ess = float(np.nan_to_num(np.fmin.reduce(summary["ess_bulk"])))
    return _Trial(result, seconds, compilation, ess, doubt)


def _completed(trial: _Trial, progress: bool | None) -> _Trial:
    """An ensemble that is nearly long enough to be judged goes on for half as long again."""
    walkers, draws, _ = trial.result.draws.shape
    if not (record_of(trial.result).ensemble and 2 / 3 <= trial.ess / walkers / ENOUGH_TIMES < 1):
        return trial
    began = time.perf_counter()
    with judging_later():
        result = trial.result.extend(draws // 2, executor=IN_THIS_THREAD, progress=progress)
    return _judge(_whole(result), trial.seconds + time.perf_counter() - began, trial.compilation)


def _verdict(trial: _Trial, gap: str | None) -> str:
    if trial.doubt is not None:
        return "stuck" if trial.doubt.stuck else "too short"
    return "disagrees" if gap else "agrees"


def _gap(result: Result, reference: Result) -> str | None:
    """Where two runs differ beyond their errors, if anywhere.

    The statistics are the means of a coordinate's pooled rank, and of its distance from the middle rank.
    Unlike moments they are bounded, so heavy tails do not upset them.
    """
    worst, where = 0.0, ""
    for i, name in enumerate(result.names):
        pair = result.draws[:, :, i], reference.draws[:, :, i]
        pooled = np.sort(np.concatenate([values.ravel()[:: 1 + values.size // 20000] for values in pair]))
        ranks = [pooled.searchsorted(values) / len(pooled) - 0.5 for values in pair]
        for aspect, (mine, theirs) in {"centre": ranks, "spread": [abs(rank) for rank in ranks]}.items():
            error = math.sqrt(_variance_of_mean(mine, result) + _variance_of_mean(theirs, reference))
            if (z := abs(mine.mean() - theirs.mean()) / max(error, 1e-12)) > worst:
                worst, where = z, f"the {aspect} of {name} is {min(z, 1e6):.1f} standard errors off"
    return where if worst > -special.ndtri(_FALSE_ALARMS / 4 / len(result.names)) else None


def _variance_of_mean(values: Array, result: Result) -> float:
    size = values.size if result.exact else effective_sizes(values[None], record_of(result).ensemble)[0]
    return values.var() / (size if size > 1 else 1)
