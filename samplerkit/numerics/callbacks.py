"""Calling users' `numba.njit` functions from compiled loops.

Each is wrapped once as a C function of one fixed signature, and a loop is handed a table of addresses. So the
loop is compiled and cached once for all users' functions, and new parameters compile nothing.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, is_jitted
from numpy.typing import NDArray

from samplerkit.errors import ArgumentError, asked
from samplerkit.numerics.arguments import Array, as_array
from samplerkit.numerics.jit import inlined

_wrapped: dict[Any, tuple[int | None, list[Any]]] = {}
"""Each wrapper's address, and the users' machine code that it was built on. numba never frees either."""


@attrs.frozen(eq=False)
class Callback:
    """A log density of (x), or slice bounds of (x, i), with `parameters` as a last argument if it has any."""

    functions: tuple[Any, ...]
    """One; or two, for the two ends of a slice."""
    parameters: Array | None
    dim: int
    is_slice: bool

    def __call__(self, x: Array, i: int) -> Any:
        rest = [i] * self.is_slice + ([] if self.parameters is None else [self.parameters])
        answers = tuple(function(x[: self.dim].copy(), *rest) for function in self.functions)
        return answers if len(answers) > 1 else answers[0]

    @property
    def address(self) -> int | None:
        """None if compiled code cannot call it, or it returns something else than a number or a tuple of
        two."""
        key = self.functions, self.is_slice, self.parameters is not None
        if key not in _wrapped or not set(map(id, _wrapped[key][1])) <= set(map(id, self._machine_code())):
            _wrapped[key] = _wrap(*key), self._machine_code()  # for the first time, or after `recompile`
        return _wrapped[key][0]

    def _machine_code(self) -> list[Any]:
        return [code for function in self.functions for code in function.overloads.values()]


def as_callback(answer: Any, dim: int, is_slice: bool) -> Callback | None:
    """From a compiled function, or a pair of one and its parameters or its other end. Anything else gives
    None."""
    function, other = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    if not is_jitted(function):
        return None
    if is_slice and other is not None and is_jitted(other):
        return Callback((function, other), None, dim, is_slice)
    if other is not None:
        other = as_array("a compiled function's parameters", other, finite=False).ravel()
    return Callback((function,), other, dim, is_slice)


def allow_threads() -> bool:
    """numba's fallback for `parallel=True` aborts the process if two threads enter it at once."""
    try:
        return numba.threading_layer() != "workqueue"
    except ValueError:  # nothing parallel has been compiled
        return True


def _wrap(functions: tuple[Any, ...], is_slice: bool, has_parameters: bool) -> int | None:
    function, other = functions[0], functions[-1]

    def ends(x: Array, i: int, parameters: Array) -> tuple[float, float]:
        return function(x, i), other(x, i)

    def bounds(x: Array, i: int, parameters: Array) -> tuple[float, float]:
        return function(x, i, parameters) if has_parameters else function(x, i)

    def density(x: Array, i: int, parameters: Array) -> tuple[float, float]:
        return (function(x, parameters) if has_parameters else function(x)).item(), 0.0

    vector, pointer = types.float64[::1], types.CPointer(types.float64)
    try:
        signature = types.UniTuple(types.float64, 2)(vector, types.intp, vector)
        evaluate = numba.njit(signature)(ends if len(functions) > 1 else bounds if is_slice else density)
    except numba.core.errors.NumbaError:
        return None

    @numba.cfunc(types.intp(pointer, types.intp, types.intp, pointer, types.intp))
    def entry(work: Any, dim: int, i: int, parameters: Any, count: int) -> int:
        try:
            work[0], work[1] = evaluate(numba.carray(work, dim), i, numba.carray(parameters, count))
        except Exception:  # it cannot cross a C call; `replay` raises it again
            return 1
        return 0

    return entry.address


class Calls(NamedTuple):
    """What a loop needs to call some callbacks at `point`. It is scratch space, so each thread has its
    own."""

    table: NDArray[np.int64]
    """For each callback: its address, its dimension, and the address and number of its parameters."""
    point: Array
    work: Array
    """A copy of the point, since the function may write to it; and then the answer."""
    last: NDArray[np.int64]
    """The callback and the coordinate of the latest call."""


class CallError(Exception):
    """The latest call raised, or gave an answer that cannot be right."""


def prepare_calls(callbacks: Sequence[Callback], dim: int) -> Calls:
    rows = [
        (one.address, one.dim, *((0, 0) if (p := one.parameters) is None else (p.ctypes.data, len(p))))
        for one in callbacks
    ]
    return Calls(np.array(rows, dtype=np.int64), np.empty(dim), np.empty(dim + 1), np.zeros(2, np.int64))


def replay(callbacks: Sequence[Callback], calls: Calls, judge: Callable[[int, Array, int], Any]) -> Exception:
    """After a `CallError`, make that call again from Python, and then `judge(k, x, i)`, which asks the class
    itself. One of them raises the error that Python code would have met."""
    k, i = calls.last.tolist()
    answer = asked(callbacks[k], callbacks[k].functions[0].__name__, calls.point, i)
    judge(k, calls.point, i)
    return ArgumentError(
        f"the compiled function {callbacks[k].functions[0].__name__} gives {answer} at x = {calls.point}, "
        "which cannot be right; samplerkit.testing compares it with the class's other methods"
    )


@inlined
def call(calls: Calls, k: int, i: int) -> tuple[float, float]:
    table, point, work, last = calls
    last[0], last[1] = k, i
    for j in range(len(point)):
        work[j] = point[j]
    if _jump(table[k, 0], work.ctypes.data, table[k, 1], i, table[k, 2], table[k, 3]):  # type: ignore[call-arg]
        raise CallError
    return work[0], work[1]


@intrinsic
def _jump(typing: Any, address: Any, work: Any, dim: Any, i: Any, parameters: Any, count: Any) -> Any:
    """Call the C function at an address. Its two pointers travel as integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.intp(*[types.intp] * 6), generate
