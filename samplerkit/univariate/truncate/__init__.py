"""Any one-dimensional distribution restricted to an interval, by quadrature of its log density.

A *base* (bases, families, from_scipy) gives a *curve*: its log density on the interval. `refinement` covers
that with *panels*, and a *CDF table* adds them up from each end, errors included. A *law* picks the table for
each question or refuses it, and `Truncated` (continuous, discrete) adds SciPy's conventions.

With array parameters or bounds (many), the *elements* are answered by checked *formulas*, and by tables only
where those fail.
"""

from samplerkit.univariate.truncate.distribution import Truncated
from samplerkit.univariate.truncate.factory import truncate

__all__ = ["Truncated", "truncate"]
