"""Read a model's weights as averages or as sums, and refuse those that a link error changes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Ints
from sm_nagmm.core.corrected.observed import DoubtedPairs, ObservedLinks
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.links import with_data
from sm_nagmm.network.row_sums import is_row_standardised
from sm_nagmm.network.uncertainty.link_set import Block, LinkSet


def observed_links(inputs: Inputs, undirected: bool) -> ObservedLinks:
    """Return the model's weights, and say whether its lags are averages or sums."""
    matrix = inputs.sample.network.matrix
    transform = "auto"
    if inputs.coding is not None:
        transform = inputs.coding.transform
    averages = _are_averages(matrix, transform)
    if averages:
        matrix = _summing_to_one(matrix)
    elif transform != "spectral":
        _refuse_standardised_columns(matrix)
    links = ObservedLinks(matrix, averages, undirected=undirected)
    if undirected and not links.is_mutual:
        raise WeightsError(
            "undirected=True needs every observed link to be returned. For a survey of ties "
            "that are in truth mutual, see combine_reports."
        )
    return links


def _are_averages(matrix: sparse.csr_array, transform: str) -> bool:
    if transform == "r":
        return True
    if transform == "spectral":
        return False
    # Rows with one link each sum to one, but 0/1 links that are kept as they are mean sums.
    if transform == "o" and np.all(matrix.data == 1):
        return False
    return is_row_standardised(matrix)


def _summing_to_one(matrix: sparse.csr_array) -> sparse.csr_array:
    """Undo any rounding in row-standardised weights."""
    if matrix.data.min() < 0:
        raise WeightsError(
            "The correction cannot row-standardise negative weights, since a row's sum could "
            "vanish when a link is missed. Use transform='o'."
        )
    sums = matrix @ np.ones(matrix.shape[0])
    is_rounded = (np.abs(sums - 1) > 1e-12) & (sums > 0)
    if not is_rounded.any():
        return matrix
    return with_data(matrix, matrix.data / sums.repeat(np.diff(matrix.indptr)))


def _refuse_standardised_columns(matrix: sparse.csr_array) -> None:
    if matrix.data.min() < 1 and is_row_standardised(matrix.T.tocsr()):
        raise WeightsError(
            "The columns of the weights sum to one, so a missed link changes other units' "
            "weights, which the correction does not allow for. Pass the weights as they were "
            "before, or use transform='r'."
        )


def refuse_scaled_weights(scalings: set[str], averages: bool) -> None:
    """Refuse weights that were scaled by the peer's degree or, for sums, by the focal unit's."""
    if "peer" in scalings or ("focal" in scalings and not averages):
        raise WeightsError(
            "The weights are scaled by the observed degrees or sums, as by symmetric "
            "normalisation or libpysal's 'v'. A missed link then changes the other weights, "
            "and the correction would be biased. Pass the links as they were before scaling, "
            "with transform='r' for averages or transform='o' for sums."
        )


def uncertainty_set(inputs: Inputs, links: ObservedLinks) -> LinkSet:
    """Return the pairs that can be false links, without any scales that NA-GMM gives them."""
    if not links.can_add:
        raise WeightsError(
            "False links need 0/1 links, row-standardised or not, since the weight of a link "
            "that was not observed is unknown. Leave out p_add and p_false, or pass 0/1 links."
        )
    doubted = inputs.sample.doubted
    if doubted.is_scaled:
        return LinkSet.of_pattern(doubted.pairs)
    return doubted


def with_doubted_pairs(
    links: ObservedLinks, doubted: LinkSet, groups: Ints | None
) -> ObservedLinks:
    """Attach the uncertainty set to the observed links."""
    membership = np.asarray(doubted.pairs[links.focal, links.peers]).ravel()
    for block in doubted.blocks:
        membership = membership + block.contains(links.focal, links.peers)
    dot_within = None
    if groups is not None:
        same_group = LinkSet.of_block(Block(groups, groups))
        dot_within = (doubted & same_group).dot
    return replace(links, doubted=DoubtedPairs(doubted.dot, membership > 0.5, dot_within))
