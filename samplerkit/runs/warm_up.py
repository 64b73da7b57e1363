"""Warm-up: windows of steps, after each of which the kernel is tuned.

A kernel is never stored. `tune` depends on its draws alone, so the stored draws give the tuned kernel again,
with no call to the user's functions. A few trial steps show whether they did; if not, warm-up is run again.
"""

import hashlib
from collections import Counter
from functools import reduce
from typing import Any

import attrs
import numpy as np

from samplerkit.kernels.base import Kernel, is_settled
from samplerkit.numerics.arguments import Array
from samplerkit.runs.blocks import PROBE, Job, Position, generator
from samplerkit.runs.checkpoint import Checkpoint, Stage
from samplerkit.runs.progress import Progress
from samplerkit.runs.scheduler import advance_chains

_WINDOWS = (0.05, 0.15, 0.3, 0.55, 1.0)
"""The shares of warm-up after which the kernel is tuned."""


def warm_up(
    job: Job,
    starts: list[Position],
    steps: int,
    checkpoint: Checkpoint | None,
    executor: Any,
    bar: Progress,
    may_end_early: bool,
) -> tuple[Kernel, list[Position]]:
    """The tuned kernel, and where the chains then are."""
    kernel = job.kernel
    watched = starts[0].point if job.recorded is None else starts[0].point[job.recorded]
    empty = [np.empty((0, *watched.shape)) for _ in starts]
    stage, memory = Stage(list(starts), list(empty)), max(1, 2**23 // (len(starts) * max(watched.size, 1)))

    def trial(kernel: Kernel) -> str:
        points = kernel.advance(starts[0].point, 4, generator(job.seed, PROBE))[0]
        return hashlib.sha256(points.tobytes()).hexdigest()

    if checkpoint is not None:
        if checkpoint.stage is not None and (tunings := checkpoint.tunings()) is not None:
            tuned = reduce(lambda kernel, draws: kernel.tune(draws), tunings, kernel)
            if not tunings or trial(tuned) == checkpoint.stage.trial:
                kernel, stage = tuned, checkpoint.stage
                if stage.window[0].shape[1:] != watched.shape:  # an older release watched them all
                    stage.window[:] = [part[:, job.recorded] for part in stage.window]
        checkpoint.stage = stage
    bar.add(sum(position.steps for position in stage.positions))

    def receive(chain: int, position: Position, pieces: list[Array]) -> None:
        made = position.steps - stage.positions[chain].steps
        window = np.concatenate([stage.window[chain], *pieces])
        stage.positions[chain], stage.window[chain] = position, window[-memory:]
        bar.add(made)
        if checkpoint is not None:
            checkpoint.commit_if_due()

    for stop in sorted({round(share * steps) for share in _WINDOWS}):
        if may_end_early and stage.tuned_at >= 100 and is_settled(kernel):
            bar.add((steps - stage.tuned_at) * len(starts))
            break
        if stop > stage.tuned_at:
            advance_chains(attrs.evolve(job, kernel=kernel), stage.positions, stop, executor, receive)
            before, draws = kernel, np.array(stage.window)
            kernel, sums, digest = kernel.tune(draws.copy() if checkpoint else draws), stage.sums, stage.trial
            if checkpoint is not None and kernel is not before:
                sums, digest = [*sums, checkpoint.store_tuning(len(sums), draws)], trial(kernel)
            # In one step, since Ctrl-C may come at any time.
            vars(stage).update(window=list(empty), tuned_at=stop, sums=sums, trial=digest)
    return kernel, [Position(0, position.point, Counter()) for position in stage.positions]
