"""Tabulate the direct, indirect and total impacts, with delta-method errors."""

from typing import get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_level, check_option, critical_value
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.feedback.impacts import Feedback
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
    check_level(alpha)
    feedback = estimate.feedback(horizon)
    _, of_outcome, variables = estimate.inputs.loop.picks(horizon)
    covariance = estimate.covariance.matrix
    return impact_table(feedback, estimate.params, covariance, of_outcome, variables, alpha)


def impact_table(
    feedback: Feedback,
    params: Floats,
    covariance: Floats,
    of_outcome: Floats,
    variables: dict[str, Floats],
    alpha: float,
) -> pd.DataFrame:
    """Tabulate impacts, given what picks the outcome's and each variable's coefficients."""
    critical = critical_value(alpha)
    rows = {}
    for name, picks in variables.items():
        values, slopes = feedback.impacts(params, of_outcome, picks)
        errors = standard_errors(np.diag(slopes @ covariance @ slopes.T))
        limits = np.column_stack([values - critical * errors, values + critical * errors])
        rows[name] = [*values, *errors, *limits.ravel(), feedback.error(picks @ params)]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), _COLUMNS)
