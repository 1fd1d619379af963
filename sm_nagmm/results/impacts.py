"""Direct, indirect and total impacts, with delta-method errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import standard_errors
from sm_nagmm.core.impacts import Feedback, feedbacks
from sm_nagmm.estimation.fit import Fit
from sm_nagmm.results.summary import critical_value

_KINDS = ("direct", "indirect", "total")


def impact_frames(fits: Sequence[Fit], alpha: float) -> list[pd.DataFrame]:
    """Return the impacts of stable fits of one model."""
    critical = critical_value(alpha)
    if waiting := [fit for fit in fits if fit.feedback is None]:
        for fit, feedback in zip(waiting, _feedbacks(waiting), strict=True):
            fit.feedback = feedback
    return [_frame(fit, fit.feedback, critical) for fit in fits if fit.feedback is not None]


def _feedbacks(fits: Sequence[Fit]) -> list[Feedback]:
    description, problem = fits[0].analysis.description, fits[0].analysis.problem
    network = problem.sample.network
    if not description.lags_outcome:
        return [Feedback(0, 0, 0, network.matrix.data.sum() / description.nobs, 0)] * len(fits)
    alphas = np.array([fit.alpha for fit in fits])
    return feedbacks(network.matrix, alphas, network.radius, problem.endog)


def _frame(fit: Fit, feedback: Feedback, critical: float) -> pd.DataFrame:
    description, params = fit.analysis.description, fit.solution.params
    unit, none = np.eye(len(params)), np.zeros(len(params))
    first_lag = len(params) - len(description.lags)
    own = dict(zip(description.params[:first_lag], unit, strict=False))
    lagged = dict(zip(description.lags, unit[first_lag:], strict=True))
    pick_alpha = lagged.pop(description.outcome) if description.lags_outcome else none
    rows = {}
    for name in own | lagged:
        if name == description.constant:
            continue
        pick_beta, pick_gamma = own.get(name, none), lagged.get(name, none)
        beta, alpha = pick_beta @ params, pick_alpha @ params
        passed = alpha * beta + pick_gamma @ params
        passed_slope = alpha * pick_beta + beta * pick_alpha + pick_gamma
        direct, total = (
            np.append(
                beta + passed * level,
                pick_beta + passed_slope * level + passed * slope * pick_alpha,
            )
            for level, slope in (
                (feedback.own, feedback.own_slope),
                (feedback.total, feedback.total_slope),
            )
        )
        effects = np.array([direct, total - direct, total])
        values, slopes = effects[:, 0], effects[:, 1:]
        variances = np.einsum("ij,jk,ik->i", slopes, fit.covariance.matrix, slopes)
        errors = standard_errors(variances)
        limits = np.column_stack([values - critical * errors, values + critical * errors])
        rows[name] = [*values, *errors, *limits.ravel(), abs(passed) * feedback.own_error]
    columns = [
        *_KINDS,
        *(f"{kind}_se" for kind in _KINDS),
        *(f"{kind}_{end}" for kind in _KINDS for end in ("low", "high")),
        "approximation_error",
    ]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), columns)
