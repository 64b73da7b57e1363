"""Ordinal probit with latent normals (Albert and Chib 1993), under flat priors.

y is the number of cut-points below X beta + noise. X has no column of ones, since the cut-points are free.
"""

import numpy as np

import samplerkit as sk


def ordinal_probit(X, y, **settings):
    order = np.argsort(y)
    X, counts = X[order], np.bincount(y)  # every class must be seen
    firsts, cov = counts.cumsum() - counts, np.linalg.inv(X.T @ X)

    def classes(s):
        edges = np.concatenate([[-np.inf], s.cuts, [np.inf]])
        return sk.Box(edges[:-1].repeat(counts), edges[1:].repeat(counts))

    def gaps(s):
        return sk.Box(np.maximum.reduceat(s.z, firsts)[:-1], np.minimum.reduceat(s.z, firsts)[1:])

    model = sk.GibbsModel(
        z=sk.Conditional(lambda s: sk.Normal(X @ s.beta, 1), classes),
        beta=sk.Conditional(lambda s: sk.MultivariateNormal(cov @ (s.z @ X), cov)),
        cuts=sk.Conditional(sk.Uniform(len(counts) - 1), gaps),
    )
    cuts = sk.truncate(sk.Normal()).ppf(firsts[1:] / len(y))
    return model.run(start={"beta": np.zeros(X.shape[1]), "cuts": cuts}, record=["beta", "cuts"], **settings)


def simulate(rows, cuts=(-1, 0, 0.8)):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 1))
    return X, np.searchsorted(cuts, X @ [0.7] + rng.normal(size=rows))


if __name__ == "__main__":
    print(ordinal_probit(*simulate(100), draws=10_000, rng=1).summary())
