"""Kelejian's J test of each candidate network against each other one."""

from collections.abc import Mapping
from itertools import permutations

import pandas as pd

from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.kelejian_test import j_test, joint_basis
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.estimation.nagmm.analysis import Analysis


def j_tests(analyses: Mapping[str, Analysis]) -> pd.DataFrame:
    """Test every ordered pair of one model's analyses, which must share their rows."""
    pairs = list(permutations(analyses, 2))
    tests = [_test(analyses[null], analyses[rival]) for null, rival in pairs]
    return pd.DataFrame(tests, pd.MultiIndex.from_tuples(pairs, names=["null", "alternative"]))


def _test(null: Analysis, rival: Analysis) -> ChiSquareTest:
    system = null.problem.linear
    other = rival.problem.linear
    params = other.to_reported @ rival.problem.two_stage
    prediction = rival.problem.inputs.regression.exog @ params
    error = null.problem.spatial_error
    if error is not None:
        prediction = prediction - error.first * error.moments.lag(prediction)
    basis = joint_basis(system.basis.values, other.basis.values)
    if null.dependence.is_robust:
        errors = null.dependence
    else:
        errors = Dependence("HC0")
    test = j_test(system.endog, system.exog, prediction, basis, errors)
    options = null.options.covariance
    if null.dependence.is_robust and options.factor > 1:
        # The small-sample factor that the user chose counts the effects and the clusters already.
        statistic = test.statistic / options.factor
        return chi_square_test(statistic, test.df)
    return options.calibration.wald_test(test)
