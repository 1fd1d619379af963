"""Designs with the errors that real surveys make. Each draws one survey, and estimates nothing.

The outcome is ``y = ALPHA G* y + 1 + x + disturbance``, where G* is the true network with rows
that sum to one. Reporting errors may depend on x and on the network, but never on the disturbances.
"""

from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

ALPHA = 0.5
FORMULA = "y ~ x"
COPIES = 20
GROUPS = 100
GROUP_SIZE = 30


class Survey(NamedTuple):
    """One draw. Both networks have rows that sum to one, or to zero, and stay within groups."""

    data: pd.DataFrame
    reported: sparse.csr_array
    true: sparse.csr_array
    groups: np.ndarray


def row_normalised(links) -> sparse.csr_array:
    totals = links @ np.ones(links.shape[1])
    scales = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
    return sparse.csr_array(sparse.diags(scales) @ links)


def multiplied(weights, strength, values):
    """Return ``(I - strength weights)^-1 values``, by its series."""
    total = values
    for _ in range(int(np.log(1e-14) / np.log(strength)) + 1):
        total = values + strength * (weights @ total)
    return total


def survey(rng, x, reported, true, groups) -> Survey:
    y = multiplied(true, ALPHA, 1 + x + rng.normal(size=len(x)))
    return Survey(pd.DataFrame({"y": y, "x": x, "group": groups}), reported, true, groups)


@cache
def school_networks(folder, weighted):
    """Return stacked copies of the diaries and the sensors, among the pupils who have both."""
    diaries = pd.read_csv(Path(folder) / "high_school" / "diaries.csv")
    sensors = pd.read_csv(Path(folder) / "high_school" / "sensors.csv")
    sensors = sensors[sensors.seconds_diary_day > 0]
    pupils = pd.Index(np.intersect1d(diaries.i, np.union1d(sensors.i, sensors.j)))

    def matrix(table, values):
        focal = pupils.get_indexer(table.i)
        peer = pupils.get_indexer(table.j)
        inside = (focal >= 0) & (peer >= 0)
        entries = (values[inside], (focal[inside], peer[inside]))
        return sparse.csr_array(entries, shape=(len(pupils), len(pupils)))

    def stacked(links):
        return row_normalised(sparse.block_diag([links] * COPIES, format="csr"))

    strength = np.ones(len(sensors))
    if weighted:
        strength = sensors.seconds_diary_day.to_numpy(dtype=float)
    contacts = matrix(sensors, strength)
    named = matrix(diaries, np.ones(len(diaries)))
    return stacked(named), stacked(contacts + contacts.T), np.arange(COPIES).repeat(len(pupils))


def high_school(rng, folder, weighted=False, alike=False) -> Survey:
    """Simulate on the sensors' network, and report the diaries.

    ``weighted`` weights true contacts by their time, and ``alike`` makes x like the peers' x.
    """
    reported, true, groups = school_networks(folder, weighted)
    x = rng.normal(size=len(groups))
    if alike:
        x = multiplied(true, 0.7, x)
        x = x / x.std()
    return survey(rng, x, reported, true, groups)


def friendships(rng, groups):
    """Draw x, and each group's mutual ties with their strengths. Like befriends like."""
    x = rng.normal(size=(groups, GROUP_SIZE))
    distance = np.abs(x[:, :, None] - x[:, None, :])
    is_tie = rng.random(distance.shape) < 0.35 * np.exp(-0.6 * distance)
    strength = np.triu(is_tie * rng.lognormal(size=distance.shape), 1)
    return x, strength + strength.transpose(0, 2, 1)


def block_network(blocks) -> sparse.csr_array:
    group, focal, peer = np.nonzero(blocks)
    size = len(blocks) * GROUP_SIZE
    ends = (group * GROUP_SIZE + focal, group * GROUP_SIZE + peer)
    values = blocks[group, focal, peer].astype(float)
    return row_normalised(sparse.csr_array((values, ends), shape=(size, size)))


def block_survey(rng, x, named, true) -> Survey:
    groups = np.arange(len(x)).repeat(GROUP_SIZE)
    return survey(rng, x.ravel(), block_network(named), block_network(true), groups)


def strongest(strength, cap):
    """Mark each unit's ``cap`` strongest ties."""
    threshold = np.sort(strength, axis=2)[:, :, [-cap]]
    return (strength > 0) & (strength >= threshold)


def capped(rng, groups=GROUPS) -> Survey:
    """Every tie counts equally, but the form has room for the three strongest."""
    x, strength = friendships(rng, groups)
    return block_survey(rng, x, strongest(strength, 3), strength > 0)


def clustered_nonresponse(rng, groups=GROUPS) -> Survey:
    """About a third name nobody. The rate differs by group, and falls with x."""
    x, strength = friendships(rng, groups)
    willingness = 1 + 1.5 * rng.normal(size=(groups, 1)) + 0.5 * x
    answers = rng.logistic(size=x.shape) < willingness
    return block_survey(rng, x, (strength > 0) & answers[:, :, None], strength > 0)


def false_names(rng, groups=GROUPS) -> Survey:
    """Three ties in ten are forgotten, and units with a high x are named without a tie."""
    x, strength = friendships(rng, groups)
    is_recalled = (strength > 0) & (rng.random(strength.shape) < 0.7)
    is_admired = rng.random(strength.shape) < 0.06 * np.exp(0.7 * x[:, None, :])
    named = (is_recalled | is_admired) & ~np.eye(GROUP_SIZE, dtype=bool)
    return block_survey(rng, x, named, strength > 0)


def recall_by_strength(rng, groups=GROUPS) -> Survey:
    """Ties count by their strength, and both ends tend to forget the weak ones."""
    x, strength = friendships(rng, groups)
    is_recalled = rng.random(strength.shape) < strength / (strength + 1.5)
    return block_survey(rng, x, is_recalled, strength)


SYNTHETIC = {
    "three names at most": capped,
    "clustered non-response": clustered_nonresponse,
    "false names": false_names,
    "recall by strength": recall_by_strength,
}


def school_designs(folder):
    """Return the four designs on the school's data. Each takes a random generator."""
    school = partial(high_school, folder=folder)
    return {
        "any contact": school,
        "weighted by time": partial(school, weighted=True),
        "any contact; x like the peers' x": partial(school, alike=True),
        "weighted by time; x like the peers' x": partial(school, weighted=True, alike=True),
    }
