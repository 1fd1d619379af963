"""How well a solution fits the moments, and how large an adjustment it takes."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.exposure import LinkEffects
from sm_nagmm.core.nagmm.moments import System, link_flexibility, weighted_mean
from sm_nagmm.core.nagmm.solvers import Solution


@dataclass(frozen=True)
class FitMeasures:
    """The fit at an estimate, under the adjustment that is optimal there."""

    criterion: float
    misfit: float
    adjustment_norm: float
    sigma2: float


def internal_point(system: System, solution: Solution) -> tuple[Floats, Floats, float]:
    """Return a solution's internal parameters, its anchor and its rho."""
    change = system.to_internal
    return change @ solution.params, change @ solution.anchor, solution.rho


def measure(system: System, solution: Solution) -> FitMeasures:
    params, anchor, rho = internal_point(system, solution)
    moments = system.moments
    links = system.exposure.uncertain
    mean = moments.mean(params)
    spread = moments.spread(params) / rho
    sigma2 = system.residual_variance(params, anchor, rho)
    if sigma2 == 0 or (len(mean) == len(params) and not solution.on_bound):
        mean = np.zeros_like(mean)  # An exact or just-identified fit leaves only rounding.
    multiplier = np.linalg.solve(moments.omega_inv + spread, mean)
    if links.is_scaled:
        rows, link_effects = adjustment_terms(system, solution)
        squared_norm = rows**2 @ system.exposure.squared_scale_products(link_effects)
    else:
        squared_norm = links.count / rho * (multiplier @ spread @ multiplier)
    return FitMeasures(
        criterion=float(mean @ multiplier),
        misfit=float(multiplier @ moments.omega_inv @ multiplier),
        adjustment_norm=float(max(squared_norm, 0) ** 0.5),
        sigma2=sigma2,
    )


def adjustment_terms(system: System, solution: Solution) -> tuple[Floats, LinkEffects]:
    """Return ``rows`` and ``V``, where ``d_ij = rows_i U_ij (V_ij - centre_i)``."""
    params, _, rho = internal_point(system, solution)
    fitted = system.link_basis @ weighted_mean(system.moments, params, params, rho)
    return -link_flexibility(system, rho) * fitted, system.link_effects(params)
