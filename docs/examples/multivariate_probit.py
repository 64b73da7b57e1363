"""Multivariate probit. It needs the correlation plug-in.

Y[i, j] tells whether z[i, j] > 0, and each row of z is normal about X[i] @ beta, with correlations R. The
priors are flat on beta and on the valid correlation matrices.
"""

import numpy as np
from samplerkit_correlation import CorrelationMatrices, to_matrix

import samplerkit as sk


def multivariate_probit(X, Y, **settings):
    (rows, size), inverse = Y.shape, np.linalg.inv(X.T @ X)
    root, valid = np.linalg.cholesky(inverse), CorrelationMatrices(size)

    def coefficients(s, rng):  # a matrix normal
        noise = root @ rng.standard_normal((len(root), size)) @ np.linalg.cholesky(to_matrix(s.r)).T
        return inverse @ (X.T @ s.z) + noise

    def log_likelihood(r, scatter):
        values, vectors = np.linalg.eigh(to_matrix(r))
        return -(rows * np.log(values) + (scatter @ vectors * vectors).sum(axis=0) / values).sum() / 2

    def correlations(s):
        residuals = s.z - X @ s.beta
        return sk.LogDensity(log_likelihood, valid.dim, args=(residuals.T @ residuals,))

    signs = sk.Box(np.where(Y, 0, -np.inf), np.where(Y, np.inf, 0))
    model = sk.GibbsModel(
        z=sk.Conditional(lambda s: sk.MultivariateNormal(X @ s.beta, to_matrix(s.r)), signs),  # a stack
        beta=coefficients,
        r=sk.Conditional(correlations, valid),
    )
    start = {"beta": np.zeros((X.shape[1], size)), "r": np.zeros(valid.dim)}
    return model.run(start=start, record=["beta", "r"], **settings)


def simulate(rows):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    noise = rng.multivariate_normal(np.zeros(3), to_matrix([0.5, -0.2, 0.3]), rows)
    return X, X @ [[-0.3, 0.2, 0.5], [0.8, -0.5, 0.3]] + noise > 0


if __name__ == "__main__":
    print(multivariate_probit(*simulate(500), draws=4000, warmup=500, rng=1).summary())
