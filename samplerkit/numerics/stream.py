"""Random numbers inside compiled loops.

Passing a `numpy.random.Generator` into compiled code costs hundreds of draws, and its draws cannot be
inlined. So each batch seeds a stream of its own from the user's generator: xoshiro256++ (Blackman and
Vigna 2021), with Marsaglia and Tsang's (2000) ziggurat for the normal and the exponential.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import allocating, compiled, inlined

Stream = NDArray[np.uint64]


def new_stream(rng: np.random.Generator) -> Stream:
    """A stream seeded with 212 bits from `rng`."""
    return seeded(rng.random(4))


@allocating
def seeded(uniforms: Array) -> Stream:
    """Turn four uniforms into a stream in place, with SplitMix64's mixing function."""
    stream = uniforms.view(np.uint64)
    z = np.uint64(0)
    for i in range(8):
        z += stream[i % 4] + np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        stream[i % 4] = z ^ (z >> np.uint64(31))
    return stream


@inlined
def _next(state: Any) -> tuple[np.uint64, Any]:
    a, b, c, d = state
    total = a + d
    c ^= a
    d ^= b
    word = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    return word, (a ^ d, b ^ c, c ^ (b << np.uint64(17)), (d << np.uint64(45)) | (d >> np.uint64(19)))


@inlined
def bits(stream: Stream) -> np.uint64:
    """64 random bits."""
    word, state = _next((stream[0], stream[1], stream[2], stream[3]))
    stream[0], stream[1], stream[2], stream[3] = state
    return word


@inlined
def uniform(stream: Stream) -> float:
    """Uniform on the open interval (0, 1)."""
    return (float(np.int64(bits(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def index(count: int, stream: Stream) -> int:
    """Uniform on 0, ..., count - 1."""
    return int(uniform(stream) * count)


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[Array, Array]:
    """Widths and heights of 256 layers of equal area; the lowest stands in for the tail past `edge`."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < 256:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


_NORMAL_EDGE = 3.6541528853610088
_NORMAL_WIDTHS, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)
_EXPONENTIAL_EDGE = 7.69711747013104972
_EXPONENTIAL_WIDTHS, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_EDGE, math.exp(-_EXPONENTIAL_EDGE)
)


@inlined
def _normal_candidate(word: np.uint64) -> tuple[float, np.int64, bool]:
    """A point, its layer, and whether it is in the part of that layer that is all under the density."""
    layer = word & np.uint64(255)
    x = (float(np.int64(word) >> 12) + 0.5) * 2.0**-51 * _NORMAL_WIDTHS[layer]
    return x, np.int64(layer), abs(x) < _NORMAL_WIDTHS[layer + np.uint64(1)]


@inlined
def normal(stream: Stream) -> float:
    """Standard normal."""
    while True:
        x, layer, in_core = _normal_candidate(bits(stream))
        if in_core:
            return x
        x = _normal_edge(x, layer, stream)
        if not math.isnan(x):
            return x


@compiled
def _normal_edge(x: float, layer: np.int64, stream: Stream) -> float:
    """Settle a point outside its layer's core: the draw, or NaN to try again."""
    while layer == 0:
        excess = -math.log(uniform(stream)) / _NORMAL_EDGE
        if excess * excess < -2 * math.log(uniform(stream)):
            return math.copysign(_NORMAL_EDGE + excess, x)
    low, high = _NORMAL_HEIGHTS[layer], _NORMAL_HEIGHTS[layer + 1]
    return x if low + uniform(stream) * (high - low) < math.exp(-x * x / 2) else math.nan


@inlined
def exponential(stream: Stream) -> float:
    """Standard exponential, never 0."""
    while True:
        word = bits(stream)
        layer = word & np.uint64(255)
        x = (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52 * _EXPONENTIAL_WIDTHS[layer]
        if x < _EXPONENTIAL_WIDTHS[layer + np.uint64(1)]:
            return x
        x = _exponential_edge(x, np.int64(layer), stream)
        if not math.isnan(x):
            return x


@compiled
def _exponential_edge(x: float, layer: np.int64, stream: Stream) -> float:
    if layer == 0:
        return _EXPONENTIAL_EDGE - math.log(uniform(stream))
    low, high = _EXPONENTIAL_HEIGHTS[layer], _EXPONENTIAL_HEIGHTS[layer + 1]
    return x if low + uniform(stream) * (high - low) < math.exp(-x) else math.nan


@compiled
def fill_uniforms(out: Array, stream: Stream) -> None:
    """As from `uniform`, but with the state in registers."""
    state = stream[0], stream[1], stream[2], stream[3]
    for i in range(len(out)):
        word, state = _next(state)
        out[i] = (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52
    stream[0], stream[1], stream[2], stream[3] = state


@compiled
def fill_normals(out: Array, stream: Stream) -> None:
    """Standard normals, as from `normal`, but with the state in registers except on the rare slow path."""
    state = stream[0], stream[1], stream[2], stream[3]
    for i in range(len(out)):
        word, state = _next(state)
        x, layer, in_core = _normal_candidate(word)
        if not in_core:
            stream[0], stream[1], stream[2], stream[3] = state
            x = _normal_edge(x, layer, stream)
            x = normal(stream) if math.isnan(x) else x
            state = stream[0], stream[1], stream[2], stream[3]
        out[i] = x
    stream[0], stream[1], stream[2], stream[3] = state


def normals(rows: int, columns: int, stream: Stream) -> Array:
    """A matrix of standard normals."""
    fill_normals(out := np.empty(rows * columns), stream)
    return out.reshape(rows, columns)
