"""The one model of rounding error.

A computed sum is trusted to a multiple of its size: the sum of the sizes of its terms, at the point in
question. That point is always one where the mass is. No tolerance comes from a bound that is far away, or
from a unit. The multiple depends on how much arithmetic stands behind the terms.
"""

ULPS = 4e-16
"""A number as it was given, or after an operation or two."""

ROUNDING = 1e-13
"""One sum of products: a constraint at a point."""

CANCELLED = 1e-11
"""The result of solving equations. What is smaller than this share of its terms is 0."""

DRIFT = 1e-9
"""Arithmetic of unknown length: a user's function, or a chain's running totals."""

SOLVER = 1e-7
"""An iterative solver's answer, or an inverted matrix. It guides a search, and is checked before it is
believed."""

FAR = 1e6
"""A wall this many times further away than the mass, or than all nearer walls, stands for infinity."""
