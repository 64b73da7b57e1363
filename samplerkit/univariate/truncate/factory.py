"""`truncate`: one truncated distribution, or an array of them."""

import math
from typing import Any

from samplerkit.numerics.arguments import as_array
from samplerkit.numerics.labels import (
    Labels,
    aligned,
    is_labelled,
    labels_of,
    ordered_points,
    shape_of,
    with_labels,
)
from samplerkit.univariate.truncate.elements import elements_of, shape_of_elements
from samplerkit.univariate.truncate.from_scipy import is_scipy
from samplerkit.univariate.truncate.many import TruncatedArray, cut_again
from samplerkit.univariate.truncate.single import truncate_one


def truncate(distribution: Any, lower: Any = -math.inf, upper: Any = math.inf) -> Any:
    """`distribution` restricted to [lower, upper], with the methods of a frozen SciPy distribution.

    `distribution` is a one-dimensional `Target`, a SciPy distribution of either style, continuous or
    discrete, or a function that gives the log density of a float, up to a constant. Its parameters and the
    bounds may be arrays, which broadcast. Truncating a truncated distribution intersects the intervals.
    Raises `UnsupportedError` where float64 cannot give the answer.
    """
    lower, upper, labels = _by_label(distribution, lower, upper)
    lower, upper = as_array("lower", lower, finite=False), as_array("upper", upper, finite=False)
    if (whole := cut_again(distribution, lower, upper)) is not None:
        return whole
    if not shape_of_elements(distribution) and lower.size == upper.size == 1:
        return truncate_one(distribution, lower.item(), upper.item())
    array = TruncatedArray(elements_of(distribution, lower, upper), lower, upper)
    return with_labels(array, tuple(one for one in labels if (len(one.index),) == shape_of(array)))


def _by_label(distribution: Any, lower: Any, upper: Any) -> tuple[Any, Any, Labels]:
    """The bounds in the order of the distribution's parameters, and the labels of their last axis."""
    parameters = (
        [*distribution.args, *distribution.kwds.values()]
        if is_scipy(distribution) and hasattr(distribution, "kwds")
        else []
    )
    given = {"the distribution": next(filter(is_labelled, parameters), None), "lower": lower, "upper": upper}
    given, axes = aligned(given, dict.fromkeys(given, "rx"))
    known = labels_of(distribution)
    lower, upper = (ordered_points(name, given[name], known) for name in ("lower", "upper"))
    return lower, upper, known or axes.get("x", ())
