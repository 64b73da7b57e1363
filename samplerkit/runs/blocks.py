"""The unit of work: a stretch of one chain, which depends on its arguments alone.

A chain is cut into blocks whose length follows from the kernel's counted cost, and each block has its own
random stream. So the draws do not depend on who runs a block, how blocks are grouped, or interruptions.
"""

import contextlib
import pickle
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Kernel, batch_of, together_of
from samplerkit.numerics.arguments import Array
from samplerkit.results.outputs import Shapes, as_columns, width_of
from samplerkit.results.record import Record, plain_counts
from samplerkit.targets.evaluation import Answers, Ledger

STARTS, WARM_UP, DRAWS, PROBE, FIT = range(5)
"""The phases of a run, which keep their random streams apart."""


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


class Position(NamedTuple):
    """How far one chain has come."""

    steps: int
    point: Array
    counts: Counter[str]


@attrs.frozen(eq=False)
class Job:
    kernel: Kernel
    seed: int
    phase: int
    thin: int = 1
    recorded: NDArray[np.intp] | None = None
    """The coordinates to keep; None for all."""
    target: Any = None
    outputs: Shapes = ()
    """What to keep of the target's answers at each draw."""
    spread: Callable[[Array], Answers] | None = None

    def block(self, size: int) -> int:
        """Steps a block, for a state of `size` numbers: a few milliseconds, and about a megabyte at most."""
        steps = batch_of(self.kernel) or int(4e6 / max(self.kernel.cost or 0, 1))
        return max(together_of(self.kernel), min(steps, 2**17 // size))

    def end(self, start: int, size: int) -> int:
        """Where the block that holds step `start` ends. The user's code may be slow, so its first blocks are
        short, and Ctrl-C soon finds draws to keep."""
        block = self.block(size)
        if batch_of(self.kernel) and start < block and together_of(self.kernel) == 1:
            return min(1 << start.bit_length(), block)
        return (start // block + 1) * block

    def run(self, chain: int, x: Array, start: int, stop: int) -> tuple[list[Array], Array, Counter[str]]:
        """Steps `start` to `stop` from x: the draws kept, in pieces; the last point; and the work counted."""
        pieces, counts = [], Counter[str]()
        while start < stop:
            steps = min(self.end(start, x.size), stop) - start
            ledger = Ledger(
                self.target, self.spread, None, {} if self.outputs else None, len(self.outputs) > 1
            )
            with ledger.opened() if self.outputs or self.spread else contextlib.nullcontext():
                points, made = self.kernel.advance(x, steps, generator(self.seed, self.phase, chain, start))
            if not np.isfinite(points).all():
                raise UnsupportedError("a draw is NaN or infinite: the distribution reaches beyond float64")
            counts.update(made)
            kept = points[(-start - 1) % self.thin :: self.thin]
            kept = kept if self.recorded is None else kept[..., self.recorded]
            if self.outputs:
                columns = as_columns(ledger.outputs(kept.reshape(-1, kept.shape[-1])), self.outputs)
                kept = np.concatenate(
                    [kept, columns.reshape(*kept.shape[:-1], width_of(self.outputs))], axis=-1
                )
            pieces.append(kept if self.thin == 1 else kept.copy())
            x, start = points[-1].copy(), start + steps
        return pieces, x, counts


def run_pickled(
    payload: bytes, chain: int, x: Array, start: int, stop: int
) -> tuple[list[Array], Array, Counter[str]]:
    """`Job.run` in another process. The payload is the job, pickled by the process that asked."""
    return unpickled(payload).run(chain, np.array(x), start, stop)


@lru_cache(maxsize=2)
def unpickled(payload: bytes) -> Any:
    return pickle.loads(payload)


def recorded_at(record: Record, positions: list[Position], *, interrupted: bool) -> Record:
    """With the work that chains at these positions have counted."""
    totals = Counter[str](steps=sum(position.steps for position in positions))
    for position in positions:
        totals.update(position.counts)
    return attrs.evolve(record, stats=plain_counts(totals), interrupted=interrupted)
