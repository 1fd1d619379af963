r"""The two moments that identify lambda in :math:`u = \lambda M u + \varepsilon`.

They are :math:`\varepsilon' A \varepsilon` for :math:`A = M'M` and :math:`A = (M + M') / 2`, each
with a diagonal that makes its mean zero. The innovations :math:`\varepsilon` have unequal variances
("het") or equal ones ("hom"). Q removes the fixed effects. Arrays have one row for each A.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.spatial_error.effects import ErrorEffects
from sm_nagmm.core.spatial_error.pair_sums import PairSums, pair_sums

LambdaMoments = Literal["het", "hom"]


@dataclass(frozen=True)
class QuadraticMoments:
    """The two moments that identify lambda, for the disturbances' weights M with no diagonal."""

    weights: sparse.csr_array
    kind: LambdaMoments
    effects: ErrorEffects

    @property
    def is_one_step(self) -> bool:
        """Whether these are the unweighted panel moments, whose first lambda is also the last."""
        return self.kind == "hom" and self.effects.units is not None

    @property
    def first_weighting(self) -> Floats:
        """The weighting matrix of the first step, as each source has it."""
        if self.kind == "het":
            return np.eye(2)
        scale = 1 + self._column_squares.mean() ** 2
        if self.is_one_step:
            # Profiling the variance out of the panel's three moments leaves the first power.
            return np.diag([scale**-1, 1])
        return np.diag([scale**-2, 1])

    @cached_property
    def demeaned_diagonals(self) -> Floats:
        """The diagonal of each ``Q A Q``."""
        if self.kind == "het":
            return np.zeros((2, self.effects.size))
        return self._diagonals * self.effects.left_by_both

    def dot(self, values: Floats) -> Floats:
        """Return ``A @ values`` for each A."""
        return self._off_diagonal_dot(values) + self._diagonals * values

    def lag(self, values: Floats) -> Floats:
        """Return ``Q M values``."""
        return self.effects.demean(self.weights @ values)

    def polynomials(self, residuals: Floats) -> Floats:
        r"""Return each moment's coefficients on 1, lambda and its square.

        .. math:: g(\lambda) = (u - \lambda Q M u)' A (u - \lambda Q M u)
        """
        lag = self.lag(residuals)
        images = self.dot(residuals)
        return np.column_stack([images @ residuals, -2 * images @ lag, self.dot(lag) @ lag])

    def covariance(self, innovations: Floats, linear: Floats) -> Floats:
        """Return the covariance of the two ``eps' A eps + a' eps``; ``linear`` has the rows a."""
        if self.kind == "hom":
            return self._covariance_with_equal_variances(innovations, linear)
        return self._covariance_with_unequal_variances(innovations, linear)

    def _covariance_with_equal_variances(self, innovations: Floats, linear: Floats) -> Floats:
        diagonals = self.demeaned_diagonals
        variance = innovations @ innovations / self.effects.left_by_both.sum()
        third = np.mean(innovations**3)
        excess = np.mean(innovations**4) - 3 * np.mean(innovations**2) ** 2
        of_quadratic = 2 * variance**2 * self._traces + excess * diagonals @ diagonals.T
        of_linear = variance * linear @ linear.T
        between = 2 * third * symmetric(linear @ diagonals.T)
        return of_quadratic + of_linear + between

    def _covariance_with_unequal_variances(self, innovations: Floats, linear: Floats) -> Floats:
        effects = self.effects
        innovations = innovations / np.sqrt(np.maximum(effects.left_by_blocks, 0.5))
        if effects.units is None:
            scores = (linear * innovations).T
            of_quadratic = 2 * self._pair_sums.at(innovations**2)
        else:
            # A unit's periods are summed first, which allows for any correlation among them.
            by_unit = indicator(effects.units)
            by_unit.data *= innovations
            scores = by_unit.T @ linear.T
            lagged = self.weights @ by_unit
            between_units = pair_sums(lagged, by_unit.T.tocsr() @ lagged)
            of_quadratic = 2 * between_units.at(np.ones(len(scores)))
        if effects.blocks is not None:
            # Demeaning in blocks changes the traces: rescale as it would with equal variances.
            before = self._off_diagonal_traces * effects.left_by_units.mean()
            change = matrix_power(self._traces, 0.5) @ matrix_power(before, -0.5)
            of_quadratic = change @ of_quadratic @ change.T
        return of_quadratic + scores.T @ scores

    @cached_property
    def _column_squares(self) -> Floats:
        """The diagonal of ``M'M``."""
        return np.bincount(self.weights.indices, self.weights.data**2, self.effects.size)

    def _off_diagonal_dot(self, values: Floats) -> Floats:
        lag = self.weights @ values
        transposed = self.weights.T
        first = transposed @ lag - self._column_squares * values
        second = (lag + transposed @ values) / 2
        return np.array([first, second])

    @cached_property
    def _diagonals(self) -> Floats:
        """The diagonal of each A."""
        effects = self.effects
        if effects.blocks is None:
            neutral = np.zeros((2, effects.size))
        else:
            row_sums = self._off_diagonal_dot(np.ones(effects.size))
            neutral = np.array([effects.neutral_diagonal(sums) for sums in row_sums])
        if self.kind == "het":
            return neutral
        # With equal variances it is enough to subtract a multiple of the identity.
        natural = np.array([self._column_squares, np.zeros(effects.size)])
        multiples = np.average(natural - neutral, axis=1, weights=effects.left_by_both)
        return natural - multiples[:, None]

    @cached_property
    def _pair_sums(self) -> PairSums:
        return pair_sums(self.weights, self.weights)

    @cached_property
    def _off_diagonal_traces(self) -> Floats:
        return self._pair_sums.at(np.ones(self.effects.size))

    @cached_property
    def _traces(self) -> Floats:
        """``tr(Q A_a Q A_b)`` for each a and b."""
        traces = self._off_diagonal_traces + self._diagonals @ self._diagonals.T
        return self.effects.demeaned_traces(traces, self.dot(np.ones(self.effects.size)))


def matrix_power(covariance: Floats, power: float) -> Floats:
    """Raise to a power, leaving out a direction in which the two moments repeat each other."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-11 * values[-1]
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T
