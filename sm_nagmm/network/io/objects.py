"""Read matrices, and the objects of libpysal and networkx."""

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
from sm_nagmm.network.io.arguments import Reading
from sm_nagmm.network.links import LabelledLinks

if TYPE_CHECKING:
    import networkx
    from libpysal.graph import Graph
    from libpysal.weights import WSP, W


def _require_square(matrix: np.ndarray | sparse.sparray) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise WeightsError(
            f"A weights matrix must be square, but has shape {matrix.shape}. For a list of links, "
            "say read_network(source, layout='edges'); for a matrix a period, pass a dict "
            "{period: matrix}."
        )
    if matrix.dtype.kind not in "biuf":
        raise WeightsError(f"Weights must be real numbers, not {matrix.dtype}. Convert them.")


def from_matrix(weights: ArrayLike | sparse.sparray) -> LabelledLinks:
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


def _from_sparse(matrix: sparse.sparray, units: Units | None) -> LabelledLinks:
    _require_square(matrix)
    units = units or Units(matrix.shape[0])
    if matrix.format == "csr":
        index_type = np.int32 if max(matrix.nnz, units.size) < 2**31 else np.int64
        parts = (x.astype(index_type) for x in (matrix.indices, matrix.indptr))
        own = sparse.csr_array((matrix.data.astype(float), *parts), shape=matrix.shape)
        if own.has_canonical_format:
            return LabelledLinks.checked(own, units)
    entries = matrix.tocoo()
    return LabelledLinks.from_codes(entries.row, entries.col, entries.data, units)


def _libpysal_units(labels: pd.Index) -> Units:
    return Units(len(labels), labels, invented=labels.dtype.kind == "i" and is_count(labels))


def from_wsp(w: "WSP") -> LabelledLinks:
    return _from_sparse(w.sparse, _libpysal_units(as_labels(w.id_order)))


def from_w(w: "W") -> LabelledLinks:
    order = w.id_order
    units = _libpysal_units(as_labels(order))
    if not (units.invented or w.id_order_set) and list(w.neighbors) != order:
        units = replace(units, resorted=True)
    # W.sparse is slow to build, and adds up repeated neighbours without a word.
    built = getattr(w, "_cache", {}).get("sparse")
    if built is not None and built.nnz == sum(w.cardinalities.values()):
        return _from_sparse(built, units)
    neighbors, values = ([table[unit] for unit in order] for table in (w.neighbors, w.weights))
    counts = np.fromiter(map(len, neighbors), np.int64, len(order))
    if not np.array_equal(counts, np.fromiter(map(len, values), np.int64, len(order))):
        raise WeightsError("The W has more or fewer weights than neighbours. Build it again.")
    named = as_labels(list(chain.from_iterable(neighbors)))
    columns = units.labels_or_numbers.get_indexer(named)
    if (columns < 0).any():
        raise WeightsError(
            f"The neighbours {some(named[columns < 0].unique())} are not units of the W. Give "
            "each its own entry, with an empty list if it names nobody."
        )
    weights = np.fromiter(chain.from_iterable(values), float, len(columns))
    return LabelledLinks.from_codes(np.arange(len(order)).repeat(counts), columns, weights, units)


def from_graph(graph: "Graph") -> LabelledLinks:
    adjacency = graph.adjacency
    (focal, neighbor), (focal_ids, neighbor_ids) = adjacency.index.codes, adjacency.index.levels
    focal, seen = pd.factorize(focal)
    labels, neighbor_ids = as_labels(focal_ids[seen]).rename(None), as_labels(neighbor_ids)
    named = np.bincount(neighbor, minlength=len(neighbor_ids)) > 0
    only_receive = named & (labels.get_indexer(neighbor_ids) < 0)
    if only_receive.any():
        labels = labels.append(neighbor_ids[only_receive])
    return LabelledLinks.from_codes(
        focal,
        labels.get_indexer(neighbor_ids)[neighbor],
        adjacency.to_numpy(dtype=float),
        _libpysal_units(labels),
    )


def from_networkx(graph: "networkx.Graph", reading: Reading) -> LabelledLinks:
    replace(reading, weight=None).require_no_columns("A graph")
    position = {node: i for i, node in enumerate(graph)}
    name = reading.weight if reading.names_weight else "weight"
    if not any(name in data for *_, data in graph.edges(data=True)):
        if reading.names_weight:
            known = {key for *_, data in graph.edges(data=True) for key in data}
            raise InputError(f"weight={name!r} is not among the edges' attributes: {some(known)}.")
        name = "Weight"
    edges = [(position[a], position[b], w) for a, b, w in graph.edges(data=name, default=1)]
    if not graph.is_directed():
        edges += [(b, a, weight) for a, b, weight in edges if a != b]
    if reading.weight is False:
        edges = list({(a, b, 1) for a, b, weight in edges if weight != 0})
    try:
        focal, neighbor, weights = np.array(edges, dtype=float).reshape(-1, 3).T
    except (TypeError, ValueError) as error:
        raise WeightsError(
            f"The edges' {name!r} must be numbers ({error}). For 0/1 links, say "
            f"{reading.call(weight=False)}."
        ) from None
    units = Units(len(position), as_labels(list(position)), ordered=False)
    remedy = _repeat_remedy(graph, name, reading)
    return LabelledLinks.from_codes(
        focal.astype(int), neighbor.astype(int), weights, units, remedy=remedy
    )


def edge_attributes(graph: "networkx.Graph") -> dict[str, list[object]]:
    """Collect the values of each attribute that any edge has."""
    values: dict[str, list[object]] = {}
    for *_, attributes in graph.edges(data=True):
        for name, value in attributes.items():
            values.setdefault(name, []).append(value)
    return values


def _repeat_remedy(graph: "networkx.Graph", weight: Hashable, reading: Reading) -> str:
    """Advise counting a pair once only if nothing but a weight tells its edges apart."""
    if graph.is_multigraph():
        others = [name for name in edge_attributes(graph) if name not in (weight, "id", "value")]
        if others:
            return (
                f"The edges also have {some(others)}. Keep one edge for each pair: those of one "
                "relation or period, or one with the sum of the weights."
            )
    return f"To count each pair once, as a 0/1 link, say {reading.call(weight=False)}."
