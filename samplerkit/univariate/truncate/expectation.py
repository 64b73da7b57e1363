"""The mean of any function over a tail, by quadrature in the log of the tail's probability.

On that scale a pole, a narrow peak and a far tail all look alike, and only the function's own jumps and
growth are left to find.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError, asked
from samplerkit.numerics.arguments import Array
from samplerkit.univariate.truncate.chebyshev import NODES, WEIGHTS
from samplerkit.univariate.truncate.law import TOLERANCE


def elementwise(function: Any, x: Array) -> Array:
    """A user's function of a float at each point, in one call if it allows that."""
    try:
        values = np.asarray(function(x.copy())).astype(np.float64, casting="same_kind")
        some = x.size // 3
        if values.shape == x.shape and np.allclose(values.flat[some], function(x.flat[some]), equal_nan=True):
            return values
    except Exception:  # a real fault shows again when it is called with one float
        pass
    found = [asked(function, "func", value) for value in x.flat]
    try:
        return np.array(found, dtype=np.float64).reshape(x.shape)
    except (TypeError, ValueError):
        raise ArgumentError(f"func must return one number, not {found[0]!r:.80}") from None


def over_tail(function: Callable[[Array], Array], level: float, size: float = 0.0) -> tuple[float, float]:
    """The integral of function(p) for log p below `level`, and that of its absolute value. `size` is the
    latter for the rest of the distribution."""
    total, own, top = 0.0, 0.0, level

    def integrand(logs: Array) -> Array:
        return function(np.exp(logs.ravel())).reshape(logs.shape) * np.exp(logs)

    while top > -700:
        bottom = max(top - max(32.0, level - top), -700.0)
        value, absolute = _integrate(integrand, np.linspace(bottom, top, 9), size + own)
        total, own, top = total + value, own + absolute, bottom
        outer, middle, inner = integrand(top + np.array([0.0, 2.0, 4.0]))
        if not math.isfinite(total) or (own > 0 and abs(outer) <= 1e-13 * (size + own)):
            return total, own
        rate, before = np.log(middle / outer) / 2, np.log(inner / middle) / 2
        if top < -60 and abs(rate - before) < 1e-9:  # a power of p, which it stays
            return total + outer / (rate if rate > 1e-9 else 0.0), own
    if top < level and abs(outer) > TOLERANCE * (size + own):
        raise UnsupportedError("the expectation diverges, or depends on a tail beyond float64")
    return total, own


def _integrate(integrand: Callable[[Array], Array], edges: Array, size: float) -> tuple[float, float]:
    """Halve each panel whose halves disagree with it."""

    def rule(left: Array, right: Array) -> tuple[Array, Array]:
        values, widths = integrand(left[:, None] + (right - left)[:, None] * NODES), right - left
        return values @ WEIGHTS * widths / WEIGHTS.sum(), abs(values) @ WEIGHTS * widths / WEIGHTS.sum()

    left, right = edges[:-1], edges[1:]
    whole, sizes = rule(left, right)
    total, absolute = 0.0, 0.0
    while len(left):
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        halves, sizes = rule(left, right)
        if not np.isfinite(halves).all():
            raise UnsupportedError("the function is NaN or infinite where the distribution has mass")
        errors, scale = abs(halves.reshape(2, -1).sum(axis=0) - whole), size + absolute + sizes.sum()
        is_open = np.tile(errors > 1e-12 * scale, 2) & (right - left > 1e-13)
        if len(left) > 4000:
            if errors.sum() > TOLERANCE * scale:
                raise UnsupportedError("the function changes too fast, or has lost its digits")
            is_open[:] = False
        total, absolute = total + halves[~is_open].sum(), absolute + sizes[~is_open].sum()
        left, right, whole = left[is_open], right[is_open], halves[is_open]
    return total, absolute
