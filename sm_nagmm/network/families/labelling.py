"""Label a sample's network, so that a model on the same data reads it back unchanged."""

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.groups import groups_of
from sm_nagmm.network.ids import Units, as_labels
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network
from sm_nagmm.network.links import LabelledLinks, select


def labelled_sample_network(matrix: sparse.csr_array, nodes: Rows) -> LabelledNetwork:
    """Label transformed weights by the ids of the ``nodes``, or else by their index."""
    keys = nodes.index
    if nodes.ids is not None:
        keys = nodes.ids
    assert keys is not None
    if nodes.align == "position" or (nodes.times is None and not keys.is_unique):
        links = _by_position(matrix, nodes)
    elif nodes.times is None:
        links = LabelledLinks(matrix, Units(nodes.nobs, as_labels(nodes.keep(keys))))
    else:
        links = _by_period(matrix, nodes, as_labels(keys))
    return labelled_network(
        links.matrix, links.units, weights_stated=True, confirmed=True, is_transformed=True
    )


def _by_position(matrix: sparse.csr_array, nodes: Rows) -> LabelledLinks:
    """Give every row of the data a unit, which has no links if the row was left out."""
    positions = np.full(nodes.size, -1)
    positions[nodes.keep(np.arange(nodes.size))] = np.arange(nodes.nobs)
    return LabelledLinks(select(matrix, positions, None), Units(nodes.size))


def _by_period(matrix: sparse.csr_array, nodes: Rows, ids: pd.Index) -> LabelledLinks:
    """Make one network for each period, or a single one if all periods have the same."""
    unit_of_row, labels = ids.factorize()
    # A name shows that labels such as 0, 1, 2 are ids, and do not merely count the units.
    labels = labels.rename(ids.name or "id")
    unit_of_node = nodes.keep(unit_of_row)
    period_of_node, periods = nodes.keep(nodes.times).factorize()
    layers = []
    for members in groups_of(period_of_node):
        members = members[np.argsort(unit_of_node[members])]
        units = Units(len(members), labels[unit_of_node[members]])
        layers.append(LabelledLinks(matrix[members][:, members], units))
    if all(_are_equal(layers[0], layer) for layer in layers[1:]):
        return layers[0]
    return LabelledLinks.of_layers(as_labels(periods), layers)


def _are_equal(first: LabelledLinks, second: LabelledLinks) -> bool:
    if not first.units.labels_or_numbers.equals(second.units.labels_or_numbers):
        return False
    return bool(abs(first.matrix - second.matrix).max() <= 1e-14 * abs(first.matrix).max())
