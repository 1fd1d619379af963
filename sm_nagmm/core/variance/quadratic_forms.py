r"""The part of the plug-in variance that comes from quadratic forms in the disturbances.

Parameter a's linearisation is :math:`A_a' \varepsilon + \varepsilon' B_a \varepsilon`. With
:math:`D_a` the diagonal of :math:`B_a`, the forms add to the covariance of a and b

.. math:: 2 s_2^2 \mathrm{tr}(B_a B_b) + m_3 (A_a' D_b + D_a' A_b) + (m_4 - 3 s_2^2) D_a' D_b.

This can be computed exactly from the dense reduced form, bounded, or simulated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.nagmm.exposure import Exposure

_PROBE_TOLERANCE = 1e-5


class DisturbanceMoments(NamedTuple):
    """The second, third and fourth moments of the disturbances: s2, m3 and m4."""

    second: float
    third: float
    fourth: float

    @classmethod
    def of(cls, residuals: Floats) -> "DisturbanceMoments":
        """Estimate them by the residuals' means."""
        n = len(residuals)
        squares = residuals**2
        return cls(squares.mean(), squares @ residuals / n, squares @ squares / n)

    @property
    def excess(self) -> float:
        """How far the fourth moment exceeds that of a normal distribution."""
        return self.fourth - 3 * self.second**2


def form_diagonals(exposure: Exposure, row_weights: Floats) -> Floats:
    """Return the diagonal matrices, as columns, that bound the quadratic forms in y."""
    if exposure.keep_row_sums:
        # Centring only shrinks the positive and the negative part of each form.
        row_weights = np.abs(row_weights)
    return exposure.uncertain.transposed_dot(row_weights)


def forms_bound(
    moments: DisturbanceMoments, squared_norm: float, diagonal_norms: Floats, linear_norms: Floats
) -> Floats:
    r"""Bound what the forms add to each variance.

    .. math:: 2 |m_3| \|A_a\| f_a + \big(2 s_2^2 + \max(m_4 - 3 s_2^2, 0)\big) f_a^2

    Here :math:`f_a \ge \|B_a\|_F` is ``squared_norm``, which bounds :math:`\|M\|_2^2`, times the
    norm of a's column of :func:`form_diagonals`.
    """
    if np.isinf(squared_norm):
        return np.full(len(diagonal_norms), np.inf)
    form_norms = squared_norm * diagonal_norms
    from_skewness = 2 * abs(moments.third) * linear_norms * form_norms
    from_squares = (2 * moments.second**2 + max(moments.excess, 0)) * form_norms**2
    return from_skewness + from_squares


@dataclass(frozen=True)
class QuadraticForms:
    r"""The forms :math:`\varepsilon' B_a \varepsilon = \sum_i w_{ia} \sum_j U_{ij} e_j^2`.

    Here :math:`e = M \varepsilon`, centred in each row if row sums are kept. ``row_weights`` is w,
    and ``linear`` is A.
    """

    linear: Floats
    row_weights: Floats
    exposure: Exposure
    reduced_form: ReducedForm
    moments: DisturbanceMoments

    def exact(self) -> Floats:
        """Return what the forms add to the covariance, from the dense reduced form."""
        uncertain = self.exposure.uncertain
        # Each form is a weighted sum of the squares of ``combinations @ eps``.
        combinations = self.reduced_form.dense
        weights = uncertain.transposed_dot(self.row_weights)
        if self.exposure.keep_row_sums:
            combinations = np.vstack([combinations, uncertain.dot(combinations)])
            centring = self.row_weights * self.exposure.inverse_row_totals[:, None]
            weights = np.vstack([weights, -centring])
        squared_products = combinations @ combinations.T
        squared_products *= squared_products
        traces = weights.T @ squared_products @ weights
        diagonals = (combinations * combinations).T @ weights
        return self._added_covariance(traces, diagonals, diagonals)

    def bound(self) -> Floats:
        """Bound what the forms add to each variance."""
        diagonal_norms = _column_norms(form_diagonals(self.exposure, self.row_weights))
        squared_norm = self.reduced_form.squared_norm_bound()
        return forms_bound(self.moments, squared_norm, diagonal_norms, _column_norms(self.linear))

    def probed(self, probes: Floats) -> Floats:
        """Estimate what the forms add, without bias, from two columns of random signs."""
        first = self._times(probes[:, 0])
        second = self._times(probes[:, 1])
        traces = (first.T @ first + second.T @ second) / 2
        return self._added_covariance(traces, first * probes[:, :1], second * probes[:, 1:])

    def _times(self, probe: Floats) -> Floats:
        """Return ``B_a @ probe`` for each a, as columns."""
        response = self.reduced_form.dot(probe, tolerance=_PROBE_TOLERANCE)
        gradient = self.exposure.gradient(self.row_weights, response)
        return self.reduced_form.dot(gradient, transpose=True, tolerance=_PROBE_TOLERANCE)

    def _added_covariance(self, traces: Floats, diagonals: Floats, other: Floats) -> Floats:
        """Apply the module's formula to ``tr(B_a B_b)`` and two independent estimates of D."""
        moments = self.moments
        from_traces = 2 * moments.second**2 * traces
        from_skewness = moments.third * self.linear.T @ (diagonals + other)
        from_kurtosis = moments.excess * diagonals.T @ other
        return symmetric(from_traces + from_skewness + from_kurtosis)


def _column_norms(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))
