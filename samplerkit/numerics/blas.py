"""BLAS from compiled code; and on one thread, since its last digits can depend on their number."""

import contextlib
import ctypes
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import inlined

_lock = threading.Lock()
_limits: list[Any] = []
"""One for each block that is open, in any thread. The first knows the user's own setting."""


@cache
def _libraries() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread(is_large: bool = True) -> Iterator[None]:
    """BLAS starts no threads for small matrices, and finding it takes milliseconds."""
    if not is_large:
        yield
        return
    with _lock:
        _limits.append(_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if len(_limits) == 1:
                _limits[0].restore_original_limits()
            _limits.pop()


@cache
def dgemm() -> Any:
    """SciPy's, to be handed to `add_product`. Compiled code that held its address could not be cached."""
    address = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_size_t] * 13)(address)


def product_scratch() -> NDArray[np.int32]:
    scratch = np.zeros(10, np.int32)
    scratch[:2].view(np.float64)[0], scratch[2:3].view(np.uint8)[0] = 1.0, ord("N")
    return scratch


@inlined
def add_product(gemm: Any, left: Array, right: Array, out: Array, scratch: NDArray[np.int32]) -> None:
    """out += left @ right, in place, for blocks of C-ordered matrices. Fortran sees their transposes."""
    scratch[3], scratch[4], scratch[5] = out.shape[1], len(out), len(right)
    scratch[6], scratch[7], scratch[8] = right.strides[0] // 8, left.strides[0] // 8, out.strides[0] // 8
    one = scratch.ctypes.data
    n, m, k, plain = one + 12, one + 16, one + 20, one + 8
    a, b, c = right.ctypes.data, left.ctypes.data, out.ctypes.data
    gemm(plain, plain, n, m, k, one, a, one + 24, b, one + 28, one, c, one + 32)
