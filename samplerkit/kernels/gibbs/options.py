"""What is asked of a method of the Gibbs family."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from samplerkit import registry
from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array, as_block, suggestion
from samplerkit.numerics.duck_typing import adopt
from samplerkit.problem.problem import Problem
from samplerkit.univariate.aurs.envelope import new_envelope
from samplerkit.univariate.base import UnivariateSampler

DIRECTIONS = ("coordinates", "pairs", "splits", "sparse", "whitened", "adapted", "mixed")


@attrs.frozen(eq=False)
class Options:
    rule: str
    """The method's name."""
    directions: str | None
    shuffled: bool
    block: NDArray[np.intp] | None
    """The user's coordinates that move; None for all."""
    samplers: list[UnivariateSampler | None]
    """For the loops in Python, one for each free coordinate. None is the conditional's own, or a slice
    step."""

    @property
    def along_axes(self) -> bool:
        return self.directions in (None, "coordinates")

    def rule_arguments(self) -> tuple[bool | None, Array | None]:
        """A compiled loop's `latent` and `envelope`. None lets the compiler drop a branch."""
        return True if self.rule == "latent" else None, new_envelope() if self.rule == "aurs" else None


def as_options(
    problem: Problem, rule: str, sampler: Any, scan: str, coordinates: Any, directions: Any
) -> Options:
    if scan not in ("systematic", "random"):
        raise ArgumentError(f"unknown scan {scan!r}. {suggestion(scan, ['systematic', 'random'])}")
    if directions not in (None, *DIRECTIONS):
        raise ArgumentError(f"unknown directions {directions!r}. {suggestion(directions, DIRECTIONS)}")
    dim, listed = problem.statement.target.dim, isinstance(sampler, list | tuple)
    block = None if coordinates is None else as_block(coordinates, dim)
    if listed and directions not in (None, "coordinates"):
        raise ArgumentError("a sampler for each coordinate cannot be combined with other directions")
    if listed and len(sampler) != dim:
        raise ArgumentError(f"sampler lists {len(sampler)} samplers, but the target has {dim} coordinates")
    if listed:
        samplers = [_as_sampler(sampler[i]) for i in problem.project(np.arange(dim))]
    else:
        samplers = [_as_sampler(sampler)] * problem.dim
    return Options(rule, directions, scan == "random", block, samplers)


def _as_sampler(given: Any) -> UnivariateSampler | None:
    sampler = registry.univariate_sampler(given)() if isinstance(given, str) else given
    sampler = adopt(sampler, UnivariateSampler)
    if sampler is not None and not isinstance(sampler, UnivariateSampler):
        raise ArgumentError(f"sampler must be a registered name or a UnivariateSampler, not {given!r:.80}")
    return sampler
