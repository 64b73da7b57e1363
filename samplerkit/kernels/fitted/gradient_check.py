"""Whether a gradient is the density's."""

import numpy as np

from samplerkit.errors import ArgumentError, UnsupportedError, warn
from samplerkit.kernels.fitted.landscape import Landscape, slope
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.rounding import CANCELLED


def check_gradient(land: Landscape, points: Array, rng: np.random.Generator, strict: bool) -> bool:
    """A wrong one is refused. Unless `strict`, a class's own is left out with a warning instead, since a
    class that is older than `Target.gradient` may mean something else by that name."""
    target = land.problem.statement.standard
    is_stated = getattr(target, "has_gradient", False) is True
    try:
        for x in np.unique(points, axis=0)[:2]:
            if not (strict or is_stated) and target.gradient(land.problem.lift(x.copy())) is None:
                return False
            _require_right(land, x, rng)
    except (ArgumentError, TypeError) as error:
        if is_stated:
            raise
        if strict:
            raise UnsupportedError(f"{type(target).__name__}.gradient cannot be used: {error}") from error
        warn(f"{type(target).__name__}.gradient was ignored: {error}")
        return False
    return True


def _require_right(land: Landscape, x: Array, rng: np.random.Generator) -> None:
    """Along each axis, some step must give a difference that agrees: the best depends on the units, and on
    how many digits the function keeps. One that is lost in rounding says nothing."""
    problem, dim = land.problem, len(x)
    for _ in range(20):  # off the walls, and off any kink that a round start lies on
        toward = rng.uniform(0, 1e-2) * (problem.point - x) + rng.normal(0, 1e-4, dim) * np.minimum(
            problem.scales, abs(x) + 1e-3
        )
        if (value := land((x + toward)[None])[0]) > -np.inf:
            x = x + toward
            break
    else:
        return
    gradient, waiting = slope(problem, x), np.ones(dim, dtype=bool)
    sizes = np.where(x != 0, abs(x), problem.scales)
    estimates, witness = np.full((2, dim), np.nan), np.full(dim, np.nan)
    for share in 10.0 ** np.array([-4, -3, -2, -1, 0, 1, 3, -5, -6, -7, -8, -10]):
        steps = np.diag(share * sizes)[waiting]
        change = np.subtract(*land(x + np.concatenate([steps, -steps])).reshape(2, -1))
        estimates[0], estimates[1, waiting] = estimates[1], change / (2 * share * sizes[waiting])
        steady = np.isclose(estimates[0], estimates[1], rtol=0.02, atol=0) & (
            abs(estimates[1]) * share * sizes > CANCELLED * abs(value)
        )
        flat = (estimates == 0).all(axis=0) & (abs(gradient) * share * sizes > 1e-5 * (1 + abs(value)))
        witness = np.where((steady | flat) & np.isnan(witness), estimates[1], witness)
        waiting &= ~np.isclose(estimates[1], gradient, rtol=0.02, atol=0)
        if not waiting.any():
            return
    if (wrong := waiting & ~np.isnan(witness)).any():
        i = int(wrong.argmax())
        name = (
            f"x[{i}]"
            if problem.embedding is None
            else f"x[{problem.embedding.free[i]}], within the equalities,"
        )
        raise ArgumentError(
            f"gradient is not that of the log density: at x = {problem.lift(x)} it has {gradient[i]:.6g} "
            f"along {name} but differences give {witness[i]:.6g}"
        )
