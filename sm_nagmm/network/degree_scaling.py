"""Whether weights were scaled by what was observed of the network, such as its degrees."""

from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints

# Whose links a weight depends on. Row-standardising undoes a scale that is the focal unit's alone.
Scaling = Literal["", "focal", "peer"]

# The links that are looked at, and the cases that must agree before a pattern is believed.
_MOST_LINKS = 20_000
_ENOUGH_CASES = 10
# The relative gaps between weights that count as equal, exactly and after rounding.
_EQUAL = 1e-6
_ROUNDED = 0.02


def degree_scaling(matrix: sparse.csr_array) -> Scaling:
    """Recognise weights that would change if some other link were missed.

    They are a function of the degrees of a link's two ends, which rounding and rescaling leave
    true, or they give every row or every column the same size.
    """
    weights = matrix.data
    if matrix.nnz == 0 or np.ptp(weights) <= _EQUAL * abs(weights[0]):
        return ""
    size = matrix.shape[0]
    out_degrees = np.diff(matrix.indptr)
    in_degrees = np.bincount(matrix.indices, minlength=size)
    picked = np.arange(0, matrix.nnz, 1 + matrix.nnz // _MOST_LINKS)
    focal = np.searchsorted(matrix.indptr, picked, side="right") - 1
    if _is_function_of(weights[picked], out_degrees[focal]):
        return "focal"
    for degrees in (out_degrees, in_degrees):
        if _follows_peer_degrees(matrix, picked, focal, degrees.astype(np.int64)):
            return "peer"
    ones = np.ones(size)
    column_sums = matrix.T @ ones
    if _is_level(column_sums, in_degrees, _EQUAL):
        return "peer"
    for power in (1, 2):
        if _is_level(matrix.power(power) @ ones, out_degrees, power * _ROUNDED):
            return "focal"
    if _is_level(column_sums, in_degrees, _ROUNDED):
        return "peer"
    return ""


def falls_with_degree(matrix: sparse.csr_array) -> bool:
    """Say whether a row's mean weight falls steadily with its degree, as scaling would make it.

    This is only a sign: weights that were fixed before any link was lost can do the same.
    """
    degrees = np.diff(matrix.indptr)
    linked = degrees > 0
    if linked.sum() < 3 * _ENOUGH_CASES or matrix.data.min() <= 0:
        return False
    sums = matrix @ np.ones(matrix.shape[0])
    log_degrees = np.log(degrees[linked])
    log_means = np.log(sums[linked]) - log_degrees
    moments = np.cov(log_degrees, log_means)
    degree_variance = moments[0, 0]
    mean_variance = moments[1, 1]
    covariance = moments[0, 1]
    is_steep = covariance < -0.2 * degree_variance  # The slope.
    is_steady = covariance < -0.45 * np.sqrt(degree_variance * mean_variance)  # The correlation.
    return bool(np.ptp(degrees[linked]) and is_steep and is_steady)


def _follows_peer_degrees(
    matrix: sparse.csr_array, picked: Ints, focal: Ints, degrees: Ints
) -> bool:
    """Try the weights, and the ratios within a row, which outlast row-standardising."""
    weights = matrix.data
    base = matrix.shape[0] + 1  # Above any degree, so that two degrees make one key.
    row_ends = matrix.indptr[focal + 1]
    peer_degrees = degrees[matrix.indices[picked]]
    focal_degrees = row_ends - matrix.indptr[focal]
    if _is_function_of(weights[picked], peer_degrees * base + focal_degrees):
        return True
    has_next = (picked + 1 < row_ends) & (weights[picked] != 0)
    first = picked[has_next]
    ratios = weights[first + 1] / weights[first]
    next_peer_degrees = degrees[matrix.indices[first + 1]]
    return _is_function_of(ratios, peer_degrees[has_next] * base + next_peer_degrees)


def _is_function_of(values: Floats, keys: Ints) -> bool:
    """Say whether equal keys always have equal values, in too many cases for chance."""
    _, first, cells, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    levels = values[first]
    if not np.allclose(values, levels[cells], rtol=_EQUAL, atol=0):
        return False
    # A link and its return share a key and a weight in any symmetric network.
    repeated = counts > 2
    distinct, which = np.unique(levels[repeated].astype(np.float32), return_inverse=True)
    if len(distinct) < 3:
        return False
    cases = np.bincount(which, counts[repeated])
    return bool(cases.sum() - cases.max() >= _ENOUGH_CASES)


def _is_level(totals: Floats, degrees: Ints, tolerance: float) -> bool:
    """Say whether all units with links have one total, though their degrees differ."""
    linked = degrees > 0
    totals = totals[linked]
    degrees = degrees[linked]
    if len(totals) < _ENOUGH_CASES or degrees.std() <= 2 * tolerance * degrees.mean():
        return False
    return bool(np.abs(totals - totals.mean()).max() < tolerance * abs(totals.mean()))
