"""The impacts of a corrected fit that can be known without the true network."""

from typing import get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, critical_value, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.corrected.settling import settles, settles_on_any_network
from sm_nagmm.data.description import PLAIN, Description
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop, require_long_run
from sm_nagmm.estimation.corrected.fit import CorrectedFit
from sm_nagmm.exceptions import UnstableError, UnstableWarning


def corrected_impacts(fit: CorrectedFit, alpha: float, horizon: Horizon) -> pd.DataFrame:
    """Tabulate the impacts that do not need the true network, with their standard errors.

    Every true row with a link sums to one, so :math:`(I - a - b W)^{-1} (c + d W)` has the row
    sums :math:`(c + d) / (1 - a - b)`. Without b, its diagonal is known too.
    """
    check_option("horizon", horizon, get_args(Horizon))
    critical = critical_value(alpha)
    _require_impacts(fit.description, horizon)
    params = fit.params
    mean_strength = fit.findings.mean_strength

    # Each "pick" is a vector whose product with the coefficients gives one of a, b, c and d.
    _, outcome_picks, variable_picks = OutcomeLoop(fit.description, {}, {}).picks(horizon)
    lags_the_outcome = outcome_picks[1].any()
    if lags_the_outcome and mean_strength is not None:
        raise NotImplementedError(
            "With weights that are sums, every impact of this model depends on the walks of the "
            "true network, which is unknown. Report the coefficients, or row-standardise."
        )
    _require_stable(fit.description, params, outcome_picks)
    feedback = outcome_picks.sum(axis=0)
    gain = 1 / (1 - feedback @ params)

    rows = {}
    for name, (direct, lagged) in variable_picks.items():
        indirect = lagged * (mean_strength or 1)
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


def _require_impacts(description: Description, horizon: Horizon) -> None:
    names = []
    for lag in description.lags:
        if lag.operator != PLAIN or lag.feeds == "other":
            names.append(lag.name)
    if names:
        raise NotImplementedError(
            f"Corrected impacts need plain lags on one network, and the model has {some(names)}. "
            "Work from params and cov_params()."
        )
    if horizon == "long":
        require_long_run(description)


def _outcome_coefficients(
    description: Description, params: Floats, outcome_picks: Floats
) -> Floats:
    """Return the coefficients on the outcome and on its lag, with a column for each period back."""
    sources = {lag.position: lag.source for lag in description.lags}
    operators, positions = np.nonzero(outcome_picks)
    periods_back = np.zeros(len(positions), dtype=int)
    for term, position in enumerate(positions.tolist()):
        name = sources.get(position, description.params[position])
        if name in description.pasts:
            periods_back[term] = description.pasts[name][1]
    coefficients = np.zeros((2, 1 + periods_back.max(initial=0)))
    np.add.at(coefficients, (operators, periods_back), params[positions])
    return coefficients


def _require_stable(description: Description, params: Floats, outcome_picks: Floats) -> None:
    own, lagged = _outcome_coefficients(description, params, outcome_picks)
    if abs(lagged[0]) >= 1:
        raise UnstableError(
            f"Impacts need a stable model, but alpha = {lagged[0]:.4g} is not strictly between -1 "
            "and 1. Reconsider the rates."
        )
    if not settles(own + lagged):
        raise UnstableError(
            "Long-run impacts need shocks to die out, but at these estimates a shock to all units "
            "does not. Use horizon='short', or reconsider the rates."
        )
    if not settles_on_any_network(own, lagged):
        warn(
            UnstableWarning(
                "At these estimates shocks die out on some networks and not on others. The "
                "long-run impacts hold only if they do on the true network, which is unknown."
            )
        )
