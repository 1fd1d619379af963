"""The corrected moments against their definition, and over every possible observed network."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sm_nagmm.core.corrected.equation import Equation, FirstLag, SecondLag
from sm_nagmm.core.corrected.groups import PairedMoments
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.observed import DoubtedPairs, ObservedLinks

N = 6
TRUE = np.zeros((N, N))
for focal, peers in enumerate([[1, 2, 4], [0, 2], [0], [], [3, 5], [0]]):
    TRUE[focal, peers] = 1
ALPHA = 0.4
GAMMA = 0.7
BETA = -1.3


def weights_of(links, averages):
    sums = links.sum(axis=1, keepdims=True)
    if averages:
        return links / np.where(sums, sums, 1)
    return links


def observed_links(links, averages, doubted=None, groups=None, undirected=False):
    matrix = sparse.csr_array(weights_of(links, averages))
    candidates = None
    if doubted is not None:
        if groups is None:
            within = None
        else:
            within = (doubted * (groups[:, None] == groups)).dot
        candidates = DoubtedPairs(doubted.dot, doubted[links != 0] > 0, within)
    return ObservedLinks(matrix, averages, candidates, undirected)


class World:
    """A Durbin model whose outcome's lag differs by focal unit, on a true network."""

    def __init__(self, links, averages, errors=True, groups=None, weights=None):
        rng = np.random.default_rng(0)
        self.x, self.z, self.errors = rng.normal(size=(3, N)) * [[1], [0.5], [errors]]
        x = self.x
        z = self.z
        g = weights_of(links, averages)
        if groups is None:
            effects = 0
        else:
            effects = 5.0 * (groups + 1)
        shocks = BETA * x + GAMMA * g @ x + effects + self.errors
        y = np.linalg.solve(np.eye(N) - ALPHA * z[:, None] * g, shocks)
        instruments = [
            x,
            FirstLag(x),
            FirstLag(x, z),
            SecondLag(FirstLag(x), centre=0.3),
            SecondLag(FirstLag(x, z), z),
        ]
        self.equation = Equation(
            y, [x, FirstLag(x), FirstLag(y, z)], dict(enumerate(instruments)), weights, groups
        )
        self.residual = self.equation.residual(np.array([BETA, GAMMA, ALPHA]))
        self.averages = averages

    def instruments(self, links, row):
        """The functions f, written out from their definition."""
        x = self.x
        z = self.z
        g = weights_of(links, self.averages)
        inner = np.where(links.any(axis=1), g @ x, 0.3)
        values = np.array([x, g @ x, z * (g @ x), g @ inner, z * (g @ (z * (g @ x)))])[:, row]
        if not self.averages:
            return values
        if links[row].any():
            return values / links[row].sum()
        return 0 * values


def outcomes(links, cells, drop, add, doubted, undirected=False):
    """List every network that errors in the given cells can make, with its probability."""
    if np.ndim(drop) < 2:
        drop = np.outer(np.broadcast_to(drop, N), np.ones(N))
    cells = [cell for cell in cells if links[cell] or (add and doubted[cell])]
    for seen in product([False, True], repeat=len(cells)):
        observed = links.copy()
        chance = 1.0
        for cell, is_seen in zip(cells, seen, strict=True):
            if links[cell]:
                on = 1 - drop[cell]
            else:
                on = add
            if is_seen:
                chance *= on
            else:
                chance *= 1 - on
            observed[cell] = is_seen * (links[cell] or links.max())
            if undirected:
                observed[cell[::-1]] = observed[cell]
        yield observed, chance


ALL_PAIRS = 1 - np.eye(N)
SOME_PAIRS = ALL_PAIRS * (np.add.outer(np.arange(N), np.arange(N)) % 4 != 0)
UNEQUAL = TRUE * np.random.default_rng(1).uniform(0.2, 3, (N, N))
CASES = {
    "missing": (TRUE, 0.3, 0.0, None),
    "mostly missing": (TRUE, 0.8, 0.0, None),
    "by focal unit": (TRUE, np.linspace(0.1, 0.6, N), 0.1, ALL_PAIRS),
    "false": (TRUE * 0.5, 0.0, 0.2, ALL_PAIRS),
    "links outside the set": (TRUE, 0.3, 0.15, SOME_PAIRS),
    "unequal weights": (UNEQUAL, np.linspace(0.4, 0.1, N), 0.0, None),
}


def check_row_means(links, drop, add, doubted, averages, row, undirected=False):
    world = World(links, averages)
    found = expected = 0
    cells = [(row, j) for j in range(N)]
    for observed, chance in outcomes(links, cells, drop, add, doubted, undirected):
        network = observed_links(observed, averages, doubted, undirected=undirected)
        moments = CorrectedMoments(world.equation, network, LinkErrors(drop, add), use_islands=True)
        found += chance * moments.of(world.residual)[:, row]
        expected += chance * world.instruments(observed, row)
    if averages:
        strength = links[row].sum()
    else:
        strength = 1
    assert_allclose(found[:-1], expected * strength * world.errors[row], atol=1e-12)
    drop = np.broadcast_to(drop, N)[row]
    if add:
        n_doubted = doubted[row].sum()
    else:
        n_doubted = 0
    on_islands = (1 - add / (1 - drop)) ** n_doubted
    assert_allclose(found[-1], on_islands * world.errors[row] * (not links[row].any()), atol=1e-12)


@pytest.mark.parametrize("averages", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_each_rows_mean_over_all_observed_networks_is_the_formula(case, averages):
    for row in range(N):
        check_row_means(*CASES[case], averages, row)


@pytest.mark.parametrize("averages", [True, False])
@pytest.mark.parametrize("add", [0.0, 0.2])
def test_undirected_errors_keep_the_means(add, averages):
    if add:
        doubted = SOME_PAIRS
    else:
        doubted = None
    for row in (0, 3):
        mutual = np.maximum(TRUE, TRUE.T)
        check_row_means(mutual, 0.3, add, doubted, averages, row, True)


@pytest.mark.parametrize("averages", [True, False])
@pytest.mark.parametrize("add", [0.0, 0.1])
def test_units_missing_at_random_keep_the_means_of_first_lags(add, averages):
    world = World(TRUE, averages, errors=False)
    drop = 0.2
    unsampled = 0.3
    total = 0
    size = 0
    for present in product([0, 1], repeat=N - 1):
        present = np.array([1, *present])
        chance = np.prod(np.where(present, 1 - unsampled, unsampled)[1:])
        doubted = ALL_PAIRS * present
        for observed, also in outcomes(
            TRUE * present, [(0, j) for j in range(N)], drop, add, doubted
        ):
            if add:
                network = observed_links(observed, averages, doubted)
            else:
                network = observed_links(observed, averages, None)
            moments = CorrectedMoments(
                world.equation, network, LinkErrors(drop, add, unsampled), True
            )
            terms = chance * also * moments.of(world.residual)[[0, 1, 2, -1], 0]
            total = total + terms
            size = size + np.abs(terms)
    assert size.min() > 0.01
    assert_allclose(total, 0, atol=1e-12)


RATE_BY_LINK = np.random.default_rng(2).uniform(0.05, 0.7, (N, N))


def errors_by_link(observed):
    return LinkErrors(RATE_BY_LINK[observed != 0], by_link=True)


@pytest.mark.parametrize("averages", [True, False])
@pytest.mark.parametrize("links", [TRUE, UNEQUAL, np.maximum(TRUE, TRUE.T)])
def test_a_rate_for_each_link_keeps_the_means(links, averages):
    world = World(links, averages)
    undirected = np.array_equal(links, links.T)
    for row in range(N):
        found = expected = 0
        cells = [(row, j) for j in range(N)]
        for observed, chance in outcomes(links, cells, RATE_BY_LINK, 0, None, undirected):
            network = observed_links(observed, averages)
            moments = CorrectedMoments(world.equation, network, errors_by_link(observed), True)
            found += chance * moments.of(world.residual)[:, row]
            expected += chance * world.instruments(observed, row)
        if averages:
            expected *= links[row].sum()
        assert_allclose(found[:-1], expected * world.errors[row], atol=1e-12)
        assert_allclose(found[-1], world.errors[row] * (not links[row].any()), atol=1e-12)


@pytest.mark.parametrize("averages", [True, False])
def test_a_rate_for_each_link_leaves_no_trace_of_group_effects(averages):
    world = World(TRUE, averages, False, GROUPS, np.linspace(0.5, 2, N))
    mean = size = 0
    for observed, chance in outcomes(TRUE, product(range(3), range(N)), RATE_BY_LINK, 0, None):
        rates = np.where(np.arange(N)[:, None] < 3, RATE_BY_LINK, 0)[observed != 0]
        network = observed_links(observed, averages)
        moments = PairedMoments(world.equation, network, LinkErrors(rates, by_link=True))
        totals = chance * moments.scores(world.residual).sum(axis=1)
        mean += totals
        size += np.abs(totals)
    assert size.min() > 0.01
    assert_allclose(mean, 0, atol=1e-11)


GROUPS = np.array([0, 0, 0, 1, 1, 1])
FEW_PAIRS = np.zeros((N, N))
FEW_PAIRS[[0, 2, 2], [1, 1, 3]] = 1


@pytest.mark.parametrize("averages", [True, False])
@pytest.mark.parametrize(("links", "add"), [(TRUE, 0.0), (TRUE, 0.2), (UNEQUAL, 0.0)])
def test_group_effects_leave_no_trace_over_all_observed_networks(links, add, averages):
    world = World(links, averages, False, GROUPS, np.linspace(0.5, 2, N))
    if add:
        doubted = FEW_PAIRS
    else:
        doubted = None
    drop = np.array([0.3, 0.2, 0.4, 0, 0, 0])
    paired = demeaned = 0
    for observed, chance in outcomes(links, list(product(range(3), range(N))), drop, add, doubted):
        network = observed_links(observed, averages, doubted, GROUPS)
        moments = PairedMoments(world.equation, network, LinkErrors(drop, add), use_islands=True)
        paired += chance * moments.scores(world.residual).sum(axis=1)
        rows = moments.of(world.residual)[:, :3]
        ones = moments.of_one[:, :3]
        demeaned += chance * (rows[1].sum() * ones[0].sum() - rows[0].sum() * ones[1].sum())
    assert_allclose(paired, 0, atol=1e-11)
    assert abs(demeaned) > 1e-3


@pytest.mark.parametrize("averages", [True, False])
def test_the_moments_are_the_literal_sums_over_pairs(averages):
    world = World(TRUE, averages)
    drop = 0.25
    add = 0.1
    y = world.equation.outcome
    x = world.x
    z = world.z
    expected = np.zeros((5, N))
    for i, j in zip(*ALL_PAIRS.nonzero(), strict=True):
        on = TRUE.copy()
        off = TRUE.copy()
        q = add * SOME_PAIRS[i, j]
        on[i, j] = 1
        off[i, j] = 0
        tilde = (1 - drop) * world.instruments(on, i) + drop * world.instruments(off, i)
        rest = (y[i] - BETA * x[i]) * averages - GAMMA * x[j] - ALPHA * z[i] * y[j]
        expected[:, i] += (TRUE[i, j] - q) / (1 - drop - q) * tilde * rest
    if not averages:
        expected += np.transpose([world.instruments(TRUE, i) for i in range(N)]) * (y - BETA * x)
    network = observed_links(TRUE, averages, SOME_PAIRS)
    moments = CorrectedMoments(world.equation, network, LinkErrors(drop, add))
    assert_allclose(moments.of(world.residual), expected, atol=1e-12)
