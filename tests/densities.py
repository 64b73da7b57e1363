"""Posteriors as users write them. Each takes an array module, so that a peer can differentiate it, and gives
the log density, the region and the dimension. data/densities.json has the true moments, and how they were
found."""

import json

import numpy as np
from problems import DATA
from scipy.special import expit

import samplerkit as sk

MOMENTS = json.loads((DATA / "densities.json").read_text())


def trend(xp=np):
    year = 1900.0 + np.arange(100)
    level = np.random.default_rng(0).normal(6000 - 2.7 * year, 150)
    return (
        lambda line: -xp.sum((line[0] + line[1] * year - level) ** 2) / 45_000,
        sk.Box([-np.inf] * 2, np.inf),
        2,
    )


def scatter(xp=np):
    rng = np.random.default_rng(1)
    x, noise = np.sort(rng.uniform(0, 10, 50)), rng.uniform(0.1, 0.6, 50)
    y = rng.normal(rng.normal(4.3 - 0.96 * x, abs(4.3 - 0.96 * x) / 2), noise)

    def log_density(theta):
        fit = theta[1] + theta[0] * x
        spread = xp.exp(2 * theta[2]) * fit**2 + noise**2
        return -xp.sum(xp.log(spread) + (fit - y) ** 2 / spread) / 2

    return log_density, sk.Box([-5, 0, -10], [0.5, 10, 1]), 3


def logistic_data(dim, rows):
    rng = np.random.default_rng(2)
    design = rng.normal(0, 0.6, (rows, dim)) + rng.normal(0, 0.8, (rows, 1))
    return design, (rng.random(rows) < expit(design[:, ::3].sum(axis=1) * 10 / dim)).astype(float)


def logistic(xp=np, dim=25, rows=500):
    design, outcome = logistic_data(dim, rows)

    def log_density(beta):
        odds = design @ beta
        return outcome @ odds - beta @ beta / 2 - xp.logaddexp(odds, 0).sum()

    return log_density, sk.Box(np.zeros(dim), np.inf), dim


def logistic_gradient(dim=25, rows=500):
    design, outcome = logistic_data(dim, rows)
    return lambda beta: (outcome - expit(design @ beta)) @ design - beta


def monotone(xp=np):
    seen = np.random.default_rng(3).poisson(np.exp(np.linspace(1, 3, 40))).astype(float)
    return lambda rates: rates @ (seen - rates / 200) - xp.exp(rates).sum(), sk.Ordered(40), 40


def mixture(xp=np):
    rng = np.random.default_rng(4)
    spectra = rng.dirichlet([1] * 60, 12)
    seen = rng.multinomial(3000, rng.dirichlet([0.7] * 12) @ spectra).astype(float)
    return lambda shares: xp.log(shares @ spectra) @ seen, sk.Box(0, 1) & sk.Polytope(np.ones(12), 1, 1), 12


def banana(xp=np):
    def log_density(x):
        u, v = x[::2], x[1::2]
        return -u @ u / 2 - 2 * xp.sum((v - u * u) ** 2)

    return log_density, sk.Box([-1.5, -1] * 3, [3, 6] * 3), 6


def funnel(xp=np):
    def log_density(x):
        v, rest = x[0], x[1:]
        return -v * (v / 8 + 4.5) - rest @ rest * xp.exp(-v) / 2

    return log_density, sk.Box([-4] + [0] * 9, [4] + [np.inf] * 9), 10


def heavy(xp=np):
    inverse = np.linalg.inv(0.8 + np.eye(10) / 5) / 5
    return lambda x: -7.5 * xp.log1p(x @ inverse @ x), sk.Box(np.zeros(10), np.inf), 10


DENSITIES = {
    "trend-2": trend,
    "scatter-3": scatter,
    "mixture-12": mixture,
    "logistic-25": logistic,
    "monotone-40": monotone,
    "banana-6": banana,
    "heavy-10": heavy,
    "funnel-10": funnel,
    "logistic-200": lambda xp=np: logistic(xp, 200, 2000),
}


class Counted:
    """Wraps functions, and counts their calls together."""

    calls = 0

    def __call__(self, function):
        def counted(*arguments):
            self.calls += 1
            return function(*arguments)

        return counted
