"""`truncate`: one truncated distribution, or an array of them."""

import math
from typing import Any

from samplerkit.numerics.arguments import as_array
from samplerkit.numerics.labels import aligned, is_labelled, labels_of, ordered_points
from samplerkit.univariate.truncate.elements import elements_of, shape_of_elements
from samplerkit.univariate.truncate.many import TruncatedArray, cut_again
from samplerkit.univariate.truncate.single import truncate_one


def truncate(distribution: Any, lower: Any = -math.inf, upper: Any = math.inf) -> Any:
    """`distribution` restricted to [lower, upper], with the methods of a frozen SciPy distribution.

    `distribution` is a one-dimensional `Target`, a SciPy distribution of either style, continuous or
    discrete, or a function that gives the log density of a float, up to a constant. Its parameters and the
    bounds may be arrays, which broadcast. Truncating a truncated distribution intersects the intervals.
    Raises `UnsupportedError` where float64 cannot give the answer.
    """
    if is_labelled(lower) or is_labelled(upper):
        lower, upper = _by_label(distribution, lower, upper)
    lower, upper = as_array("lower", lower, finite=False), as_array("upper", upper, finite=False)
    if (whole := cut_again(distribution, lower, upper)) is not None:
        return whole
    if not shape_of_elements(distribution) and lower.size == upper.size == 1:
        return truncate_one(distribution, lower.item(), upper.item())
    return TruncatedArray(elements_of(distribution, lower, upper), lower, upper)


def _by_label(distribution: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    """The bounds in the order of the distribution's parameters."""
    parameters = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    given = {"the distribution": next(filter(is_labelled, parameters), None), "lower": lower, "upper": upper}
    given = aligned(given, dict.fromkeys(given, "rx"))[0]
    known = labels_of(distribution)
    return ordered_points("lower", given["lower"], known), ordered_points("upper", given["upper"], known)
