"""Tabulate the direct, indirect and total impacts, with delta-method errors."""

from typing import get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, critical_value
from sm_nagmm.core.arrays import standard_errors
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.estimation.estimate import Estimate

_COLUMNS = [
    "direct",
    "indirect",
    "total",
    "direct_se",
    "indirect_se",
    "total_se",
    "direct_low",
    "direct_high",
    "indirect_low",
    "indirect_high",
    "total_low",
    "total_high",
    "approximation_error",
]


def impact_frame(estimate: Estimate, alpha: float, horizon: Horizon = "short") -> pd.DataFrame:
    """Return each variable's impacts, with standard errors and intervals at the level alpha."""
    check_option("horizon", horizon, get_args(Horizon))
    critical = critical_value(alpha)
    feedback = estimate.feedback(horizon)
    params = estimate.params
    _, of_outcome, variables = estimate.inputs.loop.picks(horizon)
    rows = {}
    for name, picks in variables.items():
        values, slopes = feedback.impacts(params, of_outcome, picks)
        errors = standard_errors(np.diag(slopes @ estimate.covariance.matrix @ slopes.T))
        limits = np.column_stack([values - critical * errors, values + critical * errors])
        rows[name] = [*values, *errors, *limits.ravel(), feedback.error(picks @ params)]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), _COLUMNS)
