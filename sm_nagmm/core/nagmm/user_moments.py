"""Moments from a user's residual and link effects, which may be nonlinear in the parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, Ints, symmetric, weighted_gram
from sm_nagmm.core.basis import InstrumentBasis
from sm_nagmm.core.nagmm.exposure import Exposure, LinkEffects
from sm_nagmm.core.nagmm.linear import spread_pairs
from sm_nagmm.exceptions import ConvergenceWarning, IdentificationError, InputError

Function = Callable[[Floats], Floats]


def differentiate(function: Function, point: Floats, relative_step: float = 6e-6) -> Floats:
    """Take central differences, one column for each parameter."""
    steps = relative_step * np.maximum(np.abs(point), 0.1)
    changes = [function(point + shift) - function(point - shift) for shift in np.diag(steps)]
    return np.column_stack(changes) / (2 * steps)


@dataclass(frozen=True)
class GeneralSystem:
    """A system whose every evaluation passes over the data. It serves as its own moments."""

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
        return self

    @property
    def network_params(self) -> Ints:
        return np.arange(self.k_params)

    @property
    def to_reported(self) -> Floats:
        return np.eye(self.k_params)

    searched = moments
    searched_params = network_params
    to_internal = to_reported

    @property
    def weight_is_2sls(self) -> bool:
        return self.omega is None

    @cached_property
    def omega_inv(self) -> Floats:
        return self.basis.inverse_weight(self.omega)

    def complete(self, points: Floats, anchors: Floats, rhos: Floats) -> Floats:
        return points

    def residuals(self, params: Floats, anchor: Floats, rho: float) -> Floats:
        return self.error(params)

    def residual_variance(self, params: Floats, anchor: Floats, rho: float) -> float:
        return float(np.mean(self.error(params) ** 2))

    def regressors(self, params: Floats) -> Floats:
        return -self.error_jacobian(params)

    def mean(self, params: Floats) -> Floats:
        return self.basis.values.T @ self.error(params) / len(self.basis.values)

    def jacobian(self, params: Floats) -> Floats:
        return self.basis.values.T @ self.regressors(params) / len(self.basis.values)

    @property
    def link_basis(self) -> Floats:
        return self.basis.values

    def link_effects(self, params: Floats) -> LinkEffects:
        return [(1.0, self.link_effect(params))]

    def link_effect_slopes(self, params: Floats) -> list[LinkEffects]:
        return [[(1.0, column)] for column in self.link_effect_jacobian(params).T]

    def _spread_between(self, first: LinkEffects, second: LinkEffects) -> Floats:
        links = self.exposure.uncertain
        gram = weighted_gram(self.basis.values, self.exposure.products(first, second))
        return gram * (links.count / links.size**2)

    def spread(self, params: Floats) -> Floats:
        by_link = self.link_effects(params)
        return self._spread_between(by_link, by_link)

    def spread_slopes(self, params: Floats) -> Floats:
        by_link = self.link_effects(params)
        slopes = np.zeros((len(params), *self.omega_inv.shape))
        for position, column in enumerate(self.link_effect_jacobian(params).T):
            if column.any():
                slopes[position] = 2 * self._spread_between(by_link, [(1.0, column)])
        return slopes

    def spread_pairs(self, params: Floats) -> Floats:
        return spread_pairs(self.basis.values, self.exposure, self.link_effect_slopes(params))

    def mean_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        return -symmetric(differentiate(lambda at: multiplier @ self.jacobian(at), params, 2e-4))

    def spread_curvature(self, params: Floats, multiplier: Floats) -> Floats:
        def slopes(at: Floats) -> Floats:
            return self.spread_slopes(at) @ multiplier @ multiplier

        return symmetric(differentiate(slopes, params, 2e-4))

    def gls(self, inverse_weight: Floats, bounds: Floats | None, start: Floats | None) -> Floats:
        whiten = np.linalg.inv(np.linalg.cholesky(inverse_weight))
        if bounds is None:
            lower = -np.inf
            upper = np.inf
        else:
            lower, upper = bounds.T
        start = np.clip(self.start() if start is None else start, lower, upper)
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
        slopes = found.jac / np.maximum(np.linalg.norm(found.jac, axis=0), 1e-300)
        if np.linalg.svd(slopes, compute_uv=False)[-1] < 1e-8:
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
        return np.select([found.active_mask < 0, found.active_mask > 0], [lower, upper], found.x)
