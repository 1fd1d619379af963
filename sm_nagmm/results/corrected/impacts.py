"""The impacts of a corrected fit that can be known without the true network."""

from typing import get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.settling import settles, settles_on_any_network
from sm_nagmm.data.description import PLAIN, Description
from sm_nagmm.data.outcome_loop import Horizon, OutcomeLoop, require_long_run
from sm_nagmm.estimation.corrected.fit import CorrectedFit
from sm_nagmm.exceptions import UnstableError, UnstableWarning
from sm_nagmm.results.tables.known_impacts import known_impacts


def corrected_impacts(fit: CorrectedFit, alpha: float, horizon: Horizon) -> pd.DataFrame:
    """Tabulate the impacts that do not need the true network, with their standard errors."""
    check_option("horizon", horizon, get_args(Horizon))
    _require_impacts(fit.description, horizon)
    params = fit.params
    mean_strength = fit.findings.mean_strength

    _, outcome_picks, _ = OutcomeLoop(fit.description, {}, {}).picks(horizon)
    lags_the_outcome = outcome_picks[1].any()
    if lags_the_outcome and mean_strength is not None:
        raise NotImplementedError(
            "With weights that are sums, every impact of this model depends on the walks of the "
            "true network, which is unknown. Report the coefficients, or row-standardise."
        )
    _require_stable(fit.description, params, outcome_picks)
    return known_impacts(fit, mean_strength, alpha, horizon)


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
