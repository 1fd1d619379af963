"""Linearise each estimator in the data, and form the local and per-unit covariances."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.nagmm import criterion
from sm_nagmm.core.nagmm.fit_measures import internal_point
from sm_nagmm.core.nagmm.moments import (
    System,
    absorbed_part,
    inverse_psi,
    link_factor,
    weighted_mean,
)
from sm_nagmm.core.nagmm.solvers import Search, Solution
from sm_nagmm.core.variance.dependence import Dependence


@dataclass(frozen=True)
class Stage:
    """One estimating equation's part in the change of the reported estimate.

    The change is ``gain (dq - d(Psi^-1) l) + loading (dPi' l + l' dXi_a l / 2)``, with ``l`` the
    multiplier. The last term is there only if the equation differentiates the weight.
    """

    params: Floats
    anchor: Floats
    rho: float
    multiplier: Floats
    gain: Floats
    loading: Floats
    differentiates_weight: bool


def linearise(system: System, search: Search, solution: Solution, naive: Solution) -> list[Stage]:
    """Return the estimator's stages: two when its weight rests on the naive estimate."""
    return _stages(system, search, solution, naive, system.to_reported)


def _stages(
    system: System, search: Search, solution: Solution, naive: Solution, outer: Floats
) -> list[Stage]:
    moments = system.moments
    params, anchor, rho = internal_point(system, solution)
    multiplier = weighted_mean(moments, params, anchor, rho)
    jacobian = moments.jacobian(params)
    drift = criterion.weight_drift(moments, anchor, multiplier, rho)
    is_cu = search.method == "cu"
    if is_cu:
        slopes = jacobian + drift
    else:
        slopes = jacobian
    weighted = np.linalg.solve(inverse_psi(moments, anchor, rho), slopes).T
    if is_cu:
        bread = criterion.hessian(moments, params, rho) / 2
    else:
        bread = weighted @ (jacobian + drift if search.method == "iterated" else jacobian)
        bread += moments.mean_curvature(params, multiplier)
    loading = outer @ np.linalg.inv(bread)
    stages = [Stage(params, anchor, rho, multiplier, loading @ weighted, loading, is_cu)]
    if search.method == "fixed" and search.start is None and np.isfinite(rho):
        stages += _stages(system, search, naive, naive, -stages[0].gain @ drift)
    return stages


def unit_influence(system: System, stages: list[Stage]) -> Floats:
    """Return each unit's influence: n times the estimate's derivative in that unit's weight."""
    return sum((_stage_influence(system, stage) for stage in stages), np.zeros(1))


def _stage_influence(system: System, stage: Stage) -> Floats:
    basis = system.basis.values
    exposure = system.exposure
    fitted = basis @ stage.multiplier
    gains = basis @ stage.gain.T
    residuals = system.residuals(stage.params, stage.anchor, stage.rho)
    total = gains * (residuals - fitted if system.weight_is_2sls else residuals)[:, None]
    total += fitted[:, None] * (system.regressors(stage.params) @ stage.loading.T)
    if np.isinf(stage.rho):
        return total
    sent = fitted
    if system.row_map is not None:
        sent = system.link_basis @ stage.multiplier
        gains = system.link_basis @ stage.gain.T
    by_link = system.link_effects(stage.anchor)
    factor = link_factor(system, stage.rho)
    through_weight = -gains * exposure.products(by_link, by_link)[:, None]
    through_slope = np.zeros_like(gains)
    if stage.differentiates_weight:
        changes = system.link_effect_slopes(stage.anchor)
        for position, change in zip(system.moments.network_params, changes, strict=True):
            slope = sent * exposure.products(by_link, change)
            through_slope += np.outer(slope, stage.loading[:, position])
    through_weight += through_slope
    if system.fixed_effects is not None:
        # As dummies, the effects would follow the adjustment as the parameters move.
        for column, moved in zip(total.T, (through_weight + through_slope).T, strict=True):
            column -= factor * fitted * absorbed_part(system, moved)
    return total + (factor * sent)[:, None] * through_weight


def per_unit_covariance(system: System, stages: list[Stage], errors: Dependence) -> Floats:
    """Return the per-unit variance around the pseudo-true value.

    ``sum_ij K_ij s_i s_j' / n^2``, where ``s_i`` is n times the estimate's derivative in unit i's
    weight, centred, and K marks the pairs that may be dependent. Source: this project; it is the
    infinitesimal jackknife.
    """
    influence = unit_influence(system, stages)
    influence -= influence.mean(axis=0)
    return errors.meat(influence) / len(influence) ** 2


def gls_gain(system: System, params: Floats, inverse_weight: Floats) -> Floats:
    """Return ``K = (Pi' Psi Pi)^-1 Pi' Psi`` for the reported parameters."""
    jacobian = system.moments.jacobian(params)
    weighted = np.linalg.solve(inverse_weight, jacobian).T
    return system.to_reported @ np.linalg.solve(weighted @ jacobian, weighted)


def local_covariance(system: System, solution: Solution, errors: Dependence) -> Floats:
    """Return the local variance, which takes the moments to be nearly valid.

    ``K S K' / n``, where ``K = (Pi' Psi Pi)^-1 Pi' Psi``, Pi is minus the moments' Jacobian, and S
    the covariance of ``Z_i u_i``. Source: Theorem 4.2 of Hoshino,
    *Network-Adjusted GMM Estimation under Network Uncertainty*.
    """
    params, anchor, rho = internal_point(system, solution)
    gain = gls_gain(system, params, inverse_psi(system.moments, anchor, rho))
    basis = system.basis.values
    if not errors.is_robust:
        return system.residual_variance(params, anchor, rho) * gain @ gain.T / len(basis)
    middle = errors.moment_covariance(basis, system.residuals(params, anchor, rho))
    return symmetric(gain @ middle @ gain.T) / len(basis)
