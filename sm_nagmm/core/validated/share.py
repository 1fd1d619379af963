"""How much of the true weight lies on reported links."""

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, standard_errors
from sm_nagmm.core.validated.variance import cluster_count
from sm_nagmm.core.variance.dependence import Dependence


def share_named(
    true_weights: sparse.csr_array,
    reported_weights: sparse.csr_array,
    validated: Bools,
    dependence: Dependence,
) -> tuple[float, float]:
    """Return the mean of ``s_i = sum_j |G*_ij| [G_ij != 0] / sum_j |G*_ij|``, and its s.e.

    Both matrices hold the validated rows only. The mean is over the m that have a true peer. Its
    variance is the meat of ``(s_i - mean) / m`` times ``G / (G - 1)``, for G clusters or rows.
    """
    sizes = abs(true_weights)
    ones = np.ones(sizes.shape[1])
    totals = sizes @ ones
    has_peers = totals > 0
    if not has_peers.any():
        return np.nan, np.nan
    named = sizes.multiply(reported_weights != 0) @ ones
    shares = named[has_peers] / totals[has_peers]
    mean = float(shares.mean())
    rows = np.flatnonzero(validated)[has_peers]
    count = cluster_count(dependence, rows) or len(rows)
    if count < 2:
        return mean, np.nan
    scores = np.zeros((len(validated), 1))
    scores[rows, 0] = (shares - mean) / len(rows)
    variance = dependence.meat(scores)[0] * count / (count - 1)
    return mean, float(standard_errors(variance)[0])
