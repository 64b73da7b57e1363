"""Handing stretches of chains to this thread, a thread pool, or the user's executor."""

import heapq
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import batch_of
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.callbacks import allow_threads
from samplerkit.numerics.cores import usable_cores
from samplerkit.runs.blocks import Job, Position, run_pickled

Receiver = Callable[[int, Position, list[Array]], None]
"""Takes a chain's number, its new position, and the draws that led there."""


class _InThisThread:
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


IN_THIS_THREAD = _InThisThread()


def check_executor(executor: Any) -> None:
    usable = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
    if not (executor is None or usable):
        raise ArgumentError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r:.80}"
        )


def advance_chains(job: Job, positions: list[Position], stop: int, executor: Any, receive: Receiver) -> None:
    """Bring every chain to `stop` steps, all at about the same pace. `receive` is called in this thread."""
    work = (job.kernel.cost or 0) * sum(max(stop - position.steps, 0) for position in positions)
    threads = min(usable_cores(), 64 if job.kernel.exact else len(positions))
    threads = 1 if batch_of(job.kernel) and not allow_threads() else threads
    # A block of the user's compiled code may be long, and Ctrl-C is not heard in the thread that runs it.
    if executor is None and (work < 4e6 or (threads == 1 and not batch_of(job.kernel))):
        executor = IN_THIS_THREAD
    if executor is not None:
        width = 1 if executor is IN_THIS_THREAD else max(len(positions), 2 * usable_cores(), 8)
        _schedule(job, list(positions), stop, _submitter(job, executor), width, receive)
        return
    pool: Any = ThreadPoolExecutor(threads, "samplerkit")
    try:
        _schedule(job, list(positions), stop, partial(pool.submit, job.run), 2 * threads, receive)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _submitter(job: Job, executor: Any) -> Callable[..., Any]:
    submit: Any = executor.submit
    if isinstance(executor, ThreadPoolExecutor | _InThisThread):
        return partial(submit, job.run)
    import cloudpickle

    try:
        payload = cloudpickle.dumps(job)  # unlike pickle, it carries lambdas and classes defined in a script
    except Exception as error:
        raise ArgumentError(f"the problem cannot be sent to the executor's processes: {error}") from error
    # Each task carries all that it needs, so that Dask can redo it anywhere when a worker dies.
    return partial(submit, run_pickled, payload, **({"pure": False} if hasattr(executor, "scatter") else {}))


def _schedule(
    job: Job, positions: list[Position], stop: int, submit: Callable[..., Any], width: int, receive: Receiver
) -> None:
    """Keep up to `width` tasks in flight. The clock sets how many blocks make a task, and nothing else."""
    size = positions[0].point.size
    block, blocks = job.block(size), 1
    kept = max(1.0, block * (size if job.recorded is None else len(job.recorded)) / job.thin)
    most = max(1, int(2**19 / kept))
    ready = sorted(
        (position.steps, chain) for chain, position in enumerate(positions) if position.steps < stop
    )
    flying: deque[tuple[int, int, Any]] = deque()
    try:
        while True:
            began = time.monotonic()
            while ready and len(flying) < width:
                start, chain = heapq.heappop(ready)
                end = min(stop, job.end(start, size) + (blocks - 1) * block * (start >= block))
                flying.append((chain, end, submit(chain, positions[chain].point, start, end)))
                if job.kernel.exact and end < stop:  # it need not wait for the point before
                    heapq.heappush(ready, (end, chain))
            if not flying:
                return
            chain, steps, future = flying[0]
            pieces, point, counts = future.result()
            flying.popleft()
            counts.update(positions[chain].counts)
            positions[chain] = Position(steps, point, counts)
            receive(chain, positions[chain], pieces)
            if not job.kernel.exact and steps < stop:
                heapq.heappush(ready, (steps, chain))
            waited = time.monotonic() - began
            if waited > 0.15:
                blocks = max(1, blocks // 2)
            elif waited < 0.05:
                blocks = min(most, blocks + 1 + blocks // 8)
    finally:
        for _, _, future in flying:
            future.cancel()
