"""Small samples and a dense literal estimator for the tests of the correction."""

from itertools import product

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from oracle import random_data, standardise

from sm_nagmm import SARNAGMM

N = 40


def sample(islands=True):
    """Return the data and the 0/1 links of a small cross section."""
    data, g = random_data(3, N)
    links = 1.0 * (g > 0)
    if islands:
        links[[4, 17]] = 0
    else:
        links = np.maximum(links, np.roll(np.eye(N), 1, axis=1))
    rng = np.random.default_rng(0)
    return data.assign(size=rng.uniform(1, 3, N), rate=rng.uniform(0, 0.4, N)), links


def long_panel(periods=3):
    """Return a panel in long form and the links that all its periods share."""
    links = sample(islands=False)[1]
    frames = [random_data(seed, N)[0].assign(unit=range(N), t=seed) for seed in range(periods)]
    return pd.concat(frames, ignore_index=True), links


def sar(data, links, formula="y ~ x1 + x2", **options):
    """Build the spatial autoregression on these links."""
    return SARNAGMM.from_formula(formula, data, w=links, **options)


def literal_moments(links, own, lagged, instruments, p, q=0.0, doubted=None):
    """Sum ``Ahat ft r`` pair by pair; return rows by instruments by columns, and Z."""
    n = len(links)
    if np.ndim(p) < 2:
        p = np.outer(np.broadcast_to(p, n), np.ones(n))

    def f(i, j, value):
        row = links[i].copy()
        row[j] = value
        if row.any():
            return instruments(i, row / row.sum()) / row.sum()
        return 0 * z[0]

    z = np.array([instruments(i, standardise(links)[i]) for i in range(n)])
    moments = np.zeros((n, z.shape[1], own.shape[1]))
    for i, j in product(range(n), repeat=2):
        if q:
            add = q * doubted[i, j]
        else:
            add = 0
        if links[i, j] or add:
            weight = links[i, j] or 1
            tilde = (1 - p[i, j]) * f(i, j, weight) + p[i, j] * f(i, j, 0)
            hat = weight * ((links[i, j] > 0) - add) / (1 - p[i, j] - add)
            moments[i] += hat * np.outer(tilde, own[i] + lagged(i, j))
    return moments, z * links.any(axis=1)[:, None]


def literal_sar(data, links, p, q=0.0, doubted=None, peer_islands=False):
    """Return the literal moments and instruments of the model ``y ~ x1 + x2``."""
    x = data[["x1", "x2"]].to_numpy()
    y = data.y.to_numpy()
    centred = x - x.mean(axis=0)
    second = np.c_[standardise(links) @ centred, links.any(axis=1)][:, : 2 + peer_islands]
    return literal_moments(
        links,
        np.c_[np.ones(len(y)), x, 0 * y, y],
        lambda i, j: np.array([0, 0, 0, y[j], 0]),
        lambda i, row: np.r_[1, x[i], row @ centred, row @ second],
        p,
        q,
        doubted,
    )


def literal_with_islands(data, links, peer_islands):
    """Return the literal moments and instruments with the islands' moment added."""
    moments, z = literal_sar(data, links, 0.3, peer_islands=peer_islands)
    island = (-0.3 / 0.7) ** links.sum(axis=1)
    own = island[:, None] * np.c_[np.ones(N), data.x1, data.x2, np.zeros(N), data.y]
    return np.concatenate([moments, own[:, None]], axis=1), np.c_[z, island]


def literal_fit(moments, z, weights=None, dependent=None):
    """One GLS step, where the last column is the outcome's; and the sandwich."""
    if weights is None:
        weights = np.ones(len(z))
    else:
        weights = np.asarray(weights)
    moments = moments * weights[:, None, None]
    total = moments.sum(axis=0)
    weight = np.linalg.inv(z.T * weights @ z)
    bread = np.linalg.solve(total[:, :-1].T @ weight @ total[:, :-1], total[:, :-1].T @ weight)
    params = bread @ total[:, -1]
    influence = moments @ np.append(-params, 1) @ bread.T
    if dependent is None:
        dependent = np.eye(len(z))
    return params, np.sqrt(np.diag(influence.T @ dependent @ influence))


def assert_same(fit, expected):
    """Check a fit against the expected estimates and standard errors."""
    assert_allclose(fit.params, expected[0], rtol=1e-8)
    assert_allclose(fit.bse, expected[1], rtol=1e-8)
