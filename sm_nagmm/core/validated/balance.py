"""Make the other rows comparable with the validated ones, once each part is demeaned.

A part with m rows of a group holds ``max(m - 1, 0)`` times the group's covariances. So small groups
count for far less in V than in N. If they also report differently, the Pi of V is not that of N,
however large the sample. Weighting N's instruments by group size restores the balance.
"""

import numpy as np

from sm_nagmm.core.arrays import Bools, Floats, Ints


def _expected_contrasts(largest: int, share: float, correlation: float) -> Floats:
    """Return ``E max(m - 1, 0) = n share - 1 + P(m = 0)`` for groups of n = 1 to ``largest`` rows.

    m is beta-binomial, which runs from rows drawn singly, with no correlation, to whole groups.
    """
    earlier = np.arange(1, largest)
    next_is_in = share * (1 - correlation) / (1 - correlation + earlier * correlation)
    none_is_in = np.cumprod(np.append(1 - share, 1 - next_is_in))
    return np.arange(1, largest + 1) * share - 1 + none_is_in


def balancing_weights(codes: Ints, validated: Bools) -> Floats:
    """Return ``E max(m_V - 1, 0) / E max(m_N - 1, 0)`` for each row, given its group's size n.

    With a share p validated, the correlation of being validated within a group is estimated by
    ``1 - sum(m_V m_N / n) / (p (1 - p) sum(n - 1))``. The weights are equal, and change nothing,
    if the groups have one size or are validated whole.
    """
    sizes = np.bincount(codes)
    counts = np.bincount(codes, validated)
    share = float(validated.mean())
    mixing = np.sum(counts * (sizes - counts) / sizes)
    correlation = max(1 - mixing / (share * (1 - share) * np.sum(sizes - 1)), 0)
    in_validated = _expected_contrasts(sizes.max(), share, correlation)
    in_others = _expected_contrasts(sizes.max(), 1 - share, correlation)
    # A group of one row holds no contrast in either part.
    by_size = np.append(0, in_validated[1:] / in_others[1:])
    return by_size[sizes - 1][codes]
