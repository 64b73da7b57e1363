"""Kernels made of kernels. If each part leaves the target invariant, so does the whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError
from samplerkit.kernels.base import Kernel, walkers_of
from samplerkit.numerics.arguments import Array, as_block, as_count, as_generator, as_vector, checked, require
from samplerkit.numerics.duck_typing import adopt


def as_kernel(kernel: Any) -> Kernel:
    if not isinstance(kernel := adopt(kernel, Kernel), Kernel):
        hint = "; pass its `.kernel`" if hasattr(kernel, "kernel") else ""
        raise ArgumentError(f"kernel must be a samplerkit Kernel, not {kernel!r:.80}{hint}")
    return kernel


def _as_part(kernel: Any) -> Kernel:
    if walkers_of(kernel := as_kernel(kernel)) is not None:
        raise ArgumentError(
            "kernel moves a whole ensemble, so it cannot be combined with kernels on one point"
        )
    return kernel


def _as_part_or_function(kernel: Any) -> Kernel | Callable[[Array], Kernel]:
    return kernel if callable(kernel) else _as_part(kernel)


def _as_parts(kernels: Iterable[Kernel]) -> tuple[Kernel, ...]:
    parts = tuple(map(_as_part, kernels)) if isinstance(kernels, Iterable) else ()
    if not parts:
        raise ArgumentError(f"kernels must be a non-empty list of kernels, not {kernels!r:.80}")
    return parts


@final
@attrs.frozen(eq=False)
class Cycle(Kernel):
    """Each of `kernels` in turn."""

    kernels: tuple[Kernel, ...] = attrs.field(converter=_as_parts)

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        rng = as_generator(rng)
        for kernel in self.kernels:
            x = kernel.step(np.array(x, dtype=np.float64), rng)
        return x

    def tune(self, draws: Array) -> Cycle:
        return Cycle([kernel.tune(draws) for kernel in self.kernels])


@final
@attrs.frozen(eq=False)
class Mixture(Kernel):
    """One of `kernels` at random, in proportion to `weights`; equally by default."""

    kernels: tuple[Kernel, ...] = attrs.field(converter=_as_parts)
    weights: Any = None

    def __attrs_post_init__(self) -> None:
        weights = as_vector("weights", np.ones(len(self.kernels)) if self.weights is None else self.weights)
        require("weights", weights, weights >= 0, "must not be negative")
        if len(weights) != len(self.kernels) or not weights.any():
            raise ArgumentError(f"weights must be {len(self.kernels)} numbers, not all 0, but is {weights}")
        object.__setattr__(self, "weights", weights / weights.sum())

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        rng = as_generator(rng)
        return self.kernels[rng.choice(len(self.kernels), p=self.weights)].step(
            np.array(x, dtype=np.float64), rng
        )

    def tune(self, draws: Array) -> Mixture:
        return Mixture([kernel.tune(draws) for kernel in self.kernels], self.weights)


@final
@attrs.frozen(eq=False)
class Repeat(Kernel):
    """`kernel`, `times` times over."""

    kernel: Kernel = attrs.field(converter=_as_part)
    times: int = checked(as_count)

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        rng = as_generator(rng)
        x = np.asarray(self.kernel.step(np.array(x, dtype=np.float64), rng))  # `step` checks the point
        return self.kernel.advance(x, self.times - 1, rng)[0][-1] if self.times > 1 else x

    def tune(self, draws: Array) -> Repeat:
        return Repeat(self.kernel.tune(draws), self.times)


@final
@attrs.frozen(eq=False)
class Block(Kernel):
    """`kernel` on x[coordinates] alone. It must leave their distribution given the others invariant; where
    that depends on the others, pass a function from the whole point to such a kernel."""

    kernel: Kernel | Callable[[Array], Kernel] = attrs.field(converter=_as_part_or_function)
    coordinates: NDArray[np.intp] = attrs.field(converter=as_block)

    def step(self, x: Array, rng: np.random.Generator) -> Array:
        x = np.array(x, dtype=np.float64)
        block = as_block(self.coordinates, len(x))
        kernel = self.kernel if isinstance(self.kernel, Kernel) else _as_part(self.kernel(x.copy()))
        x[block] = kernel.step(x[block], as_generator(rng))
        return x

    def tune(self, draws: Array) -> Block:
        if not isinstance(self.kernel, Kernel):
            return self
        return Block(self.kernel.tune(draws[..., self.coordinates]), self.coordinates)
