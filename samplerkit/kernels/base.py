"""What a transition must do, and what more it may."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError, asked
from samplerkit.numerics.arguments import Array, Counts, as_array


class Kernel(ABC):
    """A Markov transition that leaves the restricted target invariant. Give `step`; the rest is optional.

    A kernel does not change: all its randomness comes from `rng` and all its state is `x`. That is what
    lets chains share it across threads and processes, and resume.
    """

    exact: bool = False
    """True if each step is an exact draw, independent of `x`."""

    cost: float | None = None
    """For compiled code that releases the GIL: the rough nanoseconds a step takes, from a count of its
    operations. It sizes the batches. None for plain Python."""

    @abstractmethod
    def step(self, x: Array, rng: np.random.Generator) -> Array:
        """The next point, as a new array."""

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        """The next `steps` points, a row each, and counts of the work done."""
        points = np.empty((steps, *x.shape))
        for n in range(steps):
            x = as_array(
                f"the point from {type(self).__name__}.step",
                asked(self.step, "a kernel's step", x, rng),
                finite=False,
            )
            if x.shape != points.shape[1:]:
                raise ArgumentError(
                    f"{type(self).__name__}.step returned shape {x.shape}, not {points.shape[1:]}"
                )
            points[n] = x
        return points, {}

    def tune(self, draws: Array) -> Kernel:
        """A kernel better suited to a stretch of warm-up `draws`, (chains, steps, dim). Warm-up only."""
        return self


class Fit(NamedTuple):
    kernel: Kernel
    starts: Array
    summary: str
    settled: bool = True
    """Whether it needs no steps of warm-up."""
    doubt: str = ""
    """Why its chains may miss some of the mass with no sign in the draws."""


class Batched(Kernel):
    """A kernel whose natural unit is many steps."""

    batch: int | None = None
    """Steps a block of work, if they call the user's code and so may take any time."""

    afresh: bool = False
    """Whether each block ignores x, so that it needs no start or warm-up, though its draws are not exact."""
    settled: bool = False
    """Whether `tune` has seen that warm-up may end here, unless its length was given."""
    together: int = 1
    """The fewest steps a block, if it hands BLAS that many at once."""
    walkers: int | None = None
    """For an ensemble, whose state is that many points."""

    watched: NDArray[np.intp] | None = None
    """The only coordinates that `tune` is to be given, if it needs few of many."""
    spreads: bool = False
    """Whether nearly all its calls of the density come in batches, which an executor can share."""

    fit: Callable[[Array, np.random.Generator, bool], Fit] | None = None
    """For a kernel whose warm-up calls the density as it sees fit. It takes the starts, a generator, and
    whether it may search from others. Its answer must follow from those and the density's values alone."""

    @abstractmethod
    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]: ...

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        return self.advance(x, 1, rng)[0][0]


class Unreduced(Batched):
    """A kernel that keeps the equalities itself, and so works in the user's coordinates."""


def batch_of(kernel: Kernel) -> int | None:
    """None for a kernel whose cost says how long its steps take."""
    return (kernel.batch if isinstance(kernel, Batched) else None) or (32 if kernel.cost is None else None)


def fit_of(kernel: Kernel) -> Callable[[Array, np.random.Generator, bool], Fit] | None:
    return kernel.fit if isinstance(kernel, Batched) else None


def spreads(kernel: Kernel) -> bool:
    return isinstance(kernel, Batched) and kernel.spreads


def needs_start(kernel: Kernel) -> bool:
    return not (kernel.exact or (isinstance(kernel, Batched) and kernel.afresh))


def is_settled(kernel: Kernel) -> bool:
    return isinstance(kernel, Batched) and kernel.settled


def together_of(kernel: Kernel) -> int:
    return kernel.together if isinstance(kernel, Batched) else 1


def watched_by(kernel: Kernel) -> NDArray[np.intp] | None:
    return kernel.watched if isinstance(kernel, Batched) else None


def walkers_of(kernel: Kernel) -> int | None:
    return kernel.walkers if isinstance(kernel, Batched) else None
