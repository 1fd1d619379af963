"""The spectral radius of a network, which sets the stable range of alpha."""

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
    _, component = connected_components(network, connection="strong")
    cyclic = _within_components(network, component)
    if cyclic.nnz == 0:
        return 0.0
    n = cyclic.shape[0]
    row_sums = abs(cyclic) @ np.ones(n)
    is_positive = cyclic.data.min() > 0
    if is_positive and np.ptp(row_sums[row_sums > 0]) <= 1e-14 * row_sums.max():
        return float(row_sums.max())

    is_symmetric = (cyclic != cyclic.T).nnz == 0
    radius = None
    if n > _DENSE_UNITS:
        try:
            radius = _arpack_radius(cyclic, is_positive, is_symmetric, large_tolerance)
        except ArpackError:  # Eigenvalues that crowd, as on a long cycle, defeat it.
            radius = None
    # Dense eigenvalues are accurate for a symmetric matrix, and quick for a small one.
    suits_dense = is_symmetric and n <= _DENSE_UNITS
    if radius is None and is_positive and not suits_dense:
        radius = _perron_root(cyclic, component)
    if radius is None:
        radius = _dense_radius(cyclic, component)
    return radius


def _within_components(network: sparse.csr_array, component: Ints) -> sparse.csr_array:
    """Drop the links between strong components, which move no eigenvalue but mislead solvers."""
    of_focal = component.repeat(np.diff(network.indptr))
    of_peer = component[network.indices]
    cyclic = network.copy()
    cyclic.data[of_focal != of_peer] = 0
    cyclic.eliminate_zeros()
    return cyclic


def _arpack_radius(
    cyclic: sparse.csr_array, is_positive: bool, is_symmetric: bool, large_tolerance: float
) -> float | None:
    """Return ARPACK's radius, or ``None`` if its answer cannot be trusted."""
    n = cyclic.shape[0]
    options = {"k": 1, "tol": 1e-12, "maxiter": 1000}
    if n > _PRECISE_UNITS:
        options["tol"] = large_tolerance
    # The radius of a non-negative matrix is its rightmost eigenvalue.
    if not is_positive:
        which = "LM"
        start = np.random.default_rng(0).standard_normal(n)
    elif is_symmetric:
        which = "LA"
        start = np.ones(n)
    else:
        which = "LR"
        start = np.ones(n)

    if is_symmetric:
        values, _ = eigsh(cyclic, which=which, v0=start, **options)
        return float(abs(values[0]))
    values, right = eigs(cyclic, which=which, v0=start, **options)
    if is_positive and n <= _PRECISE_UNITS:
        # Far from symmetry, as along a one-way chain, a number can fit without being an eigenvalue.
        _, left = eigs(cyclic.T, which=which, v0=start, **options)
        is_eigenvalue = abs(left[:, 0] @ right[:, 0]) > _LEAST_OVERLAP
        if not is_eigenvalue:
            return None
    return float(abs(values[0]))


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
        row_sums = scaled @ ones
        least_by_component = np.full(component.max() + 1, np.inf)
        np.minimum.at(least_by_component, component, row_sums)
        lower = least_by_component.max()
        upper = row_sums.max()
        if upper - lower <= 1e-12 * upper:
            return float((lower + upper) / 2)
        shifted = sparse.identity(n, format="csc") * upper * (1 + 1e-13) - scaled
        vector = splu(sparse.csc_array(shifted)).solve(ones)
        if not (np.isfinite(vector) & (vector > 0)).all():
            return None
        scaled.data *= vector[scaled.indices] / vector[focal]
    return None


def _dense_radius(cyclic: sparse.csr_array, component: Ints) -> float:
    """Compute every eigenvalue, one strong component at a time."""
    sizes = np.bincount(component)
    if sizes.max() > _FALLBACK_DENSE_UNITS:
        raise WeightsError(
            "The spectral radius of the weights could not be computed, so their scale and the "
            "stable range of alpha are unknown. Use non-negative weights with transform='r'."
        )
    by_component = np.argsort(component, kind="stable")
    radii = []
    for members in np.split(by_component, sizes.cumsum()[:-1]):
        if len(members) > 1:
            block = cyclic[members][:, members].toarray()
            radii.append(np.abs(np.linalg.eigvals(block)).max())
    return float(max(radii))
