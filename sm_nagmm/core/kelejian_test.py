"""Kelejian's J test of one network against another."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import REDUNDANT_VARIATION
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.regression import two_stage
from sm_nagmm.core.variance.dependence import Dependence


def joint_basis(first: Floats, second: Floats) -> Floats:
    """Extend one orthonormal basis (``B'B / n = I``) by what another adds to it."""
    n = len(first)
    rest = second - first @ (first.T @ second / n)
    variances, axes = np.linalg.eigh(rest.T @ rest / n)
    is_new = variances > 1e-12
    loadings = axes[:, is_new] / np.sqrt(variances[is_new])
    return np.column_stack([first, rest @ loadings])


def j_test(
    endog: Floats, exog: Floats, rival: Floats, basis: Floats, dependence: Dependence
) -> ChiSquareTest:
    """Test ``delta = 0`` in ``endog = exog @ params + delta * rival + u``, fitted by 2SLS.

    ``rival`` is the other model's prediction, and ``basis`` spans both models' instruments.
    The statistic is the squared t ratio with a sandwich variance.
    It is NaN if the rival predicts nothing that the regressors do not.

    The test is Kelejian's, with Kelejian and Piras's predictor from the right-hand side.
    """
    n = len(endog)
    regressors = np.column_stack([exog, rival])
    undefined = ChiSquareTest(np.nan, np.nan, 1)
    if basis.shape[1] < regressors.shape[1]:
        return undefined
    projected = np.column_stack([basis.T @ regressors, basis.T @ endog]) / n
    # The last diagonal entry is the length of what the rival adds to the other regressors.
    triangle = np.asarray(np.linalg.qr(projected[:, :-1], mode="r"))
    if abs(triangle[-1, -1]) <= REDUNDANT_VARIATION * np.linalg.norm(triangle[:, -1]):
        return undefined
    params, gain = two_stage(projected)
    residuals = endog - regressors @ params
    influence = (basis @ gain[-1]) * residuals / n
    variance = dependence.meat(influence[:, None])[0, 0]
    if not variance > 0:
        return undefined
    return chi_square_test(params[-1] ** 2 / variance, 1)
