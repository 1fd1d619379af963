"""The warnings and notes of a corrected fit."""

import numpy as np

from sm_nagmm._checks import counted, some
from sm_nagmm.core.corrected.equation import SecondLag
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.solve import CorrectedSolution
from sm_nagmm.estimation.corrected.dependence import CorrectedDependence, centred_scores
from sm_nagmm.estimation.corrected.setup import PEER_ISLANDS, CorrectionSetup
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
# A hub is named this many times as often as the mean unit.
_HUB_DEGREE = 10
# Hubs may make this share of a variance without a warning.
_HUB_SHARE = 0.1


def start_differs(setup: CorrectionSetup) -> str:
    """Say why the estimate at rates of zero is not 2SLS, or return "" if it is."""
    links = setup.links
    causes = []
    island_count = int(np.count_nonzero(setup.nodes.on_rows(links.degrees) == 0))
    islands = counted(island_count, "island")
    if island_count and links.averages and setup.use_islands:
        causes.append(f"treats the {islands} differently")
    elif island_count and links.averages:
        causes.append(f"leaves out the {islands}")
    elif island_count and setup.use_islands:
        causes.append("gives the islands a moment of their own")
    elif links.averages and _lags_a_peer_without_links(setup):
        causes.append("fills in the second lags that pass through a peer without links")
    if setup.instruments_left_out:
        causes.append(f"does without the instruments {some(setup.instruments_left_out)}")
    if PEER_ISLANDS in setup.equation.instruments and not links.degrees.all():
        causes.append("adds an instrument")
    if not causes:
        return ""
    return f"Even at rates of zero the estimate differs from 2SLS: it {', and '.join(causes)}."


def _lags_a_peer_without_links(setup: CorrectionSetup) -> bool:
    instruments = setup.equation.instruments.values()
    if not any(isinstance(instrument, SecondLag) for instrument in instruments):
        return False
    peers = setup.inputs.sample.sent.indices
    return not setup.links.degrees[peers].all()


def notes(setup: CorrectionSetup, errors: LinkErrors) -> list[str]:
    """List what the reader of a summary should know of this model's assumptions."""
    inputs = setup.inputs
    found = []
    if setup.options.use_islands and inputs.description.island is None:
        found.append("Units that truly have no link are assumed to share the others' intercept.")
    if inputs.description.omega != "2sls":
        found.append(
            "The corrected moments use the weighting matrix of 2SLS, and not the model's omega."
        )
    if inputs.coding is not None and inputs.coding.transform == "spectral":
        found.append(
            "The coefficients of the lags refer to the true links, divided by the spectral radius "
            "of the observed network."
        )
    if errors.add and inputs.sample.set_is_default:
        found.append(
            "The uncertainty set was built from the observed links, false ones included, but the "
            "formulas take it as fixed. If you can, pass one that does not depend on them, such "
            "as UncertaintySet.groups."
        )
    if inputs.sample.network.units_cut and not errors.unsampled:
        found.append(
            "Units cut from the weights take their links with them. If they are missing at random, "
            "give their share as p_unsampled."
        )
    return found


def estimate_warnings(
    setup: CorrectionSetup, solution: CorrectedSolution, strengths: dict[str, float]
) -> list[NAGMMWarning]:
    """Warn of weak instruments, of an unstable alpha, and of variances that are not positive."""
    found: list[NAGMMWarning] = []
    for name, strength in strengths.items():
        if strength < WEAK_F:
            found.append(
                WeakInstrumentWarning(
                    f"At these rates the instruments for {name} are weak (first-stage F = "
                    f"{strength:.3g}, below {WEAK_F}), so the estimates and intervals are "
                    "unreliable. Add a regressor that varies more among peers, or lag fewer."
                )
            )
    description = setup.inputs.description
    has_one_alpha = description.lags_outcome and len(description.feedback_terms) == 1
    if has_one_alpha and setup.links.averages and abs(solution.params[description.lead]) >= 1:
        found.append(
            UnstableWarning(
                "Alpha is not inside the stable range (-1, 1), so there are no impacts. The rates "
                "may be too high, or the instruments too weak."
            )
        )
    if not np.all(np.diag(solution.covariance) > 0):
        found.append(
            CovarianceWarning(
                "Some variances are not positive, which can happen with HAC and two-way standard "
                "errors. Use a narrower triangular kernel, or one set of clusters."
            )
        )
    return found


def model_warnings(setup: CorrectionSetup, errors: LinkErrors) -> list[NAGMMWarning]:
    """Warn of the features of a model under which the correction is biased."""
    found: list[NAGMMWarning] = []
    if not errors.are_zero and _has_small_groups_as_dummies(setup):
        found.append(
            CorrectionWarning(
                "The model has many dummies with few rows each. Estimating them from the same "
                "wrong links biases the correction. Pass the groups to absorb= instead."
            )
        )
    links = setup.links
    if errors.has_wrong_links and not links.averages and falls_with_degree(links.matrix):
        found.append(
            CorrectionWarning(
                "Units with more links have smaller weights. If the weights were scaled by the "
                "observed degrees or sums, the correction is biased: pass them as they were "
                "before. Weights that do not depend on which links were seen are fine."
            )
        )
    return found


def dependence_warnings(
    dependence: CorrectedDependence, moments: CorrectedMoments, solution: CorrectedSolution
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
    if moments.errors.unsampled and _rests_on_hubs(dependence.setup, moments, solution):
        found.append(
            CovarianceWarning(
                "The estimates depend on whether a few much-named units were sampled. Those that "
                "were not leave no trace, so the intervals may be too narrow."
            )
        )
    return [*found, *dependence.options.warnings]


def _rests_on_hubs(
    setup: CorrectionSetup, moments: CorrectedMoments, solution: CorrectedSolution
) -> bool:
    """Say whether the units that very many rows name make a large share of some variance."""
    residual = setup.equation.residual(solution.params)
    scores = centred_scores(setup, moments, residual)
    losses = Losses.of(setup.nodes, moments, residual, scores)
    rows_reached = np.bincount(losses.units)
    is_hub = rows_reached > _HUB_DEGREE * rows_reached[rows_reached > 0].mean()
    if not is_hub.any():
        return False
    moves = losses.by_unit()[is_hub] @ solution.bread.T
    variance_of_hubs = moments.errors.unsampled * np.sum(moves**2, axis=0)
    return bool(np.any(variance_of_hubs > _HUB_SHARE * np.diag(solution.covariance)))


def _has_small_groups_as_dummies(setup: CorrectionSetup) -> bool:
    unlagged = [column for column in setup.equation.regressors if isinstance(column, np.ndarray)]
    nobs = setup.inputs.description.nobs
    if len(unlagged) < max(_MANY_DUMMIES, nobs / _FEW_ROWS_A_DUMMY):
        return False
    few_rows = min(_FEW_ROWS_A_DUMMY, nobs / 4)
    rare_columns = sum(np.count_nonzero(column) < few_rows for column in unlagged)
    return bool(rare_columns >= _MANY_DUMMIES)
