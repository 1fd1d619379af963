"""The spectral radius of a network, which sets the stable range of alpha."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, eigsh

_DENSE_UNITS, _PRECISE_UNITS = 200, 20_000


def spectral_radius(network: sparse.csr_array, large_tolerance: float) -> float:
    """Find the largest modulus of an eigenvalue, or an upper bound if the search fails.

    Large lattices have many nearly equal eigenvalues, so there the caller sets the tolerance.
    """
    # Links between strong components do not affect the eigenvalues, but mislead the solvers.
    component = connected_components(network, connection="strong")[1]
    cyclic = network.copy()
    cyclic.data[component[cyclic.indices] != component.repeat(np.diff(cyclic.indptr))] = 0
    cyclic.eliminate_zeros()
    n = cyclic.shape[0]
    if cyclic.nnz == 0:
        return 0.0
    if n <= _DENSE_UNITS:
        return float(np.abs(np.linalg.eigvals(cyclic.toarray())).max())
    sums = abs(cyclic) @ np.ones(n)
    positive = cyclic.data.min() > 0
    if positive and np.ptp(sums[sums > 0]) <= 1e-14 * sums.max():
        return float(sums.max())
    is_symmetric = (cyclic != cyclic.T).nnz == 0
    try:
        values = (eigsh if is_symmetric else eigs)(
            cyclic,
            k=1,
            which=("LA" if is_symmetric else "LR") if positive else "LM",
            v0=np.ones(n) if positive else np.random.default_rng(0).standard_normal(n),
            tol=1e-12 if n <= _PRECISE_UNITS else large_tolerance,
            maxiter=1000,
            return_eigenvectors=False,
        )
    except ArpackError:
        return float(min(sums.max(), (abs(cyclic).T @ np.ones(n)).max()))
    return float(np.abs(values).max())
