"""The draws of a run, and what can be done with them."""

from __future__ import annotations

import contextlib
import html
import math
import re
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, final

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError, warn
from samplerkit.numerics.arguments import Array, as_count, as_number
from samplerkit.problem.problem import Problem
from samplerkit.results.archive import as_path, reading, write_archive
from samplerkit.results.diagnostics import Doubt, alarm, smallest_ess, summarize
from samplerkit.results.names import variables
from samplerkit.results.outputs import joined, split_columns, width_of
from samplerkit.results.plots.figures import plot_draws
from samplerkit.results.record import Record
from samplerkit.results.table import Table, optional_module, printable, unknown_key
from samplerkit.targets.evaluation import unchecked_values

_KIND = "samplerkit result"


class Continuable(Protocol):
    """What a result needs of the run that made it."""

    problem: Problem | None
    kernel: Any
    wanted: int
    """The draws a chain that were asked for."""

    def extended(self, draws: int, executor: Any, progress: bool | None) -> Result: ...


def _recorded(name: str, doc: str) -> Any:
    return property(lambda result: getattr(result._record, name), doc=doc)


@final
@attrs.frozen(eq=False, repr=False)
class Result:
    draws: Array
    """(chains, draws, dim), in the user's coordinates. For an ensemble, the first axis is its walkers."""
    _record: Record
    _run: Continuable | None = None
    _columns: Array | None = None
    """The log density and the blobs, if the run kept them."""

    names = _recorded("names", "The name of each coordinate.")
    method = _recorded("method", "The name of what ran.")
    reason = _recorded("reason", "Why that method ran.")
    exact = _recorded("exact", "Whether the draws are exact and independent.")
    stats = _recorded("stats", 'Totals of the work done after warm-up, such as "steps" and "proposals".')
    seed = _recorded("seed", "An integer that, as `rng`, repeats the run.")
    interrupted = _recorded("interrupted", "Whether the run stopped short of the draws asked for.")

    @property
    def _problem(self) -> Problem | None:
        return None if self._run is None else self._run.problem

    @cached_property
    def _outputs(self) -> list[Array]:
        if self._columns is not None:
            return split_columns(self._columns, self._record.outputs or ((),))
        if self._problem is None:
            return []
        target, points = self._problem.statement.standard, self.draws.reshape(-1, len(self.names))
        with np.errstate(all="ignore"):
            parts = [
                unchecked_values(target, np.array(part))
                for part in np.array_split(points, 1 + points.size // 2**20)
            ]
        return [np.concatenate(parts).reshape(self.draws.shape[:2])]

    @property
    def log_density(self) -> Array | None:
        """The target's at each draw, (chains, draws). None if it is not known, as for a Gibbs model."""
        return self._outputs[0] if self._outputs else None

    @property
    def blobs(self) -> Any:
        """What the function returned after the log density, (chains, draws, ...); or None."""
        return joined(self._outputs[1:]) if len(self._record.outputs) > 1 else None

    def __getitem__(self, name: str) -> Array:
        """The draws of a variable or one coordinate: (chains, draws, *its shape)."""
        found = variables(self.names)
        if name not in found and name not in self.names:
            raise unknown_key("variable", name, found)
        return self._variable(*(found[name] if name in found else (self.names.index(name), ())))

    def _variable(self, start: int, shape: tuple[int, ...]) -> Array:
        return self.draws[:, :, start : start + math.prod(shape)].reshape(*self.draws.shape[:2], *shape)

    def __contains__(self, name: str) -> bool:
        return name in self.names or name in variables(self.names)

    def __copy__(self) -> Result:
        return self

    def summary(self) -> Table:
        """Mean, sd, quantiles, MCSE, ESS and R-hat of each coordinate. Warns if the last two are poor."""
        table, doubt = summarize(self.draws, self._record)
        _advise(doubt)
        return table

    def extend(
        self,
        draws: int | None = None,
        *,
        ess: float | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Result:
        """A longer result: `draws` more a chain, or as many as give every coordinate a bulk ESS of `ess`.

        With both, `draws` is the most to add. With neither, an interrupted run is completed.
        """
        if self._run is None:
            raise UnsupportedError(
                "a loaded or pickled result does not hold its problem. "
                "Sample again with start=result.draws[:, -1], "
                "or repeat a call that had checkpoint= with more draws."
            )
        done = self.draws.shape[1]
        if draws is None and ess is None:
            if self._run.wanted <= done:
                raise ArgumentError("give draws, ess or both")
            draws = self._run.wanted - done
        most = math.inf if draws is None else done + as_count("draws", draws)
        if ess is None:
            return self._run.extended(int(most), executor, progress)
        with judging_later():
            result = _extend_until(self, as_number("ess", ess, positive=True), most, executor, progress)
        sound_alarm(result)
        return result

    def save(self, path: Any) -> None:
        """Write a .npz file for `samplerkit.load`. An existing file is replaced whole or not at all."""
        path, arrays = as_path("path", path), {"draws": self.draws}
        if self._outputs:
            arrays["outputs"] = self._outputs[0][..., None] if self._columns is None else self._columns
        write_archive(path, _KIND, self._record, arrays)

    def to_dataframe(self) -> Any:
        """A DataFrame with a column for each coordinate, indexed by chain and draw."""
        pandas = optional_module("pandas", None)
        chains, draws, dim = self.draws.shape
        index = pandas.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        return pandas.DataFrame(np.array(self.draws).reshape(-1, dim), index, list(self.names))

    def to_arviz(self) -> Any:
        """An InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
        arviz = optional_module("arviz", "arviz")
        posterior = {}
        for name, (start, shape) in variables(self.names).items():
            key = name.replace("/", "|")  # xarray reserves this character, and the names of axes
            while key in posterior or re.fullmatch(r"chain|draw|.*_dim_\d+", key):
                key += "_"
            posterior[key] = np.array(self._variable(start, shape))
        old = arviz.__version__.startswith("0.")
        groups = {"posterior": posterior}
        if self._outputs:
            names = ["lp", *(f"blob_{k}" for k in range(len(self._outputs) - 1))]
            groups["sample_stats"] = dict(zip(names, map(np.array, self._outputs), strict=True))
        data = arviz.from_dict(**groups) if old else arviz.from_dict(groups)
        data.posterior.attrs.update(
            inference_library="samplerkit", inference_library_version=self._record.version, method=self.method
        )
        return data

    def plot(self, coordinates: Any = None) -> Any:
        """A matplotlib Figure of traces, marginals and pairs, for these names or indices or the first few."""
        return plot_draws(self.draws, self._record, self._problem, coordinates)

    def __reduce__(self) -> tuple[Any, ...]:
        columns = None if self._columns is None else np.asarray(self._columns)
        return Result, (np.asarray(self.draws), self._record, None, columns)  # the problem may hold lambdas

    def _headline(self) -> str:
        chains, draws, dim = self.draws.shape
        lanes = ("walker" if self._record.ensemble else "chain") + "s" * (chains > 1)
        kind = "exact draws" if self.exact else "draws"
        return (
            f"{chains} {lanes} of {draws:,} {kind} in {dim} dimension{'s' * (dim > 1)}"
            + self.interrupted * ", interrupted"
        )

    def _lines(self) -> list[str]:
        names = ", ".join(self.names[:8]) + (f", ... {self.names[-1]}" if len(self.names) > 8 else "")
        return [f"Result: {self._headline()}", f"method: {self.method} ({self.reason})", f"names: {names}"]

    def __repr__(self) -> str:
        return "\n  ".join(map(printable, self._lines()))

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._lines())
        return f"<p><strong>{first}</strong><br>{'<br>'.join(rest)}</p>"


def result_from(held: Array, record: Record, run: Continuable | None = None) -> Result:
    """From a run's array, which has a column for each coordinate and then any outputs."""
    if not record.outputs:
        return Result(held, record, run)
    draws, columns = np.split(held, [len(record.names)], axis=2)
    return Result(draws if isinstance(held, np.memmap) else np.ascontiguousarray(draws), record, run, columns)


def kernel_of(result: Result) -> Any:
    """As warm-up left it."""
    assert result._run is not None
    return result._run.kernel


def record_of(result: Result) -> Record:
    return result._record


_judged_later: ContextVar[bool] = ContextVar("judged_later", default=False)


@contextlib.contextmanager
def judging_later() -> Iterator[None]:
    """Runs in this block, and in this thread, sound no alarm, since the caller will judge them."""
    token = _judged_later.set(True)
    try:
        yield
    finally:
        _judged_later.reset(token)


def sound_alarm(result: Result) -> None:
    if not _judged_later.get():
        preface = "the chains disagree or have not moved enough, so these draws cannot be trusted: "
        _advise(alarm(result.draws, result._record), preface)


def _advise(doubt: Doubt | None, preface: str = "") -> None:
    if doubt is not None:
        more = "Draw more, with result.extend(ess=...) or a larger `draws`. If that does not help, try"
        advice = "The chains seem stuck, so extending the run may not help: try" if doubt.stuck else more
        warn(
            f"{preface}{doubt.text}. {advice} another method "
            "(samplerkit.compare ranks them), and check that the region is not in separate pieces."
        )


def _extend_until(first: Result, wanted: float, most: float, executor: Any, progress: bool | None) -> Result:
    result, history = first, []
    try:
        while not (result.interrupted and result is not first):
            if (reached := smallest_ess(result.draws, result._record)) >= wanted:
                break
            done = result.draws.shape[1]
            history.append((done, reached))
            if done >= most:
                raise UnsupportedError("`draws` is used up")
            # A chain that mixes at all gains ESS in proportion to its length, sooner or later.
            if any(done >= max(100 * size, 10**5) and reached < 2 * earlier + 1 for size, earlier in history):
                raise UnsupportedError("it is not growing, so the chains do not mix")
            growth = min(max(1.1 * wanted / max(reached, 1), 1.2), math.inf if first.exact else 8)
            assert result._run is not None
            result = result._run.extended(int(min(math.ceil(done * growth), most)), executor, progress)
    except (ArgumentError, KeyboardInterrupt) as error:  # out of memory too: what was drawn is worth keeping
        if result is first:
            raise
        warn(
            f"stopped at an ESS of {history[-1][1]:.0f}, short of {wanted:.0f}: {str(error) or 'interrupted'}"
        )
        if isinstance(error, KeyboardInterrupt):
            result = attrs.evolve(result, record=attrs.evolve(result._record, interrupted=True))
    return result


def read_result(path: Path) -> Result:
    with reading(path, _KIND) as (record, _, arrays):
        draws = arrays["draws"]
        if draws.dtype.str[1:] != "f8" or draws.shape[2:] != (len(record.names),) or not draws.size:
            raise ValueError(f"its draws have shape {draws.shape} and type {draws.dtype}")
        columns = arrays["outputs"].astype(np.float64) if "outputs" in arrays else None
        if columns is not None and columns.shape != (*draws.shape[:2], width_of(record.outputs) or 1):
            raise ValueError(f"its log density and blobs have shape {columns.shape}")
        return Result(draws.astype(np.float64, copy=False), record, None, columns)
