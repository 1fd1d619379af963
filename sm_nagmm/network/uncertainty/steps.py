"""The pairs of units within a number of steps of each other in a network."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.network.links import row_numbers, with_data
from sm_nagmm.network.uncertainty.link_set import Block, LinkSet, require_room
from sm_nagmm.network.uncertainty.pattern_product import pattern_product

_SAMPLED_ROWS = 200
_BATCH_PAIRS = 2_000_000
# Without a unit of this degree, listing the pairs is cheaper than looking for groups.
_LEAST_HUB_DEGREE = 32
_REMEDY = (
    "Hubs and dense networks reach many units in two steps. fit(rho=np.inf) needs no set. "
    "Otherwise use "
    "UncertaintySet.groups, or UncertaintySet.from_weights with a lower order"
)


def within_steps(matrix: sparse.csr_array, order: int, directed: bool, max_links: float) -> LinkSet:
    """Return the distinct pairs that a path of at most ``order`` links joins."""
    size = matrix.shape[0]
    step = with_data(matrix, np.ones(matrix.nnz, dtype=bool))
    if not directed:
        step = step + step.T
    groups = None
    if order > 1 and not directed:
        groups = _whole_groups(step)
    if groups is not None:
        step = _without_rows(step, groups >= 0)
    # With a loop on every unit, one product also keeps the shorter paths.
    loops = sparse.csr_array(sparse.identity(size, dtype=bool, format="csr"))
    step = step + loops
    reached = step
    require_room(reached.nnz - size, max_links, _REMEDY)
    for _ in range(order - 1):
        require_room(_product_size(reached, step, max_links), max_links, _REMEDY)
        count_before = reached.nnz
        reached = pattern_product(reached, step)
        if reached.nnz == count_before:
            break
    listed = LinkSet.of_pattern(_without_loops(reached))
    if groups is None:
        return listed
    return LinkSet(listed.pairs, (Block(groups, groups),))


def _whole_groups(step: sparse.csr_array) -> Ints | None:
    """Number the components in which one unit is linked to all the others, and give the rest -1.

    Any two of their units are within two steps, so their pairs need no list. ``step`` is symmetric.
    """
    degrees = np.diff(step.indptr)
    if degrees.max() < _LEAST_HUB_DEGREE:
        return None
    count, component = connected_components(step, connection="strong")
    sizes = np.bincount(component)
    is_centre = degrees - step.diagonal() == sizes[component] - 1
    is_whole = np.zeros(count, dtype=bool)
    is_whole[component[is_centre & (degrees > 0)]] = True
    if not is_whole.any():
        return None
    return np.where(is_whole[component], component, -1)


def _without_rows(step: sparse.csr_array, is_dropped: Bools) -> sparse.csr_array:
    """Empty the marked rows."""
    degrees = np.diff(step.indptr)
    peers = step.indices[np.repeat(~is_dropped, degrees)]
    starts = np.append(0, np.cumsum(np.where(is_dropped, 0, degrees))).astype(step.indptr.dtype)
    return sparse.csr_array((np.ones(len(peers), dtype=bool), peers, starts), shape=step.shape)


def _without_loops(reached: sparse.csr_array) -> sparse.csr_array:
    """Drop the diagonal in a single pass, given that each row holds exactly one loop."""
    is_other = reached.indices != row_numbers(reached)
    peers = reached.indices[is_other]
    loops_before = np.arange(reached.shape[0] + 1, dtype=reached.indptr.dtype)
    starts = reached.indptr - loops_before
    ones = np.ones(len(peers), dtype=bool)
    return sparse.csr_array((ones, peers, starts), shape=reached.shape)


def _product_size(reached: sparse.csr_array, step: sparse.csr_array, max_links: float) -> float:
    """Bound the number of pairs after one more step, or estimate it if the bound is too large."""
    degrees = np.diff(step.indptr)
    rough_bound = reached.nnz * int(degrees.max())
    if rough_bound <= max_links:
        return float(rough_bound)

    paths = np.add.reduceat(degrees[reached.indices], reached.indptr[:-1], dtype=float)
    row_bounds = np.minimum(paths, step.shape[0])
    bound = row_bounds.sum()
    if bound <= max_links:
        return float(bound)

    # Rows are sampled in proportion to their bound, and counted in batches to spare memory.
    marks = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * bound
    sampled = np.searchsorted(row_bounds.cumsum(), marks)
    batch_count = int(min(row_bounds[sampled].sum() // _BATCH_PAIRS + 1, _SAMPLED_ROWS))
    shares = []
    for rows in np.array_split(sampled, batch_count):
        others_reached = np.diff((reached[rows] @ step).indptr) - 1
        shares.append(others_reached / row_bounds[rows])
    return float(bound * np.concatenate(shares).mean())
