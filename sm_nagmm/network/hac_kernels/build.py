"""Kernel weights for spatial HAC standard errors, in the order of the sample."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sm_nagmm._checks import check_option
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, Ints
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

# Each kernel's height at z, the distance as a share of the bandwidth.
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


def kernel_from_weights(weights: Weights, rows: Rows) -> sparse.csr_array:
    """Align a kernel, and give each unit's own term the weight one."""
    owner = "the kernel weights"
    links = read_links(weights, rows.time_name, ids=rows.id_names)
    positions = rows.positions(links.units, owner)
    matrix = select(links.matrix, positions, rows.periods)
    watch_links_across_periods(links, matrix, positions, rows, owner)
    if links.matrix.nnz and not links.matrix.diagonal().any():
        matrix = matrix / missing_peak(links.matrix)
    matrix = _divided_by_diagonal(matrix)
    if np.abs(matrix.data).max(initial=0) > 1 + 1e-6:
        raise WeightsError(
            "Some kernel weights exceed a unit's own weight of one, so they are not a kernel. "
            "To build one from distances, pass coords with bandwidth or k."
        )
    matrix = _with_unit_diagonal(matrix)

    pairs = int(np.count_nonzero(matrix.data > _NEGLIGIBLE)) - rows.nobs
    if rows.periods is None:
        period_sizes = np.array([rows.nobs])
    else:
        period_sizes = np.bincount(rows.periods)
    if _are_nearly_all(pairs, period_sizes):
        warn(CovarianceWarning(f"The kernel weights cover {_TOO_WIDE}. Use a narrower kernel."))
    return matrix


def _divided_by_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Scale a kernel whose diagonal is some other constant than one."""
    diagonal = matrix.diagonal()
    peak = diagonal.max()
    if peak == 0:
        return matrix
    if np.ptp(diagonal[diagonal != 0]) > 1e-6 * abs(peak):
        raise WeightsError(
            "The diagonal of the kernel weights varies, as it does after row-standardising. "
            "Pass the kernel untransformed."
        )
    if abs(peak - 1) <= 1e-6:
        return matrix
    warn(WeightsWarning(f"The kernel weights were divided by their diagonal, {peak:.4g}."))
    return matrix / peak


def kernel_from_points(
    rows: Rows,
    coords: Locations,
    bandwidth: float | None = None,
    k: int | None = None,
    kernel: str = "triangular",
    metric: Metric = "auto",
    max_links: float = MAX_LINKS,
) -> sparse.csr_array:
    """Build a kernel with a fixed bandwidth, or with each unit's distance to its k-th nearest.

    The weight of a pair is :math:`K(d_{ij} / h_i)`, where h is that bandwidth or that distance.
    """
    check_option("kernel", kernel, KERNELS)
    if (bandwidth is None) == (k is None):
        raise InputError(
            "HAC standard errors from coords need either 'bandwidth' or 'k' in cov_kwds."
        )
    points = Points.read(coords, metric, allow_gaps=True)
    points = points.take(rows.positions(points.units, "the coordinates"))
    points.require_complete()
    points, point_of_row = _one_point_a_unit(points, rows)
    if bandwidth is not None:
        matrix = _fixed_kernel(points, bandwidth, kernel, max_links)
    else:
        assert k is not None
        matrix = _adaptive_kernel(points, rows, k, kernel, max_links)
    return _with_unit_diagonal(select(matrix, point_of_row, rows.periods))


def _one_point_a_unit(points: Points, rows: Rows) -> tuple[Points, Ints]:
    """Reduce the points of a panel's rows to those of its units, and say which each row has."""
    if rows.periods is None:
        return points, np.arange(rows.nobs)
    unit_of_row, units = rows.labels.factorize()
    _, first_rows = np.unique(unit_of_row, return_index=True)
    unit_points = points.take(first_rows)
    if not np.array_equal(unit_points.coordinates[unit_of_row], points.coordinates):
        raise InputError(
            f"The coordinates of the {len(units):,} units must be the same in every period. "
            "Give each unit one location."
        )
    return unit_points, unit_of_row


def _fixed_kernel(
    points: Points, bandwidth: float, kernel: str, max_links: float
) -> sparse.csr_array:
    near = points.within(bandwidth, max_links)
    _check_reach(points, bandwidth, near.nnz)
    distances = points.distances(row_numbers(near), near.indices)
    return with_data(near, _heights(kernel, distances, bandwidth))


def _adaptive_kernel(
    points: Points, rows: Rows, k: int, kernel: str, max_links: float
) -> sparse.csr_array:
    points.warn_if_degrees()
    size = points.units.size
    if rows.periods is not None and size == rows.nobs:
        # Where no unit repeats, the nearest are sought within the period.
        groups = groups_of(rows.periods)
    else:
        groups = [np.arange(size)]
    blocks = []
    for members in groups:
        group = points.take(members)
        neighbors = group.nearest(k, max_links)
        focal = np.arange(len(members))[:, None]
        distances = group.distances(focal, neighbors)
        bandwidths = distances[:, -1:]
        blocks.append(neighbor_matrix(neighbors, _heights(kernel, distances, bandwidths)))
    if _are_nearly_all(k * size, [len(members) for members in groups]):
        warn(CovarianceWarning(f"k={k} covers {_TOO_WIDE}. Use a smaller k."))
    return placed(blocks, groups, size)


def _check_reach(points: Points, bandwidth: float, pairs: int) -> None:
    """Warn of a bandwidth that covers nearly all pairs or none, as one in the wrong unit does."""
    if points.warn_if_degrees(bandwidth, pairs):
        return
    if _are_nearly_all(pairs, [points.units.size]):
        effect = _TOO_WIDE
    elif bandwidth > 0 and pairs == 0:
        effect = "no pair of units, so the standard errors allow for no spatial dependence"
    else:
        return
    if points.on_globe:
        unit = "kilometres"
    else:
        unit = "the unit of the coordinates"
    warn(
        CovarianceWarning(
            f"The bandwidth {bandwidth:g} covers {effect}. It is read in {unit}. Choose one that "
            "gives each unit a few neighbours, or use k."
        )
    )


def _are_nearly_all(pairs: int, group_sizes: ArrayLike) -> bool:
    """Say whether so many ordered pairs are nearly all that there are within the groups."""
    sizes = np.asarray(group_sizes, dtype=float)
    all_pairs = sizes @ (sizes - 1)
    return bool(all_pairs > 0 and pairs >= _NEARLY_ALL * all_pairs)


def _heights(kernel: str, distances: Floats, bandwidth: Floats | float) -> Floats:
    # Coincident points can make a bandwidth zero.
    shares = distances / np.maximum(bandwidth, 1e-300)
    return KERNELS[kernel](np.minimum(shares, 1))


def _with_unit_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(matrix + sparse.diags(1 - matrix.diagonal()))
