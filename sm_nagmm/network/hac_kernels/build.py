"""Kernel weights for spatial HAC errors, in the order of the sample."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sm_nagmm._checks import check_option
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import CovarianceWarning, InputError, WeightsError, WeightsWarning
from sm_nagmm.network.align.across_periods import watch_links_across_periods
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.groups import groups_of
from sm_nagmm.network.hac_kernels.peak import missing_peak
from sm_nagmm.network.input_types import Locations, Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import placed, row_numbers, select, with_data
from sm_nagmm.network.points import Metric, Points, neighbor_matrix
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS

KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "triangular": lambda z: 1 - z,
    "uniform": np.ones_like,
    "epanechnikov": lambda z: 1 - z**2,
    "bisquare": lambda z: (1 - z**2) ** 2,
    "parzen": lambda z: np.where(z <= 0.5, 1 - 6 * z**2 * (1 - z), 2 * (1 - z) ** 3),
}
KERNELS |= {
    "bartlett": KERNELS["triangular"],
    "parabolic": KERNELS["epanechnikov"],
    "quadratic": KERNELS["epanechnikov"],
    "quartic": KERNELS["bisquare"],
}
_NEARLY_ALL = 0.95
# A Gaussian kernel reaches every pair, but most with less weight than this.
_NEGLIGIBLE = 0.01
_TOO_WIDE = "nearly every pair of units, which drives the standard errors towards zero"


def _with_unit_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(matrix + sparse.diags(1 - matrix.diagonal()))


def kernel_from_weights(weights: Weights, rows: Rows) -> sparse.csr_array:
    """Align a kernel, and give each unit's own term the weight one."""
    links = read_links(weights, rows.time_name, ids=rows.id_names)
    positions = rows.positions(links.units, "the kernel weights")
    matrix = select(links.matrix, positions, rows.periods)
    watch_links_across_periods(links, matrix, positions, rows, "the kernel weights")
    if links.matrix.nnz and not links.matrix.diagonal().any():
        matrix = matrix / missing_peak(links.matrix)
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
    matrix = _with_unit_diagonal(matrix)
    pairs = int(np.count_nonzero(matrix.data > _NEGLIGIBLE)) - rows.nobs
    if _are_nearly_all(pairs, [rows.nobs] if rows.periods is None else np.bincount(rows.periods)):
        warn(CovarianceWarning(f"The kernel weights cover {_TOO_WIDE}. Use a narrower kernel."))
    return matrix


def _are_nearly_all(pairs: int, group_sizes: ArrayLike) -> bool:
    sizes = np.asarray(group_sizes, dtype=float)
    return bool(pairs >= _NEARLY_ALL * (sizes @ (sizes - 1)) > 0)


def kernel_from_points(
    rows: Rows,
    coords: Locations,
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
    points = Points.read(coords, metric, allow_gaps=True)
    points = points.take(rows.positions(points.units, "the coordinates"))
    points.require_complete()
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
    if bandwidth is not None:
        near = points.within(bandwidth, max_links)
        _check_reach(points, bandwidth, near.nnz)
        distances = points.distances(row_numbers(near), near.indices)
        matrix = with_data(near, _heights(kernel, distances, bandwidth))
    elif k is not None:
        points.warn_if_degrees()
        # Where no unit repeats, the nearest are sought within the period.
        members = [np.arange(points.units.size)]
        if rows.periods is not None and points.units.size == rows.nobs:
            members = list(groups_of(rows.periods))
        blocks = [_adaptive(points.take(own), k, kernel, max_links) for own in members]
        matrix = placed(blocks, members, points.units.size)
        if _are_nearly_all(k * points.units.size, [len(own) for own in members]):
            warn(CovarianceWarning(f"k={k} covers {_TOO_WIDE}. Use a smaller k."))
    return _with_unit_diagonal(select(matrix, positions, rows.periods))


def _adaptive(points: Points, k: int, kernel: str, max_links: float) -> sparse.csr_array:
    neighbors = points.nearest(k, max_links)
    distances = points.distances(np.arange(len(neighbors))[:, None], neighbors)
    return neighbor_matrix(neighbors, _heights(kernel, distances, distances[:, -1:]))


def _check_reach(points: Points, bandwidth: float, pairs: int) -> None:
    n, unit = points.units.size, "kilometres" if points.on_globe else "the unit of the coordinates"
    if points.warn_if_degrees(bandwidth, pairs):
        return
    if _are_nearly_all(pairs, [n]):
        effect = _TOO_WIDE
    elif bandwidth and not pairs:
        effect = "no pair of units, so the errors allow for no spatial dependence"
    else:
        return
    warn(
        CovarianceWarning(
            f"The bandwidth {bandwidth:g} covers {effect}. It is read in {unit}. Choose one that "
            "gives each unit a few neighbours, or use k."
        )
    )


def _heights(kernel: str, distances: Floats, bandwidth: Floats | float) -> Floats:
    return KERNELS[kernel](np.minimum(distances / np.maximum(bandwidth, 1e-300), 1))
