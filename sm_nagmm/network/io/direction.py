"""Links that are listed once and meant both ways."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, canonical
from sm_nagmm.network.io.arguments import Reading
from sm_nagmm.network.links import LabelledLinks, name_pairs, without_diagonal

# Chance leaves no pair returned less than once in a hundred times, when it should return five.
_EXPECTED_PAIRS = 5
# A shorter list often has no cycle by chance.
_FEW_LINKS = 20
# The share of a one-sided list that may be slips: pairs entered twice, or the other way round.
_SLIPS = 0.05
_ROWS_TRIED, _LINKS_TRIED = 50, 200


def mirrored(links: LabelledLinks, chosen: sparse.csr_array | None = None) -> LabelledLinks:
    """Return every link, or the chosen ones, with the same weight."""
    matrix = links.matrix
    back = sparse.csr_array((matrix if chosen is None else chosen).T)
    listed = back.multiply(matrix.astype(bool))
    gaps = abs(listed - matrix.multiply(back.astype(bool))) > 1e-9 * abs(listed)
    if gaps.nnz:
        raise WeightsError(
            f"The links {name_pairs(links.units, *gaps.nonzero())} are undirected, but have "
            "another weight in each direction. Keep one weight a pair, or pass weight=False."
        )
    both = sparse.csr_array(matrix + (back - listed))
    both.eliminate_zeros()
    return replace(links, matrix=both)


def _one_id_is_smaller(linked: sparse.csr_array, units: Units) -> bool:
    labels = canonical(units.labels_or_numbers)
    ids = np.asarray(labels if labels.dtype.kind == "i" else labels.astype(str))
    focal, neighbor = linked.nonzero()
    return bool(not _SLIPS < np.mean(ids[focal] < ids[neighbor]) < 1 - _SLIPS)


def _many_are_returned(matrix: sparse.csr_array) -> bool:
    """Rule out most networks by a few links, at no cost."""
    tried = np.arange(0, matrix.nnz, matrix.nnz // _LINKS_TRIED + 1)
    focal, neighbor = np.searchsorted(matrix.indptr, tried, "right") - 1, matrix.indices[tried]
    returned = np.asarray(matrix[neighbor, focal]).ravel()[focal != neighbor]
    return bool(np.count_nonzero(returned) > len(tried) / 4)


def _is_clustered(linked: sparse.csr_array) -> bool:
    """Say whether most links lie in a triangle. Such networks return some links, if directed."""
    either = sparse.csr_array(linked + linked.T)
    rows = either[:: either.shape[0] // _ROWS_TRIED + 1]
    return bool((rows @ either).multiply(rows).nnz > 0.75 * rows.nnz)


def _is_thin(linked: sparse.csr_array) -> bool:
    """Say whether there is about one link a unit. Such networks often have no cycle by chance."""
    return bool(linked.nnz < 1.5 * linked.shape[0])


def _is_one_sided(one_way: sparse.csr_array, returned_pairs: int, units: Units) -> bool:
    """Say whether so few links are returned that chance is unlikely to be the cause."""
    if returned_pairs > _SLIPS * one_way.nnz:
        return False
    if one_way.nnz < _FEW_LINKS:
        return _one_id_is_smaller(one_way, units)
    n = one_way.shape[0]
    if not _is_thin(one_way) and _one_id_is_smaller(one_way, units):
        return True
    paths = np.diff(one_way.indptr).astype(float) @ np.bincount(one_way.indices, minlength=n)
    expected_pairs = (paths / one_way.nnz) ** 2 / 2
    # Programs list each pair from its earlier node, which leaves no cycle.
    has_cycles = connected_components(one_way, connection="strong")[0] < n
    if not returned_pairs:
        return not has_cycles or expected_pairs > _EXPECTED_PAIRS or _is_clustered(one_way)
    if not has_cycles:
        return not _is_thin(one_way) or _is_clustered(one_way)
    return 2 * returned_pairs < expected_pairs and _is_clustered(one_way)


def warn_if_one_sided(
    links: LabelledLinks, reading: Reading, place: str = "", is_list: bool = True
) -> None:
    """Warn if the links look like undirected pairs, each given once."""
    fewest = 3 if is_list else _FEW_LINKS
    if reading.undirected is not None or links.matrix.nnz < fewest:
        return
    if _many_are_returned(links.matrix) or (not is_list and _is_thin(links.matrix)):
        return
    linked = without_diagonal(links.matrix.astype(bool))
    one_way = sparse.csr_array(linked > linked.T)
    returned = linked.nnz - one_way.nnz
    if linked.nnz >= fewest and _is_one_sided(one_way, returned // 2, links.units):
        count = f"Only {returned:,}" if returned else "None"
        weighted = reading.weight is None and bool((links.matrix.data != 1).any())
        warn(
            WeightsWarning(
                f"{place}{count} of the {linked.nnz:,} links {'are' if returned else 'is'} "
                "returned, as when each undirected pair is listed once. They were read one way. "
                f"For both ways, say {reading.call(undirected=True)}; to confirm, "
                f"{reading.call(undirected=False)}."
                + " Add weight=False if the weights were row-standardised."
                * weighted
            )
        )
