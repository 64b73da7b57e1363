"""Exact draws from the truncated normal, gamma and beta, on which targets and compiled kernels both rest."""
