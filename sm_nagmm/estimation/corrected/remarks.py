"""The warnings and notes of a corrected fit."""

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.core.corrected.moments import CorrectedMoments, Residual, SecondLag
from sm_nagmm.core.corrected.observed import Rates
from sm_nagmm.core.corrected.solve import CorrectedSolution
from sm_nagmm.data.sample_words import counted
from sm_nagmm.estimation.corrected.dependence import CorrectedDependence, centred_scores
from sm_nagmm.estimation.corrected.setting import PEER_ISLANDS, CorrectionSetup
from sm_nagmm.estimation.corrected.shared_peers import Losses
from sm_nagmm.estimation.estimate import WEAK_F
from sm_nagmm.exceptions import (
    CorrectionWarning,
    CovarianceWarning,
    NAGMMWarning,
    UnstableWarning,
    WeakInstrumentWarning,
)
from sm_nagmm.network.degree_scaling import falls_with_degree

_MANY_DUMMIES = 10
_FEW_ROWS_A_DUMMY = 100
# A hub is named this many times as often as the mean unit. Hubs may make this share of a variance.
_HUB_DEGREE = 10
_HUB_SHARE = 0.1


def start_differs(setting: CorrectionSetup) -> str:
    """Say why the estimate at rates of zero is not 2SLS, if it is not."""
    links = setting.links
    causes = []
    islands = int(np.count_nonzero(setting.nodes.on_rows(links.degrees) == 0))
    if links.averages and islands:
        if setting.use_islands:
            what = "treats differently"
        else:
            what = "leaves out"
        causes.append(f"{what} the {counted(islands, 'island')}")
    elif setting.use_islands and islands:
        causes.append("gives the islands a moment of their own")
    elif links.averages and _lags_a_peer_without_links(setting):
        causes.append("fills in the second lags that pass through a peer without links")
    if setting.left_out:
        causes.append(f"does without the instruments {some(setting.left_out)}")
    if PEER_ISLANDS in setting.instrument_names and not links.degrees.all():
        causes.append("adds an instrument")
    if not causes:
        return ""
    return f"Even at rates of zero the estimate differs from 2SLS: it {', and '.join(causes)}."


def _lags_a_peer_without_links(setting: CorrectionSetup) -> bool:
    if not any(isinstance(x, SecondLag) for x in setting.equation.instruments):
        return False
    peers = setting.inputs.sample.sent.indices
    return not setting.links.degrees[peers].all()


def notes(setting: CorrectionSetup, rates: Rates) -> list[str]:
    sample = setting.inputs.sample
    description = setting.inputs.description
    found = []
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
    setting: CorrectionSetup, rates: Rates, solution: CorrectedSolution, strengths: dict[str, float]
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
    has_link_errors = np.any(rates.drop) or rates.add
    if has_link_errors and not setting.links.averages and falls_with_degree(setting.links.matrix):
        found.append(
            CorrectionWarning(
                "Units with more links have smaller weights. If the weights were scaled by the "
                "observed degrees or sums, the correction is biased: pass them as they were "
                "before. Weights that do not depend on which links were seen are fine."
            )
        )
    return found


def dependence_warnings(
    setting: CorrectionSetup,
    dependence: CorrectedDependence,
    moments: CorrectedMoments,
    solution: CorrectedSolution,
) -> list[NAGMMWarning]:
    """Warn of the dependence between rows that the standard errors count badly, or not at all."""
    found: list[NAGMMWarning] = []
    if dependence.splits_groups:
        found.append(
            CovarianceWarning(
                "The rows of a small absorbed group are dependent, and these standard errors split "
                "the groups, so they may be too small. Cluster by whole groups, or leave out "
                "cov_type."
            )
        )
    if moments.rates.unsampled and _rests_on_hubs(setting, moments, solution):
        found.append(
            CovarianceWarning(
                "The estimates depend on whether a few much-named units were sampled. Those that "
                "were not leave no trace, so the intervals may be too narrow."
            )
        )
    return found


def _rests_on_hubs(
    setting: CorrectionSetup, moments: CorrectedMoments, solution: CorrectedSolution
) -> bool:
    """Say whether the units that very many rows name make a large share of some variance."""
    residual = Residual.combining(setting.equation, np.append(-solution.params, 1))
    scores = centred_scores(setting, moments, residual)
    losses = Losses.of(setting.nodes, moments, residual, scores)
    reach = np.bincount(losses.units)
    is_hub = reach > _HUB_DEGREE * reach[reach > 0].mean()
    moves = losses.by_unit()[is_hub] @ solution.bread.T
    of_hubs = moments.rates.unsampled * np.sum(moves**2, axis=0)
    return bool(is_hub.any() and np.any(of_hubs > _HUB_SHARE * np.diag(solution.covariance)))


def _has_small_groups_as_dummies(setting: CorrectionSetup) -> bool:
    own = [x for x in setting.equation.regressors if isinstance(x, np.ndarray)]
    nobs = setting.inputs.description.nobs
    if len(own) < max(_MANY_DUMMIES, nobs / _FEW_ROWS_A_DUMMY):
        return False
    rare = sum(np.count_nonzero(x) < min(_FEW_ROWS_A_DUMMY, nobs / 4) for x in own)
    return bool(rare >= _MANY_DUMMIES)
