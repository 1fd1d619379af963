"""Whether weights were standardised, exactly or before they were rounded."""

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats

# Files often hold weights such as 0.333333.
_EXACT = 1e-5
# What rounding to three significant digits can do to a row's sum.
_ROUNDED = 5e-3
# The most that coarser rounding is allowed to explain.
_COARSEST = 0.1


def sums_to_one(matrix: sparse.csr_array, sums: Floats) -> bool:
    """Say whether the weights are positive, and each of their sums is one or else zero."""
    if sums.max() >= 1 + _EXACT:
        return False
    is_one_or_zero = (sums > 1 - _EXACT) | (sums == 0)
    return bool(is_one_or_zero.all() and matrix.data.min() > 0)


def unit_rows(matrix: sparse.csr_array, sums: Floats) -> Bools:
    """Mark the rows whose sum is as near to one as the rounding of their weights explains."""
    gaps = np.abs(sums - 1)
    for decimals in (2, 3, 4):
        # Most weights fail on the first few.
        if _are_rounded(matrix.data[:50], decimals) and _are_rounded(matrix.data, decimals):
            rounding = np.diff(matrix.indptr) * 0.5001 / 10**decimals
            return gaps <= np.clip(rounding, _ROUNDED, _COARSEST)
    return gaps <= _ROUNDED


def _are_rounded(weights: Floats, decimals: int) -> bool:
    scaled = weights * 10**decimals
    return bool(np.abs(scaled - np.rint(scaled)).max() < 1e-3)


def is_row_standardised(matrix: sparse.csr_array, sums: Floats | None = None) -> bool:
    """Say whether every row with links sums to one, up to rounding."""
    if sums is None:
        sums = matrix @ np.ones(matrix.shape[0])
    if sums.max() > 1 + _COARSEST or matrix.data.min() <= 0:
        return False
    if sums_to_one(matrix, sums):
        return True
    return bool(np.all(unit_rows(matrix, sums) | (sums == 0)))
