"""The one linear estimator behind the SAR, contextual and spillover models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_nagmm.core.absorb import FixedEffects
from sm_nagmm.core.arrays import Floats, Ints, weighted_gram
from sm_nagmm.core.basis import (
    InstrumentBasis,
    profile_directions,
    triangular_inverse,
)
from sm_nagmm.core.exposure import Exposure
from sm_nagmm.core.moments import LinearMoments, inverse_psi, link_factor, weighted_mean


def spread_pairs(basis: Floats, exposure: Exposure, columns: Floats) -> Floats:
    """Return ``m Z' diag(U v_a v_b) Z / n^2`` for each pair of columns."""
    (n, width), count = basis.shape, columns.shape[1]
    pairs = np.empty((count, count, width, width))
    for a in range(count):
        for b in range(a + 1):
            products = exposure.products(columns[:, a], columns[:, b])
            pairs[a, b] = pairs[b, a] = weighted_gram(basis, products)
    return pairs * (exposure.links.count / n**2)


@dataclass(frozen=True)
class Regression:
    """The instrumental-variables model ``endog = exog @ params + u``, factored once.

    Attributes
    ----------
    endog, exog
        The data, less any fixed effects.
    coordinates
        ``[exog, endog]`` as short columns with the same mean cross-products. Their leading rows
        are coordinates in ``basis``.
    exogenous
        Positions of the regressors that are, in this order, the first instruments.
    rounding
        The mean square below which residuals are only rounding.
    """

    endog: Floats
    exog: Floats
    basis: InstrumentBasis
    coordinates: Floats
    exogenous: Ints
    fixed_effects: FixedEffects | None
    rounding: float


@dataclass(frozen=True)
class LinearSystem(Regression):
    """A regression whose last columns are lags of ``sources`` on an uncertain network.

    ``omega`` is the weight in terms of the raw instruments; ``None`` for 2SLS.
    """

    sources: Floats
    exposure: Exposure
    omega: Floats | None

    @property
    def weight_is_2sls(self) -> bool:
        return self.omega is None

    @cached_property
    def searched_params(self) -> Ints:
        return np.arange(self.exog.shape[1])[-self.sources.shape[1] :]

    @cached_property
    def _controls(self) -> Ints:
        """Exogenous regressors that are not lags."""
        return self.exogenous[self.exogenous < self.searched_params[0]]

    @cached_property
    def to_internal(self) -> Floats:
        # Internally the controls are orthonormal, and the other regressors orthogonal to them.
        change = np.eye(self.exog.shape[1])
        change[self._controls] = self.coordinates[: len(self._controls), :-1]
        return change

    @cached_property
    def to_reported(self) -> Floats:
        controls = self._controls
        order = np.concatenate([controls, np.setdiff1d(np.arange(self.exog.shape[1]), controls)])
        change = np.empty_like(self.to_internal)
        change[np.ix_(order, order)] = triangular_inverse(self.to_internal[np.ix_(order, order)])
        return change

    @cached_property
    def short_exog(self) -> Floats:
        """The regressors' short columns, for internal parameters."""
        short, controls = self.coordinates[:, :-1].copy(), self._controls
        short[: len(controls)] = 0
        short[:, controls] = np.eye(len(short), len(controls))
        return short

    @cached_property
    def moments(self) -> LinearMoments:
        width = self.basis.values.shape[1]
        return LinearMoments(
            intercept=self.coordinates[:width, -1],
            slopes=self.short_exog[:width],
            pairs=spread_pairs(self.basis.values, self.exposure, self.sources),
            network_params=self.searched_params,
            omega_inv=self.basis.inverse_weight(self.omega),
        )

    @cached_property
    def unlagged_slopes(self) -> Floats:
        return self.moments.slopes[:, : self.searched_params[0]]

    @cached_property
    def _directions(self) -> Floats:
        return profile_directions(self.unlagged_slopes, self.moments.omega_inv)

    @cached_property
    def unlagged_solver(self) -> Floats:
        """The left inverse of the unlagged regressors' slopes."""
        orthogonal, triangle = np.linalg.qr(self.unlagged_slopes)
        return triangular_inverse(triangle) @ orthogonal.T

    @cached_property
    def searched(self) -> LinearMoments:
        """The moments in the lag coefficients, with the others profiled out."""
        full, directions = self.moments, self._directions
        return LinearMoments(
            intercept=directions.T @ full.intercept,
            slopes=directions.T @ full.slopes[:, self.searched_params],
            pairs=directions.T @ full.pairs @ directions,
            network_params=np.arange(len(self.searched_params)),
            omega_inv=np.eye(directions.shape[1]),
        )

    def complete(self, point: Floats, anchor: Floats, rho: float) -> Floats:
        multiplier = self._directions @ weighted_mean(self.searched, point, anchor, rho)
        first = self.unlagged_slopes.shape[1]
        params = np.concatenate([np.zeros(first), anchor])
        left_over = inverse_psi(self.moments, params, rho) @ multiplier
        params[first:] = point
        params[:first] = self.unlagged_solver @ (self.moments.mean(params) - left_over)
        return params

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        residuals = self.endog - self.exog @ (self.to_reported @ params)
        if self.fixed_effects is not None and np.isfinite(rho):
            # As dummies, the effects would fit the adjusted residuals, not the observed ones.
            effect = self.link_effects(anchor)
            fitted = self.basis.values @ weighted_mean(self.moments, params, anchor, rho)
            shift = link_factor(self, rho) * fitted * self.exposure.products(effect, effect)
            residuals += shift - self.fixed_effects.residual(shift)
        return residuals

    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float:
        short = self.coordinates[:, -1] - self.short_exog @ params
        if short @ short < self.rounding:
            return 0.0
        if self.fixed_effects is not None and np.isfinite(rho):
            return float(np.mean(self.residuals(params, anchor, rho) ** 2))
        return float(short @ short)

    def regressors(self, params: Floats) -> Floats:
        return self.exog @ self.to_reported

    def link_effects(self, params: Floats) -> Floats:
        return self.sources @ -params[self.searched_params]

    def link_effect_slopes(self, params: Floats) -> Floats:
        return -self.sources
