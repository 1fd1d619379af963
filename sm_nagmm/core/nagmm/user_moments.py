"""Moments from a user's residual and link effects, which may be nonlinear in the parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, Ints, symmetric, weighted_gram
from sm_nagmm.core.basis import InstrumentBasis, whitening
from sm_nagmm.core.nagmm.exposure import Exposure, LinkEffects
from sm_nagmm.core.nagmm.linear import spread_pairs
from sm_nagmm.exceptions import ConvergenceWarning, IdentificationError, InputError

Function = Callable[[Floats], Floats]

# Second derivatives may be differences of differences, so they take a longer step.
_CURVATURE_STEP = 2e-4


def differentiate(function: Function, point: Floats, relative_step: float = 6e-6) -> Floats:
    """Take central differences, one column for each parameter."""
    steps = relative_step * np.maximum(np.abs(point), 0.1)
    changes = [function(point + shift) - function(point - shift) for shift in np.diag(steps)]
    return np.column_stack(changes) / (2 * steps)


@dataclass(frozen=True)
class GeneralSystem:
    """A system whose every evaluation passes over the data. It serves as its own moments.

    The first four fields are the user's residuals, link effects, and their derivatives. The methods
    are those of :class:`~sm_nagmm.core.nagmm.moments.System` and of its ``Moments``.
    """

    error: Function
    error_jacobian: Function
    link_effect: Function
    link_effect_jacobian: Function
    start: Callable[[], Floats]
    k_params: int
    basis: InstrumentBasis
    exposure: Exposure
    omega: Floats | None
    fixed_effects: None = None
    row_map: None = None

    @property
    def moments(self) -> "GeneralSystem":
        """The moments in all the parameters."""
        return self

    @property
    def network_params(self) -> Ints:
        """Positions of the parameters on which the link effects may depend: all of them."""
        return np.arange(self.k_params)

    @property
    def to_reported(self) -> Floats:
        """The identity, since the internal parameters are the user's own."""
        return np.eye(self.k_params)

    # Every parameter is searched for, and none is transformed.
    searched = moments
    searched_params = network_params
    to_internal = to_reported

    @property
    def weight_is_2sls(self) -> bool:
        """Whether Omega is the 2SLS weighting matrix, which depends on the data."""
        return self.omega is None

    @cached_property
    def omega_inv(self) -> Floats:
        """The inverse of Omega, in the instruments' basis."""
        return self.basis.inverse_weight(self.omega)

    def complete(self, points: Floats, anchors: Floats, rhos: Floats) -> Floats:
        """Return the points as they are, since no parameter is profiled out."""
        return points

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        """Return the user's residuals."""
        return self.error(params)

    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float:
        """Return the mean square of the residuals."""
        return float(np.mean(self.error(params) ** 2))

    def regressors(self, params: Floats) -> Floats:
        """Return minus the derivative of the residuals."""
        return -self.error_jacobian(params)

    def mean(self, params: Floats) -> Floats:
        """Return :math:`q = Z'u / n`."""
        return self.basis.values.T @ self.error(params) / len(self.basis.values)

    def jacobian(self, params: Floats) -> Floats:
        """Return Pi, minus the derivative of q."""
        return self.basis.values.T @ self.regressors(params) / len(self.basis.values)

    @property
    def link_basis(self) -> Floats:
        """The instruments themselves, since the rows are neither weighted nor filtered."""
        return self.basis.values

    def link_effects(self, params: Floats) -> LinkEffects:
        """Return V, which here depends only on the peer."""
        return [(1.0, self.link_effect(params))]

    def link_effect_slopes(self, params: Floats) -> list[LinkEffects]:
        """Return the derivative of V in each parameter."""
        return [[(1.0, column)] for column in self.link_effect_jacobian(params).T]

    def _spread_between(self, first: LinkEffects, second: LinkEffects) -> Floats:
        uncertain = self.exposure.uncertain
        gram = weighted_gram(self.basis.values, self.exposure.products(first, second))
        return gram * (uncertain.count / uncertain.size**2)

    def spread(self, params: Floats) -> Floats:
        """Return ``m H H'``."""
        effects = self.link_effects(params)
        return self._spread_between(effects, effects)

    def spread_slopes(self, params: Floats) -> Floats:
        """Return the derivative of the spread in each parameter."""
        effects = self.link_effects(params)
        slopes = np.zeros((len(params), *self.omega_inv.shape))
        for position, column in enumerate(self.link_effect_jacobian(params).T):
            if column.any():
                slopes[position] = 2 * self._spread_between(effects, [(1.0, column)])
        return slopes

    def spread_pairs(self, params: Floats) -> Floats:
        """Return the spreads built from pairs of derivatives of V."""
        return spread_pairs(self.basis.values, self.exposure, self.link_effect_slopes(params))

    def mean_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the Hessian of ``multiplier' mean``, by differences."""

        def slopes(at: Floats) -> Floats:
            return -multiplier @ self.jacobian(at)

        return symmetric(differentiate(slopes, params, _CURVATURE_STEP))

    def spread_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        """Return the Hessian of ``multiplier' spread multiplier``, by differences."""

        def slopes(at: Floats) -> Floats:
            return self.spread_slopes(at) @ multiplier @ multiplier

        return symmetric(differentiate(slopes, params, _CURVATURE_STEP))

    def gls(self, inverse_weight: Floats, bounds: Floats | None, start: Floats | None) -> Floats:
        """Minimise the mean's length under a fixed weighting matrix, by nonlinear least squares."""
        whiten = whitening(inverse_weight)
        if bounds is None:
            lower = -np.inf
            upper = np.inf
        else:
            lower, upper = bounds.T
        if start is None:
            start = self.start()
        start = np.clip(start, lower, upper)
        if not np.isfinite(self.error(start)).all():
            raise InputError(
                f"The residuals are not finite at the starting values {start}. Define fitstart(), "
                "or pass start_params."
            )
        found = optimize.least_squares(
            lambda params: whiten @ self.mean(params),
            start,
            jac=lambda params: -whiten @ self.jacobian(params),
            bounds=(lower, upper),
            x_scale="jac",
            ftol=None,
            xtol=1e-13,
            gtol=None,
            max_nfev=500 * self.k_params,
        )
        unit_slopes = found.jac / np.maximum(np.linalg.norm(found.jac, axis=0), 1e-300)
        if np.linalg.svd(unit_slopes, compute_uv=False)[-1] < 1e-8:
            raise IdentificationError(
                f"The moments do not identify the parameters near {found.x}. Remove a redundant "
                "parameter, add instruments, or give other starting values."
            )
        if not found.success:
            warn(
                ConvergenceWarning(
                    "The least-squares search for the parameters did not converge. Give better "
                    "starting values in fitstart(), or rescale the parameters."
                )
            )
        # The solver stays strictly inside, so a point that it holds at a bound is put on it.
        on_bounds = [found.active_mask < 0, found.active_mask > 0]
        return np.select(on_bounds, [lower, upper], found.x)
