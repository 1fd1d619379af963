"""Whether a reduced form exists, when several lags of the outcome enter it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.feedback.spectral import spectral_radius

_DENSE_STATES = 600
_MOST_DOUBLINGS = 30


def row_sum_norm(matrix: sparse.csr_array) -> float:
    """Return the largest absolute row sum, which bounds the spectral radius."""
    return float((abs(matrix) @ np.ones(matrix.shape[1])).max())


def radius(matrix: sparse.csr_array) -> float:
    """Return the spectral radius of a sum of lag terms, in which some entries may cancel."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return spectral_radius(matrix, large_tolerance=1e-3)


def is_stable(matrix: sparse.csr_array) -> bool:
    """Say whether ``I - matrix`` has a convergent inverse."""
    # The margin keeps an estimate that sits on its bound from passing by rounding.
    return row_sum_norm(matrix) < 1 - 1e-9 or radius(matrix) < 1 - 1e-6


def stable_range(
    fixed: sparse.csr_array, moving: sparse.csr_array, inside: float, size: Callable[..., float]
) -> tuple[float, float]:
    """Return the interval around ``inside`` on which ``size(fixed + x moving)`` stays below one."""

    def excess(x: float) -> float:
        return size(fixed + x * moving) - 1

    def end_beyond(step: float) -> float:
        """Double the step until it leaves the interval, and then find where it did."""
        for _ in range(_MOST_DOUBLINGS):
            if excess(inside + step) >= 0:
                return float(optimize.brentq(excess, inside, inside + step, xtol=1e-12 * abs(step)))
            step *= 2
        return step * np.inf

    first_step = 0.5 / row_sum_norm(moving)
    return end_beyond(-first_step), end_beyond(first_step)


def dies_out(present: sparse.csr_array, pasts: Sequence[sparse.csr_array]) -> bool:
    r"""Say whether shocks fade in a dynamic model, with :math:`A` present and :math:`B_k` past.

    .. math:: y_t = A y_t + \sum_{k \ge 1} B_k y_{t-k}

    They do if every eigenvalue of the companion matrix lies inside the unit circle.
    """
    sizes = abs(present)
    for past in pasts:
        sizes = sizes + abs(past)
    if row_sum_norm(sizes) < 1:
        return True

    n = present.shape[0]
    states = n * len(pasts)
    reduced_form = ReducedForm(present, 1.0)
    on_pasts = sparse.hstack(pasts, format="csr")
    if states <= _DENSE_STATES:
        companion = np.vstack([reduced_form.dense @ on_pasts, np.eye(states - n, states)])
        return bool(np.abs(np.linalg.eigvals(companion)).max() < 1)

    def advance(state: Floats) -> Floats:
        history = state.ravel()
        newest = reduced_form.dot(on_pasts @ history)
        return np.append(newest, history[:-n])

    operator = LinearOperator((states, states), matvec=advance, dtype=float)
    start = np.random.default_rng(0).standard_normal(states)
    try:
        values = eigs(operator, 1, v0=start, tol=1e-3, maxiter=100, return_eigenvectors=False)
    except ArpackError:
        return False
    return bool(np.abs(values).max() < 1 - 1e-3)
