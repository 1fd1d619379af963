"""The paper's random network, and random link errors in any network."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_size, lists_keywords
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import row_numbers, to_graph, with_data
from sm_nagmm.network.points import Points
from sm_nagmm.network.row_sums import is_row_standardised
from sm_nagmm.network.transform import remove_self_links, standardised
from sm_nagmm.network.uncertainty.in_sample import DefaultSet, Doubts, uncertain_links
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS
from sm_nagmm.network.uncertainty.uncertainty_set import UncertaintySet

if TYPE_CHECKING:
    from libpysal.graph import Graph

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

# The paper's network.
_CELLS_A_UNIT = 1.2
_MOST_PEERS = 5
_PEER_DISTANCE = 3
_DOUBTED_DISTANCE = 5


@lists_keywords
def paper_network(n: int, *, seed: Seed = None) -> tuple[sparse.csr_array, UncertaintySet]:
    """Draw the true network and the uncertainty set of the paper's simulation.

    Units stand on distinct cells of a square lattice of side ``ceil(sqrt(1.2 n))``. Each names
    between 0 and 5 others within distance 3, and all pairs within distance 5 are uncertain.

    Parameters
    ----------
    n : int
        The number of units.
    seed : int, SeedSequence or Generator, optional
        The source of randomness.

    Returns
    -------
    w : scipy.sparse.csr_array
        Row-standardised weights, with an empty row for a unit that names nobody.
    uncertainty : UncertaintySet

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> w, uncertainty = simulate.paper_network(500, seed=0)
    >>> w.shape, uncertainty.max_row_count <= 80
    ((500, 500), True)
    """
    check_count("n", n, least=2)
    rng = np.random.default_rng(seed)
    side = int(np.ceil(np.sqrt(_CELLS_A_UNIT * n)))
    cells = np.sort(rng.choice(side * side, n, replace=False))
    points = pd.DataFrame(np.column_stack(np.divmod(cells, side)), dtype=float)
    near = Points.read(points, "euclidean").within(_PEER_DISTANCE, MAX_LINKS)
    w = standardised(_random_peers(near, rng), Rows(n))
    return w, UncertaintySet.distance_band(points, _DOUBTED_DISTANCE)


def _random_peers(near: sparse.csr_array, rng: np.random.Generator) -> sparse.csr_array:
    """Let each unit name a random number of the units near it, chosen at random."""
    focal = row_numbers(near)
    # Noise below one shuffles the pairs within each row, and leaves the rows in order.
    shuffled = np.argsort(focal + rng.random(near.nnz) / 2)
    peers_wanted = rng.integers(0, _MOST_PEERS + 1, near.shape[0])
    place_in_row = np.arange(near.nnz) - near.indptr[focal]
    named = shuffled[place_in_row < peers_wanted[focal]]
    ones = np.ones(len(named))
    return sparse.csr_array((ones, (focal[named], near.indices[named])), shape=near.shape)


@lists_keywords
def perturb_links(
    w: Weights,
    p_drop: float = 0.0,
    p_add: float = 0.0,
    *,
    uncertainty: Doubts = None,
    seed: Seed = None,
) -> "sparse.csr_array | Graph":
    """Drop and add links at random, within an uncertainty set.

    An added link gets the mean weight of its row's links, or of all links if the row is empty.
    Weights that were row-standardised are standardised again.

    Parameters
    ----------
    w : weights
        Anything that a model accepts as ``w``.
    p_drop : float
        The probability that each uncertain link is dropped.
    p_add : float
        The probability that each uncertain pair without a link gets one.
    uncertainty : UncertaintySet or weights, optional
        By default the pairs within two steps in ``w``.
    seed : int, SeedSequence or Generator, optional
        The source of randomness.

    Returns
    -------
    scipy.sparse.csr_array or libpysal.graph.Graph
        A graph if ``w`` has labels.

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> w, uncertainty = simulate.paper_network(500, seed=0)
    >>> simulate.perturb_links(w, p_drop=0.2, uncertainty=uncertainty, seed=1).nnz < w.nnz
    True
    """
    check_size("p_drop", p_drop, 1)
    check_size("p_add", p_add, 1)
    perturber = LinkPerturber(w, uncertainty)
    observed = perturber.draw(p_drop, p_add, seed)
    labels = perturber.links.units.labels
    if labels is None:
        return observed
    return to_graph(observed, labels)


class LinkPerturber:
    """Draw wrong versions of one network. With ``drop_anywhere`` the set limits only additions."""

    def __init__(self, w: Weights, uncertainty: Doubts, drop_anywhere: bool = False) -> None:
        self.links = read_links(w)
        self._uncertainty = uncertainty
        self._drop_anywhere = drop_anywhere
        remove_self_links(self.links)
        units = self.links.units
        if units.periods is not None:
            raise WeightsError("These weights hold several periods. Perturb one period at a time.")
        self._rows = Rows(
            units.size,
            ids=units.labels,
            network_units=units,
            network_positions=np.arange(units.size),
        )

    @cached_property
    def _doubted(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The links in the set, and its other pairs with the weights that they would get."""
        true = self.links.matrix
        if self._uncertainty is None:
            doubted = DefaultSet(true).on(self._rows, None, MAX_LINKS)
        else:
            doubted, _ = uncertain_links(self._uncertainty, self._rows)
        pairs = doubted.listed(MAX_LINKS)
        present = sparse.csr_array(true.multiply(pairs))
        absent = pairs - with_data(present, np.ones(present.nnz))
        degrees = np.diff(true.indptr)
        row_means = true.sum(axis=1) / np.maximum(degrees, 1)
        new_weights = np.where(degrees > 0, row_means, true.data.mean())
        return present, with_data(absent, new_weights[row_numbers(absent)])

    def draw(self, p_drop: float, p_add: float, seed: Seed) -> sparse.csr_array:
        """Draw one observed network, and standardise it if the true one is standardised."""
        rng = np.random.default_rng(seed)
        true = self.links.matrix
        if self._drop_anywhere:
            droppable = true
        else:
            droppable, _ = self._doubted
        observed = true - _random_share(droppable, p_drop, rng)
        needs_the_set = p_add > 0 or not self._drop_anywhere
        if needs_the_set:
            _, addable = self._doubted
            observed += _random_share(addable, p_add, rng)
        if is_row_standardised(true):
            return standardised(observed, self._rows)
        return observed


def _random_share(
    matrix: sparse.csr_array, probability: float, rng: np.random.Generator
) -> sparse.csr_array:
    """Keep each weight with the given probability, and set the others to zero."""
    is_drawn = rng.random(matrix.nnz) < probability
    return with_data(matrix, matrix.data * is_drawn)
