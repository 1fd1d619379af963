"""Links that are listed once and meant both ways."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, canonical
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.links import LabelledLinks, name_pairs, without_diagonal

# Chance leaves no pair returned less than once in a hundred times, when it should return five.
_EXPECTED_PAIRS = 5
# A shorter list often has no cycle by chance.
_FEW_LINKS = 20
_SHORTEST_LIST = 3
# The share of a one-sided list that may be slips: pairs entered twice, or the other way round.
_SLIPS = 0.05
_ROWS_TRIED = 50
_LINKS_TRIED = 200


def mirrored(links: LabelledLinks, chosen: sparse.csr_array | None = None) -> LabelledLinks:
    """Make every link, or the chosen ones, go both ways with the same weight."""
    matrix = links.matrix
    if chosen is None:
        chosen = matrix
    back = sparse.csr_array(chosen.T)
    already_listed = back.multiply(matrix.astype(bool))
    difference = already_listed - matrix.multiply(back.astype(bool))
    conflicts = abs(difference) > 1e-9 * abs(already_listed)
    if conflicts.nnz:
        raise WeightsError(
            f"The links {name_pairs(links.units, *conflicts.nonzero())} are undirected, but have "
            "another weight in each direction. Keep one weight a pair, or pass weight=False."
        )
    both_ways = sparse.csr_array(matrix + (back - already_listed))
    both_ways.eliminate_zeros()
    return replace(links, matrix=both_ways)


def warn_if_one_sided(
    links: LabelledLinks, options: ReadOptions, place: str = "", is_list: bool = True
) -> None:
    """Warn if the links look like undirected pairs, each given once.

    A list that a person wrote is doubted sooner than a graph that a program built.
    """
    matrix = links.matrix
    fewest = _FEW_LINKS
    if is_list:
        fewest = _SHORTEST_LIST
    if options.undirected is not None or matrix.nnz < fewest:
        return
    if _many_are_returned(matrix) or (not is_list and _is_thin(matrix)):
        return
    linked = without_diagonal(matrix.astype(bool))
    one_way = sparse.csr_array(linked > linked.T)
    returned = linked.nnz - one_way.nnz
    if linked.nnz < fewest or not _is_one_sided(one_way, returned // 2, links.units):
        return
    finding = f"None of the {linked.nnz:,} links is returned"
    if returned:
        finding = f"Only {returned:,} of the {linked.nnz:,} links are returned"
    message = (
        f"{place}{finding}, as when each undirected pair is listed once. They were read one way. "
        f"For both ways, say {options.call(undirected=True)}; to confirm, "
        f"{options.call(undirected=False)}."
    )
    if options.weight is None and (matrix.data != 1).any():
        message += " Add weight=False if the weights were row-standardised."
    warn(WeightsWarning(message))


def _many_are_returned(matrix: sparse.csr_array) -> bool:
    """Rule out most networks by a few links, at no cost."""
    tried = np.arange(0, matrix.nnz, matrix.nnz // _LINKS_TRIED + 1)
    focal = np.searchsorted(matrix.indptr, tried, "right") - 1
    peer = matrix.indices[tried]
    weights_back = np.asarray(matrix[peer, focal]).ravel()
    return bool(np.count_nonzero(weights_back[focal != peer]) > len(tried) / 4)


def _is_one_sided(one_way: sparse.csr_array, returned_pairs: int, units: Units) -> bool:
    """Say whether so few links are returned that chance is unlikely to be the cause."""
    if returned_pairs > _SLIPS * one_way.nnz:
        return False
    if one_way.nnz < _FEW_LINKS:
        return _one_end_is_smaller(one_way, units)
    if not _is_thin(one_way) and _one_end_is_smaller(one_way, units):
        return True
    size = one_way.shape[0]
    out_degrees = np.diff(one_way.indptr).astype(float)
    in_degrees = np.bincount(one_way.indices, minlength=size)
    # This many pairs would be returned if links with these degrees were placed at random.
    expected_pairs = (out_degrees @ in_degrees / one_way.nnz) ** 2 / 2
    # Programs list each pair from its earlier node, which leaves no cycle.
    components, _ = connected_components(one_way, connection="strong")
    has_cycles = components < size
    if not returned_pairs:
        return not has_cycles or expected_pairs > _EXPECTED_PAIRS or _is_clustered(one_way)
    if not has_cycles:
        return not _is_thin(one_way) or _is_clustered(one_way)
    return 2 * returned_pairs < expected_pairs and _is_clustered(one_way)


def _one_end_is_smaller(linked: sparse.csr_array, units: Units) -> bool:
    """Say whether nearly all links run from the smaller id to the larger, or the reverse."""
    labels = canonical(units.labels_or_numbers)
    if labels.dtype.kind == "i":
        ranks = np.asarray(labels)
    else:
        ranks, _ = labels.astype(str).factorize(sort=True)
    focal, peer = linked.nonzero()
    share_rising = np.mean(ranks[focal] < ranks[peer])
    return bool(not _SLIPS < share_rising < 1 - _SLIPS)


def _is_clustered(linked: sparse.csr_array) -> bool:
    """Say whether most links lie in a triangle. Such networks return some links, if directed."""
    either_way = sparse.csr_array(linked + linked.T)
    rows = either_way[:: either_way.shape[0] // _ROWS_TRIED + 1]
    in_triangles = (rows @ either_way).multiply(rows)
    return bool(in_triangles.nnz > 0.75 * rows.nnz)


def _is_thin(linked: sparse.csr_array) -> bool:
    """Say whether there is about one link a unit. Such networks often have no cycle by chance."""
    return bool(linked.nnz < 1.5 * linked.shape[0])
