"""A kernel that knows where to start, and so can be run."""

import hashlib
from collections import Counter
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Kernel, fit_of, needs_start, together_of, walkers_of
from samplerkit.kernels.gibbs.python_sweep import trial_conditional
from samplerkit.numerics.arguments import Array, Seed, as_array, as_count, as_generator
from samplerkit.numerics.memory import as_size
from samplerkit.problem.problem import Problem
from samplerkit.regions.lines import known_slices
from samplerkit.regions.membership import contains_all
from samplerkit.results.archive import as_path
from samplerkit.results.memory import require_room_for_draws
from samplerkit.results.names import as_names
from samplerkit.results.outputs import Shapes, shapes_of
from samplerkit.results.record import Record
from samplerkit.results.result import Result
from samplerkit.runs.blocks import PROBE, STARTS, Position, generator
from samplerkit.runs.checkpoint import Checkpoint, Found
from samplerkit.runs.run import Run
from samplerkit.runs.scheduler import check_executor
from samplerkit.targets.evaluation import Ledger, density_callback, log_densities, log_density_at

WARMUP = 1000


@final
@attrs.frozen(eq=False, repr=False)
class Chain:
    """Made by a `Composer`."""

    kernel: Kernel
    method: str
    _reason: str
    _names: tuple[str, ...]
    _starts: Callable[[int, Any, np.random.Generator], Array]
    """From the number of chains, the user's `start` and a generator, the first state of each chain."""
    _problem: Problem | None = None
    _recorded: NDArray[np.intp] | None = None

    def __repr__(self) -> str:
        return f"Chain(method={self.method!r}, dim={len(self._names)})"

    def run(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        warmup: int | None = None,
        thin: int = 1,
        start: Any = None,
        rng: Seed = None,
        executor: Any = None,
        checkpoint: Any = None,
        names: Any = None,
        progress: bool | None = None,
    ) -> Result:
        """Keep `draws` points a chain. The arguments are those of `samplerkit.sample`."""
        kernel = self.kernel
        draws, thin = as_count("draws", draws), as_count("thin", thin)
        chains = as_size("chains", chains, each=2000 + 32 * len(self._names))
        by_default = frozenset(
            name for name, value in (("warmup", warmup), ("start", start)) if value is None
        )
        warmup = WARMUP if warmup is None else as_count("warmup", warmup, 0)
        names = self._names if names is None else as_names(names, len(self._names))
        check_executor(executor)
        store = None if checkpoint is None else Checkpoint(as_path("checkpoint", checkpoint).absolute())
        if store is None:
            require_room_for_draws((walkers_of(kernel) or chains, draws, len(names)))
        elif store.exists():
            store.read()
            rng = store.record.seed if rng is None else rng
        seed = as_seed(rng)
        starts = self._first_states(chains, start, seed, store)
        if store is not None:
            store.fingerprint = self._fingerprint(starts, seed) + "".join(
                sorted(by_default) * bool(fit_of(kernel) or together_of(kernel) > 1)
            )
        exact, ensemble = bool(kernel.exact), walkers_of(kernel) is not None
        record = Record(
            names, self.method, self._reason, exact, ensemble, seed, warmup * needs_start(kernel), thin
        )
        if (problem := self._problem) is not None:
            fixed = [] if problem.embedding is None else np.flatnonzero(problem.embedding.fixed).tolist()
            outputs = (
                store.record.outputs if store and store.exists() else self._outputs(problem, starts[0], seed)
            )
            record = attrs.evolve(record, fixed=fixed, outputs=outputs)
        positions = [Position(0, x, Counter()) for x in starts]
        return Run(kernel, self._problem, self._recorded, record, positions, store, by_default).finish(
            draws, executor, progress
        )

    def _outputs(self, problem: Problem, start: Array, seed: int) -> Shapes:
        """Blobs are kept as the run goes, and so is a log density that the kernel works out anyway. Any other
        is left for the result to work out if it is asked for."""
        target, exact = problem.statement.standard, not needs_start(self.kernel)
        if problem.statement.form.target is not None:
            return ()
        points = (
            self.kernel.advance(start, 1, generator(seed, PROBE))[0] if exact else np.atleast_2d(start)[:1]
        )
        with np.errstate(all="ignore"):
            shapes = shapes_of(Ledger(target, kept={}).outputs(points)[0])
        is_bare = trial_conditional(target, points[0], 0) is None
        return (
            shapes if len(shapes) > 1 or (is_bare and not exact and density_callback(target) is None) else ()
        )

    def _first_states(self, chains: int, start: Any, seed: int, store: Checkpoint | None) -> Array:
        """Finding them may take many calls of the user's code, so a checkpoint keeps them."""
        if store is None or (problem := self._problem) is None:
            return self._starts(chains, start, generator(seed, STARTS))
        statement, walkers = problem.statement, walkers_of(self.kernel)
        given = np.empty(0) if start is None else as_array("start", statement.in_order("start", start))
        request = hashlib.sha256(repr((seed, chains, given.shape)).encode() + given.tobytes()).hexdigest()
        shape = ((1, walkers) if walkers else (chains,)) + (statement.target.dim,)
        if store.found is not None and store.found.request == request and store.found.starts.shape == shape:
            points = store.found.starts.reshape(-1, shape[-1])
            if (
                statement.contains(points).all()
                and (log_densities(statement.standard, points) > -np.inf).all()
            ):
                return store.found.starts
        store.found = Found(request, self._starts(chains, start, generator(seed, STARTS)))
        return store.found.starts

    def _fingerprint(self, starts: Array, seed: int) -> str:
        """A digest of how the problem behaves, since functions cannot be compared: a stretch of chain, the
        constraints, and the density and slices along that stretch and further out."""
        steps = 300 if self._problem is None else 16
        probe = self.kernel.advance(
            starts[0], min(steps, 1 + 2**22 // starts[0].size), generator(seed, PROBE)
        )[0]
        seen: list[Any] = [starts, probe]
        if self._problem is not None:
            problem, points = self._problem, probe.reshape(-1, probe.shape[-1])[-16:]
            statement, walls = problem.statement, problem.statement.hull.walls
            seen += [*walls.flat, *walls[1:3], *walls.curved, walls.centers]
            offsets = points - points.mean(axis=0)
            wider = np.concatenate([points + stretch * offsets for stretch in (0, 1, -3, 3, -9)])
            with np.errstate(all="ignore"):
                for part in (statement.hull, *statement.opaque):
                    wider = wider[contains_all(part, wider)]
                for part in statement.opaque:
                    seen += [known_slices(part, x, i) or [] for x in points for i in range(min(len(x), 100))]
                for x in wider:
                    try:
                        seen.append(log_density_at(statement.target, x))
                    except (ArithmeticError, ValueError):  # the run itself may never go there
                        continue
        return hashlib.sha256(b"".join(np.asarray(part, dtype="<f8").tobytes() for part in seen)).hexdigest()


def as_seed(rng: Any) -> int:
    """One integer from which every stream of a run is spawned. A Generator is advanced by it."""
    if isinstance(rng, bool):
        raise ArgumentError(f"rng must be an integer seed, a numpy.random.Generator or None, not {rng}")
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    return int.from_bytes(as_generator(rng).bytes(16), "little")
