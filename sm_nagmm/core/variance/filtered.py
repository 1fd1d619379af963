"""What the sampling error of a spatial error's lambda adds to the pseudo-true variance."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import link_flexibility
from sm_nagmm.core.spatial_error.estimator import SpatialError
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.core.variance.influence import Stage, influence_covariance, unit_influence


def filtered_covariance(
    system: LinearSystem, stages: list[Stage], spatial_error: SpatialError, dependence: Dependence
) -> Floats:
    r"""Return the per-unit variance of a model that was filtered by an estimated lambda.

    Its scores are

    .. math:: s_i + \frac{\partial \theta}{\partial \lambda} t_i,

    where :math:`s_i` is a row's influence under a fixed filter, and :math:`t_i` its influence on
    the filter's lambda. The derivative vanishes in large samples if the moments hold, so textbooks
    leave it out; on a wrong network they do not hold. Source: this project.
    """
    slope = np.zeros(system.exog.shape[1])
    for stage in stages:
        slope += _slope_in_lambda(system, stage, spatial_error)
    influence = unit_influence(system, stages)
    influence += np.outer(spatial_error.first_influence, slope)
    return influence_covariance(influence, dependence)


def _slope_in_lambda(system: LinearSystem, stage: Stage, spatial_error: SpatialError) -> Floats:
    """Differentiate one stage in lambda, which moves only the instruments ``(I - lambda M)' Z``."""
    basis_slope = -(spatial_error.moments.weights.T @ system.basis.values)
    pull_slope = basis_slope @ stage.multiplier
    residuals = spatial_error.endog - spatial_error.exog @ (system.to_reported @ stage.params)
    on_gain = basis_slope.T @ residuals
    on_loading = (pull_slope @ spatial_error.exog) @ system.to_reported
    if np.isfinite(stage.rho):
        exposure = system.exposure
        effects = system.link_effects(stage.anchor)
        flexibility = link_flexibility(system, stage.rho)
        pull = system.link_basis @ stage.multiplier
        leverage = flexibility * exposure.products(effects, effects)
        on_gain -= basis_slope.T @ (leverage * pull) + system.link_basis.T @ (leverage * pull_slope)
        if stage.differentiates_weight:
            effect_slopes = system.link_effect_slopes(stage.anchor)
            for position, effect_slope in zip(system.searched_params, effect_slopes, strict=True):
                products = exposure.products(effects, effect_slope)
                on_loading[position] += 2 * flexibility * (pull * pull_slope) @ products
    return (stage.gain @ on_gain + stage.loading @ on_loading) / len(residuals)
