"""The worked examples as plain NumPy loops that invert the normal CDF. Each gives (sweeps, parameters)."""

import numpy as np
from scipy.special import ndtr, ndtri


def tobit(X, y, sweeps, rng):
    censored, gram, moment, square = X[y == 0], X.T @ X, y @ X, y @ y
    inverse = np.linalg.inv(gram)
    root, beta, sd, out = np.linalg.cholesky(inverse), inverse @ moment, 1.0, []
    for _ in range(sweeps):
        mean = censored @ beta
        z = mean + sd * ndtri(rng.random(len(mean)) * ndtr(-mean / sd))
        total = moment + z @ censored
        beta = inverse @ total + sd * root @ rng.standard_normal(len(beta))
        precision = rng.gamma(len(y) / 2, 2 / (square + z @ z + beta @ (gram @ beta - 2 * total)))
        sd = precision**-0.5
        out.append([*beta, precision])
    return np.array(out)


def ordinal_probit(X, y, sweeps, rng):
    X, counts = X[np.argsort(y)], np.bincount(y)
    firsts, cov = counts.cumsum() - counts, np.linalg.inv(X.T @ X)
    root, beta, cuts, out = np.linalg.cholesky(cov), np.zeros(X.shape[1]), ndtri(firsts[1:] / len(y)), []
    for _ in range(sweeps):
        mean, edges = X @ beta, np.concatenate([[-np.inf], cuts, [np.inf]])
        low, high = ndtr(edges[:-1].repeat(counts) - mean), ndtr(edges[1:].repeat(counts) - mean)
        z = mean + ndtri(low + rng.random(len(y)) * (high - low))
        beta = cov @ (z @ X) + root @ rng.standard_normal(len(beta))
        cuts = rng.uniform(np.maximum.reduceat(z, firsts)[:-1], np.minimum.reduceat(z, firsts)[1:])
        out.append([*beta, *cuts])
    return np.array(out)


def multivariate_probit(X, Y, sweeps, rng):
    """A coordinate sweep for z, and a random-walk step of a well chosen length for each correlation."""
    (rows, size), inverse = Y.shape, np.linalg.inv(X.T @ X)
    root, signs, pairs = np.linalg.cholesky(inverse), np.where(Y, 1.0, -1.0), np.triu_indices(size, 1)
    beta, R, z, out = np.zeros((X.shape[1], size)), np.eye(size), signs.copy(), []

    def log_likelihood(R, scatter):
        values, vectors = np.linalg.eigh(R)
        if values[0] <= 0:
            return -np.inf
        return -(rows * np.log(values) + (scatter @ vectors * vectors).sum(axis=0) / values).sum() / 2

    for _ in range(sweeps):
        mean, precision = X @ beta, np.linalg.inv(R)
        for j in range(size):
            sd = precision[j, j] ** -0.5
            center = z[:, j] - (z - mean) @ precision[j] * sd**2
            z[:, j] = center - signs[:, j] * sd * ndtri(rng.random(rows) * ndtr(signs[:, j] * center / sd))
        beta = inverse @ (X.T @ z) + root @ rng.standard_normal(beta.shape) @ np.linalg.cholesky(R).T
        residuals = z - X @ beta
        height = log_likelihood(R, scatter := residuals.T @ residuals)
        for i, j in zip(*pairs, strict=True):
            trial = R.copy()
            trial[i, j] = trial[j, i] = R[i, j] + 1.8 * rng.standard_normal() / rows**0.5
            if (new := log_likelihood(trial, scatter)) > height - rng.standard_exponential():
                R, height = trial, new
        out.append([*beta.ravel(), *R[pairs]])
    return np.array(out)
