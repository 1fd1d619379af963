"""The warnings of an NA-GMM fit that hold at every rho."""

import numpy as np
import pandas as pd

from sm_nagmm.core.nagmm.diagnostics import FirstStage, first_stages
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.estimation.estimate import WEAK_F
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.exceptions import (
    NAGMMWarning,
    NoAdjustmentWarning,
    WeakInstrumentWarning,
)


def no_adjustment(problem: Problem, adjusts: bool) -> list[NAGMMWarning]:
    """Warn if every rho gives the naive estimate. Only a fit that ``adjusts`` asks the set."""
    description = problem.inputs.description
    if len(description.instruments) == len(description.params):
        cause = "The model is just identified"
    elif adjusts and np.isinf(problem.penalty_scale.unguarded):
        cause = "The fit is exact, or no uncertain link can move the moments"
    else:
        return []
    return [
        NoAdjustmentWarning(
            f"{cause}, so nothing can be adjusted and every rho gives the naive estimate. "
            "An adjustment needs more instruments than regressors (see w_lags)."
        )
    ]


def _strength(stage: FirstStage) -> float:
    return float(np.fmin(stage.f_statistic, stage.conditional_f))


def _strengths_by_unit(problem: Problem, stages: list[FirstStage]) -> list[float]:
    """Return each first-stage F with a panel's rows clustered by unit; NaN outside a panel."""
    rows = problem.inputs.sample.rows
    if rows.times is None or not stages:
        return [np.nan] * len(stages)
    units, labels = pd.factorize(rows.labels)
    if len(labels) == rows.nobs:
        return [np.nan] * len(stages)
    by_unit = first_stages(problem.linear, Dependence("cluster", units))
    return [_strength(stage) for stage in by_unit]


def weak_instruments(problem: Problem, stages: list[FirstStage]) -> list[NAGMMWarning]:
    """Judge each first stage under the fit's covariance and, in a panel, by unit too."""
    names = problem.inputs.description.params
    statistic = "first-stage F"
    if len(stages) > 1:
        statistic = "conditional first-stage F"
    found: list[NAGMMWarning] = []
    for stage, by_unit in zip(stages, _strengths_by_unit(problem, stages), strict=True):
        strength = _strength(stage)
        if strength < WEAK_F:
            evidence = f"{statistic} = {strength:.3g}, below {WEAK_F}"
        elif by_unit < WEAK_F:
            evidence = (
                f"{statistic} = {strength:.3g}, but {by_unit:.3g} when a unit's periods are "
                f"clustered, which is below {WEAK_F}"
            )
        else:
            continue
        found.append(
            WeakInstrumentWarning(
                f"The instruments for {names[stage.position]} are weak "
                f"({evidence}), so the estimates and intervals are unreliable. The test of no "
                "spillover does not need strong instruments for a lag."
            )
        )
    return found
