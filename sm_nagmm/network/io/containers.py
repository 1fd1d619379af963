"""The one path from any kind of weights to labelled links, and the way back to libpysal."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import valid_choices
from sm_nagmm._notices import keeping
from sm_nagmm.exceptions import NAGMMWarning, WeightsError
from sm_nagmm.network.io.edge_files import read_edge_list
from sm_nagmm.network.io.geoda_files import read_gal, read_gwt
from sm_nagmm.network.io.tables import from_frame
from sm_nagmm.network.labelled import LabelledNetwork, labelled_network, links_of
from sm_nagmm.network.labels import Units, as_labels
from sm_nagmm.network.links import LabelledLinks, to_graph

__all__ = ["is_instance", "read_links", "read_network", "to_graph"]

_READERS = {
    ".gal": read_gal,
    ".gwt": read_gwt,
    ".kwt": read_gwt,
    ".csv": read_edge_list,
    ".tsv": read_edge_list,
}


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Test against classes of a slow or optional library without importing it."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, x) for x in names))


def read_network(source: Any) -> LabelledNetwork:
    """Read weights once, for use in any number of models."""
    notices: list[NAGMMWarning] = []
    with keeping(notices):
        links = read_links(source)
    return labelled_network(links.matrix, links.units, notices)


def read_links(weights: Any, time: Any = None) -> LabelledLinks:
    """Read any supported weights, leaving the caller's object as it is."""
    if isinstance(weights, LabelledNetwork):
        return links_of(weights)
    if isinstance(weights, str | os.PathLike):
        path = Path(weights).expanduser()
        if path.suffix.lower() not in _READERS:
            raise WeightsError(
                f"Cannot read weights from {path}. {valid_choices(path.suffix, _READERS)}"
            )
        return _READERS[path.suffix.lower()](path)
    if sparse.issparse(weights):
        return _from_sparse(weights, None)
    if isinstance(weights, pd.DataFrame):
        return from_frame(weights)
    if isinstance(weights, pd.Series) and weights.index.nlevels == 2:
        return from_frame(weights.to_frame("weight"))
    if isinstance(weights, np.ndarray | list):
        return _from_dense(weights)
    if is_instance(weights, "libpysal.graph", "Graph"):
        return _from_graph(weights)
    if is_instance(weights, "libpysal.weights", "W"):
        return _from_w(weights)
    if is_instance(weights, "libpysal.weights", "WSP"):
        return _from_sparse(weights.sparse, as_labels(weights.id_order))
    if is_instance(weights, "networkx", "Graph"):
        return _from_networkx(weights)
    raise WeightsError(
        f"Cannot read weights from a {type(weights).__name__}. Pass a libpysal W, WSP or Graph, "
        "a scipy sparse matrix, a square array or DataFrame, an edge table, a networkx graph, "
        "or the path of a .gal, .gwt, .kwt, .csv or .tsv file."
    )


def _require_square(matrix: Any) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise WeightsError(
            f"A weights matrix must be square, but has shape {matrix.shape}. Pass a list of "
            "links as a DataFrame with the columns focal, neighbor and weight."
        )
    if matrix.dtype.kind not in "biuf":
        raise WeightsError(f"Weights must be real numbers, not {matrix.dtype}. Convert them.")


def _from_dense(weights: Any) -> LabelledLinks:
    matrix = np.asarray(weights)
    _require_square(matrix)
    matrix = np.where(np.ma.getmask(weights), np.nan, matrix).astype(float, copy=False)
    return LabelledLinks.checked(sparse.csr_array(matrix), Units(len(matrix)))


def _from_sparse(matrix: Any, labels: pd.Index | None) -> LabelledLinks:
    _require_square(matrix)
    units = Units(matrix.shape[0], labels)
    if matrix.format == "csr":
        index_type = np.int32 if max(matrix.nnz, units.size) < 2**31 else np.int64
        parts = (x.astype(index_type) for x in (matrix.indices, matrix.indptr))
        own = sparse.csr_array((matrix.data.astype(float), *parts), shape=matrix.shape)
        if own.has_canonical_format:
            return LabelledLinks.checked(own, units)
    entries = matrix.tocoo()
    return LabelledLinks.from_codes(entries.row, entries.col, entries.data, units)


def _from_w(w: Any) -> LabelledLinks:
    labels = as_labels(w.id_order)
    if w.sparse.nnz == sum(w.cardinalities.values()):
        return _from_sparse(w.sparse, labels)
    # W.sparse adds up repeated neighbours without a word.
    counts = [len(w.neighbors[unit]) for unit in w.id_order]
    neighbors = as_labels([other for unit in w.id_order for other in w.neighbors[unit]])
    weights = np.array([value for unit in w.id_order for value in w.weights[unit]])
    focal, units = np.arange(len(labels)).repeat(counts), Units(len(labels), labels)
    return LabelledLinks.from_codes(focal, labels.get_indexer(neighbors), weights, units)


def _from_graph(graph: Any) -> LabelledLinks:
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
        Units(len(labels), labels),
    )


def _from_networkx(graph: Any) -> LabelledLinks:
    position = {node: i for i, node in enumerate(graph)}
    edges = [(position[a], position[b], w) for a, b, w in graph.edges(data="weight", default=1)]
    if not graph.is_directed():
        edges += [(b, a, weight) for a, b, weight in edges if a != b]
    focal, neighbor, weights = np.array(edges, dtype=float).reshape(-1, 3).T
    units = Units(len(position), as_labels(list(position)), ordered=False)
    return LabelledLinks.from_codes(focal.astype(int), neighbor.astype(int), weights, units)
