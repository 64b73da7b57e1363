"""Over-relaxation for a normal in a box, at a cost in proportion to the non-zeros of its precision.

Reflecting a coordinate about its conditional mean keeps the density, so it is a Metropolis move that only a
bound refuses. In a fixed order these moves carry a disturbance across a field at a steady speed, where Gibbs
draws would diffuse it. They keep the density's value too, so each step ends with a sweep of Gibbs draws.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from samplerkit.draws.normal import normal_between
from samplerkit.errors import UnsupportedError
from samplerkit.kernels.base import Batched, Kernel
from samplerkit.kernels.tuning import autocorrelation_time
from samplerkit.numerics.arguments import Array, Counts
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.matrices import Rows, as_rows, compressed, dot
from samplerkit.numerics.stream import Stream, new_stream
from samplerkit.problem.problem import Problem, require_convex


def overrelaxation(problem: Problem) -> Kernel:
    """For a normal in a box, above all one with a sparse precision."""
    target, hull = problem.form.normal, require_convex(problem)
    if target is None or not hull.is_box:
        raise UnsupportedError("it needs a normal target and a box")
    precision = compressed(target.scale.precision)
    diagonal = precision.diagonal()
    slopes = compressed(sparse.diags_array(-1 / diagonal) @ (precision - sparse.diags_array(diagonal)))
    order = _colours(as_rows(slopes)).argsort(kind="stable")
    constants = np.array([target.mean - slopes @ target.mean, diagonal**-0.5, hull.lower, hull.upper]).T[
        order
    ]
    return Overrelaxation(order.astype(np.uint32), as_rows(slopes[order]), np.ascontiguousarray(constants), 4)


@attrs.frozen(eq=False)
class Overrelaxation(Batched):
    order: NDArray[np.uint32]
    """Neighbours are far apart in it, so that successive moves need not wait for each other."""
    slopes: Rows
    constants: Array
    """For each place: the conditional mean is the first plus slopes @ x; then its sd, and the bounds."""
    reflections: int
    """Sweeps a step."""

    @property
    def cost(self) -> float:  # type: ignore[override]
        return 20 * len(self.order) + (self.reflections + 1) * (
            1.5 * len(self.order) + 0.5 * len(self.slopes.values)
        )

    def advance(self, x: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Counts]:
        out = np.empty((steps, len(x)))
        _steps(x.copy(), out, self.order, self.slopes, self.constants, self.reflections, new_stream(rng))
        return out, {}

    def tune(self, draws: Array) -> Overrelaxation:
        """Aim at an autocorrelation time of three steps. Crossing a field takes no more sweeps than it is
        wide."""
        if draws.shape[1] < 20:
            return self
        factor = np.clip(math.sqrt(autocorrelation_time(draws) / 3), 0.5, 2)
        return attrs.evolve(self, reflections=min(max(round(self.reflections * factor), 1), 100))


@compiled
def _steps(
    x: Array,
    out: Array,
    order: NDArray[np.uint32],
    slopes: Rows,
    constants: Array,
    reflections: int,
    stream: Stream,
) -> None:
    for n in range(len(out)):
        for _ in range(reflections):
            for k in range(len(x)):
                value = x[order[k]]
                mirrored = 2 * (constants[k, 0] + dot(slopes, k, x)) - value
                x[order[k]] = (
                    mirrored if (constants[k, 2] <= mirrored) & (mirrored <= constants[k, 3]) else value
                )
        for k in range(len(x)):
            center = constants[k, 0] + dot(slopes, k, x)
            x[order[k]] = out[n, order[k]] = normal_between(
                center, constants[k, 1], constants[k, 2], constants[k, 3], stream
            )


def _colours(graph: Rows) -> NDArray[np.int64]:
    colours = np.zeros(len(graph.pointers) - 1, np.int64)
    _colour(graph, colours)
    return colours


@compiled
def _colour(graph: Rows, colours: NDArray[np.int64]) -> None:
    """Each takes the lowest bit that no earlier neighbour has, while there is one."""
    for i in range(len(colours)):
        taken = 0
        for k in range(graph.pointers[i], graph.pointers[i + 1]):
            taken |= colours[graph.indices[k]]
        colours[i] = ~taken & (taken + 1)
