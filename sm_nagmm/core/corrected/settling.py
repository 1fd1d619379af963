"""Whether shocks die out in a dynamic model whose row-standardised network is unknown."""

import numpy as np

from sm_nagmm.core.arrays import Floats

_FREQUENCIES = 8192


def settles(coefficients: Floats) -> bool:
    """Say whether ``y_t = sum_k c_k y_(t-k)`` is stable, where k starts at zero and ``c_0 < 1``."""
    roots = np.roots(np.r_[1 - coefficients[0], -coefficients[1:]])
    return bool(np.all(np.abs(roots) < 1))


def settles_on_any_network(own: Floats, lagged: Floats) -> bool:
    """Say whether ``y_t = sum_k (own_k + lagged_k W) y_(t-k)`` is stable for all such W.

    An eigenvalue of W can lie anywhere in the unit disc. So ``1 - own(z)`` must be stable itself,
    and larger in size than ``lagged(z)`` on the unit circle.
    """
    size = max(_FREQUENCIES, len(own))
    room = np.abs(1 - np.fft.rfft(own, size))
    return settles(own) and bool(np.all(np.abs(np.fft.rfft(lagged, size)) < room))
