"""Whether shocks die out in a dynamic model whose row-standardised network is unknown."""

import numpy as np

from sm_nagmm.core.arrays import Floats

_FREQUENCIES = 8192


def settles(coefficients: Floats) -> bool:
    r"""Say whether :math:`y_t = \sum_{k \ge 0} c_k y_{t-k}` is stable, where :math:`c_0 < 1`."""
    polynomial = np.append(1 - coefficients[0], -coefficients[1:])
    return bool(np.all(np.abs(np.roots(polynomial)) < 1))


def settles_on_any_network(own: Floats, lagged: Floats) -> bool:
    r"""Say whether :math:`y_t = \sum_k (a_k + b_k W) y_{t-k}` is stable for all such W.

    ``own`` holds the a and ``lagged`` the b. An eigenvalue of W can lie anywhere in the unit disc.
    So :math:`1 - a(z)` must be stable itself, and exceed :math:`b(z)` in size on the unit circle.
    """
    size = max(_FREQUENCIES, len(own))
    room = np.abs(1 - np.fft.rfft(own, size))
    feedback = np.abs(np.fft.rfft(lagged, size))
    return settles(own) and bool(np.all(feedback < room))
