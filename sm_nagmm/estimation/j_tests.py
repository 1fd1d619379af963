"""Kelejian's J test of each candidate network against each other one."""

from collections.abc import Mapping
from itertools import permutations

import pandas as pd

from sm_nagmm.core.diagnostics import ChiSquareTest
from sm_nagmm.core.nonnested import j_test, joint_basis
from sm_nagmm.core.variance.dependence import ErrorStructure
from sm_nagmm.estimation.nagmm.analysis import Analysis


def j_tests(analyses: Mapping[str, Analysis]) -> pd.DataFrame:
    """Test every ordered pair of one model's analyses, which must share their rows."""
    pairs = list(permutations(analyses, 2))
    tests = [_test(analyses[null], analyses[rival]) for null, rival in pairs]
    return pd.DataFrame(tests, pd.MultiIndex.from_tuples(pairs, names=["null", "alternative"]))


def _test(null: Analysis, rival: Analysis) -> ChiSquareTest:
    system, other = null.problem.linear, rival.problem.linear
    params = other.to_reported @ rival.problem.two_stage
    prediction = rival.problem.inputs.linear.regression.exog @ params
    if (error := null.problem.spatial_error) is not None:
        prediction = prediction - error.first * error.moments.lag(prediction)
    basis = joint_basis(system.basis.values, other.basis.values)
    errors = null.errors if null.errors.is_robust else ErrorStructure("HC0")
    factor, description = null.options.covariance.factor, null.description
    if errors.kind in ("HC0", "HAC"):
        # Demeaning shrinks the residuals, by a fifth of their variance in a panel of five periods.
        factor *= description.nobs / (description.nobs - description.absorbed_rank)
    return j_test(system.endog, system.exog, prediction, basis, errors, factor)
