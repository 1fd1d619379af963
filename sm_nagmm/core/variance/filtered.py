"""What the sampling error of a spatial error's lambda adds to the pseudo-true variance."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import link_factor
from sm_nagmm.core.spatial_error.estimator import SpatialError
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.core.variance.influence import Stage, unit_influence


def filtered_covariance(
    system: LinearSystem, stages: list[Stage], error: SpatialError, errors: Dependence
) -> Floats:
    """Return the per-unit variance, with the scores ``s_i + (d theta / d lambda) t_i``.

    ``s_i`` is a row's influence under a fixed filter, and ``t_i`` its influence on the filter's
    lambda. The derivative vanishes in large samples if the moments hold, so textbooks leave it
    out; on a wrong network they do not hold. Source: this project.
    """
    slope = sum((_stage_slope(system, stage, error) for stage in stages), np.zeros(1))
    scores = unit_influence(system, stages) + np.outer(error.first_influence, slope)
    return errors.meat(scores - scores.mean(axis=0)) / len(scores) ** 2


def _stage_slope(system: LinearSystem, stage: Stage, error: SpatialError) -> Floats:
    """Differentiate one stage in lambda, which moves only the instruments ``(I - lambda M)' Z``."""
    moved = -(error.moments.weights.T @ system.basis.values)
    n = len(system.endog)
    moved_sent = moved @ stage.multiplier
    change = system.to_reported
    residuals = error.endog - error.exog @ (change @ stage.params)
    on_gain = moved.T @ residuals
    on_loading = (moved_sent @ error.exog) @ change
    if np.isfinite(stage.rho):
        by_link = system.link_effects(stage.anchor)
        factor = link_factor(system, stage.rho)
        sent = system.link_basis @ stage.multiplier
        products = system.exposure.products
        sizes = factor * products(by_link, by_link)
        on_gain -= moved.T @ (sizes * sent) + system.link_basis.T @ (sizes * moved_sent)
        if stage.differentiates_weight:
            slopes = system.link_effect_slopes(stage.anchor)
            for position, slope in zip(system.searched_params, slopes, strict=True):
                on_loading[position] += 2 * factor * (sent * moved_sent) @ products(by_link, slope)
    return (stage.gain @ on_gain + stage.loading @ on_loading) / n
