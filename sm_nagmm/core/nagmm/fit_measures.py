"""How well a solution fits the moments, and how large an adjustment it takes."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.exposure import LinkEffects
from sm_nagmm.core.nagmm.moments import System, link_flexibility, weighted_mean
from sm_nagmm.core.nagmm.solvers import Solution


@dataclass(frozen=True)
class FitMeasures:
    r"""The fit at an estimate, under the adjustment that is optimal there.

    Attributes
    ----------
    criterion
        The criterion Q.
    misfit
        What the adjustment d leaves of the moments, :math:`(q + H d)' \Omega (q + H d)`.
    adjustment_norm
        The Euclidean length of d.
    sigma2
        The mean square of the residuals.
    """

    criterion: float
    misfit: float
    adjustment_norm: float
    sigma2: float


def internal_point(system: System, solution: Solution) -> tuple[Floats, Floats, float]:
    """Return a solution's internal parameters, its anchor and its rho."""
    change = system.to_internal
    return change @ solution.params, change @ solution.anchor, solution.rho


def measure(system: System, solution: Solution) -> FitMeasures:
    """Measure the fit at a solution."""
    params, anchor, rho = internal_point(system, solution)
    moments = system.moments
    mean = moments.mean(params)
    sigma2 = system.residual_variance(params, anchor, rho)
    meets_moments = len(mean) == len(params) and not solution.on_bound
    if sigma2 == 0 or meets_moments:
        mean = np.zeros_like(mean)  # An exact or just-identified fit leaves only rounding.
    if np.isinf(rho):
        misfit = float(mean @ np.linalg.solve(moments.omega_inv, mean))
        return FitMeasures(criterion=misfit, misfit=misfit, adjustment_norm=0.0, sigma2=sigma2)
    uncertain = system.exposure.uncertain
    spread_over_rho = moments.spread(params) / rho
    multiplier = np.linalg.solve(moments.omega_inv + spread_over_rho, mean)
    if uncertain.is_scaled:
        row_sizes, effects = adjustment_terms(system, solution)
        squared_norm = row_sizes**2 @ system.exposure.squared_scale_products(effects)
    else:
        squared_norm = uncertain.count / rho * (multiplier @ spread_over_rho @ multiplier)
    return FitMeasures(
        criterion=float(mean @ multiplier),
        misfit=float(multiplier @ moments.omega_inv @ multiplier),
        adjustment_norm=float(max(squared_norm, 0) ** 0.5),
        sigma2=sigma2,
    )


def adjustment_terms(system: System, solution: Solution) -> tuple[Floats, LinkEffects]:
    r"""Return the row sizes r and the link effects V of the optimal adjustment.

    .. math:: d_{ij} = r_i U_{ij} (V_{ij} - c_i), \qquad r_i = -\frac{m}{\rho n} Z_i' \ell

    The centre :math:`c_i` is the mean of V over row i if row sums are kept, and otherwise zero.
    """
    params, _, rho = internal_point(system, solution)
    pull = system.link_basis @ weighted_mean(system.moments, params, params, rho)
    return -link_flexibility(system, rho) * pull, system.link_effects(params)
