"""The one way in which this package compiles a function."""

import contextlib
import hashlib
import inspect
import math
import pickle
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np

from samplerkit.numerics.linking import WholeCompiler, link_as_part
from samplerkit.numerics.notices import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, cached on disk, without the GIL, with IEEE division by zero.

    The function cannot create arrays. In return it counts no references to them, which numba would do
    with atomic instructions that cost more than a draw.
    """
    return _compile(function)


def allocating(function: Function) -> Function:
    """Like `compiled`, for an outermost function that creates arrays."""
    return _compile(function, _nrt=True)


def inlined(function: Function) -> Function:
    """Like `compiled`, for a short function in a hot loop: it leaves no call behind."""
    return _compile(function, forceinline=True)


def vectorized_sum(function: Function) -> Function:
    """Like `inlined`, and free to reorder sums so that they use SIMD. Infinities keep their meaning."""
    return _compile(function, forceinline=True, fastmath={"reassoc", "contract", "nsz"})


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _interpreted(function))
    # A cache entry is named after the function. With a digest of its own and its callees' files in that
    # name, stale code is never loaded.
    function.__qualname__ += "_" + _digest(function.__module__)
    # Options left unset would be inherited from whichever caller happened to be compiled first.
    options = {"_nrt": False, "forceinline": False, "fastmath": False} | options
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        dispatcher: Any = numba.njit(cache=True, pipeline_class=WholeCompiler, **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(Function, numba.njit(**options)(function))
    link_as_part(dispatcher, options)
    if store := getattr(dispatcher, "_cache", None):
        store._cache_file = _Entries(Path(store.cache_path), f"{function.__module__}.{function.__qualname__}")
    return cast(Function, dispatcher)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """For NUMBA_DISABLE_JIT=1. Python raises where compiled code gives inf or NaN, so NumPy's numbers stand
    in."""
    function.__globals__["math"] = _IEEE_MATH

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_numpy, arguments))

    run.py_func = function  # type: ignore[attr-defined]
    return run


def _as_numpy(value: Any) -> Any:
    return (
        np.float64(value)
        if type(value) is float
        else tuple(map(_as_numpy, value))
        if type(value) is tuple
        else value
    )


_IEEE_MATH = SimpleNamespace(
    **vars(math) | {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "tan")}
)


class _Entries:
    """A function's cache: a file for each signature, named after it and sealed with a checksum.

    numba's own files are numbered and listed in an index. Two processes that compile at once can take the
    same number, and one signature then runs the other's machine code.
    """

    def __init__(self, folder: Path, function: str) -> None:
        self.folder, self.function = folder, function

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            announce_compiling()
            return None
        return pickle.loads(content[32:]) if content[:32] == self._seal(key, content[32:]) else None

    def save(self, key: Any, data: Any) -> None:
        content = numba.core.serialize.dumps(data)
        with contextlib.suppress(OSError):  # a full disk need not stop a run, and a torn file fails its seal
            self._path(key).write_bytes(self._seal(key, content) + content)

    def _seal(self, key: Any, content: bytes) -> bytes:
        return hashlib.sha256(repr((key, numba.__version__, sys.version)).encode() + content).digest()

    def _path(self, key: Any) -> Path:
        return self.folder / f"{self.function}.{self._seal(key, b'').hex()[:16]}.nbc"


@cache
def _digest(name: str) -> str:
    """A hash of a module's source and of those it has imported compiled functions from."""
    module = sys.modules[name]
    callees = {value.__module__ for value in vars(module).values() if numba.extending.is_jitted(value)}
    digest = hashlib.sha256(Path(inspect.getfile(module)).read_bytes() + Path(__file__).read_bytes())
    digest.update(Path(__file__).with_name("rounding.py").read_bytes())  # its constants are compiled in
    for callee in sorted(callees - {name}):
        digest.update(_digest(callee).encode())
    return digest.hexdigest()[:8]
