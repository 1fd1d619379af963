"""The warnings of an NA-GMM fit that hold at every rho."""

from typing import TYPE_CHECKING

import numpy as np

from sm_nagmm.estimation.covariance import LEAST_FREE_SHARE
from sm_nagmm.estimation.estimate import WEAK_F
from sm_nagmm.exceptions import (
    CovarianceWarning,
    NAGMMWarning,
    NoAdjustmentWarning,
    WeakInstrumentWarning,
)

if TYPE_CHECKING:
    from sm_nagmm.estimation.nagmm.analysis import Analysis


def analysis_warnings(analysis: "Analysis") -> list[NAGMMWarning]:
    """Collect the warnings about the model, its instruments and its standard errors."""
    found = analysis.options.warnings + analysis.problem.island_warnings
    found += analysis.error_term.warnings if analysis.error_term else []
    if np.isinf(analysis.problem.penalty.auto):
        cause = (
            "The model is just identified"
            if len(analysis.description.instruments) == len(analysis.description.params)
            else "The fit is exact, or no uncertain link can move the moments"
        )
        found.append(
            NoAdjustmentWarning(
                f"{cause}, so nothing can be adjusted and every rho gives the naive estimate. "
                "An adjustment needs more instruments than regressors (see w_lags)."
            )
        )
    for stage in analysis.first_stages:
        if (strength := np.fmin(stage.f_statistic, stage.conditional_f)) < WEAK_F:
            kind = "conditional " * (len(analysis.first_stages) > 1)
            found.append(
                WeakInstrumentWarning(
                    f"The instruments for {analysis.description.params[stage.position]} are weak "
                    f"({kind}first-stage F = {strength:.3g}, below {WEAK_F}), so the estimates "
                    "and intervals are unreliable. The test of no spillover does not need "
                    "strong instruments for a lag."
                )
            )
    share = analysis.description.df_resid / analysis.description.nobs
    if share < LEAST_FREE_SHARE and analysis.errors.kind not in ("HC1", "cluster"):
        found.append(
            CovarianceWarning(
                f"Coefficients and effects use {1 - share:.0%} of the degrees of freedom, "
                "and these errors divide by n, so they are too small and the chi-square tests "
                "too large. Use cov_type='cluster' or 'HC1'."
            )
        )
    return found + analysis.options.covariance.warnings
