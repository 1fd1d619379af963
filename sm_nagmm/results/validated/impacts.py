"""The impacts that are known when only some rows of the true network are."""

from typing import get_args

import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import PLAIN
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop, require_long_run
from sm_nagmm.estimation.validated.fit import ValidatedFit
from sm_nagmm.exceptions import UnstableError
from sm_nagmm.results.tables.known_impacts import known_impacts


def validated_impacts(fit: ValidatedFit, alpha: float, horizon: Horizon) -> pd.DataFrame:
    """Tabulate the impacts that do not need the whole true network, by the delta method."""
    check_option("horizon", horizon, get_args(Horizon))
    if horizon == "long":
        require_long_run(fit.description)
    _, of_outcome, _ = OutcomeLoop(fit.description, {}, {}).picks(horizon)
    _require_known_impacts(fit, of_outcome.sum(axis=0))
    return known_impacts(fit, fit.findings.validation.mean_row_sum, alpha, horizon)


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
