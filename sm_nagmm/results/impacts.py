"""Tabulate the direct, indirect and total impacts, with delta-method errors."""

import numpy as np
import pandas as pd

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import standard_errors
from sm_nagmm.core.impacts import impact_slopes
from sm_nagmm.estimation.estimate import Estimate

_KINDS = ("direct", "indirect", "total")
_COLUMNS = [
    *_KINDS,
    *(f"{kind}_se" for kind in _KINDS),
    *(f"{kind}_{end}" for kind in _KINDS for end in ("low", "high")),
    "approximation_error",
]


def impact_frame(estimate: Estimate, alpha: float) -> pd.DataFrame:
    critical, feedback = critical_value(alpha), estimate.feedback
    description, params = estimate.description, estimate.params
    unit, none = np.eye(len(params)), np.zeros(len(params))
    own = {description.params[i]: unit[i] for i in description.unlagged}
    lagged = {lag.source: unit[lag.position] for lag in description.lags}
    pick_alpha = lagged.pop(description.outcome, none)
    rows = {}
    for name in (x for x in own | lagged if x != description.constant):
        pick_beta, pick_gamma = own.get(name, none), lagged.get(name, none)
        found = impact_slopes(params, pick_alpha, pick_beta, pick_gamma, feedback)
        values, slopes = found[:, 0], found[:, 1:]
        errors = standard_errors(np.diag(slopes @ estimate.covariance.matrix @ slopes.T))
        limits = np.column_stack([values - critical * errors, values + critical * errors])
        passed = (pick_alpha @ params) * (pick_beta @ params) + pick_gamma @ params
        rows[name] = [*values, *errors, *limits.ravel(), abs(passed) * feedback.own_error]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), _COLUMNS)
