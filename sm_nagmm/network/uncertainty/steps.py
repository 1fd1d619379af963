"""The pairs of units within a number of steps of each other in a network."""

import numpy as np
from scipy import sparse

from sm_nagmm.network.links import row_numbers, with_data
from sm_nagmm.network.uncertainty.link_set import require_room

_SAMPLED_ROWS = 200
_REMEDY = (
    "Hubs and dense networks reach many units in two steps. Use "
    "UncertaintySet.groups, or UncertaintySet.from_weights with a lower order"
)


def within_steps(
    matrix: sparse.csr_array, order: int, directed: bool, max_links: float
) -> sparse.csr_array:
    """Return a boolean matrix of the distinct pairs joined by a path of at most ``order`` links."""
    size = matrix.shape[0]
    step = with_data(matrix, np.ones(matrix.nnz, dtype=bool))
    if not directed:
        step = step + step.T
    # With a loop on every unit, one product also keeps the shorter paths.
    loops = sparse.csr_array(sparse.identity(size, dtype=bool, format="csr"))
    step = step + loops
    reached = step
    require_room(reached.nnz - size, max_links, _REMEDY)
    for _ in range(order - 1):
        require_room(_product_size(reached, step, max_links), max_links, _REMEDY)
        count_before = reached.nnz
        reached = reached @ step
        if reached.nnz == count_before:
            break
    return _without_loops(reached)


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

    # Rows are sampled in proportion to their bound, and counted one by one to spare memory.
    marks = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * bound
    sampled = np.searchsorted(row_bounds.cumsum(), marks)
    rows, repeats = np.unique(sampled, return_counts=True)
    shares = []
    for row in rows:
        others_reached = (reached[[row]] @ step).nnz - 1
        shares.append(others_reached / row_bounds[row])
    return float(bound * np.average(shares, weights=repeats))
