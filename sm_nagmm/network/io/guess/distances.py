"""Notice distances that stand where weights are expected."""

import numpy as np
from scipy import sparse

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.io.direction import mirrored
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.links import LabelledLinks, row_numbers
from sm_nagmm.network.row_sums import is_row_standardised

_UNITS_TRIED = 100
_LINKS_TRIED = 1000
_CLEAR_SCORE = 2


def warn_if_distances(links: LabelledLinks, options: ReadOptions, place: str) -> None:
    """Warn if weights that the user did not confirm behave like distances."""
    if options.weight is not None or options.pattern_only:
        return
    if options.undirected:
        links = mirrored(links)
    if _may_be_distances(links.matrix):
        warn(
            WeightsWarning(
                f"{place}The third column was taken as the weight, but its values behave like "
                "distances, which GeoDa writes there. The farthest neighbour would then weigh "
                f"most. For 0/1 links, say {options.call(weight=False)}; if these are weights, "
                f"{options.call(weight=True)}."
            )
        )


def _may_be_distances(matrix: sparse.csr_array) -> bool:
    """Say whether the values are the same both ways, rise with remoteness, and obey triangles."""
    values = matrix.data
    if (values == 1).all() or values.min() < 0:
        return False
    if matrix.diagonal().any() or is_row_standardised(matrix):
        return False
    there = matrix.multiply(matrix.T > 0)
    back = matrix.T.multiply(matrix > 0)
    if not there.nnz or (abs(there - back) > 1e-3 * there).nnz:
        return False
    both_ways = sparse.csr_array(matrix.maximum(matrix.T))
    highest_score = _CLEAR_SCORE
    # Nearly equal values pass any test of triangles, and below one they are likelier weights.
    if values.max() <= min(1, 4 * values.min()):
        highest_score = -_CLEAR_SCORE
    if _closeness_score(both_ways) > highest_score:
        return False
    return _obey_triangles(both_ways.sqrt())  # The root lets squared distances pass too.


def _obey_triangles(sides: sparse.csr_array) -> bool:
    """Say whether, around the first units, no side of a triangle exceeds the other two."""
    for unit in range(min(sides.shape[0], _UNITS_TRIED)):
        row = sides[[unit]]
        peers = row.indices[:_UNITS_TRIED]
        legs = row.data[:_UNITS_TRIED]
        between_peers = sides[peers][:, peers].toarray()
        if (between_peers > 1.01 * np.add.outer(legs, legs)).any():
            return False
    return True


def _closeness_score(matrix: sparse.csr_array) -> float:
    """Return a z-score that is positive if pairs with more common peers have larger values.

    Near pairs share more peers, so distances score below zero and decaying weights above.
    """
    linked = matrix.astype(bool).astype(float)
    tried = slice(None, None, matrix.nnz // _LINKS_TRIED + 1)
    focal = row_numbers(matrix)[tried]
    peer = matrix.indices[tried]
    values = matrix.data[tried]
    degrees = np.diff(linked.indptr)
    # Going through the end with fewer links spares a copy of a hub's row for each of its links.
    focal_has_fewer = degrees[focal] < degrees[peer]
    shorter_rows = linked[np.where(focal_has_fewer, focal, peer)]
    other_end = np.where(focal_has_fewer, peer, focal)
    pair = row_numbers(shorter_rows)
    is_common = np.asarray(linked[other_end[pair], shorter_rows.indices]).ravel()
    shared = np.bincount(pair, is_common, len(values)) / (degrees[focal] + degrees[peer])
    if not np.ptp(shared) or not np.ptp(values):
        return 0.0
    return float(np.corrcoef(shared, values)[0, 1] * np.sqrt(len(values) / 2))
