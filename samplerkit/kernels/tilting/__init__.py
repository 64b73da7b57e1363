"""Minimax tilting: the saddle point, and the sampler."""
