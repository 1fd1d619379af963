r"""Linearise each estimator in the data, and form the local and per-unit covariances.

The symbols are those of :mod:`sm_nagmm.core.nagmm.moments`.
"""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.nagmm import criterion
from sm_nagmm.core.nagmm.fit_measures import internal_point
from sm_nagmm.core.nagmm.moments import (
    System,
    absorbed_part,
    inverse_psi,
    link_flexibility,
    weighted_mean,
)
from sm_nagmm.core.nagmm.solvers import Search, Solution
from sm_nagmm.core.variance.dependence import Dependence


@dataclass(frozen=True)
class Stage:
    r"""One estimating equation's part in the change of the reported estimate.

    With K the ``gain``, L the ``loading`` and :math:`\ell` the ``multiplier``, the change is

    .. math:: K \big(dq - d(\Psi^{-1}) \ell\big)
              + L \big(d\Pi' \ell + \tfrac12 \ell' d\Xi \, \ell\big),

    where :math:`\Xi` holds the derivatives of :math:`\Psi^{-1}` in the parameters. The last term is
    there only if the equation ``differentiates_weight``, as the continuously updated one does.
    ``params`` and ``anchor`` are internal parameters.
    """

    params: Floats
    anchor: Floats
    rho: float
    multiplier: Floats
    gain: Floats
    loading: Floats
    differentiates_weight: bool


def linearise(system: System, search: Search, solution: Solution, naive: Solution) -> list[Stage]:
    """Return the estimator's stages: two when its weighting matrix rests on the naive estimate."""
    main = _stage(system, search, solution, system.to_reported)
    rests_on_naive = search.method == "fixed" and search.start is None and np.isfinite(main.rho)
    if not rests_on_naive:
        return [main]
    drift = criterion.weight_drift(system.moments, main.anchor, main.multiplier, main.rho)
    return [main, _stage(system, search, naive, -main.gain @ drift)]


def _stage(system: System, search: Search, solution: Solution, onward: Floats) -> Stage:
    """Linearise one equation. ``onward`` turns a change in its root into one in the estimate."""
    moments = system.moments
    params, anchor, rho = internal_point(system, solution)
    multiplier = weighted_mean(moments, params, anchor, rho)
    inverse_weight = inverse_psi(moments, anchor, rho)
    jacobian = moments.jacobian(params)
    with_drift = jacobian + criterion.weight_drift(moments, anchor, multiplier, rho)
    is_cu = search.method == "cu"
    if is_cu:
        weighted = np.linalg.solve(inverse_weight, with_drift).T
        bread = criterion.hessian(moments, params, rho) / 2
    else:
        weighted = np.linalg.solve(inverse_weight, jacobian).T
        if search.method == "iterated":
            bread = weighted @ with_drift
        else:
            bread = weighted @ jacobian
        bread += moments.mean_curvature(params, multiplier)
    loading = onward @ np.linalg.inv(bread)
    return Stage(params, anchor, rho, multiplier, loading @ weighted, loading, is_cu)


def unit_influence(system: System, stages: list[Stage]) -> Floats:
    """Return each unit's influence: n times the estimate's derivative in that unit's weight."""
    influence = _stage_influence(system, stages[0])
    for stage in stages[1:]:
        influence += _stage_influence(system, stage)
    return influence


def _stage_influence(system: System, stage: Stage) -> Floats:
    basis = system.basis.values
    fitted = basis @ stage.multiplier
    gains = basis @ stage.gain.T
    on_gains = system.residuals(stage.params, stage.anchor, stage.rho)
    if system.weight_is_2sls:  # Then a unit's weight enters Omega too.
        on_gains = on_gains - fitted
    influence = gains * on_gains[:, None]
    influence += fitted[:, None] * (system.regressors(stage.params) @ stage.loading.T)
    if np.isinf(stage.rho):
        return influence

    # The rest comes from the unit's part in the spread.
    pull = fitted
    if system.row_map is not None:
        pull = system.link_basis @ stage.multiplier
        gains = system.link_basis @ stage.gain.T
    effects = system.link_effects(stage.anchor)
    flexibility = link_flexibility(system, stage.rho)
    through_slopes = np.zeros_like(gains)
    if stage.differentiates_weight:
        effect_slopes = system.link_effect_slopes(stage.anchor)
        for position, slope in zip(system.moments.network_params, effect_slopes, strict=True):
            products = system.exposure.products(effects, slope)
            through_slopes += np.outer(pull * products, stage.loading[:, position])
    through_spread = -gains * system.exposure.products(effects, effects)[:, None]
    through_spread += through_slopes
    if system.fixed_effects is not None:
        # As dummies, the effects would follow the adjustment as the parameters move.
        moved = through_spread + through_slopes
        for position, column in enumerate(moved.T):
            influence[:, position] -= flexibility * fitted * absorbed_part(system, column)
    return influence + (flexibility * pull)[:, None] * through_spread


def influence_covariance(influence: Floats, dependence: Dependence) -> Floats:
    """Return the covariance of the mean of the units' influences, which are centred in place."""
    influence -= influence.mean(axis=0)
    return dependence.meat(influence) / len(influence) ** 2


def per_unit_covariance(system: System, stages: list[Stage], dependence: Dependence) -> Floats:
    r"""Return the per-unit variance around the pseudo-true value.

    .. math:: \frac{1}{n^2} \sum_{ij} K_{ij} s_i s_j'

    Here :math:`s_i` is n times the estimate's derivative in unit i's weight, centred, and K marks
    the pairs that may be dependent. Source: this project; it is the infinitesimal jackknife.
    """
    return influence_covariance(unit_influence(system, stages), dependence)


def gls_gain(system: System, params: Floats, inverse_weight: Floats) -> Floats:
    r"""Return :math:`K = (\Pi' \Psi \Pi)^{-1} \Pi' \Psi` for the reported parameters."""
    jacobian = system.moments.jacobian(params)
    weighted = np.linalg.solve(inverse_weight, jacobian).T
    return system.to_reported @ np.linalg.solve(weighted @ jacobian, weighted)


def local_covariance(system: System, solution: Solution, dependence: Dependence) -> Floats:
    r"""Return the local variance, which takes the moments to be nearly valid.

    .. math:: \frac{1}{n} K S K', \qquad K = (\Pi' \Psi \Pi)^{-1} \Pi' \Psi

    S is the covariance of :math:`Z_i u_i`. Source: Theorem 4.2 of Hoshino, *Network-Adjusted GMM
    Estimation under Network Uncertainty*.
    """
    params, anchor, rho = internal_point(system, solution)
    gain = gls_gain(system, params, inverse_psi(system.moments, anchor, rho))
    basis = system.basis.values
    n = len(basis)
    if not dependence.is_robust:
        return system.residual_variance(params, anchor, rho) * gain @ gain.T / n
    residuals = system.residuals(params, anchor, rho)
    moment_covariance = dependence.moment_covariance(basis, residuals)
    return symmetric(gain @ moment_covariance @ gain.T) / n
