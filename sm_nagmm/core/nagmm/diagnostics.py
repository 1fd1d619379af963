"""Specification tests, all taken at the 2SLS estimate."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue
from sm_nagmm.core.basis import profile_directions, triangular_inverse
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.moments import System
from sm_nagmm.core.variance.dependence import Dependence


def two_stage(system: System) -> Floats:
    """Return the unbounded 2SLS estimate, in internal parameters."""
    return system.moments.gls(np.eye(len(system.moments.omega_inv)), None, None)


def _wald(mean: Floats, covariance: Floats, n: int) -> float:
    if smallest_scaled_eigenvalue(covariance) < 1e-12:
        return np.nan
    return float(n * mean @ np.linalg.solve(covariance, mean))


def _moment_test(
    system: System, params: Floats, estimated: Floats, errors: Dependence
) -> ChiSquareTest:
    """Test the moments that the ``estimated`` Jacobian columns leave over."""
    basis = system.basis.values
    df = estimated.shape[0] - estimated.shape[1]
    if df == 0:
        return chi_square_test(0.0, 0)
    directions = profile_directions(estimated, np.eye(len(estimated)))
    if errors.is_robust:
        residuals = system.residuals(params, params, np.inf)
        covariance = errors.moment_covariance(basis @ directions, residuals)
    else:
        covariance = system.residual_variance(params, params, np.inf) * np.eye(df)
    return chi_square_test(
        _wald(directions.T @ system.moments.mean(params), covariance, len(basis)), df
    )


def overidentification(system: System, params: Floats, errors: Dependence) -> ChiSquareTest:
    """Return Sargan's J, or the two-step Hansen J under robust errors."""
    return _moment_test(system, params, system.moments.jacobian(params), errors)


def no_spillover(system: LinearSystem, errors: Dependence) -> ChiSquareTest:
    """Test that every lag coefficient is zero, where the network drops out of the model."""
    params = np.zeros(system.exog.shape[1])
    params[system.profiled_params] = system.profiled_solver @ system.moments.intercept
    return _moment_test(system, params, system.profiled_slopes, errors)


def anselin_kelejian(
    system: LinearSystem, params: Floats, network: sparse.csr_array
) -> ChiSquareTest:
    """Test the 2SLS residuals for dependence along the network, with Moran's I."""
    residuals = system.residuals(params, params, np.inf)
    n = len(residuals)
    lagged = network.T @ residuals
    sigma2 = system.residual_variance(params, params, np.inf)
    if sigma2 == 0 or network.nnz == 0:
        return chi_square_test(np.nan, 1)
    trace = network.data @ network.data + network.multiply(network.T).data.sum()
    slopes = system.moments.slopes
    leak = (lagged @ system.exog) @ system.to_reported
    estimation = leak @ np.linalg.solve(slopes.T @ slopes, leak) / n
    if system.fixed_effects is not None:
        estimation += np.sum((lagged - system.fixed_effects.residual(lagged)) ** 2)
    return chi_square_test(
        (lagged @ residuals / sigma2) ** 2 / (trace + 4 * estimation / sigma2), 1
    )


class FirstStage(NamedTuple):
    """The strength of the excluded instruments for one endogenous regressor."""

    position: int
    f_statistic: float
    pvalue: float
    df_num: int
    df_denom: int
    partial_r2: float
    conditional_f: float


def first_stages(system: LinearSystem, errors: Dependence) -> list[FirstStage]:
    """Return each endogenous regressor's F, and its Sanderson-Windmeijer conditional F."""
    n, width = system.basis.values.shape
    included = len(system.exogenous)
    endogenous = np.setdiff1d(np.arange(system.exog.shape[1]), system.exogenous)
    # Take out the exogenous regressors, which after a filter are no longer their own instruments.
    leading = system.coordinates[:included]
    partial = np.eye(system.exog.shape[1])[:, endogenous]
    partial[system.exogenous] = (
        -triangular_inverse(leading[:, system.exogenous]) @ leading[:, endogenous]
    )
    short = system.coordinates[:, :-1] @ partial
    df_num = width - included
    df_denom = n - width - (0 if system.fixed_effects is None else system.fixed_effects.rank)

    def wald(mix: Floats) -> float:
        column = short @ mix
        if errors.is_robust:
            basis = system.basis.values
            residuals = system.exog @ (partial @ mix) - basis @ column[:width]
            covariance = errors.moment_covariance(basis[:, included:], residuals)
        else:
            covariance = column[width:] @ column[width:] * np.eye(df_num)
        return _wald(column[included:width], covariance, df_denom)

    stages = []
    for i, own in enumerate(np.eye(len(endogenous))):
        statistic = conditional = wald(own) / df_num
        if len(endogenous) > 1:
            explained = short[included:width]
            others = own == 0
            mix = own.copy()
            mix[others] = -np.linalg.pinv(explained[:, others]) @ explained[:, i]
            conditional = wald(mix) / (df_num - len(endogenous) + 1)
        partial_r2 = np.sum(short[included:width, i] ** 2) / np.sum(short[included:, i] ** 2)
        pvalue = special.fdtrc(df_num, df_denom, statistic)
        stages.append(
            FirstStage(endogenous[i], statistic, pvalue, df_num, df_denom, partial_r2, conditional)
        )
    return stages
