"""Tabulate the impacts that can be known although the true network is not."""

import pandas as pd

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import standard_errors
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop
from sm_nagmm.estimation.estimate import Estimate


def known_impacts(
    fit: Estimate, mean_row_sum: float | None, alpha: float, horizon: Horizon
) -> pd.DataFrame:
    """Return the impacts of a stable model with plain lags, with delta-method standard errors.

    If every true row with a link sums to one, :math:`(I - a - b W)^{-1} (c + d W)` has the row sums
    :math:`(c + d) / (1 - a - b)`. Without b its diagonal is known too, and the rows may have any
    ``mean_row_sum``.
    """
    critical = critical_value(alpha)
    params = fit.params
    # Each "pick" is a vector whose product with the coefficients gives one of a, b, c and d.
    _, outcome_picks, variable_picks = OutcomeLoop(fit.description, {}, {}).picks(horizon)
    lags_the_outcome = outcome_picks[1].any()
    feedback = outcome_picks.sum(axis=0)
    gain = 1 / (1 - feedback @ params)

    rows = {}
    for name, (direct, indirect) in variable_picks.items():
        if mean_row_sum is not None:
            indirect = indirect * mean_row_sum
        picks = {"direct": direct, "indirect": indirect, "total": direct + indirect}
        if lags_the_outcome:
            picks = {"total": picks["total"]}
        values = {}
        errors = {}
        for kind, pick in picks.items():
            values[kind] = float(gain * pick @ params)
            slope = gain * (pick + values[kind] * feedback)
            errors[kind] = float(standard_errors(slope @ fit.covariance.matrix @ slope))
        rows[name] = _table_row(values, errors, critical)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def _table_row(
    values: dict[str, float], errors: dict[str, float], critical: float
) -> dict[str, float]:
    """Lay out one variable's impacts in the order of the ordinary table."""
    row = dict(values)
    for kind, error in errors.items():
        row[f"{kind}_se"] = error
    for kind, error in errors.items():
        row[f"{kind}_low"] = values[kind] - critical * error
        row[f"{kind}_high"] = values[kind] + critical * error
    return row
