"""The averages that impacts need, computed exactly for networks that link most pairs."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.feedback.impacts import Feedback


def dense_feedback(
    operators: Sequence[sparse.csr_array],
    coefficients: Floats,
    row_weights: Floats,
    blocks: Iterable[Ints],
) -> Feedback:
    r"""Compute the feedback of :math:`M = (I - \sum_t a_t O_t)^{-1}` with dense algebra.

    The first operator is the identity. No link leaves a block, and ``row_weights`` sum to one.
    """
    count = len(operators)
    levels = np.zeros((2, count))
    slopes = np.zeros((2, count, count))
    for members in blocks:
        weights = row_weights[members]
        parts = [operator[members][:, members].toarray() for operator in operators]
        system = np.eye(len(members))
        for coefficient, part in zip(coefficients, parts, strict=True):
            system -= coefficient * part
        inverse = np.linalg.inv(system)
        products = [inverse, *(inverse @ part for part in parts[1:])]
        for t, right in enumerate(products):
            row_sums = right.sum(axis=1)
            levels[0, t] += weights @ right.diagonal()
            levels[1, t] += weights @ row_sums
            for s, left in enumerate(products):
                slopes[0, s, t] += weights @ np.einsum("ij,ji->i", left, right)
                slopes[1, s, t] += weights @ left @ row_sums
    return Feedback(levels, slopes, np.zeros((1, count)))
