"""Give each link of a model the rate at which combined reports miss it."""

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.estimation.corrected.reports import CombinedReports
from sm_nagmm.estimation.corrected.setup import CorrectionSetup
from sm_nagmm.exceptions import CorrectionWarning, InputError
from sm_nagmm.network.ids import as_labels, locate
from sm_nagmm.network.labelled_network import links_of
from sm_nagmm.network.links import LabelledLinks, select

_THE_CALL = (
    "Build the model from the whole table with subset=asked, keep_peers=True, where asked is True "
    "on the respondents' rows."
)
# Peers without data may take this share of the respondents' links with them, under a warning.
_MOST_LINKS_LOST = 0.05


def errors_of_reports(setup: CorrectionSetup, reports: CombinedReports) -> LinkErrors:
    """Check that the model is built on the reports' union, and return the union's link errors."""
    sample = setup.inputs.sample
    union = links_of(reports.w)
    positions = sample.nodes.positions(union.units, "the combined reports")
    among_nodes = select(union.matrix, positions, sample.nodes.periods)
    if (among_nodes.astype(bool) != sample.network.matrix.astype(bool)).nnz:
        raise InputError(
            "The combined reports give the rate for their union, but the model has another "
            "network. Build it with w=reports.w."
        )
    one_rate = LinkErrors(reports.p_drop, sampling_errors=(reports.p_drop_se,))
    if reports.respondents is None:
        return one_rate

    answered = _nodes_that_answered(setup, reports, union, positions)
    _require_only_respondents(setup, answered)
    if not setup.options.p_unsampled:
        _require_their_peers(setup, union, positions)
        _warn_if_others_are_never_named(reports, answered)

    links = setup.links
    leads_to_others = answered[links.focal] & ~answered[links.peers]
    if not leads_to_others.any():
        return one_rate
    # The rows of the other units have no weight, so the rate of their links does not matter.
    kind = leads_to_others.astype(int)
    rates = np.array([reports.p_drop, reports.p_drop_to_others])
    variances, directions = np.linalg.eigh(np.array(reports._covariance))
    sampling_errors = []
    for variance, direction in zip(variances, directions.T, strict=True):
        if variance > 1e-12 * variances.max():
            sampling_errors.append(np.sqrt(variance) * direction[kind])
    return LinkErrors(rates[kind], by_link=True, sampling_errors=tuple(sampling_errors))


def _nodes_that_answered(
    setup: CorrectionSetup, reports: CombinedReports, union: LabelledLinks, positions: Ints
) -> Bools:
    """Mark the nodes that are respondents. ``positions`` gives each node's place in the union."""
    assert reports.respondents is not None
    by_unit = locate(union.units.labels_or_numbers, reports.respondents, "respondents") >= 0
    answered = by_unit[positions]
    # A list of links leaves out the units that have none, so these go by their own labels.
    is_absent = positions < 0
    if is_absent.any():
        codes, labels = as_labels(setup.inputs.sample.nodes.labels)[is_absent].factorize()
        answered[is_absent] = locate(labels, reports.respondents, "respondents")[codes] >= 0
    return answered


def _require_only_respondents(setup: CorrectionSetup, answered: Bools) -> None:
    was_not_asked = ~setup.nodes.on_rows(answered)
    if was_not_asked.any():
        examples = some(setup.inputs.sample.rows.labels[was_not_asked], 3)
        raise InputError(
            f"The regression holds units that were not asked, in {was_not_asked.sum():,} of its "
            f"rows ({examples}). The links among such units were never seen, so they can serve "
            f"only as peers. {_THE_CALL}"
        )


def _require_their_peers(setup: CorrectionSetup, union: LabelledLinks, positions: Ints) -> None:
    """Refuse a model that cuts the respondents' peers, since the rates do not count those links."""
    # A node that the union lacks has the position -1, and no links.
    union_degrees = np.append(np.diff(union.matrix.indptr), 0)
    reported = setup.nodes.on_rows(union_degrees[positions]).sum()
    lost = reported - setup.nodes.on_rows(setup.links.degrees).sum()
    if not lost:
        return
    cause = (
        f"The model cuts {lost:,} of the respondents' {reported:,} links, because their peers are "
        "outside the sample, and the reports' rates do not count that loss."
    )
    without_data = "If those peers lack data at random, give their share as p_unsampled."
    if setup.inputs.sample.peers_lost:
        raise InputError(f"{cause} {_THE_CALL} {without_data}")
    if lost > _MOST_LINKS_LOST * reported:
        raise InputError(
            f"{cause} A peer needs a row with every lagged variable, which in a SAR model includes "
            f"the outcome. {without_data} If they do have data: {_THE_CALL}"
        )
    warn(CorrectionWarning(f"{cause} {without_data}"))


def _warn_if_others_are_never_named(reports: CombinedReports, answered: Bools) -> None:
    has_no_rate = reports.p_drop_to_others is None
    if reports.p_drop_to_others == 1 or (has_no_rate and not answered.all()):
        warn(
            CorrectionWarning(
                "No respondent has a link to a unit that was not asked. If such ties exist but "
                "could not be named, the estimate is not corrected for them. Give the share of "
                "the units that were not asked as p_unsampled, if they were chosen at random."
            )
        )
