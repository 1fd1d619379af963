"""Send each kind of source to its reader, and join the networks of periods or groups."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units, as_labels, is_count
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.direction import warn_if_one_sided
from sm_nagmm.network.io.formats.choose import read_file
from sm_nagmm.network.io.objects import is_instance
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.labelled_network import LabelledNetwork, links_of
from sm_nagmm.network.links import LabelledLinks, block_diagonal


def from_source(source: Weights, options: ReadOptions) -> LabelledLinks:
    """Read the links as the source gives them, before any are made 0/1 or undirected."""
    if isinstance(source, str | os.PathLike):
        return read_file(source, options)
    if isinstance(source, Mapping) and not sparse.issparse(source):
        return _by_period(source, options)
    frame = _as_frame(source, options)
    if frame is not None:
        return from_table(SourceTable(frame), options)
    options = replace(options, source="w")
    if is_instance(source, "networkx", "Graph"):
        return _checked_for_direction(objects.from_networkx(source, options), options)
    if isinstance(source, list | tuple) and len(source) and _is_network(source[0]):
        return _by_group(source, options)
    options.require_no_columns(f"A {type(source).__name__}")
    if isinstance(source, LabelledNetwork):
        return links_of(source)
    if sparse.issparse(source) or isinstance(source, np.ndarray | list):
        return objects.from_matrix(source)
    if is_instance(source, "libpysal.graph", "Graph"):
        return _checked_for_direction(objects.from_graph(source), options)
    if is_instance(source, "libpysal.weights", "W"):
        return _checked_for_direction(objects.from_w(source), options)
    if is_instance(source, "libpysal.weights", "WSP"):
        return objects.from_wsp(source)
    raise WeightsError(
        f"Cannot read weights from a {type(source).__name__}. Pass a libpysal W, WSP or Graph, a "
        "scipy sparse matrix, a square array, a table, a networkx graph, or the path of a file."
    )


def _checked_for_direction(links: LabelledLinks, options: ReadOptions) -> LabelledLinks:
    """Doubt a one-sided graph, which is often built from pairs. A triangular matrix is meant."""
    if not options.pattern_only:
        warn_if_one_sided(links, options, is_list=False)
    return links


def _as_frame(source: Any, options: ReadOptions) -> pd.DataFrame | None:
    """Return the source as a data frame, if it is a table of any kind."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        if source.index.nlevels > 1:
            return source.to_frame("weight")
        return None
    if isinstance(source, np.ndarray | list) and options.layout in ("edges", "nominations"):
        if len(source) and not _is_network(source[0]):
            return _frame_of_rows(source, options)
        return None
    if hasattr(source, "to_pandas"):  # Polars and Arrow.
        return source.to_pandas()
    return None


def _frame_of_rows(rows: Any, options: ReadOptions) -> pd.DataFrame:
    """Make a table of rows. Padding nominations to the longest row could take quadratic time."""
    is_nested = isinstance(rows, list) and all(isinstance(row, list | tuple) for row in rows)
    if not is_nested or len(set(map(len, rows))) == 1:
        return pd.DataFrame(rows)
    rows = [list(row) for row in rows if len(row)]
    if options.layout == "nominations" and not options.names_columns:
        ids = [row[0] for row in rows]
        peers = [row[1:] for row in rows]
        return pd.DataFrame({0: ids, 1: peers})
    width = max(map(len, rows))
    for row in rows:
        row.extend(None for _ in range(width - len(row)))
    return pd.DataFrame(rows)


def _is_network(item: Any) -> bool:
    """Tell the weights of one group or period from a row of a matrix or a list of ids."""
    if isinstance(item, list | tuple):
        return len(item) > 0 and isinstance(item[0], list | tuple | np.ndarray)
    if isinstance(item, pd.Series):
        return bool(item.index.nlevels > 1)
    if hasattr(item, "ndim"):
        return bool(item.ndim == 2)
    return not (np.isscalar(item) or item is None or isinstance(item, Mapping | set))


def _by_period(source: Mapping[Hashable, Weights], options: ReadOptions) -> LabelledLinks:
    are_networks = all(_is_network(item) or isinstance(item, str) for item in source.values())
    if not source or not are_networks:
        raise WeightsError(
            "Cannot read weights from a dict, unless it is {period: weights}. For a dict of each "
            "unit's neighbours, pass libpysal.weights.W(neighbors)."
        )
    layers = []
    for period, weights in source.items():
        layer = from_source(weights, replace(options, source=f"w[{period!r}]", model_time=None))
        if layer.units.periods is not None:
            raise WeightsError(f"The weights of period {period!r} hold several periods. Keep one.")
        layers.append(layer)
    return LabelledLinks.of_layers(as_labels(list(source)), layers)


def _by_group(source: Sequence[Weights], options: ReadOptions) -> LabelledLinks:
    """Put the groups' networks one after another, with no link between groups."""
    groups = []
    for number, weights in enumerate(source):
        groups.append(from_source(weights, replace(options, source=f"w[{number}]")))
    if any(group.units.periods is not None for group in groups):
        raise WeightsError("Put the periods outermost: {period: [one matrix a group]}.")
    return LabelledLinks(
        block_diagonal([group.matrix for group in groups]),
        _units_of_groups([group.units for group in groups]),
        confirmed=all(group.confirmed for group in groups),
    )


def _units_of_groups(groups: list[Units]) -> Units:
    if all(map(_are_only_numbered, groups)):
        return Units(sum(group.size for group in groups))
    first, *rest = (group.labels_or_numbers for group in groups)
    labels = first.append(rest)
    if any(group.labels is None for group in groups) or not labels.is_unique:
        repeated = some(labels[labels.duplicated()].unique()) or "some labels"
        raise WeightsError(
            "In a list of one network a group, either every unit has its own label or none has, "
            f"but {repeated} are repeated or lacking. For a network a period, pass a dict "
            "{period: weights}."
        )
    return Units(
        len(labels),
        labels,
        partial=any(group.partial for group in groups),
        ordered=all(group.ordered for group in groups),
    )


def _are_only_numbered(units: Units) -> bool:
    return units.from_one or (not units.partial and is_count(units.labels_or_numbers))
