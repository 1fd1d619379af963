"""Kelejian and Prucha's moment estimator of lambda in ``u = lambda M u + eps``.

The moments are ``eps' A eps`` for ``A = M'M`` and ``A = (M + M') / 2``, each with a diagonal that
makes its mean zero. A first lambda, from the 2SLS residuals, gives the filter ``I - lambda M``.
A second, from the filtered model's residuals and with efficient weights, is the one reported.

References
----------
Kelejian and Prucha (2010), Journal of Econometrics 157: unequal variances ("het").
Drukker, Egger and Prucha (2013), Econometric Reviews 32: equal variances ("hom").
Kapoor, Kelejian and Prucha (2007), Journal of Econometrics 140: "hom" with unit effects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.basis import REDUNDANT_SIZE
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.regression import two_stage
from sm_nagmm.core.spatial_error.effects import ErrorEffects
from sm_nagmm.core.spatial_error.pair_sums import PairSums
from sm_nagmm.exceptions import IdentificationError

LambdaMoments = Literal["het", "hom"]

# Lambda is sought within this share of the stable range, as in spreg.
SEARCHED_SHARE = 0.99
_BOTH = np.eye(2)


class ErrorLag(NamedTuple):
    """The reported lambda and its standard error."""

    value: float
    standard_error: float


@dataclass(frozen=True)
class QuadraticMoments:
    """The two moments that identify lambda, for the error's weights ``M`` with a zero diagonal."""

    weights: sparse.csr_array
    kind: LambdaMoments
    effects: ErrorEffects

    @property
    def is_one_step(self) -> bool:
        """Whether these are the unweighted panel moments, whose first lambda is also the last."""
        return self.kind == "hom" and self.effects.units is not None

    @cached_property
    def _column_squares(self) -> Floats:
        return np.bincount(self.weights.indices, self.weights.data**2, self.effects.size)

    def _off_diagonal_dot(self, values: Floats) -> Floats:
        lag = self.weights @ values
        back = self.weights.T
        return np.array([back @ lag - self._column_squares * values, (lag + back @ values) / 2])

    @cached_property
    def _diagonals(self) -> Floats:
        """The diagonal of each ``A``, as a row."""
        effects = self.effects
        diagonals = np.zeros((2, self.effects.size))
        if effects.blocks is not None:
            row_sums = self._off_diagonal_dot(np.ones(effects.size))
            diagonals = np.array([effects.neutral_diagonal(sums) for sums in row_sums])
        if self.kind == "het":
            return diagonals
        # With equal variances it is enough to subtract a multiple of the identity.
        own = np.array([self._column_squares, np.zeros(effects.size)])
        return own - np.average(own - diagonals, axis=1, weights=effects.left)[:, None]

    @cached_property
    def own_weights(self) -> Floats:
        """The diagonal of each ``Q A Q``, as a row."""
        return self._diagonals * self.effects.left * (self.kind == "hom")

    def dot(self, values: Floats) -> Floats:
        """Return ``A @ values`` for each ``A``, as a row."""
        return self._off_diagonal_dot(values) + self._diagonals * values

    def lag(self, values: Floats) -> Floats:
        return self.effects.demean(self.weights @ values)

    @property
    def first_weight(self) -> Floats:
        """The weight of the first step, as each source has it."""
        if self.kind == "het":
            return np.eye(2)
        # Profiling the variance out of the panel's three moments leaves the first power.
        scale = 1 + self._column_squares.mean() ** 2
        return np.diag([scale ** (-1 if self.is_one_step else -2), 1])

    def polynomials(self, residuals: Floats) -> Floats:
        """Return each moment's coefficients on 1, lambda and its square, as a row."""
        lag = self.lag(residuals)
        forms = self.dot(residuals)
        return np.column_stack([forms @ residuals, -2 * forms @ lag, self.dot(lag) @ lag])

    def covariance(self, innovations: Floats, linear: Floats) -> Floats:
        """Return the covariance of the two ``eps' A eps + a' eps``; ``linear`` has the rows a."""
        effects = self.effects
        variance = innovations @ innovations / effects.left.sum()
        if self.kind == "hom":
            own = self.own_weights
            third = np.mean(innovations**3)
            fourth = np.mean(innovations**4)
            excess = fourth - 3 * np.mean(innovations**2) ** 2
            quadratic = 2 * variance**2 * self._traces + excess * own @ own.T
            return quadratic + variance * linear @ linear.T + 2 * third * symmetric(linear @ own.T)
        innovations = innovations / np.sqrt(np.maximum(effects.left_by_blocks, 0.5))
        if effects.units is None:
            quadratic = 2 * self._pairs.at(innovations**2)
            scores = (linear * innovations).T
        else:
            # A unit's periods are summed first, which allows for any correlation among them.
            by_unit = indicator(effects.units)
            by_unit.data *= innovations
            lagged = self.weights @ by_unit
            scores = by_unit.T @ linear.T
            quadratic = 2 * PairSums(lagged, by_unit.T.tocsr() @ lagged).at(np.ones(len(scores)))
        if effects.blocks is not None:
            # Demeaning in blocks changes the traces: rescale as it would with equal variances.
            before = self._off_diagonal_traces * effects.left_by_units.mean()
            change = _matrix_power(self._traces, 0.5) @ _matrix_power(before, -0.5)
            quadratic = change @ quadratic @ change.T
        return quadratic + scores.T @ scores

    @cached_property
    def _pairs(self) -> PairSums:
        return PairSums(self.weights, self.weights)

    @cached_property
    def _off_diagonal_traces(self) -> Floats:
        return self._pairs.at(np.ones(self.effects.size))

    @cached_property
    def _traces(self) -> Floats:
        traces = self._off_diagonal_traces + self._diagonals @ self._diagonals.T
        return self.effects.demeaned_traces(traces, self.dot(np.ones(self.effects.size)))


def _matrix_power(covariance: Floats, power: float) -> Floats:
    """Raise to a power, leaving out a direction in which the two moments repeat each other."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-11 * values[-1]
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T


def minimise(polynomials: Floats, weight: Floats, bound: float) -> float:
    """Return the lambda in ``[-bound, bound]`` with the least ``g' weight g``, a quartic."""
    scaled = polynomials * bound ** np.arange(3)
    products = np.fliplr(scaled.T @ weight @ scaled)
    quartic = np.array([np.trace(products, offset) for offset in range(2, -3, -1)])
    turning = np.clip(polynomial.polyroots(polynomial.polyder(quartic)).real, -1, 1)
    candidates = np.append(turning, [-1, 1])
    return float(bound * candidates[np.argmin(polynomial.polyval(candidates, quartic))])


@dataclass(frozen=True)
class SpatialError:
    """The steps that estimate lambda in ``endog = exog @ params + u``.

    Attributes
    ----------
    endog, exog
        The data, less any fixed effects, and not filtered.
    basis
        Instruments with ``basis' basis / n = I``.
    stable_limit
        One over the spectral radius of ``M``.
    """

    moments: QuadraticMoments
    endog: Floats
    exog: Floats
    basis: Floats
    stable_limit: float

    @property
    def bound(self) -> float:
        return SEARCHED_SHARE * self.stable_limit

    def filter(self, lam: float) -> sparse.csr_array:
        """Return ``I - lam M``."""
        return sparse.csr_array(sparse.identity(len(self.endog)) - lam * self.moments.weights)

    def errors(self, innovations: Floats) -> Floats:
        """Undo the filter."""
        return ReducedForm(self.moments.weights, self.first).dot(innovations)

    @cached_property
    def _coordinates(self) -> Floats:
        """``[exog, endog]`` in the basis, and then their lags by ``M``."""
        data = np.column_stack([self.exog, self.endog])
        pair = [self.basis.T @ data, self.basis.T @ (self.moments.weights @ data)]
        return np.array(pair) / len(data)

    def _filtered_fit(self, lam: float) -> tuple[Floats, Floats]:
        """Fit the model filtered by ``lam``. Return its gain, and the unfiltered residuals."""
        filtered = self._coordinates[0] - lam * self._coordinates[1]
        params, gain = two_stage(filtered)
        return gain, self.endog - self.exog @ params

    @cached_property
    def first(self) -> float:
        """The lambda of the filter."""
        residuals = self._filtered_fit(0)[1]
        size = residuals @ residuals
        if size <= REDUNDANT_SIZE**2 * (self.endog @ self.endog):
            raise IdentificationError(
                "The model fits exactly, so there are no errors from which to estimate their "
                "spatial lag. Leave out error_w."
            )
        polynomials = self.moments.polynomials(residuals)
        if np.abs(polynomials[1]).max() * self.stable_limit <= 1e-10 * size:
            raise IdentificationError(
                "The error's spatial lag is not identified: error_w has no links, or links "
                "everyone within the groups whose effects are absorbed. Leave out error_w."
            )
        return minimise(polynomials, self.moments.first_weight, self.bound)

    @cached_property
    def last(self) -> ErrorLag:
        """The reported lambda. Its variance is ``(J' Psi^-1 J)^-1``, or a sandwich in one step."""
        # A copy, so that the large products that it keeps for both steps are freed afterwards.
        moments = replace(self.moments)
        value = self.first
        residuals = self._filtered_fit(0 if moments.is_one_step else value)[1]
        polynomials = moments.polynomials(residuals)
        weight = moments.first_weight
        # The first moment is in the squared units of M.
        units = np.outer([self.stable_limit, 1], [self.stable_limit, 1])
        covariance = moments.covariance(*self._linearised(residuals, value, moments.is_one_step))
        if not moments.is_one_step:
            value = minimise(polynomials, units * _matrix_power(units * covariance, -1), self.bound)
            covariance = moments.covariance(*self._linearised(residuals, value, False))
            weight = units * _matrix_power(units * covariance, -1)
        slope = polynomials @ [0, 1, 2 * value]
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = weight @ slope / (slope @ weight @ slope)
            return ErrorLag(value, float(np.sqrt(gain @ covariance @ gain)))

    def _linearised(
        self, residuals: Floats, lam: float, is_first_step: bool, mix: Floats = _BOTH
    ) -> tuple[Floats, Floats]:
        """Write the noise in ``mix @ moments`` as ``eps' A eps + a' eps``. Return eps, and rows a.

        The second term is the part of the estimated coefficients.
        """
        moments = self.moments
        n = len(residuals)
        innovations = residuals - lam * moments.lag(residuals)
        forms = np.column_stack([moments.effects.demean(x) for x in mix @ moments.dot(innovations)])
        slopes = -2 * self.exog.T @ (forms - lam * (moments.weights.T @ forms))
        linear = self.basis @ (self._filtered_fit(0 if is_first_step else lam)[0].T @ slopes / n)
        if is_first_step:  # Those residuals come from the model that was not filtered.
            linear = ReducedForm(moments.weights, lam).dot(linear, transpose=True, tolerance=1e-7)
        return innovations, linear.T

    @cached_property
    def first_influence(self) -> Floats:
        """Each row's influence on the first lambda: n times its derivative in the row's weight.

        A pair of rows counts with the product of their weights. The moments' slope in lambda is
        held fixed, and the 2SLS coefficients move with ``a' eps``.
        """
        moments = self.moments
        lam = self.first
        residuals = self._filtered_fit(0)[1]
        if abs(lam) >= self.bound:
            return np.zeros(len(residuals))
        slope = moments.polynomials(residuals) @ [0, 1, 2 * lam]
        gain = moments.first_weight @ slope / (slope @ moments.first_weight @ slope)
        innovations, (linear,) = self._linearised(residuals, lam, True, gain[None])
        form = moments.effects.demean(gain @ moments.dot(innovations))
        squares = innovations**2
        own = gain @ moments.own_weights * (squares + squares.mean())
        return len(residuals) * (own - innovations * (2 * form + linear))
