"""Elliptical slice sampling of a normal under linear constraints, as a samplerkit method."""

from collections.abc import Callable
from typing import Any

import numpy as np

import samplerkit as sk
from samplerkit_elliptical_slice.kernel import elliptical_slice

__all__ = ["elliptical_slice"]


@sk.hookimpl
def samplerkit_methods() -> dict[str, Callable[..., Any]]:
    return {"elliptical-slice": elliptical_slice}


@sk.hookimpl
def samplerkit_candidates(problem: sk.Problem) -> list[tuple[str, dict[str, Any]]]:
    """Only under few constraints: each one shortens the arcs, and many leave other chains far ahead."""
    hull = problem.hull
    count = len(hull.row_lower) + np.isfinite([hull.lower, hull.upper]).sum()
    return [("elliptical-slice", {})] if 10 * count <= problem.dim else []
