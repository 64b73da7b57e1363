"""Proposals from a normal, a t or a mixture that is fitted to the density in warm-up."""
