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
    step = with_data(matrix, np.ones(matrix.nnz, dtype=bool))
    if not directed:
        step = step + step.T
    # With a loop on every unit, one product also keeps the shorter paths.
    step = step + sparse.csr_array(sparse.identity(matrix.shape[0], dtype=bool, format="csr"))
    reached = step
    require_room(reached.nnz - matrix.shape[0], max_links, _REMEDY)
    for _ in range(order - 1):
        require_room(_product_size(reached, step, max_links), max_links, _REMEDY)
        before, reached = reached.nnz, reached @ step
        if reached.nnz == before:
            break
    # Each row holds exactly one loop, which makes removing them a single pass.
    rows, others = (
        np.arange(reached.shape[0] + 1, dtype=reached.indptr.dtype),
        reached.indices != row_numbers(reached),
    )
    indices = reached.indices[others]
    parts = np.ones(len(indices), dtype=bool), indices, reached.indptr - rows
    return sparse.csr_array(parts, shape=reached.shape)


def _product_size(reached: sparse.csr_array, step: sparse.csr_array, max_links: float) -> float:
    """Bound the number of pairs after one more step, or estimate it if the bound is too large."""
    n, degrees = step.shape[0], np.diff(step.indptr)
    if reached.nnz * int(degrees.max()) <= max_links:
        return float(reached.nnz * int(degrees.max()))
    paths = np.minimum(
        np.add.reduceat(degrees[reached.indices], reached.indptr[:-1], dtype=float), n
    )
    if paths.sum() <= max_links:
        return float(paths.sum())
    # Rows are sampled in proportion to their bound, and counted one by one to spare memory.
    marks = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * paths.sum()
    rows, repeats = np.unique(np.searchsorted(paths.cumsum(), marks), return_counts=True)
    shares = [((reached[[row]] @ step).nnz - 1) / paths[row] for row in rows]
    return float(paths.sum() * np.average(shares, weights=repeats))
