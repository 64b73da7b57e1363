"""Large problems, as (target, region), with what is known of their truth."""

import numpy as np
from problems import orthant
from scipy import sparse, special, stats

import samplerkit as sk


def factor(dim):
    return sk.MultivariateNormal(0, 0.9 + 0.1 * np.eye(dim)), orthant(dim)


def factor_truth(dim):
    """An integral over the common factor."""
    common = np.linspace(-2, 9, 4001)
    starts = -common * 3
    weights = special.softmax(-(common**2) / 2 + dim * special.log_ndtr(-starts))
    means, variances = stats.truncnorm.stats(starts, np.inf, common * 0.9**0.5, 0.1**0.5)
    return {"mean": weights @ means, "sd": np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)}


def field(side):
    """A Matern field at side^2 sites, cut at two sd. Every mean is 0."""
    sites = np.indices((side, side)).reshape(2, -1).T / side
    h = np.linalg.norm(sites[:, None] - sites, axis=-1) * 3**0.5 / 0.3
    return sk.MultivariateNormal(0, (1 + h) * np.exp(-h)), sk.Box(np.full(side**2, -2), 2)


def random_correlation(dim):
    root = np.random.default_rng(0).normal(size=(dim, dim + 1))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return sk.MultivariateNormal(0, root @ root.T), orthant(dim)


def lattice(side):
    """A positive Markov random field. Its means have the square's symmetries."""
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sk.MultivariateNormal(0, precision=sparse.kronsum(line, line).tocsr()), orthant(side**2)


def birkhoff(side):
    """Doubly stochastic matrices. Every mean is 1 / side."""
    sums = np.vstack([np.kron(np.eye(side), np.ones(side)), np.kron(np.ones(side), np.eye(side))])
    return sk.Uniform(side**2), sk.Polytope(sums, 1, 1) & orthant(side**2)


def network(name):
    """A genome-scale model that ships with COBRApy."""
    import cobra

    model = cobra.io.load_model(name)
    matrix = sparse.csr_array(cobra.util.create_stoichiometric_matrix(model))
    return model, matrix, *np.array([reaction.bounds for reaction in model.reactions], dtype=float).T
