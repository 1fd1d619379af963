"""Distances that stand where weights are expected."""

import numpy as np
from scipy import sparse

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.io.arguments import Reading
from sm_nagmm.network.io.direction import mirrored
from sm_nagmm.network.links import LabelledLinks, row_numbers
from sm_nagmm.network.row_sums import is_row_standardised

_UNITS_TRIED, _LINKS_TRIED = 100, 1000


def _closeness_score(matrix: sparse.csr_array) -> float:
    """Return a z-score that is positive if pairs with more common neighbours have larger values.

    Near pairs share more neighbours, so distances score below zero and decaying weights above.
    """
    linked = matrix.astype(bool).astype(float)
    tried = slice(None, None, matrix.nnz // _LINKS_TRIED + 1)
    focal = row_numbers(matrix)[tried]
    peer = matrix.indices[tried]
    values = matrix.data[tried]
    degrees = np.diff(linked.indptr)
    # Going through the end with fewer links spares a copy of a hub's row for each of its links.
    is_smaller = degrees[focal] < degrees[peer]
    own = linked[np.where(is_smaller, focal, peer)]
    other_end = np.where(is_smaller, peer, focal)
    pair = row_numbers(own)
    is_common = np.asarray(linked[other_end[pair], own.indices]).ravel()
    shared = np.bincount(pair, is_common, len(values)) / (degrees[focal] + degrees[peer])
    if not np.ptp(shared) or not np.ptp(values):
        return 0.0
    return float(np.corrcoef(shared, values)[0, 1] * np.sqrt(len(values) / 2))


def _may_be_distances(matrix: sparse.csr_array) -> bool:
    """Distances are the same both ways, and no side of a triangle exceeds the other two."""
    values = matrix.data
    if (
        (values == 1).all()
        or matrix.diagonal().any()
        or values.min() < 0
        or is_row_standardised(matrix)
    ):
        return False
    there, back = matrix.multiply(matrix.T > 0), matrix.T.multiply(matrix > 0)
    if not there.nnz or (abs(there - back) > 1e-3 * there).nnz:
        return False
    both_ways = sparse.csr_array(matrix.maximum(matrix.T))
    # Nearly equal values pass any test of triangles, and below one they are likelier weights.
    needs_evidence = values.max() <= min(1, 4 * values.min())
    if _closeness_score(both_ways) > (-2 if needs_evidence else 2):
        return False
    sides = both_ways.sqrt()  # The root lets squared distances pass too.
    for unit in range(min(matrix.shape[0], _UNITS_TRIED)):
        row = sides[[unit]]
        near, legs = row.indices[:_UNITS_TRIED], row.data[:_UNITS_TRIED]
        if (sides[near][:, near].toarray() > 1.01 * np.add.outer(legs, legs)).any():
            return False
    return True


def warn_if_distances(links: LabelledLinks, reading: Reading, place: str) -> None:
    if reading.weight is not None or reading.pattern_only:
        return
    if _may_be_distances((mirrored(links) if reading.undirected else links).matrix):
        warn(
            WeightsWarning(
                f"{place}The third column was taken as the weight, but its values behave like "
                "distances, which GeoDa writes there. The farthest neighbour would then weigh "
                f"most. For 0/1 links, say {reading.call(weight=False)}; if these are weights, "
                f"{reading.call(weight=True)}."
            )
        )
