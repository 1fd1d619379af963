"""Whether weights were standardised, exactly or before they were rounded."""

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats

# Files often hold weights such as 0.333333.
_EXACT = 1e-5
# Three significant digits, and the most that coarser rounding is allowed to explain.
_ROUNDED, _COARSEST = 5e-3, 0.1


def sums_to_one(matrix: sparse.csr_array, sums: Floats) -> bool:
    if sums.max() >= 1 + _EXACT:
        return False
    return bool(np.all((sums > 1 - _EXACT) | (sums == 0)) and matrix.data.min() > 0)


def unit_rows(matrix: sparse.csr_array, sums: Floats) -> Bools:
    """Mark the rows whose sum is as near to one as the rounding of their weights explains."""
    tolerance: Floats | float = _ROUNDED
    for decimals in (2, 3, 4):
        head = matrix.data[:50] * 10**decimals  # Most weights fail on the first few.
        if np.abs(head - np.rint(head)).max() < 1e-3:
            scaled = matrix.data * 10**decimals
            if np.abs(scaled - np.rint(scaled)).max() < 1e-3:
                rounding = np.diff(matrix.indptr) * 0.5001 / 10**decimals
                tolerance = np.clip(rounding, _ROUNDED, _COARSEST)
                break
    return np.abs(sums - 1) <= tolerance


def is_row_standardised(matrix: sparse.csr_array, sums: Floats | None = None) -> bool:
    """Say whether every row with links sums to one, up to rounding."""
    sums = matrix @ np.ones(matrix.shape[0]) if sums is None else sums
    if sums.max() > 1 + _COARSEST or matrix.data.min() <= 0:
        return False
    return sums_to_one(matrix, sums) or bool(np.all(unit_rows(matrix, sums) | (sums == 0)))
