"""Kelejian's J test of one network against another."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import REDUNDANT_VARIATION, triangular_inverse
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.variance.dependence import Dependence


def joint_basis(first: Floats, second: Floats) -> Floats:
    """Extend one orthonormal basis (``B'B / n = I``) by what another adds to it."""
    n = len(first)
    rest = second - first @ (first.T @ second / n)
    sizes, axes = np.linalg.eigh(rest.T @ rest / n)
    new = sizes > 1e-12
    return np.column_stack([first, rest @ (axes[:, new] / np.sqrt(sizes[new]))])


def j_test(
    endog: Floats,
    exog: Floats,
    rival: Floats,
    basis: Floats,
    errors: Dependence,
) -> ChiSquareTest:
    """Test ``delta = 0`` in ``endog = exog @ params + delta * rival + u``, fitted by 2SLS.

    ``rival`` is the other model's prediction, and ``basis`` spans both models' instruments.
    The statistic is the squared t ratio with a sandwich variance.
    It is NaN if the rival predicts nothing that the regressors do not.

    References
    ----------
    Kelejian (2008), Letters in Spatial and Resource Sciences 1; Kelejian and Piras (2011),
    Regional Science and Urban Economics 41, whose predictor from the right-hand side this is.
    """
    n = len(endog)
    regressors = np.column_stack([exog, rival])
    undefined = ChiSquareTest(np.nan, np.nan, 1)
    if basis.shape[1] < regressors.shape[1]:
        return undefined
    orthogonal, triangle = np.linalg.qr(basis.T @ regressors / n)
    if abs(triangle[-1, -1]) <= REDUNDANT_VARIATION * np.linalg.norm(triangle[:, -1]):
        return undefined
    gain = triangular_inverse(triangle) @ orthogonal.T
    params = gain @ (basis.T @ endog / n)
    influence = (basis @ gain[-1]) * (endog - regressors @ params) / n
    variance = errors.meat(influence[:, None])[0, 0]
    if not variance > 0:
        return undefined
    return chi_square_test(params[-1] ** 2 / variance, 1)
