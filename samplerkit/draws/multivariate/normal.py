"""`truncated_multivariate_normal`: broadcasting, and errors that name the row."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from samplerkit.draws.broadcasting import Size, as_view, entry, own_index, shape_for
from samplerkit.draws.chunks import CHUNK, for_each_chunk, read_chunk
from samplerkit.draws.multivariate import exact
from samplerkit.errors import ArgumentError, EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array, Seed, as_generator
from samplerkit.numerics.labels import aligned, is_labelled
from samplerkit.numerics.memory import require_memory
from samplerkit.numerics.stream import Stream

UNSCALED = np.ones(1)


def truncated_multivariate_normal(
    mean: ArrayLike,
    cov: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    size: Size = None,
    rng: Seed = None,
) -> Array:
    """Exact draws from the multivariate normal on the box [lower, upper], by minimax tilting (Botev 2017).

    The last axis is the coordinates, as are the last two of `cov`. The axes before them broadcast, and to
    `size` if it is given, so each row may have its own mean, covariance and bounds. Equal bounds fix a
    coordinate, and the others are drawn given it. The result has shape (*rows, dim).
    """
    given = {"mean": mean, "cov": cov, "lower": lower, "upper": upper}
    if sum(map(is_labelled, given.values())):
        given = aligned(given, {"mean": "rx", "cov": "xx", "lower": "rx", "upper": "rx"})[0]
    arrays = {name: as_view(name, value) for name, value in given.items()}
    covs = arrays.pop("cov")
    if covs.ndim < 2 or not covs.shape[-1] == covs.shape[-2] > 0:
        raise ArgumentError(f"cov must be a square matrix or a stack of them, but has shape {covs.shape}")
    dim = covs.shape[-1]
    for name, array in arrays.items():
        if array.shape[-1:] not in [(), (1,), (dim,)]:
            raise ArgumentError(
                f"mismatched dimensions: {name} has shape {array.shape} but cov is {dim} by {dim}"
            )
    rows = {f"the stack of {name}": array[..., 0] for name, array in arrays.items() if array.ndim > 1}
    rows |= {"the stack of cov": covs[..., 0, 0]} if covs.ndim > 2 else {}
    shape = shape_for(rows, size) if rows or size is not None else ()
    if shape:
        require_memory(8 * math.prod(shape) * dim, f"draws of size {shape}", "Draw them in parts.")
    return draw_rows(arrays, covs, UNSCALED, shape, as_generator(rng))


def draw_rows(
    arrays: dict[str, Any],
    covs: Any,
    scales: Array,
    shape: tuple[int, ...],
    rng: np.random.Generator,
    patience: int = 40,
) -> Array:
    """`arrays` are the mean, lower and upper by name. A row is given up after `patience` pauses."""
    dim, faults = covs.shape[-1], []
    out, is_shared = np.empty((math.prod(shape), dim)), covs.size == dim * dim

    def work(start: int, stop: int, stream: Stream) -> bool:
        arguments = read_chunk(list(arrays.values()), (*shape, dim), start * dim, stop * dim).reshape(
            3, -1, dim
        )
        if is_shared:
            matrices = np.array(covs, dtype=np.float64, order="C").reshape(1, dim, dim)
        else:
            matrices = read_chunk([covs], (*shape, dim, dim), start * dim**2, stop * dim**2).reshape(
                -1, dim, dim
            )
        given = arguments, matrices, scales[start:stop] if len(scales) > 1 else scales, out[start:stop]
        row, status, pauses = 0, exact.PAUSED, 0
        while status == exact.PAUSED and pauses <= patience:
            reached, status = exact.fill_rows(*given, row, *exact.scratch(dim), stream)
            row, pauses = reached, pauses * (reached == row) + 1
        if status != exact.DONE:
            faults.append((start + row, status))
        return status == exact.DONE

    # Rows that are all alike share one set-up, so more of them make a chunk.
    are_alike = len(out) == 1 or (
        is_shared and all(math.prod(array.shape[:-1]) == 1 for array in arrays.values())
    )
    if out.size and not for_each_chunk(work, len(out), rng, 1 + CHUNK // (dim if are_alike else dim**2)):
        row, status = min(faults)  # every chunk before it is complete
        raise _error(status, tuple(map(int, np.unravel_index(row, shape))), arrays, covs)
    return out.reshape(*shape, dim)


def _error(status: int, row: tuple[int, ...], arrays: dict[str, Any], covs: Any) -> ArgumentError:
    name = f"cov{list(own_index(covs.shape[:-2], row)) or ''}"
    where = f"row {row[0] if len(row) == 1 else row}: " if row else ""
    for i in range(covs.shape[-1]):
        said = {key: entry(key, array, (*row, i)) for key, array in arrays.items()}
        mean, lower, upper = (float(array[own_index(array.shape, (*row, i))]) for array in arrays.values())
        if not math.isfinite(mean):
            return ArgumentError(f"{where}mean must be finite and not NaN, but {said['mean']}")
        if not lower <= upper:
            cause = "lower must not exceed upper" if lower > upper else "the bounds must not be NaN"
            return ArgumentError(f"{where}{cause}: {said['lower']} and {said['upper']}")
        if lower == math.inf or upper == -math.inf:
            return EmptyRegionError(f"{where}the interval is empty: {said['lower']} and {said['upper']}")
    if status == exact.PAUSED:
        return UnsupportedError(
            f"{where}hardly any proposal is accepted. samplerkit.sample has Markov chains for such a problem."
        )
    if status == exact.TOO_FAR:
        return UnsupportedError(f"{where}the box is too far out in the tail for exact draws in float64")
    causes = {
        exact.INVALID: "must be finite and not NaN",
        exact.ASYMMETRIC: "is not symmetric",
        exact.INDEFINITE: "is not positive definite. If it is meant to be singular, use samplerkit.sample.",
    }
    return ArgumentError(f"{where}{name} {causes[status]}")
