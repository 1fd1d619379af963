r"""Kelejian and Prucha's moment estimator of lambda in :math:`u = \lambda M u + \varepsilon`.

A first lambda, from the 2SLS residuals, gives the filter :math:`I - \lambda M`. A second, from the
filtered model's residuals and with the efficient weighting matrix, is the one reported. The moments
are in :mod:`~sm_nagmm.core.spatial_error.quadratic_moments`.

The moments "het" are Kelejian and Prucha's, and "hom" those of Drukker, Egger and Prucha or, with
unit effects, of Kapoor, Kelejian and Prucha. The manual's page of references lists them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import REDUNDANT_SIZE
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.regression import two_stage
from sm_nagmm.core.spatial_error.quadratic_moments import QuadraticMoments, matrix_power
from sm_nagmm.exceptions import IdentificationError

# Lambda is sought within this share of the stable range, as in spreg.
SEARCHED_SHARE = 0.99
_BOTH_MOMENTS = np.eye(2)


class ErrorLag(NamedTuple):
    """The reported lambda and its standard error."""

    value: float
    standard_error: float


def minimise(polynomials: Floats, weighting: Floats, bound: float) -> float:
    """Return the lambda in ``[-bound, bound]`` with the least ``g' weighting g``, a quartic.

    Each row of ``polynomials`` has one moment's coefficients on 1, lambda and its square.
    """
    # The search runs in lambda / bound. The quartic's coefficients are sums of anti-diagonals.
    scaled = polynomials * bound ** np.arange(3)
    products = np.fliplr(scaled.T @ weighting @ scaled)
    quartic = np.array([np.trace(products, offset) for offset in (2, 1, 0, -1, -2)])
    turning_points = polynomial.polyroots(polynomial.polyder(quartic)).real
    points = np.append(np.clip(turning_points, -1, 1), [-1, 1])
    heights = polynomial.polyval(points, quartic)
    return float(bound * points[np.argmin(heights)])


def _lambda_gain(polynomials: Floats, weighting: Floats, lam: float) -> Floats:
    """Return how far lambda falls for a unit rise in each moment."""
    slope = polynomials @ [0, 1, 2 * lam]
    return weighting @ slope / (slope @ weighting @ slope)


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
        """The largest absolute lambda that is tried."""
        return SEARCHED_SHARE * self.stable_limit

    def filter(self, lam: float) -> sparse.csr_array:
        """Return ``I - lam M``."""
        return sparse.csr_array(sparse.identity(len(self.endog)) - lam * self.moments.weights)

    def disturbances(self, innovations: Floats) -> Floats:
        """Undo the filter."""
        return ReducedForm(self.moments.weights, self.first).dot(innovations)

    @cached_property
    def first(self) -> float:
        """The lambda of the filter."""
        _, residuals = self._filtered_fit(0)
        sum_of_squares = residuals @ residuals
        if sum_of_squares <= REDUNDANT_SIZE**2 * (self.endog @ self.endog):
            raise IdentificationError(
                "The model fits exactly, so there are no disturbances from which to estimate their "
                "spatial lag. Leave out error_w."
            )
        polynomials = self.moments.polynomials(residuals)
        if np.abs(polynomials[1]).max() * self.stable_limit <= 1e-10 * sum_of_squares:
            raise IdentificationError(
                "The error's spatial lag is not identified: error_w has no links, or links "
                "everyone within the groups whose effects are absorbed. Leave out error_w."
            )
        return minimise(polynomials, self.moments.first_weighting, self.bound)

    @cached_property
    def last(self) -> ErrorLag:
        r"""The reported lambda, and its standard error.

        With J the moments' slope in lambda and S their covariance, the variance is
        :math:`(J' S^{-1} J)^{-1}`. For the one-step moments it is a sandwich.
        """
        # A copy, so that the large products that it keeps for both steps are freed afterwards.
        moments = replace(self.moments)
        lam = self.first
        if moments.is_one_step:
            _, residuals = self._filtered_fit(0)
            polynomials = moments.polynomials(residuals)
            covariance = moments.covariance(*self._linearised(residuals, lam, is_first_step=True))
            weighting = moments.first_weighting
        else:
            _, residuals = self._filtered_fit(lam)
            polynomials = moments.polynomials(residuals)
            covariance = moments.covariance(*self._linearised(residuals, lam, is_first_step=False))
            lam = minimise(polynomials, self._efficient_weighting(covariance), self.bound)
            covariance = moments.covariance(*self._linearised(residuals, lam, is_first_step=False))
            weighting = self._efficient_weighting(covariance)
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = _lambda_gain(polynomials, weighting, lam)
            return ErrorLag(lam, float(np.sqrt(gain @ covariance @ gain)))

    @cached_property
    def first_influence(self) -> Floats:
        """Each row's influence on the first lambda: n times its derivative in the row's weight.

        A pair of rows counts with the product of their weights. The moments' slope in lambda is
        held fixed, and the 2SLS coefficients move with ``a' eps``.
        """
        moments = self.moments
        lam = self.first
        n = len(self.endog)
        if abs(lam) >= self.bound:
            return np.zeros(n)
        _, residuals = self._filtered_fit(0)
        gain = _lambda_gain(moments.polynomials(residuals), moments.first_weighting, lam)
        innovations, linear = self._linearised(residuals, lam, is_first_step=True, mix=gain[None])
        image = moments.effects.demean(gain @ moments.dot(innovations))
        squares = innovations**2
        from_diagonal = gain @ moments.demeaned_diagonals * (squares + squares.mean())
        return n * (from_diagonal - innovations * (2 * image + linear[0]))

    @cached_property
    def _projections(self) -> tuple[Floats, Floats]:
        """``[exog, endog]`` in the basis, and their lags by M in the basis."""
        data = np.column_stack([self.exog, self.endog])
        n = len(data)
        return self.basis.T @ data / n, self.basis.T @ (self.moments.weights @ data) / n

    def _filtered_fit(self, lam: float) -> tuple[Floats, Floats]:
        """Fit the model filtered by ``lam``. Return its gain, and the unfiltered residuals."""
        projected, projected_lags = self._projections
        params, gain = two_stage(projected - lam * projected_lags)
        return gain, self.endog - self.exog @ params

    def _efficient_weighting(self, covariance: Floats) -> Floats:
        """Invert the moments' covariance, once the first is freed of the extra units of M."""
        scales = np.outer([self.stable_limit, 1], [self.stable_limit, 1])
        return scales * matrix_power(scales * covariance, -1)

    def _linearised(
        self, residuals: Floats, lam: float, *, is_first_step: bool, mix: Floats = _BOTH_MOMENTS
    ) -> tuple[Floats, Floats]:
        """Write the noise in ``mix @ moments`` as ``eps' A eps + a' eps``. Return eps, and rows a.

        The second term is the part of the estimated coefficients. In the first step they come from
        the model that was not filtered.
        """
        moments = self.moments
        innovations = residuals - lam * moments.lag(residuals)
        mixed_images = mix @ moments.dot(innovations)
        images = np.column_stack([moments.effects.demean(image) for image in mixed_images])
        slopes = -2 * self.exog.T @ (images - lam * (moments.weights.T @ images))
        if is_first_step:
            gain, _ = self._filtered_fit(0)
        else:
            gain, _ = self._filtered_fit(lam)
        linear = self.basis @ (gain.T @ slopes / len(residuals))
        if is_first_step:  # Those coefficients respond to u, which is eps with the filter undone.
            linear = ReducedForm(moments.weights, lam).dot(linear, transpose=True, tolerance=1e-7)
        return innovations, linear.T
