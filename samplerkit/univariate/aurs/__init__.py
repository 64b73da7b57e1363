"""Adaptive uniform rejection sampling: the sampler, its envelope, and the compiled cases."""
