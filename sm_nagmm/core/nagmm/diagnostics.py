"""Specification tests, all taken at the 2SLS estimate."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sm_nagmm.core.arrays import Floats, Ints, smallest_scaled_eigenvalue
from sm_nagmm.core.basis import profile_directions, triangular_inverse
from sm_nagmm.core.feedback.products import NetworkProducts
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import System
from sm_nagmm.core.variance.dependence import Dependence


def two_stage(system: System) -> Floats:
    """Return the unbounded 2SLS estimate, in internal parameters."""
    return system.moments.gls(np.eye(len(system.moments.omega_inv)), None, None)


def _wald(mean: Floats, covariance: Floats, n: int) -> float:
    """Return ``n mean' covariance^-1 mean``, or NaN if the covariance is singular."""
    if smallest_scaled_eigenvalue(covariance) < 1e-12:
        return np.nan
    return float(n * mean @ np.linalg.solve(covariance, mean))


def _moment_test(
    system: System, params: Floats, estimated: Floats, dependence: Dependence
) -> ChiSquareTest:
    """Test the moments that the ``estimated`` Jacobian columns leave over."""
    basis = system.basis.values
    df = estimated.shape[0] - estimated.shape[1]
    if df == 0:
        return chi_square_test(0.0, 0)
    directions = profile_directions(estimated, np.eye(len(estimated)))
    if dependence.is_robust:
        residuals = system.residuals(params, params, np.inf)
        covariance = dependence.moment_covariance(basis @ directions, residuals)
    else:
        covariance = system.residual_variance(params, params, np.inf) * np.eye(df)
    mean = directions.T @ system.moments.mean(params)
    return chi_square_test(_wald(mean, covariance, len(basis)), df)


def overidentification(system: System, params: Floats, dependence: Dependence) -> ChiSquareTest:
    """Return Sargan's J, or the two-step Hansen J under a robust covariance."""
    return _moment_test(system, params, system.moments.jacobian(params), dependence)


def no_spillover(system: LinearSystem, dependence: Dependence) -> ChiSquareTest:
    """Test that every lag coefficient is zero, where the network drops out of the model."""
    params = np.zeros(system.exog.shape[1])
    params[system.profiled_params] = system.profiled_solver @ system.moments.intercept
    return _moment_test(system, params, system.profiled_slopes, dependence)


def anselin_kelejian(
    system: LinearSystem, params: Floats, products: NetworkProducts
) -> ChiSquareTest:
    r"""Test the 2SLS residuals u for dependence along the network, with Moran's I.

    .. math:: \frac{(u' W u / \sigma^2)^2}{\mathrm{tr}(W'W + W W) + 4 A / \sigma^2},
              \qquad A = u' W R (R' P_Z R)^{-1} R' W' u

    A allows for the estimated coefficients of the regressors R, and for any fixed effects.
    """
    network = products.matrix
    sigma2 = system.residual_variance(params, params, np.inf)
    if sigma2 == 0 or network.nnz == 0:
        return chi_square_test(np.nan, 1)
    residuals = system.residuals(params, params, np.inf)
    lagged = network.T @ residuals
    trace = network.data @ network.data + products.trace_of_square
    slopes = system.moments.slopes
    with_regressors = (lagged @ system.exog) @ system.to_reported
    solved = np.linalg.solve(slopes.T @ slopes, with_regressors)
    from_estimation = with_regressors @ solved / len(residuals)
    if system.fixed_effects is not None:
        from_estimation += np.sum((lagged - system.fixed_effects.residual(lagged)) ** 2)
    moran = lagged @ residuals / sigma2
    variance = trace + 4 * from_estimation / sigma2
    return chi_square_test(moran**2 / variance, 1)


class FirstStage(NamedTuple):
    """The strength of the excluded instruments for one endogenous regressor."""

    position: int
    f_statistic: float
    pvalue: float
    df_num: int
    df_denom: int
    partial_r2: float
    conditional_f: float


def first_stages(system: LinearSystem, dependence: Dependence) -> list[FirstStage]:
    """Return each endogenous regressor's F, and its Sanderson-Windmeijer conditional F."""
    basis = system.basis.values
    n, width = basis.shape
    included = len(system.exogenous)
    endogenous = np.setdiff1d(np.arange(system.exog.shape[1]), system.exogenous)
    partialling = _partialling(system, endogenous)
    # The rows are coordinates on the included instruments, the excluded ones, and the residuals.
    short = system.coordinates[:, :-1] @ partialling
    explained = short[included:width]
    df_num = width - included
    df_denom = n - width
    if system.fixed_effects is not None:
        df_denom -= system.fixed_effects.rank

    def wald(mix: Floats) -> float:
        """Test that the excluded instruments explain none of a mix of endogenous regressors."""
        column = short @ mix
        if dependence.is_robust:
            residuals = system.exog @ (partialling @ mix) - basis @ column[:width]
            covariance = dependence.moment_covariance(basis[:, included:], residuals)
        else:
            covariance = column[width:] @ column[width:] * np.eye(df_num)
        return _wald(column[included:width], covariance, df_denom)

    stages = []
    for i, alone in enumerate(np.eye(len(endogenous))):
        f_statistic = wald(alone) / df_num
        conditional_f = f_statistic
        if len(endogenous) > 1:
            conditional_f = wald(_net_of_others(explained, i)) / (df_num - len(endogenous) + 1)
        stage = FirstStage(
            position=endogenous[i],
            f_statistic=f_statistic,
            pvalue=special.fdtrc(df_num, df_denom, f_statistic),
            df_num=df_num,
            df_denom=df_denom,
            partial_r2=np.sum(explained[:, i] ** 2) / np.sum(short[included:, i] ** 2),
            conditional_f=conditional_f,
        )
        stages.append(stage)
    return stages


def _partialling(system: LinearSystem, endogenous: Ints) -> Floats:
    """Return the combinations of the regressors that free each endogenous one of the exogenous.

    This takes a regression, since after a filter those are no longer their own instruments.
    """
    leading = system.coordinates[: len(system.exogenous)]
    coefficients = triangular_inverse(leading[:, system.exogenous]) @ leading[:, endogenous]
    combinations = np.eye(system.exog.shape[1])[:, endogenous]
    combinations[system.exogenous] = -coefficients
    return combinations


def _net_of_others(explained: Floats, i: int) -> Floats:
    """Return the mix that is endogenous regressor i less its 2SLS fit on the others."""
    is_other = np.arange(explained.shape[1]) != i
    mix = np.ones(explained.shape[1])
    mix[is_other] = -np.linalg.pinv(explained[:, is_other]) @ explained[:, i]
    return mix
