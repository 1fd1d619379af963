"""Read matrices, and the objects of libpysal and networkx."""

import sys
from collections.abc import Hashable
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.exceptions import InputError, WeightsError
from sm_nagmm.network.ids import Units, as_labels, is_count
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.links import LabelledLinks, index_type

if TYPE_CHECKING:
    import networkx
    from libpysal.graph import Graph
    from libpysal.weights import WSP, W


def is_instance(value: object, module: str, *names: str) -> bool:
    """Test against classes of a slow or optional library without importing it."""
    loaded = sys.modules.get(module)
    if loaded is None:
        return False
    return any(isinstance(value, getattr(loaded, name)) for name in names)


def from_matrix(weights: ArrayLike | sparse.sparray) -> LabelledLinks:
    """Read a sparse or dense matrix, whose units have no labels."""
    if sparse.issparse(weights):
        return _from_sparse(weights, None)
    try:
        matrix = np.asarray(weights)
    except ValueError:
        raise WeightsError(
            "A weights matrix must be square, but its rows differ in length. For each unit's id "
            "followed by those it names, say read_network(source, layout='nominations')."
        ) from None
    _require_square(matrix)
    matrix = np.where(np.ma.getmask(weights), np.nan, matrix).astype(float, copy=False)
    return LabelledLinks.checked(sparse.csr_array(matrix), Units(len(matrix)))


def _require_square(matrix: np.ndarray | sparse.sparray) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise WeightsError(
            f"A weights matrix must be square, but has shape {matrix.shape}. For a list of links, "
            "say read_network(source, layout='edges'); for a matrix a period, pass a dict "
            "{period: matrix}."
        )
    if matrix.dtype.kind not in "biuf":
        raise WeightsError(f"Weights must be real numbers, not {matrix.dtype}. Convert them.")


def _from_sparse(matrix: sparse.sparray, units: Units | None) -> LabelledLinks:
    _require_square(matrix)
    if units is None:
        units = Units(matrix.shape[0])
    if matrix.format == "csr":
        integer = index_type(max(matrix.nnz, units.size))
        values = matrix.data.astype(float)
        columns = matrix.indices.astype(integer)
        starts = matrix.indptr.astype(integer)
        copy = sparse.csr_array((values, columns, starts), shape=matrix.shape)
        if copy.has_canonical_format:
            return LabelledLinks.checked(copy, units)
    entries = matrix.tocoo()
    return LabelledLinks.from_codes(entries.row, entries.col, entries.data, units)


def _libpysal_units(labels: pd.Index) -> Units:
    are_invented = labels.dtype.kind == "i" and is_count(labels)
    return Units(len(labels), labels, invented=are_invented)


def from_wsp(w: "WSP") -> LabelledLinks:
    """Read libpysal's sparse weights."""
    return _from_sparse(w.sparse, _libpysal_units(as_labels(w.id_order)))


def from_w(w: "W") -> LabelledLinks:
    """Read libpysal's classic weights, in the order of their ids."""
    order = w.id_order
    units = _libpysal_units(as_labels(order))
    if not (units.invented or w.id_order_set) and list(w.neighbors) != order:
        units = replace(units, resorted=True)
    # W.sparse is slow to build, and adds up repeated peers without a word.
    built = getattr(w, "_cache", {}).get("sparse")
    if built is not None and built.nnz == sum(w.cardinalities.values()):
        return _from_sparse(built, units)

    peers_by_unit = list(map(w.neighbors.__getitem__, order))
    weights_by_unit = list(map(w.weights.__getitem__, order))
    counts = list(map(len, peers_by_unit))
    if counts != list(map(len, weights_by_unit)):
        raise WeightsError("The W has more or fewer weights than neighbours. Build it again.")
    named = as_labels(list(chain.from_iterable(peers_by_unit)))
    peers = units.labels_or_numbers.get_indexer(named)
    if (peers < 0).any():
        raise WeightsError(
            f"The neighbours {some(named[peers < 0].unique())} are not units of the W. Give "
            "each its own entry, with an empty list if it names nobody."
        )
    focal = np.arange(len(order)).repeat(counts)
    weights = np.fromiter(chain.from_iterable(weights_by_unit), float, len(peers))
    return LabelledLinks.from_codes(focal, peers, weights, units)


def from_graph(graph: "Graph") -> LabelledLinks:
    """Read a libpysal Graph, with its units in the order of its rows."""
    adjacency = graph.adjacency
    focal_codes, peer_codes = adjacency.index.codes
    focal_ids, peer_ids = adjacency.index.levels
    focal, codes_in_order = pd.factorize(focal_codes)
    labels = as_labels(focal_ids[codes_in_order]).rename(None)
    peer_ids = as_labels(peer_ids)
    is_named = np.bincount(peer_codes, minlength=len(peer_ids)) > 0
    is_only_a_peer = is_named & (labels.get_indexer(peer_ids) < 0)
    if is_only_a_peer.any():
        labels = labels.append(peer_ids[is_only_a_peer])
    peers = labels.get_indexer(peer_ids)[peer_codes]
    weights = adjacency.to_numpy(dtype=float)
    return LabelledLinks.from_codes(focal, peers, weights, _libpysal_units(labels))


def from_networkx(graph: "networkx.Graph", options: ReadOptions) -> LabelledLinks:
    """Read a networkx graph. An edge without a weight has the weight 1."""
    replace(options, weight=None).require_no_columns("A graph")
    position = {node: i for i, node in enumerate(graph)}
    attribute = _weight_attribute(graph, options)
    edges = []
    for start, end, weight in graph.edges(data=attribute, default=1):
        edges.append((position[start], position[end], weight))
    if not graph.is_directed():
        edges += [(end, start, weight) for start, end, weight in edges if start != end]
    if options.weight is False:
        edges = list({(start, end, 1) for start, end, weight in edges if weight != 0})
    try:
        focal, peers, weights = np.array(edges, dtype=float).reshape(-1, 3).T
    except (TypeError, ValueError) as error:
        raise WeightsError(
            f"The edges' {attribute!r} must be numbers ({error}). For 0/1 links, say "
            f"{options.call(weight=False)}."
        ) from None
    units = Units(len(position), as_labels(list(position)), ordered=False)
    remedy = _remedy_for_repeats(graph, attribute, options)
    return LabelledLinks.from_codes(
        focal.astype(int), peers.astype(int), weights, units, remedy=remedy
    )


def _weight_attribute(graph: "networkx.Graph", options: ReadOptions) -> Hashable:
    name: Hashable = "weight"
    if options.names_weight:
        name = options.weight
    if any(name in attributes for *_, attributes in graph.edges(data=True)):
        return name
    if options.names_weight:
        known = some(edge_attributes(graph))
        raise InputError(f"weight={name!r} is not among the edges' attributes: {known}.")
    return "Weight"  # As Gephi spells it.


def edge_attributes(graph: "networkx.Graph") -> dict[str, list[object]]:
    """Collect the values of each attribute that any edge has."""
    values: dict[str, list[object]] = {}
    for *_, attributes in graph.edges(data=True):
        for name, value in attributes.items():
            values.setdefault(name, []).append(value)
    return values


def _remedy_for_repeats(graph: "networkx.Graph", weight: Hashable, options: ReadOptions) -> str:
    """Advise counting a pair once only if nothing but a weight tells its edges apart."""
    if graph.is_multigraph():
        others = [name for name in edge_attributes(graph) if name not in (weight, "id", "value")]
        if others:
            return (
                f"The edges also have {some(others)}. Keep one edge for each pair: those of one "
                "relation or period, or one with the sum of the weights."
            )
    return f"To count each pair once, as a 0/1 link, say {options.call(weight=False)}."
