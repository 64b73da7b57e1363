"""A compiled slice step (Neal 2003) from t = 0, along x + t rates. It follows `univariate/slice.py`."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samplerkit.errors import UnboundedError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.callbacks import CallError, Calls, call
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.rounding import ULPS
from samplerkit.numerics.stream import Stream, exponential, uniform
from samplerkit.problem.problem import Problem
from samplerkit.regions.membership import in_every_slice
from samplerkit.univariate.slice import IMPROPER

Span: TypeAlias = tuple[np.uint64, np.uint64]


class Line(NamedTuple):
    """The log density along it is -slope t - curvature t^2 / 2, plus any powers, plus the user's."""

    x: Array
    rates: Array
    span: Span
    """The rates are 0 outside it. There `calls.point` is already x."""
    lower: float
    upper: float
    """The chord."""
    box_lower: Array
    box_upper: Array
    """A box that the user's functions are never called outside of."""
    unchecked: NDArray[np.bool_]
    """For each compiled region, whether it must be asked about each point."""
    slope: float
    curvature: float


def powers_of(problem: Problem) -> Array | None:
    """For a density x^a (1 - x)^b exp(-c x) in each coordinate: rows of a, b, c and the rounding error of
    x."""
    form, embedding = problem.statement.form, problem.embedding
    if not (shapes := form.end_shapes):
        return None
    rounding = np.maximum(0 if embedding is None else ULPS / 4 * abs(embedding.offset), 1e-300)
    terms = shapes[0] - 1, shapes.get(1, 1) - 1, form.parameters[1] if form.family == "gamma" else 0, rounding
    return np.column_stack([np.broadcast_to(term, form.target.dim) for term in terms]).astype(np.float64)


@inlined
def slice_move(
    line: Line, calls: Calls | None, powers: Array | None, height: float, stream: Stream
) -> tuple[float, float]:
    """The step, and the height there. `height` is the last such answer, or NaN."""
    if calls is None or len(calls.table) == len(line.unchecked):
        height = 0.0  # without a user's density, heights are measured from t = 0
    elif math.isnan(height):
        height = call(calls, len(line.unchecked), 0)[0]
        if not math.isfinite(height):
            raise CallError
    level = height - exponential(stream)
    left, right, endless = line.lower, line.upper, line.upper - line.lower == math.inf
    if calls is not None and endless:
        left, right = _double(line, calls, powers, level, stream)
    outer = left, right
    while True:
        t = left + (right - left) * uniform(stream)
        if not left < t < right or t == 0:  # the interval has shrunk to rounding level
            return 0.0, height
        new = _height(line, calls, powers, t)
        if new >= level:
            if calls is None or not endless:
                return t, new
            if _reversible(line, calls, powers, level, t, *outer):
                return t, new
        left, right = (t, right) if t < 0 else (left, t)


@inlined
def _height(line: Line, calls: Calls | None, powers: Array | None, t: float) -> float:
    """-inf off the chord or outside the region; and at a pole, which has no mass and could never be left."""
    if not line.lower < t < line.upper:
        return -math.inf
    x, rates, height = line.x, line.rates, -t * (line.slope + line.curvature * t / 2)
    if powers is not None:
        for i in range(*line.span):
            step = t * rates[i]
            if step != 0:
                # An x that has rounded to 0 stands for its rounding error, or the chain could never leave.
                height += powers[i, 0] * math.log(1 + step / max(x[i], powers[i, 3])) - powers[i, 2] * step
                if powers[i, 1]:
                    height += powers[i, 1] * math.log(1 - step / max(1 - x[i], ULPS / 4))
    if calls is not None:
        inside = True
        for i in range(*line.span):
            value = x[i] + t * rates[i]
            calls.point[i] = value
            inside &= (rates[i] == 0) | ((line.box_lower[i] <= value) & (value <= line.box_upper[i]))
        for k in range(len(line.unchecked)):
            inside = inside and (not line.unchecked[k] or in_every_slice(calls, k))
        if not inside:
            return -math.inf
        if len(calls.table) > len(line.unchecked):
            height = call(calls, len(line.unchecked), 0)[0]
            if math.isnan(height):
                raise CallError
    return height if height < math.inf else -math.inf


@compiled
def _double(
    line: Line, calls: Calls, powers: Array | None, level: float, stream: Stream
) -> tuple[float, float]:
    left = -uniform(stream)
    right, width = left + 1, 1.0
    left_in = _height(line, calls, powers, left) >= level
    right_in = _height(line, calls, powers, right) >= level
    while left_in or right_in:
        if width > 1e300:
            raise UnboundedError(IMPROPER)
        leftward = uniform(stream) < 0.5
        left, right = (left - width, right) if leftward else (left, right + width)
        above = _height(line, calls, powers, left if leftward else right) >= level
        left_in, right_in = (above, right_in) if leftward else (left_in, above)
        width *= 2
    return left, right


@compiled
def _reversible(
    line: Line, calls: Calls, powers: Array | None, level: float, t: float, left: float, right: float
) -> bool:
    """Whether doubling from t could have given the same interval (Neal's Figure 6)."""
    parted = False
    while right - left > 1.1 and left < left / 2 + right / 2 < right:
        middle = left / 2 + right / 2
        parted = parted or (middle > 0) != (t < middle)
        left, right = (left, middle) if t < middle else (middle, right)
        if parted and _height(line, calls, powers, left) < level > _height(line, calls, powers, right):
            return False
    return True
