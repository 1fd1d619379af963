"""Twelve classes of 25 pupils, who name classmates, for the tests of surveys."""

import numpy as np
import pandas as pd
from oracle import standardise
from scipy.linalg import block_diag

FRIENDS = ["friend1", "friend2", "friend3"]


def survey(most=3, seed=2):
    """Return the pupils, with an id for all and a seat in the school, and their 0/1 links."""
    rng = np.random.default_rng(seed)
    blocks = np.zeros((12, 25, 25))
    for block in blocks:
        for seat in range(25):
            others = np.delete(np.arange(25), seat)
            block[seat, rng.choice(others, rng.integers(1, most + 1), replace=False)] = 1
    links = block_diag(*blocks)
    row = np.arange(300)
    data = pd.DataFrame({"id": row + 1, "school": row // 25 + 1, "seat": row % 25 + 1})
    data["x"] = rng.normal(size=300)
    shocks = 1 + data.x + 0.4 * rng.normal(size=300)
    data["y"] = np.linalg.solve(np.eye(300) - 0.5 * standardise(links), shocks)
    return data, links


def named(links, labels):
    return [np.asarray(labels)[row > 0].tolist() for row in links]


def wide(links, labels, columns=FRIENDS, filler=np.nan):
    rows = [row + [filler] * (len(columns) - len(row)) for row in named(links, labels)]
    return pd.DataFrame(rows, columns=columns)
