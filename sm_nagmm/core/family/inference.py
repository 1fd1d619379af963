"""The sandwich and the tests of moments that are linearised at the estimate.

Throughout, ``basis`` holds instruments whose mean cross-products are the identity.
"""

import numpy as np

from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue, symmetric
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.regression import two_stage
from sm_nagmm.core.variance.dependence import Dependence


def sandwich(
    jacobian: Floats, residuals: Floats, basis: Floats, dependence: Dependence
) -> tuple[Floats, Floats]:
    r"""Return the covariance of the estimates, and its bread :math:`B = (J'PJ)^{-1}`.

    The covariance is :math:`B J'P \Sigma P J B`, where P projects on the instruments.
    """
    n = len(residuals)
    gain = two_stage(basis.T @ np.column_stack([jacobian, residuals]) / n)[1]
    covariance = dependence.moment_covariance(basis @ gain.T, residuals) / n
    return symmetric(covariance), gain @ gain.T / n


def two_stage_residuals(regressors: Floats, outcome: Floats, basis: Floats) -> Floats:
    """Return the residuals of 2SLS, which are the outcome itself if there is no regressor."""
    if not regressors.shape[1]:
        return outcome
    params = two_stage(basis.T @ np.column_stack([regressors, outcome]) / len(outcome))[0]
    return outcome - regressors @ params


def surplus_test(
    jacobian: Floats,
    residuals: Floats,
    basis: Floats,
    dependence: Dependence,
    noise: Floats | None = None,
) -> ChiSquareTest:
    """Test the moments that the columns of the Jacobian cannot move: Hansen's two-step J.

    The covariance of the moments comes from ``noise``, or else from the residuals.
    """
    estimated = jacobian.shape[1]
    df = basis.shape[1] - estimated
    if df == 0:
        return chi_square_test(0.0, 0)
    if noise is None:
        noise = residuals
    directions = np.linalg.qr(basis.T @ jacobian, mode="complete")[0][:, estimated:]
    surplus = basis @ directions
    covariance = dependence.moment_covariance(surplus, noise)
    if smallest_scaled_eigenvalue(covariance) < 1e-12:
        return chi_square_test(np.nan, df)
    sums = surplus.T @ residuals
    return chi_square_test(sums @ np.linalg.solve(covariance, sums) / len(residuals), df)


def conditional_f(
    regressors: Floats, position: int, basis: Floats, dependence: Dependence, absorbed: int
) -> float:
    """Return Sanderson and Windmeijer's first-stage F of one regressor, given the others."""
    n, width = basis.shape
    others = np.delete(regressors, position, axis=1)
    rest = two_stage_residuals(others, regressors[:, position], basis)
    unexplained = rest - basis @ (basis.T @ rest) / n
    test = surplus_test(others, rest, basis, dependence, unexplained)
    return test.statistic / test.df * (n - width - absorbed) / n
