"""What the estimators need to know of a model.

The *spread* is ``m H H'``, the covariance that link errors give the moments, so that
``Psi = (Omega^-1 + spread / rho)^-1``. Moments are taken in an orthonormal basis of the
instruments, in which the 2SLS weight is the identity.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import InstrumentBasis
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.core.nagmm.exposure import Exposure, LinkEffects


class Moments(Protocol):
    """The averaged moments and their derivatives."""

    @property
    def omega_inv(self) -> Floats: ...

    @property
    def network_params(self) -> Ints:
        """Positions of the p parameters on which the spread may depend."""

    def mean(self, params: Floats) -> Floats: ...

    def jacobian(self, params: Floats) -> Floats:
        """Return Pi, minus the derivative of the mean."""

    def spread(self, params: Floats) -> Floats: ...

    def spread_slopes(self, params: Floats) -> Floats:
        """Return the p derivatives of the spread."""

    def spread_pairs(self, params: Floats) -> Floats:
        """Return the p by p spreads built from pairs of derivatives of V."""

    def mean_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the Hessian of ``multiplier' mean``."""

    def spread_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the p by p Hessian of ``multiplier' spread multiplier``."""

    def gls(self, inverse_weight: Floats, bounds: Floats | None, start: Floats | None) -> Floats:
        """Minimise the mean's length under a fixed weight."""


class System(Protocol):
    """The moments together with the unit-level data behind them.

    ``moments`` and the unit-level methods take well-conditioned *internal* parameters. Those
    that act through the network are the same as the reported ones.
    """

    @property
    def basis(self) -> InstrumentBasis: ...
    @property
    def row_map(self) -> sparse.csr_array | None:
        """The matrix that turned the model's rows into these, by weighting or filtering them."""

    @property
    def link_basis(self) -> Floats:
        """``row_map' basis``: the instruments as a change in a row's links meets them."""

    @property
    def exposure(self) -> Exposure: ...
    @property
    def moments(self) -> Moments: ...
    @property
    def fixed_effects(self) -> FixedEffects | None: ...
    @property
    def weight_is_2sls(self) -> bool: ...

    @property
    def searched(self) -> Moments:
        """The moments in the parameters that need a search."""

    @property
    def searched_params(self) -> Ints:
        """Positions of those parameters."""

    @property
    def to_reported(self) -> Floats: ...
    @property
    def to_internal(self) -> Floats: ...

    def complete(self, points: Floats, anchors: Floats, rhos: Floats) -> Floats:
        """Add the profiled parameters to searched points (rows), with the weight at each anchor."""

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats: ...
    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float: ...

    def regressors(self, params: Floats) -> Floats:
        """Return minus the derivative of the residuals."""

    def link_effects(self, params: Floats) -> LinkEffects:
        """Return V: the change in a residual for a unit change in a link to j."""

    def link_effect_slopes(self, params: Floats) -> list[LinkEffects]:
        """Return the p derivatives of V."""


@dataclass(frozen=True)
class LinearMoments:
    """Moments ``intercept - slopes @ params``, with a spread quadratic in the lag coefficients."""

    intercept: Floats
    slopes: Floats
    pairs: Floats
    network_params: Ints
    omega_inv: Floats

    def mean(self, params: Floats) -> Floats:
        return self.intercept - self.slopes @ params

    def jacobian(self, params: Floats) -> Floats:
        return self.slopes

    def spread(self, params: Floats) -> Floats:
        lags = params[self.network_params]
        return np.einsum("a,b,abij->ij", lags, lags, self.pairs)

    def spread_slopes(self, params: Floats) -> Floats:
        return 2 * np.einsum("b,abij->aij", params[self.network_params], self.pairs)

    def spread_pairs(self, params: Floats) -> Floats:
        return self.pairs

    def mean_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        return np.zeros((len(params),) * 2)

    def spread_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        return 2 * self.pairs @ multiplier @ multiplier

    def gls(self, inverse_weight: Floats, bounds: Floats | None, start: Floats | None) -> Floats:
        """Solve in closed form. At most one parameter may have bounds."""
        weighted = np.linalg.solve(inverse_weight, self.slopes)
        inverse_information = np.linalg.inv(self.slopes.T @ weighted)
        params = inverse_information @ (weighted.T @ self.intercept)
        if bounds is None:
            return params
        for i in np.flatnonzero((params < bounds[:, 0]) | (params > bounds[:, 1])):
            edge = np.clip(params[i], *bounds[i])
            params += inverse_information[i] / inverse_information[i, i] * (edge - params[i])
            params[i] = edge
        return params


def inverse_psi(moments: Moments, anchor: Floats, rho: float) -> Floats:
    """Return the inverse of the NA-GMM weight matrix at ``anchor``."""
    if np.isinf(rho):
        return moments.omega_inv
    return moments.omega_inv + moments.spread(anchor) / rho


def weighted_mean(moments: Moments, params: Floats, anchor: Floats, rho: float) -> Floats:
    """Return the multiplier ``l = Psi q``."""
    return np.linalg.solve(inverse_psi(moments, anchor, rho), moments.mean(params))


def link_flexibility(system: System, rho: float) -> float:
    """Return ``m / (rho n)``, which turns the multiplier into link adjustments."""
    return system.exposure.uncertain.count / (rho * system.exposure.nobs)


def absorbed_part(system: System, change: Floats) -> Floats:
    """Return what the fixed effects would take up of a change in the model's own residuals."""
    assert system.fixed_effects is not None
    if system.row_map is None:
        mapped = change
    else:
        mapped = system.row_map @ change
    return mapped - system.fixed_effects.residual(mapped)
