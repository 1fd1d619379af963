"""A small sample on a known network, for the tests of inputs."""

import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from oracle import standardise
from scipy.spatial.distance import cdist

from sm_nagmm import SARNAGMM
from sm_nagmm.network.io.read import read_network

N = 40
IDS = np.arange(1, N + 1)


def nearest(points, k=4):
    distances = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    return (distances <= np.sort(distances)[:, [k - 1]]).astype(float)


def toy(seed=0, symmetric=False):
    """Return data with the ids 1 to N, and the 0/1 links to each unit's four nearest."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((N, 2)), columns=["px", "py"])
    links = nearest(data.to_numpy())
    if symmetric:
        links = np.maximum(links, links.T)
    data = data.assign(id=IDS, x=rng.normal(size=N))
    shocks = 1 + 3 * data.x + 0.2 * rng.normal(size=N)
    return data.assign(y=np.linalg.solve(np.eye(N) - 0.5 * standardise(links), shocks)), links


def edges(matrix, labels=IDS, weighted=False):
    focal, neighbor = np.nonzero(matrix)
    labels = np.asarray(labels)
    table = pd.DataFrame({"focal": labels[focal], "neighbor": labels[neighbor]})
    if weighted:
        return table.assign(weight=matrix[focal, neighbor])
    return table


def model(data, w, **options):
    return SARNAGMM.from_formula("y ~ x", data, w=w, **{"ids": "id", **options})


def network(data, w, **options):
    """Return the matrix that a model ends up with."""
    built = model(data, w, **options)
    return built.lag(np.eye(built.nobs))


def assert_network(data, w, expected, **options):
    assert_allclose(network(data, w, **options), expected, rtol=1e-12, atol=1e-15)


def advised(message, table=None):
    """Run each complete read_network call that a message shows."""
    calls = re.findall(r"read_network\([^()]*\)", str(message))
    names = {"read_network": read_network, "table": table, "w": table}
    return [eval(call, names) for call in calls if not re.search(r"[=\[]\.\.\.", call)]
