"""Handing stretches of chains to this thread, a thread pool, or the user's executor."""

import heapq
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import batch_of, spreads
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.callbacks import allow_threads
from samplerkit.numerics.cores import usable_cores
from samplerkit.runs.blocks import Job, Position, run_pickled, unpickled
from samplerkit.targets.evaluation import Answers, answers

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
    if spreads(job.kernel) and (spread := spreader(job.target, executor)):
        # A slow density is shared point by point, so that one chain can use every worker.
        seconds = _timed_answers(job.target, positions[0].point[None])[1]
        if seconds > 3e-4 or len(positions) == 1:
            job, executor = attrs.evolve(job, spread=spread), IN_THIS_THREAD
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
    if isinstance(executor, ThreadPoolExecutor | _InThisThread):
        pool: Any = executor
        return partial(pool.submit, job.run)
    return _remote(job, run_pickled, executor)


def _remote(content: Any, function: Callable[..., Any], executor: Any) -> Callable[..., Any]:
    import cloudpickle

    try:
        # Unlike pickle, it carries lambdas and classes defined in a script.
        payload = cloudpickle.dumps(content)
    except Exception as error:
        raise ArgumentError(f"the problem cannot be sent to the executor's processes: {error}") from error
    # Each task carries all that it needs, so that Dask can redo it anywhere when a worker dies.
    return partial(
        executor.submit, function, payload, **({"pure": False} if hasattr(executor, "scatter") else {})
    )


def mapped(
    function: Callable[..., Any], content: Any, tasks: list[Any], executor: Any, threads: int
) -> list[Any]:
    """`function(content, task)` for each task, on the user's executor or else on so many threads."""
    if executor is None and threads == 1:
        return [function(content, task) for task in tasks]
    pool = executor or ThreadPoolExecutor(threads, "samplerkit")
    is_near = isinstance(pool, ThreadPoolExecutor)
    submit = partial(pool.submit, function, content) if is_near else _remote((function, content), _call, pool)
    try:
        return _gathered(submit, tasks)
    finally:
        if executor is None:
            pool.shutdown(wait=False)


def _gathered(submit: Callable[..., Any], tasks: list[Any]) -> list[Any]:
    """Each task's result. If one fails or the wait is interrupted, the rest are cancelled."""
    futures = [submit(task) for task in tasks]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _call(payload: bytes, task: Any) -> Any:
    function, content = unpickled(payload)
    return function(content, task)


def spreader(target: Any, executor: Any) -> Callable[[Array], Answers] | None:
    """Shares a batch of points among the executor's workers, in tasks of at least some milliseconds."""
    if executor is None or executor is IN_THIS_THREAD:
        return None
    is_near = isinstance(executor, ThreadPoolExecutor)
    submit = (
        partial(executor.submit, _timed_answers, target)
        if is_near
        else _remote(target, _timed_answers, executor)
    )
    each = 0.0

    def spread(points: Array) -> Answers:
        nonlocal each
        if not each:
            each = _timed_answers(target, points[:1])[1]
        if (tasks := min(len(points), 256, int(len(points) * each / (0.001 if is_near else 0.005)))) < 2:
            found, took = _timed_answers(target, points)
            each = took / len(points)
            return found
        parts, seconds = zip(*_gathered(submit, np.array_split(points, tasks)), strict=True)
        each = sum(seconds) / len(points)
        blobs = [one for part in parts for one in part.blobs or [()] * len(part.values)]
        return Answers(np.concatenate([part.values for part in parts]), blobs if any(blobs) else None)

    return spread


def _timed_answers(target: Any, points: Array) -> tuple[Answers, float]:
    target, began = unpickled(target) if isinstance(target, bytes) else target, time.perf_counter()
    return answers(target, points), time.perf_counter() - began


def _schedule(
    job: Job, positions: list[Position], stop: int, submit: Callable[..., Any], width: int, receive: Receiver
) -> None:
    """Keep up to `width` tasks in flight. The clock sets how many blocks make a task, and nothing else."""
    size = positions[0].point.size
    block, blocks = job.block(size), 1
    kept = max(1.0, block * (size if job.recorded is None else len(job.recorded)) / job.thin)
    most = max(1, int(2**19 / kept))
    # The user's code may raise, and then only the draws that every chain has are kept.
    if batch_of(job.kernel):
        most = min(most, 1 + stop // (32 * block))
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
