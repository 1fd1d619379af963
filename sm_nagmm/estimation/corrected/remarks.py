"""The warnings and notes of a corrected fit."""

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.core.corrected.observed import Rates
from sm_nagmm.core.corrected.solve import Solution
from sm_nagmm.data.facts import counted
from sm_nagmm.estimation.corrected.setting import PEER_ISLANDS, Setting
from sm_nagmm.estimation.estimate import WEAK_F
from sm_nagmm.exceptions import (
    CorrectionWarning,
    CovarianceWarning,
    NAGMMWarning,
    UnstableWarning,
    WeakInstrumentWarning,
)

_MANY_DUMMIES, _FEW_ROWS_A_DUMMY = 10, 100


def start_differs(setting: Setting) -> str:
    """Say why the estimate at rates of zero is not 2SLS, if it is not."""
    links, causes = setting.links, []
    if links.averages and (islands := np.count_nonzero(links.degrees == 0)):
        what = "treats differently" if setting.use_islands else "leaves out"
        causes.append(f"{what} the {counted(int(islands), 'island')}")
    elif setting.use_islands and not links.degrees.all():
        causes.append("gives the islands a moment of their own")
    if setting.left_out:
        causes.append(f"does without the instruments {some(setting.left_out)}")
    if PEER_ISLANDS in setting.instrument_names and not links.degrees.all():
        causes.append("adds an instrument")
    if not causes:
        return ""
    return f"Even at rates of zero the estimate differs from 2SLS: it {', and '.join(causes)}."


def notes(setting: Setting, rates: Rates) -> list[str]:
    sample, description, found = setting.inputs.data.sample, setting.inputs.description, []
    if setting.choices.use_islands and description.island is None:
        found.append("Units that truly have no link are assumed to share the others' intercept.")
    if description.omega != "2sls":
        found.append("The corrected moments take the 2SLS weight, and not the model's omega.")
    if setting.inputs.coding is not None and setting.inputs.coding.transform == "spectral":
        found.append(
            "The coefficients of the lags are for the true links over the observed network's "
            "spectral radius."
        )
    if rates.add and sample.set_is_default:
        found.append(
            "The uncertainty set was built from the observed links, false ones included, but the "
            "formulas take it as fixed. If you can, pass one that does not depend on them, such "
            "as UncertaintySet.groups."
        )
    if sample.network.units_cut and not rates.unsampled:
        found.append(
            "Units cut from the weights take their links with them. If they are missing at random, "
            "give their share as p_unsampled."
        )
    return found


def warnings(
    setting: Setting, rates: Rates, solution: Solution, strengths: dict[str, float]
) -> list[NAGMMWarning]:
    found: list[NAGMMWarning] = [
        WeakInstrumentWarning(
            f"At these rates the instruments for {name} are weak (first-stage F = {value:.3g}, "
            f"below {WEAK_F}), so the estimates and intervals are unreliable."
        )
        for name, value in strengths.items()
        if value < WEAK_F
    ]
    description = setting.inputs.description
    has_one_alpha = description.lags_outcome and len(description.feedback_terms) == 1
    if has_one_alpha and setting.links.averages and abs(solution.params[description.lead]) >= 1:
        found.append(
            UnstableWarning(
                "Alpha is not inside the stable range (-1, 1), so there are no impacts. The rates "
                "may be too high."
            )
        )
    if not np.all(np.diag(solution.covariance) > 0):
        found.append(
            CovarianceWarning(
                "Some variances are not positive, as HAC and two-way errors allow. Use a narrower "
                "triangular kernel, or one set of clusters."
            )
        )
    if not rates.are_zero and _has_small_groups_as_dummies(setting):
        found.append(
            CorrectionWarning(
                "The model has many dummies with few rows each. Estimating them from the same "
                "wrong links biases the correction. Pass the groups to absorb= instead."
            )
        )
    return found


def _has_small_groups_as_dummies(setting: Setting) -> bool:
    own = [x for x in setting.equation.regressors if isinstance(x, np.ndarray)]
    nobs = setting.inputs.description.nobs
    if len(own) < max(_MANY_DUMMIES, nobs / _FEW_ROWS_A_DUMMY):
        return False
    rare = sum(np.count_nonzero(x) < min(_FEW_ROWS_A_DUMMY, nobs / 4) for x in own)
    return bool(rare >= _MANY_DUMMIES)
