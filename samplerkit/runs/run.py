"""One run of a chain: warm-up, then draws, into memory or a checkpoint."""

import copy
from collections import Counter
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import warn
from samplerkit.kernels.base import Kernel, walkers_of
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem
from samplerkit.results.memory import allocate
from samplerkit.results.mixing import between_share
from samplerkit.results.record import Record
from samplerkit.results.result import Result
from samplerkit.runs.blocks import DRAWS, WARM_UP, Job, Position, recorded_at
from samplerkit.runs.checkpoint import Checkpoint
from samplerkit.runs.progress import Progress
from samplerkit.runs.scheduler import advance_chains, check_executor

_WINDOWS = (0.05, 0.15, 0.3, 0.55, 1.0)
"""The shares of warm-up after which the kernel is tuned."""


@attrs.define(eq=False)
class Run:
    kernel: Kernel
    problem: Problem | None
    recorded: NDArray[np.intp] | None
    record: Record
    positions: list[Position]
    checkpoint: Checkpoint | None
    warm: bool = False
    wanted: int = 0
    held: Array | None = None
    """The draws so far, if they are in memory. After an interruption some chains have more than others."""

    def shape(self, draws: int) -> tuple[int, int, int]:
        return walkers_of(self.kernel) or len(self.positions), draws, len(self.record.names)

    def extended(self, draws: int, executor: Any, progress: bool | None) -> Result:
        """Go on to `draws` in all, leaving this run as it is."""
        check_executor(executor)
        run = copy.copy(self)
        run.positions = list(self.positions)
        return run.finish(draws, executor, progress)

    def finish(self, draws: int, executor: Any, progress: bool | None) -> Result:
        thin, checkpoint, saved = self.record.thin, self.checkpoint, None
        self.wanted = draws
        if checkpoint is None:
            self._make_room(draws)
        elif (saved := checkpoint.open(self.record, self.shape(draws), self.positions)) is not None:
            # A tuned kernel is not stored. Warm-up is repeatable, so running it again recovers the kernel.
            self.warm = self.warm or not checkpoint.tuned
        remaining = sum(max(draws * thin - position.steps, 0) for position in saved or self.positions)
        bar = Progress(
            progress,
            remaining + (not self.warm) * self.record.warmup * len(self.positions),
            self.record.method,
        )
        try:
            tuned = not self.warm and self._warm_up(executor, bar)
            if checkpoint is not None:
                self.positions = saved or self.positions
                checkpoint.begin(self.positions, tuned)
            self._draw(draws * thin, executor, bar)
        except KeyboardInterrupt:
            if not self.warm or min(position.steps for position in self.positions) < thin:
                raise
        finally:
            bar.close()
            if checkpoint is not None:
                checkpoint.close()
        return self._result(draws)

    def _make_room(self, draws: int) -> None:
        done = max(position.steps for position in self.positions) // self.record.thin
        held = allocate(self.shape(max(draws, done)))
        if self.held is not None:
            held[:, :done] = self.held[:, :done]
        self.held = held

    def _warm_up(self, executor: Any, bar: Progress) -> bool:
        """Says whether the kernel changed."""
        first, positions = self.kernel, self.positions
        memory = max(1, 2**23 // (len(positions) * positions[0].point.size))
        windows: list[Array] = []

        def receive(chain: int, position: Position, pieces: list[Array]) -> None:
            bar.add(position.steps - positions[chain].steps)
            positions[chain] = position
            windows[chain] = np.concatenate([windows[chain], *pieces])[-memory:]

        for stop in sorted({round(share * self.record.warmup) for share in _WINDOWS} - {0}):
            windows = [np.empty((0, *position.point.shape)) for position in positions]
            advance_chains(Job(self.kernel, self.record.seed, WARM_UP), positions, stop, executor, receive)
            self.kernel = self.kernel.tune(np.array(windows))
        self.positions = [Position(0, position.point, Counter()) for position in positions]
        self.warm = True
        return self.kernel is not first

    def _draw(self, stop: int, executor: Any, bar: Progress) -> None:
        def receive(chain: int, position: Position, pieces: list[Array]) -> None:
            row = self.positions[chain].steps // self.record.thin
            lanes = [np.swapaxes(piece, 0, 1) if self.record.ensemble else piece[None] for piece in pieces]
            if self.checkpoint is not None:
                self.checkpoint.write(chain, row, lanes, position)
            elif self.held is not None:
                for piece in lanes:
                    self.held[chain : chain + len(piece), row : row + piece.shape[1]] = piece
                    row += piece.shape[1]
            steps = position.steps - self.positions[chain].steps
            self.positions[chain] = position  # after the draws, so that Ctrl-C cannot come between the two
            bar.add(steps)

        job = Job(self.kernel, self.record.seed, DRAWS, self.record.thin, self.recorded)
        advance_chains(job, self.positions, stop, executor, receive)

    def _result(self, wanted: int) -> Result:
        done = min(wanted, min(position.steps for position in self.positions) // self.record.thin)
        held = self.held if self.checkpoint is None else self.checkpoint.mapped()
        assert held is not None
        record = recorded_at(self.record, self.positions, interrupted=done < wanted)
        result = Result(held[:, :done], record, self)
        if done < wanted:
            message = f"interrupted after {done:,} of {wanted:,} draws a chain"
            warn(f"{message}; result.extend() goes on from here")
        elif not (record.exact or record.ensemble) and _plainly_unmixed(result.draws):
            message = "the chains disagree or have not moved, so these draws cannot be trusted"
            warn(f"{message}; see result.summary()")
        return result


def _plainly_unmixed(draws: Array) -> bool:
    """A check cheap enough for every run, for users who never ask for a summary."""
    steps = draws.shape[1]
    return steps >= 100 and between_share(draws[:8, :: max(1, steps // 200)]) > 0.5
