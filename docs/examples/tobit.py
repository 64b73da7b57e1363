"""Tobit regression: y is seen only where it is positive. The prior is flat in beta and log sd."""

import numpy as np

import samplerkit as sk


def tobit(X, y, **settings):
    censored, gram, moment, square = X[y == 0], X.T @ X, y @ X, y @ y
    inverse = np.linalg.inv(gram)
    root = np.linalg.cholesky(inverse)

    def coefficients(s, rng):
        return inverse @ (moment + s.z @ censored) + root @ rng.normal(0, s.precision**-0.5, len(root))

    def precision(s, rng):
        residual = square + s.z @ s.z + s.beta @ (gram @ s.beta - 2 * (moment + s.z @ censored))
        return rng.gamma(len(y) / 2, 2 / residual)

    hidden = sk.Conditional(lambda s: sk.Normal(censored @ s.beta, s.precision**-0.5), sk.Box(-np.inf, 0))
    model = sk.GibbsModel(z=hidden, beta=coefficients, precision=precision)
    return model.run(
        start={"beta": inverse @ moment, "precision": 1}, record=["beta", "precision"], **settings
    )


def simulate(rows):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    return X, np.maximum(X @ [0.2, 0.8] + rng.normal(0, 1.5, rows), 0)


if __name__ == "__main__":
    print(tobit(*simulate(500), draws=2000, warmup=200, rng=1).summary())
