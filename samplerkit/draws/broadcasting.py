"""From a compiled function that makes one truncated draw to a checked call that broadcasts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from samplerkit.draws.chunks import CHUNK, for_each_chunk, read_chunk
from samplerkit.errors import ArgumentError, EmptyRegionError, UnsupportedError
from samplerkit.numerics.arguments import Array, as_array, as_generator, as_shape, common_shape
from samplerkit.numerics.labels import aligned, is_labelled
from samplerkit.numerics.memory import require_memory
from samplerkit.numerics.stream import Stream, new_stream

Size: TypeAlias = int | tuple[int, ...] | None

POSITIVE = math.ulp(0.0)

_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64})


@attrs.frozen
class Family:
    """A distribution with two parameters.

    The compiled functions answer an invalid argument with NaN, so a valid call checks only its draws.
    """

    name: str
    names: tuple[str, str]
    least_parameters: tuple[float, float]
    support: tuple[float, float]

    one: Callable[[float, float, float, float, Array], float]
    """A draw for the parameters and bounds. It seeds its own stream from four uniforms, to save a call."""

    fill: Callable[[Array, Array, Stream], None]
    """Fills its second argument, with a draw for each column of the first, or all from its only column."""

    def draw(self, first: Any, second: Any, lower: Any, upper: Any, size: Any, rng: Any) -> Any:
        """Draws with NumPy's rules for `size` and broadcasting; a float for numbers and no size."""
        rng = as_generator(rng)
        if size is None and {type(first), type(second), type(lower), type(upper)} <= _NUMBERS:
            try:
                x = self.one(float(first), float(second), float(lower), float(upper), rng.random(4))
            except OverflowError:  # an integer too large for a float, which the checks below name
                x = math.nan
            if math.isfinite(x):
                return x
            if math.isinf(x):  # to draw again would favour the draws that fit
                raise self._error(self._arrays(first, second, lower, upper), ())
        arrays = self._arrays(first, second, lower, upper)
        shape = shape_for(arrays, size)
        if (count := math.prod(shape)) > CHUNK:
            require_memory(8 * count, f"draws of size {shape}", "Draw them in parts.")
        out = np.empty(count)
        fixed = all(array.size == 1 for array in arrays.values())

        def work(start: int, stop: int, stream: Stream) -> bool:
            arguments = read_chunk(list(arrays.values()), shape, start, start + 1 if fixed else stop)
            self.fill(arguments, out[start:stop], stream)
            return bool(np.isfinite(out[start:stop]).all())

        if out.size == 0:
            if error := self._invalid(arrays):
                raise error
        elif not for_each_chunk(work, out.size, rng):
            # Every chunk before the one that failed is complete.
            raise self._error(arrays, _first(lambda x: ~np.isfinite(x), [out.reshape(shape)]) or ())
        return out.item() if size is None and not shape else out.reshape(shape)

    def draw_once(
        self, first: Any, second: Any, lower: Any, upper: Any, count: int, rng: np.random.Generator
    ) -> Array:
        """The same as one row, with less to check: each argument is a float or has `count` entries."""
        if not 1 < count <= CHUNK:
            return np.array(
                self.draw(first, second, lower, upper, None if count == 1 else count, rng), ndmin=2, copy=None
            )
        arguments, out = np.empty((4, count)), np.empty(count)
        arguments[0], arguments[1], arguments[2], arguments[3] = first, second, lower, upper
        self.fill(arguments, out, new_stream(rng))
        if np.count_nonzero(is_finite := np.isfinite(out)) < count:
            raise self._error(self._arrays(first, second, lower, upper), (int(is_finite.argmin()),))
        return out[None]

    def _arrays(self, *arguments: Any) -> dict[str, Any]:
        """The arguments by name. Arrays of real numbers are not copied, whatever their type."""
        names = (*self.names, "lower", "upper")
        given = dict(zip(names, arguments, strict=True))
        if sum(map(is_labelled, arguments)) > 1:
            given = aligned(given, dict.fromkeys(names, "rx"))[0]
        return {name: as_view(name, value) for name, value in given.items()}

    def _error(self, arrays: dict[str, Any], where: tuple[int, ...]) -> ArgumentError:
        """Why the draw at `where` is not finite."""
        entries = ", ".join(entry(name, array, where) for name, array in arrays.items())
        return self._invalid(arrays) or UnsupportedError(
            f"no draw can be had in float64 where {entries}: it overflows, or a shape or the ratio of two "
            "shapes is outside [1e-300, 1e300]"
        )

    def _invalid(self, arrays: dict[str, Any]) -> ArgumentError | None:
        """The error for the first invalid entry of the first invalid argument."""
        for name, array in arrays.items():
            least = self.least_parameters[self.names.index(name)] if name in self.names else 0
            if name in self.names:
                where = _first(lambda x, least=least: ~((least <= x) & (x < math.inf)), [array])
            else:
                where = _first(np.isnan, [array])
            if where is not None:
                value = float(array[where])
                sign = "be positive" if least else "be positive or 0"
                demand = "not be NaN" if math.isnan(value) else "be finite" if math.isinf(value) else sign
                return ArgumentError(f"{name} must {demand}, but {entry(name, array, where)}")

        least, most = self.support
        faults = {
            "lower must not exceed upper": lambda lower, upper: lower > upper,
            "the interval is empty": lambda lower, upper: (lower == math.inf) | (upper == -math.inf),
            f"the interval has no mass, as the support is [{least}, {most}]": lambda lower, upper: np.where(
                lower < upper, (upper <= least) | (lower >= most), (upper < least) | (lower > most)
            ),
        }
        for cause, is_bad in faults.items():
            if (where := _first(is_bad, [arrays["lower"], arrays["upper"]])) is not None:
                lower, upper = (entry(name, arrays[name], where) for name in ("lower", "upper"))
                kind = ArgumentError if "must" in cause else EmptyRegionError
                return kind(f"{cause}: {lower} and {upper}")
        values = list(arrays.values())
        if (where := _first(lambda x, sd, a, b: (sd == 0) & ((x < a) | (x > b)), values)) is not None:
            entries = ", ".join(entry(name, array, where) for name, array in arrays.items())
            return EmptyRegionError(
                f"the interval has no mass, as the distribution is a point outside it: {entries}"
            )
        return None


def as_view(name: str, value: Any) -> Any:
    if type(value) is float:
        return np.array(value)
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" and (array is value or not np.ma.is_masked(value)):
            return array
    except (TypeError, ValueError):
        pass
    return as_array(name, value, finite=False)  # converts objects, or says what is wrong


def shape_for(arrays: dict[str, Any], size: Any) -> tuple[int, ...]:
    common = common_shape(**arrays)
    if size is None:
        return common
    shape = as_shape(size)
    if len(common) > len(shape) or any(
        n not in (1, m) for n, m in zip(common[::-1], shape[::-1], strict=False)
    ):
        raise ArgumentError(f"mismatched dimensions: size is {shape}, but the arguments have shape {common}")
    return shape


def _first(is_bad: Callable[..., Any], arrays: Sequence[Any]) -> tuple[int, ...] | None:
    """The first index of the broadcast arrays at which `is_bad`, found with no mask of their size."""
    shape = np.broadcast(*arrays).shape
    size = math.prod(shape)
    for start in range(0, size, CHUNK):
        bad = is_bad(*read_chunk(arrays, shape, start, min(start + CHUNK, size)))
        if bad.any():
            return tuple(int(i) for i in np.unravel_index(start + bad.argmax(), shape))
    return None


def own_index(shape: tuple[int, ...], where: tuple[int, ...]) -> tuple[int, ...]:
    """An index of the broadcast shape, as one of an argument's own shape."""
    return tuple(i % length for i, length in zip(where[len(where) - len(shape) :], shape, strict=True))


def entry(name: str, array: Any, where: tuple[int, ...]) -> str:
    """What the argument holds at an index of the broadcast shape."""
    own = own_index(array.shape, where)
    return f"{name}{list(own) or ''} is {float(array[own])}"
