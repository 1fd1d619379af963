"""Designs with link errors. Each takes a random generator, and returns one Draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm import SARNAGMM, SpilloverNAGMM, UncertaintySet, combine_reports, simulate

ALPHA = 0.6
N = 1000
FORMULA = "y ~ x1 + x2"


@dataclass
class Draw:
    """One sample: the call that builds its model, and the arguments of fit_corrected for it."""

    build: Callable
    options: dict

    @cached_property
    def model(self):
        return self.build()

    def corrected(self, **more_options):
        return self.model.fit_corrected(**self.options, **more_options)

    def fair_baseline(self):
        """2SLS with an intercept for the units that seem to have no link."""
        return self.build(islands="intercept").fit(np.inf, pseudo_true=False)


def sar(*args, **options):
    return partial(SARNAGMM.from_formula, *args, **options)


def spillover(*args, **options):
    return partial(SpilloverNAGMM.from_formula, *args, **options)


def binary(matrix) -> sparse.csr_array:
    links = sparse.csr_array(matrix != 0, dtype=float)
    links.sort_indices()
    return links


def keep(links: sparse.csr_array, chosen) -> sparse.csr_array:
    return binary(sparse.csr_array((chosen * 1.0, links.indices, links.indptr), links.shape))


def thin(links, p_drop, rng) -> sparse.csr_array:
    return keep(links, rng.random(links.nnz) >= p_drop)


def focal_units(links: sparse.csr_array):
    return np.arange(links.shape[0]).repeat(np.diff(links.indptr))


@cache
def paper(n: int = N):
    """The true 0/1 links of the paper's design, and its uncertainty set."""
    w, uncertainty = simulate.paper_network(n, seed=0)
    return binary(w), uncertainty


@cache
def paper_pairs() -> sparse.csr_array:
    return binary(paper()[1].to_graph().sparse)


def outcome(links, rng, alpha=ALPHA, shift=0.0, unequal=False, **options) -> pd.DataFrame:
    n = links.shape[0]
    data = pd.DataFrame({"x1": rng.normal(size=n), "x2": np.abs(rng.normal(size=n))})
    errors = rng.normal(size=n)
    if unequal:
        errors = errors * ((data.x1.abs() + data.x2) / 1.8)
    y = simulate.sar_outcome(links, data, [-1, 1.4], alpha, 1.2 + shift + errors, **options)
    return data.assign(y=y)


def missing(rng, n=N, p_drop=0.3, assumed=None, with_set=False, **how):
    links, uncertainty = paper(n)
    data = outcome(links, rng, **how)
    w = thin(links, p_drop, rng)
    if not with_set:
        uncertainty = None
    if assumed is None:
        assumed = p_drop
    return Draw(sar(FORMULA, data, w=w, uncertainty=uncertainty), {"p_drop": assumed})


def missing_with(rng, **options):
    return Draw(missing(rng).build, {"p_drop": 0.3, **options})


def false_links(rng, p_add=0.01, undirected=False, default_set=False):
    links = paper()[0]
    pairs = paper_pairs()
    if undirected:
        links, pairs = (binary(sparse.triu(x + x.T)) for x in (links, pairs))
    w = thin(links, 0.2, rng) + thin(binary(pairs - links), 1 - p_add, rng)
    if undirected:
        links = links + links.T
        w = w + w.T
    if default_set:
        uncertainty = None
    else:
        uncertainty = paper()[1]
    build = sar(FORMULA, outcome(links, rng), w=w, uncertainty=uncertainty)
    if default_set:
        return Draw(build, {"p_drop": 0.2, "p_false": 1 - 0.8 * links.nnz / w.nnz})
    return Draw(build, {"p_drop": 0.2, "p_add": p_add, "undirected": undirected})


def thin_pairs(links, p_drop, rng) -> sparse.csr_array:
    upper = thin(binary(sparse.triu(links)), p_drop, rng)
    return binary(upper + upper.T)


def undirected(rng):
    links = binary(paper()[0] + paper()[0].T)
    w = thin_pairs(links, 0.3, rng)
    return Draw(sar(FORMULA, outcome(links, rng), w=w), {"p_drop": 0.3})


def by_focal_unit(rng):
    links = paper()[0]
    data = outcome(links, rng)
    data["rate"] = np.where(data.x1 > 0, 0.45, 0.15)
    w = thin(links, data.rate.to_numpy()[focal_units(links)], rng)
    return Draw(sar(FORMULA, data, w=w), {"p_drop": "rate"})


def unsampled(rng):
    links = paper()[0]
    sampled = np.flatnonzero(rng.random(N) >= 0.2)
    data = outcome(links, rng).iloc[sampled].reset_index(drop=True)
    build = sar(FORMULA, data, w=thin(links, 0.1, rng)[sampled][:, sampled])
    return Draw(build, {"p_drop": 0.1, "p_unsampled": 0.2})


def two_reports(rng, mutual=False):
    if mutual:
        links = binary(paper()[0] + paper()[0].T)
        reports = combine_reports(thin(links, 0.5, rng))
    else:
        links = paper()[0]
        reports = combine_reports(thin(links, 0.5, rng), thin(links, 0.5, rng))
    return Draw(sar(FORMULA, outcome(links, rng), w=reports.w), {"p_drop": reports})


def answers(rng, kind, asked, p_drop=0.4):
    """Return the true links, and what the units that were asked report of them.

    The kinds are "one survey" of mutual ties, "two waves" in which the focal unit answers twice,
    and "both ends" of a directed link, of which the peer gives the second report.
    """
    links = paper(len(asked))[0]
    if kind == "one survey":
        links = binary(links + links.T)
    by_focal = keep(links, asked[focal_units(links)])
    first = thin(by_focal, p_drop, rng)
    if kind == "one survey":
        return links, [first]
    if kind == "two waves":
        return links, [first, thin(by_focal, p_drop, rng)]
    by_peer = keep(links, asked[links.indices])
    return links, [first, thin(by_peer, p_drop, rng)]


def half_asked(rng, kind="one survey", n=2000, declared=True, absorb=None, **options):
    """Half of the units are asked, mostly those with a high x1, and each forgets 40% of names."""
    data = pd.DataFrame({"x1": rng.normal(size=n), "x2": np.abs(rng.normal(size=n))})
    asked = rng.random(n) < 1 / (1 + np.exp(-1.5 * data["x1"].to_numpy()))
    links, given = answers(rng, kind, asked)
    shocks = 1.2 + rng.normal(size=n)
    groups = np.arange(n) // 40
    if absorb:
        shocks += rng.normal(size=n)[groups]
    data["y"] = simulate.sar_outcome(links, data, [-1, 1.4], ALPHA, shocks)
    data["group"] = groups
    if declared:
        reports = combine_reports(*given, respondents=asked)
        rows = {"subset": asked, "keep_peers": True}
    else:
        reports = combine_reports(*given)
        rows = {}
    build = sar(FORMULA, data, w=reports.w, absorb=absorb, **rows)
    return Draw(build, {"p_drop": reports, **options})


def within_groups(chances, rng) -> sparse.csr_array:
    """Draw links from an array of probabilities by group, focal unit and peer."""
    groups, size, _ = chances.shape
    group, i, j = np.nonzero((rng.random(chances.shape) < chances) & ~np.eye(size, dtype=bool))
    ends = (group * size + i, group * size + j)
    return sparse.csr_array((np.ones(len(i)), ends), (groups * size,) * 2)


def group_effects(rng, size=30, mutual=False, dummies=False):
    count = 1500 // size
    names_given = 3
    lose = thin
    if mutual:
        names_given = 1.5
        lose = thin_pairs
    links = within_groups(np.full((count, size, size), names_given / (size - 1)), rng)
    if mutual:
        links = binary(links + links.T)
    group = np.arange(count).repeat(size)
    data = outcome(links, rng, shift=rng.normal(size=count)[group]).assign(group=group)
    w = lose(links, 0.3, rng)
    if dummies:
        return Draw(sar(FORMULA + " + C(group)", data, w=w), {"p_drop": 0.3})
    return Draw(sar(FORMULA, data, w=w, absorb="group"), {"p_drop": 0.3})


def panel(rng):
    links = paper(500)[0]
    effects = rng.normal(size=500)
    periods = [outcome(links, rng, shift=effects + t).assign(t=t) for t in range(4)]
    data = pd.concat(periods).reset_index(names="unit")
    w = thin(links, 0.3, rng)
    build = sar(FORMULA, data, w=w, ids="unit", time="t", absorb="unit + t")
    return Draw(build, {"p_drop": 0.3})


def sums(rng):
    links = paper()[0] / 5
    data = outcome(links, rng)
    w = thin(links, 0.3, rng) / 5
    return Draw(sar(FORMULA, data, w=w, transform="o"), {"p_drop": 0.3})


def treatment(rng):
    """An endogenous treatment with a spillover of ``ALPHA``, and no lag of the outcome."""
    links = paper()[0]
    z, u, noise = rng.normal(size=(3, N))
    data = pd.DataFrame({"z": z, "t": z + 0.5 * u + 0.5 * noise})
    data["y"] = simulate.spillover_outcome(links, data[["t"]], 1, ALPHA, u)
    build = spillover(
        "y ~ t + lag(t)", data, w=thin(links, 0.3, rng), instrumented="t", instruments="z"
    )
    return Draw(build, {"p_drop": 0.3})


def capped(rng, keep_peers=False):
    """Each unit may name three peers."""
    links = paper()[0]
    data = outcome(links, rng)
    focal = focal_units(links)
    rank = np.argsort(np.argsort(focal + rng.random(links.nnz) / 2)) - links.indptr[focal]
    w = keep(links, rank < 3)
    if keep_peers:
        below = np.diff(w.indptr) < 3
        return Draw(sar(FORMULA, data, below, w=w, keep_peers=True), {})
    return Draw(sar(FORMULA, data, w=w), {"p_drop": 1 - w.nnz / links.nnz})


def strong_ties(rng):
    """Half of the ties weigh three times as much, and are missed 10% of the time against 50%."""
    links = paper()[0].copy()
    is_strong = rng.random(links.nnz) < 0.5
    w = thin(links, np.where(is_strong, 0.1, 0.5), rng)
    links.data = np.where(is_strong, 3.0, 1.0)
    return Draw(sar(FORMULA, outcome(links, rng, transform="r"), w=w), {"p_drop": 0.3})


def easy_and_hard(rng):
    """Both of two reports miss half of the links 20% of the time, and the others 80%."""
    links = paper()[0]
    rates = rng.choice([0.2, 0.8], links.nnz)
    reports = combine_reports(thin(links, rates, rng), thin(links, rates, rng))
    return Draw(sar(FORMULA, outcome(links, rng), w=reports.w), {"p_drop": reports})


SCHOOL_ALPHA = 0.5378
_AGES = np.array([0.0006, 0.0102, 0.2271, 0.3458, 0.1897, 0.0854, 0.0713, 0.0550, 0.0131, 0.0016])


def schools(rng, p_drop=0.0, p_add=0.0):
    """The design of Boucher and Houndetoungan's figure 1 (arXiv 2509.08145, March 2025 draft)."""
    age = rng.choice(np.arange(10.0, 20), (100, 30), p=_AGES / _AGES.sum())
    female = 1.0 * (rng.random(age.shape) < 0.54)
    gap = np.abs(age[:, :, None] - age[:, None])
    same = female[:, :, None] == female[:, None]
    links = within_groups(1 / (1 + np.exp(2.349 + 0.7 * gap - 0.404 * same)), rng)
    data = pd.DataFrame({"age": age.ravel(), "female": female.ravel()})
    errors = rng.normal(3.8057, 0.707, len(data))
    data["y"] = simulate.sar_outcome(
        links, data, [-0.0723, 0.1325], SCHOOL_ALPHA, errors, gamma=[0.0861, -0.0034]
    )
    added = within_groups(np.full(gap.shape, p_add), rng)
    build = sar(
        "y ~ age + female + lag(age) + lag(female)",
        data,
        w=thin(links, p_drop, rng) + binary(added - added.multiply(links)),
        uncertainty=UncertaintySet.groups(np.arange(100).repeat(30)),
        w_lags=1,
    )
    return Draw(build, {"p_drop": p_drop, "p_add": p_add})


def few_clusters(rng, count=30, uneven=False, from_reports=False):
    """Six covariates with coefficients of one, and clusters of 30 or, if uneven, some of 150."""
    groups_in_cluster = np.ones(count, dtype=int)
    if uneven:
        groups_in_cluster[::6] = 5
    cluster = np.arange(count).repeat(30 * groups_in_cluster)
    links = within_groups(np.full((groups_in_cluster.sum(), 30, 30), 5 / 29), rng)
    data = pd.DataFrame(rng.normal(size=(len(cluster), 6)), columns=list("abcdef"))
    y = simulate.sar_outcome(links, data, np.ones(6), ALPHA, rng.normal(size=len(data)))
    w = thin(links, 0.2, rng)
    p_drop = 0.2
    if from_reports:
        p_drop = combine_reports(thin(links, 0.45, rng), thin(links, 0.45, rng))
        w = p_drop.w
    data = data.assign(y=y, cluster=cluster)
    build = sar("y ~ a + b + c + d + e + f", data, w=w, absorb="cluster")
    return Draw(build, {"p_drop": p_drop, "cov_type": "cluster", "cov_kwds": {"groups": "cluster"}})


@cache
def dense_groups() -> sparse.csr_array:
    return within_groups(np.full((100, 15, 15), 8 / 14), np.random.default_rng(0))


@cache
def hubs(spread: float) -> sparse.csr_array:
    """Each of 1,500 units names four, whose chances are lognormal with this spread."""
    rng = np.random.default_rng(0)
    chances = rng.lognormal(0, spread, 1500)
    focal = np.arange(1500).repeat(4)
    peers = rng.choice(1500, len(focal), p=chances / chances.sum())
    return binary(sparse.csr_array((1.0 * (focal != peers), (focal, peers)), (1500, 1500)))


def shared_peers(rng, spread=None, p_add=0.0, unequal_weights=False):
    """A SAR model that misses 30% of its units, which are in dense groups or name hubs."""
    links = dense_groups()
    if spread is not None:
        links = hubs(spread)
    if unequal_weights:
        links = links.copy()
        links.data = rng.lognormal(0, 0.7, links.nnz)
    data = outcome(links, rng, transform="r")
    uncertainty = None
    if p_add:
        group = np.arange(1500) // 15
        uncertainty = UncertaintySet.groups(group)
        links = binary(links + within_groups(np.full((100, 15, 15), p_add), rng))
    sampled = rng.random(1500) >= 0.3
    build = sar(FORMULA, data, w=links, transform="r", uncertainty=uncertainty, subset=sampled)
    return Draw(build, {"p_unsampled": 0.3, "p_add": p_add})


def shared_peers_summed(rng):
    """The same groups, with a spillover of ``ALPHA`` from the sum of the peers' x."""
    links = dense_groups()
    x = 2 * rng.normal(size=1500)
    data = pd.DataFrame({"x": x, "y": 1 + x + ALPHA * (links @ x) + rng.normal(size=1500)})
    sampled = rng.random(1500) >= 0.3
    build = spillover("y ~ x + lag(x)", data, w=links, transform="o", subset=sampled)
    return Draw(build, {"p_unsampled": 0.3})
