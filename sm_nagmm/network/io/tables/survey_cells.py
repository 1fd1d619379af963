"""What a survey's cells hold in place of one plain id: several ids, a filler, or a seat."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import InputError, WeightsError
from sm_nagmm.network.ids import as_labels, canonical, joined
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.column import IdList, TableColumn
from sm_nagmm.network.io.tables.source_table import SourceTable

_COLLECTIONS = (list, set, frozenset, np.ndarray)
_SEPARATORS = (",", ";", "|", "/", "+", "\n", " ")


def with_id_lists(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Wrap the cells that are lists, and split the peers' text at a stated separator."""
    if options.separator is not None and options.neighbor is None:
        raise InputError(
            f"{table.place()}separator needs the column to split, one of {table.names}: "
            f"{options.call(neighbor=...)}."
        )
    peer_names = {str(name).strip() for name in options.peer_columns}
    wrapped = {}
    for position, column in enumerate(table.columns):
        separator = None
        if column.may_hold_text and str(column.name).strip() in peer_names:
            separator = options.separator
        if separator is not None or column.holds(_COLLECTIONS):
            cells = (_as_id_list(cell, separator) for cell in column.cells)
            wrapped[position] = np.fromiter(cells, dtype=object, count=len(column))
    if not wrapped:
        return table
    frame = table.frame.copy(deep=False)
    for position, new_cells in wrapped.items():
        frame.isetitem(position, new_cells)
    return replace(table, frame=frame)


def _as_id_list(cell: object, separator: str | None) -> object:
    if isinstance(cell, np.ndarray):
        cell = list(np.ravel(cell))
    if isinstance(cell, _COLLECTIONS):
        return IdList(map(_hashable, cell))
    if separator is not None and isinstance(cell, str) and cell != "N/A":
        return IdList(_split(cell, separator))
    return cell


def _hashable(item: object) -> Hashable:
    if isinstance(item, Hashable):
        return item
    return str(item)


def _split(text: str, separator: str) -> list[str]:
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):  # A list that was saved as text.
        parts = [part.strip(" '\"") for part in text[1:-1].split(separator)]
    else:
        parts = [part.strip() for part in text.split(separator)]
    return [part for part in parts if part]


def unstated_separator(focal: TableColumn, peers: Sequence[TableColumn]) -> str | None:
    """Find a mark at which the peers that have it, and are no ids, mostly fall apart into ids."""
    if not any(map(_has_any_separator, peers)):
        return None
    named = frozenset().union(*(column.values for column in peers))
    unknown = [cell for cell in named - focal.values if isinstance(cell, str)]
    known = focal.values | named
    for separator in _SEPARATORS:
        marked = [cell for cell in unknown if separator in cell]
        if not marked or any(separator in str(own) for own in focal.values):
            continue
        parts = []
        for cell in marked:
            parts.extend(_split(cell, separator))
        known_parts = sum(part in known for part in canonical(as_labels(parts)))
        if 2 * known_parts > len(parts):
            return separator
    return None


def _has_any_separator(column: TableColumn) -> bool:
    if not column.may_hold_text:
        return False
    text = "".join(map(str, column.distinct.cells.tolist()))
    return any(mark in text for mark in (*_SEPARATORS, "\N{NO-BREAK SPACE}"))


def are_fillers(column: TableColumn, options: ReadOptions) -> Bools:
    """Mark the cells that the user said stand for no name, however a number is spelt."""
    if not options.fillers:
        return np.zeros(len(column), dtype=bool)
    fillers = set(canonical(as_labels(options.fillers)))
    is_filler = [label in fillers for label in canonical(as_labels(column.distinct.cells))]
    missing_is_filler = any(pd.isna(label) for label in fillers)
    return np.array([*is_filler, missing_is_filler])[column.codes]


def within_groups(
    table: SourceTable, groups: Sequence[int], rows: Ints | slice, labels: pd.Index
) -> pd.Index:
    """Put the groups of the given rows, such as their schools, before the labels."""
    if not groups:
        return labels
    parts = []
    for position in groups:
        column = table.columns[position]
        is_missing = column.missing_ids()
        if is_missing.any():
            raise WeightsError(
                f"{table.place_of_first(is_missing)}{column.name!r} is missing in "
                f"{is_missing.sum():,} rows of the links. Fill it in, or drop those rows."
            )
        parts.append(canonical(column.ids)[rows])
    return joined([*parts, canonical(labels)])
