"""Redrawing the point along one line at a time. `methods` picks the loop that suits a problem."""
