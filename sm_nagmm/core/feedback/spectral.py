"""The spectral radius of a network, which sets the stable range of alpha."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, eigsh, splu

from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import WeightsError

_DENSE_UNITS = 200
_PRECISE_UNITS = 20_000
_FALLBACK_DENSE_UNITS = 2000
_MOST_STEPS = 300
# The cosine between the left and the right eigenvector bounds the error in the eigenvalue.
_LEAST_OVERLAP = 1e-5


def spectral_radius(network: sparse.csr_array, large_tolerance: float) -> float:
    """Find the largest modulus of an eigenvalue, or raise an error if it cannot be found.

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
    sums = abs(cyclic) @ np.ones(n)
    positive = cyclic.data.min() > 0
    if positive and np.ptp(sums[sums > 0]) <= 1e-14 * sums.max():
        return float(sums.max())
    is_symmetric = (cyclic != cyclic.T).nnz == 0
    if n <= _DENSE_UNITS:
        return _without_arpack(cyclic, component, positive and not is_symmetric)
    options = {
        "k": 1,
        "which": ("LA" if is_symmetric else "LR") if positive else "LM",
        "v0": np.ones(n) if positive else np.random.default_rng(0).standard_normal(n),
        "tol": 1e-12 if n <= _PRECISE_UNITS else large_tolerance,
        "maxiter": 1000,
    }
    with suppress(ArpackError):
        value, right = (eigsh if is_symmetric else eigs)(cyclic, **options)
        if is_symmetric or not positive or n > _PRECISE_UNITS:
            return float(abs(value[0]))
        # Far from symmetry, as along a one-way chain, a number can fit without being an eigenvalue.
        left = eigs(cyclic.T, **options)[1]
        if abs(left[:, 0] @ right[:, 0]) > _LEAST_OVERLAP:
            return float(abs(value[0]))
    return _without_arpack(cyclic, component, positive)


def _without_arpack(cyclic: sparse.csr_array, component: Ints, positive: bool) -> float:
    """Handle small networks, and those whose eigenvalues crowd, such as long cycles."""
    if positive:
        radius = _perron_root(cyclic, component)
    else:
        radius = None
    if radius is not None:
        return radius
    sizes = np.bincount(component)
    if sizes.max() > _FALLBACK_DENSE_UNITS:
        raise WeightsError(
            "The spectral radius of the weights could not be computed, so their scale and the "
            "stable range of alpha are unknown. Use non-negative weights with transform='r'."
        )
    members = np.split(np.argsort(component, kind="stable"), sizes.cumsum()[:-1])
    blocks = (cyclic[own][:, own].toarray() for own in members if len(own) > 1)
    return float(max(np.abs(np.linalg.eigvals(block)).max() for block in blocks))


def _perron_root(cyclic: sparse.csr_array, component: Ints) -> float | None:
    """Close the Collatz-Wielandt bounds of a non-negative matrix by inverse iteration.

    For any positive x, a strong component's radius lies between the least and the greatest of
    ``(W x)_i / x_i``. Each step solves ``(upper I - W) x = 1`` and rescales W to
    ``diag(x)^-1 W diag(x)``, so that those ratios are the row sums (Noda's iteration).
    """
    scaled = cyclic.copy()
    n = cyclic.shape[0]
    focal = np.arange(n).repeat(np.diff(cyclic.indptr))
    ones = np.ones(n)
    for _ in range(_MOST_STEPS):
        sums = scaled @ ones
        least = np.full(component.max() + 1, np.inf)
        np.minimum.at(least, component, sums)
        lower = least.max()
        upper = sums.max()
        if upper - lower <= 1e-12 * upper:
            return float((lower + upper) / 2)
        shifted = sparse.identity(n, format="csc") * upper * (1 + 1e-13) - scaled
        vector = splu(sparse.csc_array(shifted)).solve(ones)
        if not (np.isfinite(vector) & (vector > 0)).all():
            return None
        scaled.data *= vector[scaled.indices] / vector[focal]
    return None
