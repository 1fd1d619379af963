"""The paper's random network, and random errors in any network."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_size, lists_keywords
from sm_nagmm.network.io.containers import read_links, to_graph
from sm_nagmm.network.links import row_numbers, with_data
from sm_nagmm.network.linkset import MAX_LINKS
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.points import Points
from sm_nagmm.network.sample import uncertain_links
from sm_nagmm.network.uncertainty import UncertaintySet
from sm_nagmm.network.weights import is_row_standardised, remove_self_links, standardised


@lists_keywords
def paper_network(n: int, *, seed: Any = None) -> tuple[sparse.csr_array, UncertaintySet]:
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
    rng, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(1.2 * n)))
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
    w: Any, p_drop: float = 0.0, p_add: float = 0.0, *, uncertainty: Any = None, seed: Any = None
) -> Any:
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
    rng, links = np.random.default_rng(seed), read_links(w)
    remove_self_links(links)
    true, units = links.matrix, links.units
    rows = Rows(
        units.size, ids=units.labels, network_units=units, network_positions=np.arange(units.size)
    )
    doubted = uncertain_links(uncertainty, links, rows)[0].listed(MAX_LINKS)
    dropped = sparse.csr_array(true.multiply(doubted))
    absent = doubted - with_data(dropped, np.ones(dropped.nnz))
    counts = np.diff(true.indptr)
    typical = np.where(counts, true.sum(axis=1) / np.maximum(counts, 1), true.data.mean())
    observed = true - with_data(dropped, dropped.data * (rng.random(dropped.nnz) < p_drop))
    observed += with_data(absent, typical[row_numbers(absent)] * (rng.random(absent.nnz) < p_add))
    if is_row_standardised(true):
        observed = standardised(observed, rows)
    return observed if units.labels is None else to_graph(observed, units.labels)
