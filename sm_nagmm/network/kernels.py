"""Kernel weights for spatial HAC errors, in the order of the sample."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sm_nagmm._checks import check_option
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.io.containers import read_links
from sm_nagmm.network.links import row_numbers, select, with_data
from sm_nagmm.network.linkset import MAX_LINKS
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.points import Metric, Points, neighbor_matrix
from sm_nagmm.network.sample import aligned_matrix

KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "triangular": lambda z: 1 - z,
    "uniform": np.ones_like,
    "epanechnikov": lambda z: 1 - z**2,
    "bisquare": lambda z: (1 - z**2) ** 2,
    "parzen": lambda z: np.where(z <= 0.5, 1 - 6 * z**2 * (1 - z), 2 * (1 - z) ** 3),
}


def _with_unit_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(matrix + sparse.diags(1 - matrix.diagonal()))


def kernel_from_weights(weights: Any, rows: Rows) -> sparse.csr_array:
    """Align a kernel, and give each unit's own term the weight one."""
    matrix = aligned_matrix(read_links(weights), rows, "the kernel weights")
    diagonal = matrix.diagonal()
    peak = diagonal.max()
    if peak and np.ptp(diagonal[diagonal != 0]) > 1e-6 * abs(peak):
        raise WeightsError(
            "The diagonal of the kernel weights varies, as it does after row-standardising. "
            "Pass the kernel untransformed."
        )
    if peak and abs(peak - 1) > 1e-6:
        matrix = matrix / peak
        warn(WeightsWarning(f"The kernel weights were divided by their diagonal, {peak:.4g}."))
    if np.abs(matrix.data).max(initial=0) > 1 + 1e-6:
        raise WeightsError(
            "Some kernel weights exceed a unit's own weight of one, so they are not a kernel. "
            "To build one from distances, pass coords with bandwidth or k."
        )
    return _with_unit_diagonal(matrix)


def kernel_from_points(
    rows: Rows,
    coords: Any,
    bandwidth: float | None = None,
    k: int | None = None,
    kernel: str = "triangular",
    metric: Metric = "auto",
    max_links: float = MAX_LINKS,
) -> sparse.csr_array:
    """Build a kernel with a fixed bandwidth, or with each unit's distance to its k-th nearest."""
    check_option("kernel", kernel, KERNELS)
    if (bandwidth is None) == (k is None):
        raise InputError("HAC errors from coords need either 'bandwidth' or 'k' in cov_kwds.")
    points = Points.read(coords, metric)
    points = points.take(rows.positions(points.units, "the coordinates"))
    positions = np.arange(rows.nobs)
    if rows.periods is not None:
        positions, units = rows.labels.factorize()
        per_unit = points.take(np.unique(positions, return_index=True)[1])
        if not np.array_equal(per_unit.coordinates[positions], points.coordinates):
            raise InputError(
                f"The coordinates of the {len(units):,} units must be the same in every period. "
                "Give each unit one location."
            )
        points = per_unit
    if k is not None:
        neighbors = points.nearest(k, max_links)
        distances = points.distances(np.arange(len(neighbors))[:, None], neighbors)
        matrix = neighbor_matrix(neighbors, _heights(kernel, distances, distances[:, -1:]))
    elif bandwidth is not None:
        near = points.within(bandwidth, max_links)
        distances = points.distances(row_numbers(near), near.indices)
        matrix = with_data(near, _heights(kernel, distances, bandwidth))
    return _with_unit_diagonal(select(matrix, positions, rows.periods))


def _heights(kernel: str, distances: Floats, bandwidth: Floats | float) -> Floats:
    return KERNELS[kernel](np.minimum(distances / np.maximum(bandwidth, 1e-300), 1))
