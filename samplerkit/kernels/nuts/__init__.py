"""The no-U-turn sampler, on any convex region."""
