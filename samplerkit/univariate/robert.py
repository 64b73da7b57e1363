"""Robert's (1995) sampler for the truncated normal, with its proposals counted."""

import attrs
import numpy as np
from numpy.random import Generator

from samplerkit.draws.chunks import CHUNK
from samplerkit.draws.robert import robert_between
from samplerkit.errors import UnsupportedError
from samplerkit.numerics.arguments import Array, Counts, as_count, require_bounds
from samplerkit.numerics.jit import compiled
from samplerkit.numerics.stream import Stream, new_stream
from samplerkit.targets.base import Target, form_of
from samplerkit.univariate.base import BatchedSampler


@attrs.frozen
class Robert(BatchedSampler):
    """Exact draws by rejection from the best of a normal, a uniform and an exponential (Robert 1995)."""

    exact = True

    def draw_many(
        self,
        target: Target,
        lower: float,
        upper: float,
        size: int,
        rng: Generator,
        current: float | None = None,
    ) -> tuple[Array, Counts]:
        arguments, stream = _arguments(target, lower, upper), new_stream(rng)
        draws, proposals = np.empty(as_count("size", size, least=0)), 0
        for start in range(0, draws.size, CHUNK):  # Ctrl-C is answered between chunks
            chunk = draws[start : start + CHUNK]
            proposals += fill_robert(*arguments, chunk, stream)
            if not np.isfinite(chunk).all():
                raise UnsupportedError(f"a draw from {target!r} overflows float64")
        return draws, {"proposals": proposals}


def _arguments(target: Target, lower: float, upper: float) -> tuple[float, float, float, float]:
    if (form := form_of(target)).family != "normal" or target.dim != 1:
        raise UnsupportedError(f"Robert's sampler needs a one-dimensional Normal, not {target!r:.80}")
    if not lower < upper:
        require_bounds(lower, upper)
    mean, sd = form.parameters
    return mean, sd, float(lower), float(upper)


@compiled
def fill_robert(mean: float, sd: float, lower: float, upper: float, out: Array, stream: Stream) -> int:
    """Fill `out` with draws, and return the number of proposals."""
    total = 0
    for i in range(out.size):
        out[i], proposals = robert_between(mean, sd, lower, upper, stream)
        total += proposals
    return total
