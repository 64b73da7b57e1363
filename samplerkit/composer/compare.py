"""Methods side by side on one problem."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, final

import numpy as np
from scipy import special

from samplerkit.composer.composer import chain_of
from samplerkit.composer.methods import find_method, method_names, try_method
from samplerkit.errors import ArgumentError, SamplerkitWarning, UnsupportedError
from samplerkit.kernels.base import walkers_of
from samplerkit.numerics.arguments import Array, Seed, as_count
from samplerkit.problem.problem import as_problem
from samplerkit.problem.starts import check_starts
from samplerkit.results.diagnostics import effective_size
from samplerkit.results.plots.figures import plot_comparison
from samplerkit.results.result import Result, examine, record_of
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
    doubt: str | None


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
            if name != reference
        }
        columns = {
            "seconds": seconds,
            "compilation": compilation,
            "ess": ess,
            "ess_per_second": speeds,
            "vs_emcee": speeds / (baseline or np.nan),
            "agrees": [name == reference or not gaps[name] for name in trials],
            "trusted": [reason is None for reason in doubt],
        }
        notes = [f"Agreement is with {reference}, within Monte Carlo error."] if gaps else []
        notes += [f"{name} disagrees: {gap}." for name, gap in gaps.items() if gap]
        notes += [
            f"{name} is too short to trust: {trial.doubt}." for name, trial in trials.items() if trial.doubt
        ]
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

    `methods` is a list of names, or a dict from name to options. By default it is every registered method.
    """
    problem, seed, draws = as_problem(target, region), as_seed(rng), as_count("draws", draws)
    starts = None if start is None else check_starts(problem, start, as_count("chains", chains))
    trials, skipped = {}, {}

    def run(name: str, options: dict[str, Any], **settings: Any) -> tuple[Result, float]:
        began = time.perf_counter()
        chain = chain_of(problem, try_method(problem, name, options))
        first = starts[0] if starts is not None and walkers_of(chain.kernel) is not None else starts
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SamplerkitWarning)  # the table says it instead
            result = chain.run(chains=chains, start=first, names=names, executor=IN_THIS_THREAD, **settings)
        if result.interrupted:
            raise KeyboardInterrupt
        return result, time.perf_counter() - began

    for number, (name, options) in enumerate(_as_methods(methods).items()):
        try:
            first, again = (run(name, options, draws=2, warmup=2, rng=0, progress=False)[1] for _ in range(2))
            seeds = np.random.SeedSequence([seed, number])
            result, seconds = run(name, options, draws=draws, warmup=warmup, rng=seeds, progress=progress)
            trials[name] = _judge(result, seconds, max(first - again, 0.0))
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
        methods = method_names()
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


def _judge(result: Result, seconds: float, compilation: float) -> _Trial:
    if result.exact:
        return _Trial(result, seconds, compilation, float(math.prod(result.draws.shape[:2])), None)
    summary, doubt = examine(result)
    ess = float(np.nan_to_num(np.fmin.reduce(summary["ess_bulk"])))
    return _Trial(result, seconds, compilation, ess, doubt)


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
    size = values.size if result.exact else effective_size(values, record_of(result), "mean")
    return values.var() / (size if size > 1 else 1)
