"""The normal, t and uniform as one family for compiled loops: a log density that is quadratic along
every line, once the t's scale variable is given."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from samplerkit.draws.gamma import gamma_between
from samplerkit.draws.normal import normal_between
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.jit import compiled, inlined
from samplerkit.numerics.matrices import Matrix, Rows, as_rows, dot
from samplerkit.numerics.stream import Stream, uniform
from samplerkit.problem.problem import Problem


class Tails(NamedTuple):
    """What the t's scale variable depends on."""

    df: float
    whitener: Rows
    white_mean: Array


def is_quadratic(problem: Problem) -> bool:
    return problem.form.elliptical is not None or problem.form.flat


def quadratic_form(problem: Problem) -> tuple[Array, Matrix]:
    """The mean and precision."""
    if problem.form.elliptical is None:
        return np.zeros(problem.dim), sparse.csr_array((problem.dim, problem.dim))
    return np.array(problem.form.elliptical.mean), problem.form.elliptical.scale.precision


def tails_of(problem: Problem) -> Tails | None:
    target = problem.form.elliptical
    if target is None or target.df == math.inf:
        return None
    whitener = target.scale.whitener
    return Tails(float(target.df), as_rows(whitener), whitener @ target.mean)


@compiled
def precision_weight(tails: Tails, x: Array, stream: Stream) -> float:
    """The factor on the precision, given x."""
    square = 0.0
    for i in range(len(x)):
        square += (dot(tails.whitener, i, x) - tails.white_mean[i]) ** 2
    return gamma_between((tails.df + len(x)) / 2, (tails.df + square) / 2, 0.0, math.inf, stream)


@inlined
def normal_move(slope: float, curvature: float, lower: float, upper: float, stream: Stream) -> float:
    """A draw from exp(-slope t - curvature t^2 / 2) on [lower, upper]."""
    if curvature == 0:
        return lower + (upper - lower) * uniform(stream)
    return normal_between(-slope / curvature, 1 / math.sqrt(curvature), lower, upper, stream)
