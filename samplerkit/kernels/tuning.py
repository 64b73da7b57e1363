"""What kernels use to fit themselves to a problem, in set-up and in warm-up."""

import numpy as np

from samplerkit.numerics.arguments import Array


def pilot_generator() -> np.random.Generator:
    """Randomness for set-up. It is the same every time, so a kernel depends on its problem alone."""
    return np.random.default_rng(1995)


def refit(factor: Array, draws: Array) -> Array:
    """Move a guess at the covariance, factor @ factor.T, toward that of `draws` as far as they warrant.

    Noise alone spreads the eigenvalues over Marchenko and Pastur's range. A chain would move less along the
    directions that came out small, and they would come out smaller still; so only the excess is believed.
    """
    chains, steps, dim = draws.shape
    white = np.linalg.solve(factor, (draws - draws.mean(axis=(0, 1))).reshape(-1, dim).T)
    if steps < 10 or chains * steps < 2 * dim:
        return factor
    if not np.isfinite(covariance := white @ white.T / white.shape[1]).all():
        return factor
    variances, axes = np.linalg.eigh(covariance)
    jumps = (np.diff((axes.T @ white).reshape(dim, chains, steps)) ** 2).mean(axis=(1, 2))
    if not (variances[dim // 2] > 0 and jumps.all()):
        return factor
    time = max(1.0, np.median(4 * variances / jumps - 1))  # (1 + rho) / (1 - rho), for lag 1
    noise = np.sqrt(dim * time / (chains * steps))
    middle = variances[dim // 2] / max(1 - noise**2 / 3, 0.3)
    ratios = np.maximum(variances / middle, 1e-8)
    believed = np.clip(1, ratios / (1 + noise) ** 2, ratios / max(1 - 1.5 * noise, 1e-8) ** 2)
    return factor @ (axes * np.sqrt(middle * believed)) @ axes.T
