"""The paper's random network, and random errors in any network."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_size, lists_keywords
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import DefaultSet, Doubts, uncertain_links
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links, to_graph
from sm_nagmm.network.links import row_numbers, with_data
from sm_nagmm.network.points import Points
from sm_nagmm.network.transform import is_row_standardised, remove_self_links, standardised
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS
from sm_nagmm.network.uncertainty.uncertainty_set import UncertaintySet

if TYPE_CHECKING:
    from libpysal.graph import Graph

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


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
    side = int(np.ceil(np.sqrt(1.2 * n)))
    cells = np.sort(rng.choice(side * side, n, replace=False))
    points = pd.DataFrame(np.column_stack(np.divmod(cells, side)), dtype=float)
    candidates = Points.read(points, "euclidean").within(3, MAX_LINKS)
    focal = row_numbers(candidates)
    shuffled = np.argsort(focal + rng.random(candidates.nnz) / 2)
    named = shuffled[
        np.arange(candidates.nnz) - candidates.indptr[focal] < rng.integers(0, 6, n)[focal]
    ]
    links = sparse.csr_array(
        (np.ones(len(named)), (focal[named], candidates.indices[named])), shape=(n, n)
    )
    return standardised(links, Rows(n)), UncertaintySet.distance_band(points, 5)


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
    errors = LinkErrors(w, uncertainty)
    observed = errors.draw(p_drop, p_add, seed)
    labels = errors.links.units.labels
    if labels is None:
        return observed
    return to_graph(observed, labels)


class LinkErrors:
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
            link_set = DefaultSet(true).on(self._rows, None, MAX_LINKS)
        else:
            link_set, _ = uncertain_links(self._uncertainty, self._rows)
        doubted = link_set.listed(MAX_LINKS)
        present = sparse.csr_array(true.multiply(doubted))
        absent = doubted - with_data(present, np.ones(present.nnz))
        counts = np.diff(true.indptr)
        typical = np.where(counts, true.sum(axis=1) / np.maximum(counts, 1), true.data.mean())
        return present, with_data(absent, typical[row_numbers(absent)])

    def draw(self, p_drop: float, p_add: float, seed: Seed) -> sparse.csr_array:
        rng = np.random.default_rng(seed)
        true = self.links.matrix
        if self._drop_anywhere:
            present = true
        else:
            present = self._doubted[0]
        observed = true - with_data(present, present.data * (rng.random(present.nnz) < p_drop))
        if p_add or not self._drop_anywhere:
            absent = self._doubted[1]
            observed += with_data(absent, absent.data * (rng.random(absent.nnz) < p_add))
        if is_row_standardised(true):
            return standardised(observed, self._rows)
        return observed
