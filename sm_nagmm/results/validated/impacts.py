"""The impacts that are known when only some rows of the true network are."""

from typing import get_args

import pandas as pd

from sm_nagmm._checks import check_option, critical_value, some
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.data.description import PLAIN
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop, require_long_run
from sm_nagmm.estimation.validated.fit import ValidatedFit
from sm_nagmm.exceptions import UnstableError


def validated_impacts(fit: ValidatedFit, alpha: float, horizon: Horizon) -> pd.DataFrame:
    r"""Tabulate the impacts that do not need the whole true network, by the delta method.

    Every true row with a peer sums to one, so :math:`(I - \alpha G)^{-1} (\beta + \gamma G)` has
    the row sums :math:`(\beta + \gamma) / (1 - \alpha)`. Without alpha its diagonal is known too.
    """
    check_option("horizon", horizon, get_args(Horizon))
    critical = critical_value(alpha)
    if horizon == "long":
        require_long_run(fit.description)
    _, of_outcome, variables = OutcomeLoop(fit.description, {}, {}).picks(horizon)
    feedback = of_outcome.sum(axis=0)
    _require_known_impacts(fit, feedback)
    row_sum = fit.findings.validation.mean_row_sum
    if row_sum is None:
        row_sum = 1.0
    multiplier = 1 / (1 - feedback @ fit.params)
    rows = {}
    for name, (own, lagged) in variables.items():
        picks = {}
        if not feedback.any():
            picks["direct"] = own
            picks["indirect"] = lagged * row_sum
        picks["total"] = own + lagged * row_sum
        row = {kind: float(multiplier * pick @ fit.params) for kind, pick in picks.items()}
        for kind, pick in picks.items():
            gradient = multiplier * (pick + row[kind] * feedback)
            row[f"{kind}_se"] = float(standard_errors(gradient @ fit.covariance.matrix @ gradient))
        for kind in picks:
            margin = critical * row[f"{kind}_se"]
            row[f"{kind}_low"] = row[kind] - margin
            row[f"{kind}_high"] = row[kind] + margin
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def _require_known_impacts(fit: ValidatedFit, feedback: Floats) -> None:
    lags = fit.description.lags
    names = [lag.name for lag in lags if lag.operator != PLAIN or lag.feeds == "other"]
    if names:
        raise NotImplementedError(
            f"Impacts from validated rows need plain lags, and the model has {some(names)}. Work "
            "from params and cov_params()."
        )
    if feedback.any() and fit.findings.validation.mean_row_sum is not None:
        raise NotImplementedError(
            "With weights that are sums, every impact of this model depends on the walks of the "
            "whole true network, which is unknown. Report the coefficients, or row-standardise."
        )
    alpha = feedback @ fit.params
    if abs(alpha) >= 1:
        raise UnstableError(
            f"Impacts need a stable model, but alpha = {alpha:.4g} is not strictly between -1 and "
            "1. Validate more rows, or reconsider the model."
        )
