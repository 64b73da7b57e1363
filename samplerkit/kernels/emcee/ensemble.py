"""emcee's ensemble sampler (Foreman-Mackey and others 2013) as a kernel whose state is all the walkers."""

import copy
from typing import Any

import attrs
import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Batched, Kernel
from samplerkit.numerics.arguments import Array, Counts, as_number, suggestion
from samplerkit.numerics.memory import as_size
from samplerkit.problem.problem import Problem
from samplerkit.regions.membership import contains_all
from samplerkit.targets.evaluation import log_densities

_MOVES = {
    "stretch": "StretchMove",
    "walk": "WalkMove",
    "de": "DEMove",
    "snooker": "DESnookerMove",
    "kde": "KDEMove",
}


def ensemble(problem: Problem, *, walkers: int | None = None, moves: Any = None) -> Kernel:
    """The baseline. `moves` is whatever emcee takes, or the name of one of its moves."""
    import emcee

    from samplerkit.kernels.emcee.snooker import corrected

    least = max(2 * problem.dim, 4)
    count = (
        max(32, 4 * problem.dim)
        if walkers is None
        else as_size("walkers", walkers, least, each=2000 + 64 * problem.dim)
    )
    if isinstance(moves, str):
        if moves.lower() not in _MOVES:
            raise ArgumentError(f"unknown moves {moves!r}. {suggestion(moves, _MOVES)}")
        moves = getattr(emcee.moves, _MOVES[moves.lower()])()
    listed = [] if moves is None else moves if isinstance(moves, list | tuple) else [moves]
    weighted = [tuple(entry) if isinstance(entry, list | tuple) else (entry, 1.0) for entry in listed]
    if not all(len(entry) == 2 and isinstance(entry[0], emcee.moves.Move) for entry in weighted):
        raise ArgumentError(
            f"moves must be an emcee move, or a list of moves or (move, weight), not {moves!r:.80}"
        )
    chosen = [(corrected(move), as_number("the weight of a move", w, positive=True)) for move, w in weighted]
    return Ensemble(problem, chosen or None, count)


@attrs.frozen(eq=False)
class Ensemble(Batched):
    problem: Problem
    moves: Any
    walkers: int

    def log_probability(self, points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        inside = contains_all(self.problem.region, points)
        if inside.any():
            values[inside] = log_densities(self.problem.target, points[inside])
        values[values == np.inf] = -np.inf  # a pole has no mass, and a walker on it would never leave
        return values

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        import emcee

        moves = copy.deepcopy(self.moves)  # some keep state
        sampler = emcee.EnsembleSampler(*x.shape, self.log_probability, moves=moves, vectorize=True)
        sampler.log_prob_fn = self.log_probability  # emcee's wrapper prints a page on any error, even Ctrl-C
        # emcee swallows a malformed random state, so it is given one that NumPy made.
        seeded = np.random.RandomState(rng.integers(2**32, size=4, dtype=np.uint32)).get_state()
        start = emcee.State(x, random_state=seeded, copy=True)
        out = np.empty((steps + 1, *x.shape))
        out[0] = x
        for n, state in enumerate(
            sampler.sample(start, iterations=steps, store=False, skip_initial_state_check=True)
        ):
            out[n + 1] = state.coords
        return out[1:], {
            "proposals": steps * len(x),
            "accepted": int((out[1:] != out[:-1]).any(axis=-1).sum()),
        }
