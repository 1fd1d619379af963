"""Read which rows are validated, and their true peers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.covariance import named_column
from sm_nagmm.exceptions import AlignmentError, InputError, WeightsError, WeightsWarning
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.checks import warn_if_implausible
from sm_nagmm.network.ids import Units, is_count
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.links import LabelledLinks, select, with_data
from sm_nagmm.network.row_sums import is_row_standardised
from sm_nagmm.network.transform import remove_self_links, standardised


@dataclass(frozen=True)
class TrueNetwork:
    """The true weights G*, with one row for each validated row and one column for each node.

    Attributes
    ----------
    averages
        Whether each row with a peer sums to one.
    treatment
        What was done to the weights, in words.
    """

    matrix: sparse.csr_array
    averages: bool
    treatment: str

    @property
    def is_island(self) -> Bools:
        """Mark the validated rows that have no true peer."""
        return np.diff(self.matrix.indptr) == 0


def read_validated_rows(inputs: Inputs, rows: Any) -> Bools:
    """Turn a mask, or the name of one, into a mask on the rows of the regression."""
    given = named_column(inputs, rows, "rows")
    advice = (
        "rows must be a column of True and False, or of 1 and 0, with one value for each row of "
        "the data. From a list of ids, make one with data['id'].isin(ids)."
    )
    if np.ndim(given) != 1:
        raise InputError(advice)
    try:
        values = pd.Series(inputs.sample.rows.take(given, "rows"))
    except AlignmentError as error:
        raise AlignmentError(f"{error} {advice}") from None
    if values.isna().any():
        raise InputError(
            f"rows is missing for {values.isna().sum():,} rows. Write False where the true peers "
            "are unknown."
        )
    if values.dtype != bool and not values.isin([0, 1, False, True]).all():
        raise InputError(advice)
    validated = values.to_numpy(dtype=bool)
    if not validated.any():
        raise InputError("rows marks no row of the regression. Mark those with known true peers.")
    return validated


def read_true_network(inputs: Inputs, true_w: Weights, validated: Bools) -> TrueNetwork:
    """Match the true links of the validated rows to the nodes, and transform them as ``w`` was."""
    sample = inputs.sample
    nodes = sample.nodes
    focal = np.flatnonzero(validated)
    if sample.fitted is not None:
        focal = sample.fitted[focal]
    links = read_links(true_w, ids=nodes.id_names)
    if links.units.periods is not None:
        raise WeightsError(
            "The weights hold several periods, but the model has one. Keep that one."
        )
    remove_self_links(links)
    positions = _node_positions(links.units, nodes, focal)
    is_focal = np.zeros(links.units.size + 1, dtype=bool)
    is_focal[positions[focal]] = True
    own_links = _only_rows(links.matrix, is_focal[:-1])
    _require_peers_with_data(replace(links, matrix=own_links), positions)
    given = select(own_links, positions, None)
    if given.nnz == 0:
        raise WeightsError(
            "No validated row has a peer. Check that rows= marks the focal units of these links."
        )
    assert inputs.coding is not None
    standardises_w = inputs.coding.transform != "o"
    # "auto" standardises 0/1 links, so how the reports were coded must not decide their meaning.
    is_plain_binary = not sample.network.transform_was_stated and bool(np.all(given.data == 1))
    if standardises_w or is_plain_binary:
        finished = standardised(given, nodes)
        averages = True
    else:
        finished = given
        averages = is_row_standardised(given)
    if standardises_w:
        treatment = "row-standardised, like w"
    elif is_plain_binary:
        treatment = "0/1 links, row-standardised"
    else:
        treatment = "as given, like w"
    if not standardises_w:
        _warn_of_unlike_scales(sample, averages)
    warn_if_implausible(links, given, finished, nodes)
    return TrueNetwork(sparse.csr_array(finished[focal]), averages, treatment)


def _node_positions(units: Units, nodes: Rows, focal: Ints) -> Ints:
    """Return where each node stands among the units, or -1. Only ``focal`` must be there.

    Labelled weights may leave out units that were not validated. Mere row numbers may not, since
    they could count the rows of a smaller table.
    """
    nodes = replace(nodes, may_cut=True)
    assert nodes.network_units is not None
    if units.labels is None and nodes.network_units.labels is not None:
        # The match of w cannot vouch for a bare matrix, so that faces the checks that w did.
        nodes.with_network(units)
    has_own_labels = units.labels is not None and not (units.from_one or is_count(units.labels))
    if units.partial or not has_own_labels or units.size == nodes.size:
        return nodes.positions(units, "the true weights")
    positions = nodes.positions(replace(units, partial=True), "the true weights")
    absent = focal[positions[focal] < 0]
    if len(absent):
        raise AlignmentError(
            f"{len(absent):,} validated rows ({some(nodes.labels[absent], 3)}) are not among the "
            "units. If they truly have no peer, add them without links; if their peers are "
            "unknown, leave them out of rows=."
        )
    return positions


def _only_rows(matrix: sparse.csr_array, is_kept: Bools) -> sparse.csr_array:
    """Return a matrix of the same shape, in which the other rows are empty."""
    kept = matrix[np.flatnonzero(is_kept)]
    starts = np.append(0, np.cumsum(np.diff(matrix.indptr) * is_kept))
    return sparse.csr_array((kept.data, kept.indices, starts), shape=matrix.shape)


def _require_peers_with_data(links: LabelledLinks, positions: Ints) -> None:
    lacks_data = np.ones(links.units.size)
    lacks_data[positions[positions >= 0]] = 0
    pattern = with_data(links.matrix, np.ones(links.matrix.nnz))
    focal = np.flatnonzero(pattern @ lacks_data)
    if len(focal) == 0:
        return
    labels = links.units.labels_or_numbers
    peers = np.flatnonzero((pattern.T @ np.ones(links.units.size)) * lacks_data)
    raise InputError(
        f"{len(focal):,} validated rows ({some(labels[focal], 3)}) have true peers that are not in "
        f"the model ({some(labels[peers], 3)}), so their true lags are unknown. Give those peers "
        "rows with every lagged variable; keep_peers=True keeps them if they are outside the "
        "regression. If only the units in the model influence each other, remove the other links. "
        "Do not just unmark these rows, since the rest would no longer be a random sample."
    )


def _warn_of_unlike_scales(sample: SampleNetwork, true_averages: bool) -> None:
    reported = sample.network.matrix
    reported_averages = is_row_standardised(reported)
    if reported_averages == true_averages:
        return
    if true_averages:
        contrast = "These weights are row-standardised and those of w are not"
    else:
        contrast = "The weights of w are row-standardised and these are not"
    warn(
        WeightsWarning(
            f"{contrast}. The coefficients are on the scale of the true weights, and cannot be "
            "compared with those of 2SLS on w. Give the model transform='r' to row-standardise "
            "both."
        )
    )
