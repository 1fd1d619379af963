"""Links that are listed once and meant both ways."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.io.reading import Reading
from sm_nagmm.network.labels import Units, canonical
from sm_nagmm.network.links import LabelledLinks, name_pairs, without_diagonal

# Chance leaves no pair returned less than once in a hundred times, when it should return five.
_EXPECTED_PAIRS = 5
# A shorter list often has no cycle by chance.
_FEW_LINKS = 20
_ROWS_TRIED = 50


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
    return len(set(ids[focal] < ids[neighbor])) == 1


def _is_clustered(linked: sparse.csr_array) -> bool:
    """Say whether most links lie in a triangle. Such networks return some links, if directed."""
    either = sparse.csr_array(linked + linked.T)
    rows = either[:: either.shape[0] // _ROWS_TRIED + 1]
    return bool((rows @ either).multiply(rows).nnz > 0.75 * rows.nnz)


def warn_if_one_sided(
    links: LabelledLinks, reading: Reading, place: str, is_list: bool = True
) -> None:
    """Warn if no link is returned, and that is unlikely to be chance."""
    linked = without_diagonal(links.matrix.astype(bool))
    if linked.nnz < 3 or linked.multiply(linked.T).nnz:
        return
    if linked.nnz < _FEW_LINKS and not (is_list and _one_id_is_smaller(linked, links.units)):
        return
    n = linked.shape[0]
    paths = np.diff(linked.indptr).astype(float) @ np.bincount(linked.indices, minlength=n)
    # Programs list each pair from its earlier node, which leaves no cycle.
    has_cycles = connected_components(linked, connection="strong")[0] < n
    if not has_cycles or (paths / linked.nnz) ** 2 / 2 > _EXPECTED_PAIRS or _is_clustered(linked):
        weighted = reading.weight is None and (links.matrix.data != 1).any()
        warn(
            WeightsWarning(
                f"{place}None of the {linked.nnz:,} links is returned, as when each undirected "
                "pair is listed once. They were read one way. For both ways, say "
                f"{reading.call(undirected=True)}; to confirm, {reading.call(undirected=False)}."
                + " Add weight=False if the weights were row-standardised."
                * bool(weighted)
            )
        )
