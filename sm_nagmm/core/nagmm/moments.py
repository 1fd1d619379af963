r"""What the estimators need to know of a model.

The symbols here and in the rest of the core are those of docs/method.md:

- q is the *mean* of the moments, and :math:`\Pi` is minus its derivative, the *jacobian*;
- U holds the scales of the m uncertain links, and changing those links by d moves q by H d;
- :math:`V_{ij}`, the *link effect*, is the change in residual i for a unit change in its link to j;
- the *spread* :math:`m H H'` is the covariance that link errors give the moments;
- the weighting matrix is :math:`\Psi = (\Omega^{-1} + m H H' / \rho)^{-1}`, and the *anchor* is the
  point at which it is taken;
- the *multiplier* is :math:`\ell = \Psi q`, and :math:`Z_i' \ell` is the *pull* on unit i's links.

Moments are taken in an orthonormal basis Z of the instruments, in which the 2SLS weighting matrix
is the identity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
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
    def omega_inv(self) -> Floats:
        """The inverse of the weighting matrix that applies when rho is infinite."""

    @property
    def network_params(self) -> Ints:
        """Positions of the p parameters on which the spread may depend."""

    def mean(self, params: Floats) -> Floats:
        """Return q."""

    def jacobian(self, params: Floats) -> Floats:
        """Return Pi, minus the derivative of the mean."""

    def spread(self, params: Floats) -> Floats:
        """Return ``m H H'``."""

    def spread_slopes(self, params: Floats) -> Floats:
        """Return the p derivatives of the spread."""

    def spread_pairs(self, params: Floats) -> Floats:
        """Return the p by p spreads built from pairs of derivatives of V."""

    def mean_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the Hessian of ``multiplier' mean``."""

    def spread_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the p by p Hessian of ``multiplier' spread multiplier``."""

    def gls(self, inverse_weight: Floats, bounds: Floats | None, start: Floats | None) -> Floats:
        """Minimise the mean's length under a fixed weighting matrix."""


class System(Protocol):
    """The moments together with the unit-level data behind them.

    ``moments`` and the unit-level methods take well-conditioned *internal* parameters. Those
    that act through the network are the same as the reported ones.
    """

    @property
    def basis(self) -> InstrumentBasis:
        """The instruments, made orthonormal."""

    @property
    def row_map(self) -> sparse.csr_array | None:
        """The matrix that turned the model's rows into these, by weighting or filtering them."""

    @property
    def link_basis(self) -> Floats:
        """``row_map' basis``: the instruments as a change in a row's links meets them."""

    @property
    def exposure(self) -> Exposure:
        """The sums over each row's uncertain links."""

    @property
    def moments(self) -> Moments:
        """The moments in all the internal parameters."""

    @property
    def fixed_effects(self) -> FixedEffects | None:
        """The effects that were removed from the data, if any."""

    @property
    def weight_is_2sls(self) -> bool:
        """Whether Omega is the 2SLS weighting matrix, which depends on the data."""

    @property
    def searched(self) -> Moments:
        """The moments in the parameters that need a search."""

    @property
    def searched_params(self) -> Ints:
        """Positions of those parameters."""

    @property
    def to_reported(self) -> Floats:
        """The matrix that turns internal parameters into reported ones."""

    @property
    def to_internal(self) -> Floats:
        """The matrix that turns reported parameters into internal ones."""

    def complete(self, points: Floats, anchors: Floats, rhos: Floats) -> Floats:
        """Add the profiled parameters to searched points (rows), with Psi at each anchor."""

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        """Return the residuals on the observed network; ``anchor`` and ``rho`` fix the effects."""

    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float:
        """Return the mean square of the residuals."""

    def regressors(self, params: Floats) -> Floats:
        """Return minus the derivative of the residuals."""

    def link_effects(self, params: Floats) -> LinkEffects:
        """Return V: the change in a residual for a unit change in a link to j."""

    def link_effect_slopes(self, params: Floats) -> list[LinkEffects]:
        """Return the p derivatives of V."""


@dataclass(frozen=True)
class LinearMoments:
    """Moments ``intercept - slopes @ params``, with a spread quadratic in the lag coefficients.

    ``compute_pairs`` is called on first use, because the naive estimate needs no uncertain links.
    """

    intercept: Floats
    slopes: Floats
    compute_pairs: Callable[[], Floats]
    network_params: Ints
    omega_inv: Floats

    @cached_property
    def pairs(self) -> Floats:
        """The spread's matrix for each pair of lag coefficients."""
        return self.compute_pairs()

    def mean(self, params: Floats) -> Floats:
        """Return q."""
        return self.intercept - self.slopes @ params

    def jacobian(self, params: Floats) -> Floats:
        """Return Pi, which is the same everywhere."""
        return self.slopes

    def spread(self, params: Floats) -> Floats:
        """Return ``sum_ab gamma_a gamma_b pairs[a, b]``, for the lag coefficients gamma."""
        lags = params[self.network_params]
        return np.einsum("a,b,abij->ij", lags, lags, self.pairs)

    def spread_slopes(self, params: Floats) -> Floats:
        """Return the derivative of the spread in each lag coefficient."""
        return 2 * np.einsum("b,abij->aij", params[self.network_params], self.pairs)

    def spread_pairs(self, params: Floats) -> Floats:
        """Return the spreads built from pairs of derivatives of V."""
        return self.pairs

    def mean_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the Hessian of ``multiplier' mean``, which is zero."""
        return np.zeros((len(params), len(params)))

    def spread_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the Hessian of ``multiplier' spread multiplier`` in the lag coefficients."""
        return 2 * self.pairs @ multiplier @ multiplier

    def gls(self, inverse_weight: Floats, bounds: Floats | None, start: Floats | None) -> Floats:
        r"""Return :math:`(\Pi' \Psi \Pi)^{-1} \Pi' \Psi q(0)`, or the best point on a bound.

        At most one parameter may have bounds.
        """
        weighted = np.linalg.solve(inverse_weight, self.slopes)
        inverse_information = np.linalg.inv(self.slopes.T @ weighted)
        params = inverse_information @ (weighted.T @ self.intercept)
        if bounds is None:
            return params
        lower, upper = bounds.T
        for i in np.flatnonzero((params < lower) | (params > upper)):
            edge = np.clip(params[i], lower[i], upper[i])
            response = inverse_information[i] / inverse_information[i, i]
            params += response * (edge - params[i])
            params[i] = edge
        return params


def inverse_psi(moments: Moments, anchor: Floats, rho: float) -> Floats:
    r"""Return :math:`\Psi^{-1} = \Omega^{-1} + m H H' / \rho`, with H taken at ``anchor``."""
    if np.isinf(rho):
        return moments.omega_inv
    return moments.omega_inv + moments.spread(anchor) / rho


def weighted_mean(moments: Moments, params: Floats, anchor: Floats, rho: float) -> Floats:
    r"""Return the multiplier :math:`\ell = \Psi q`."""
    return np.linalg.solve(inverse_psi(moments, anchor, rho), moments.mean(params))


def link_flexibility(system: System, rho: float) -> float:
    r"""Return :math:`m / (\rho n)`, which turns a unit's pull into the adjustment of its links."""
    return system.exposure.uncertain.count / (rho * system.exposure.nobs)


def absorbed_part(system: System, change: Floats) -> Floats:
    """Return what the fixed effects would take up of a change in the model's own residuals."""
    assert system.fixed_effects is not None
    if system.row_map is not None:
        change = system.row_map @ change
    return change - system.fixed_effects.residual(change)
