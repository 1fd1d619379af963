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
    (of_degrees, shared), (_, of_means) = np.cov(log_degrees, log_means)
    is_steep = shared < -0.2 * of_degrees
    is_steady = shared < -0.45 * np.sqrt(of_degrees * of_means)
    return bool(np.ptp(degrees[linked]) and is_steep and is_steady)


def _follows_peer_degrees(
    matrix: sparse.csr_array, picked: Ints, focal: Ints, degrees: Ints
) -> bool:
    """Try the weights, and the ratios within a row, which outlast row-standardising."""
    weights = matrix.data
    base = matrix.shape[0] + 1
    of_peer = degrees[matrix.indices[picked]]
    of_focal = matrix.indptr[focal + 1] - matrix.indptr[focal]
    if _is_function_of(weights[picked], of_peer * base + of_focal):
        return True
    has_next = (picked + 1 < matrix.indptr[focal + 1]) & (weights[picked] != 0)
    first = picked[has_next]
    of_next = degrees[matrix.indices[first + 1]]
    return _is_function_of(weights[first + 1] / weights[first], of_peer[has_next] * base + of_next)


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
