"""Read a table with one row a link, once its columns have their roles."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.direction import mirrored
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.roles import ColumnRoles
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.column import WORDS_FOR_NO_VALUE, TableColumn
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.io.tables.survey_cells import are_fillers, within_groups
from sm_nagmm.network.links import LabelledLinks, units_named_in


def from_edge_list(table: SourceTable, roles: ColumnRoles, options: ReadOptions) -> LabelledLinks:
    """Read the links of one period."""
    (peer_position,) = roles.peers
    if options.fillers:
        rows = np.flatnonzero(~are_fillers(table.columns[peer_position], options))
        table = table.take(rows)
        roles = roles.on_rows(rows)
    focal_column = table.columns[roles.focal]
    peer_column = table.columns[peer_position]
    _require_both_ends(table, focal_column, peer_column)

    focal_codes, focal_ids = _coded_ids(table, focal_column, roles)
    peer_codes, peer_ids = _coded_ids(table, peer_column, roles)
    units, positions = units_named_in([focal_ids, peer_ids])
    focal = positions[0][focal_codes]
    peer = positions[1][peer_codes]

    weights = _weights(table, roles, options)
    remedy = _remedy_for_repeats(table, roles, options)
    links = LabelledLinks.from_codes(focal, peer, weights, units, table.place, remedy)
    if options.undirected is None and roles.both_ways is not None and roles.both_ways.any():
        undirected = LabelledLinks.from_codes(focal, peer, weights * roles.both_ways, units)
        return mirrored(links, undirected.matrix)
    return links


def without_repeated_rows(
    table: SourceTable, roles: ColumnRoles
) -> tuple[SourceTable, ColumnRoles]:
    """Drop rows that repeat another in every column, since a 0/1 link counts once."""
    named = [i for i, name in enumerate(table.names) if not vocabulary.is_saved_index(name)]
    compared = sorted({*named, *roles.within, roles.focal, *roles.peers})
    is_repeat = table.are_repeats(compared)
    if not is_repeat.any():
        return table, roles
    rows = np.flatnonzero(~is_repeat)
    return table.take(rows), roles.on_rows(rows)


def _require_both_ends(table: SourceTable, focal: TableColumn, peer: TableColumn) -> None:
    if not (focal.blanks.any() or peer.blanks.any()):
        return
    # A word such as 'None' is an id if it stands at both ends of links.
    words = WORDS_FOR_NO_VALUE
    for column in (focal, peer):
        words = words.intersection(column.cells[column.blanks].dropna())
    table.require_ids(focal.missing_ids(words) | peer.missing_ids(words))


def _coded_ids(
    table: SourceTable, column: TableColumn, roles: ColumnRoles
) -> tuple[Ints, pd.Index]:
    """Return the position of each row's id among the distinct ids, and those ids."""
    if roles.within:
        return within_groups(table, roles.within, slice(None), column.ids).factorize()
    return column.codes, column.distinct.ids


def _weights(table: SourceTable, roles: ColumnRoles, options: ReadOptions) -> Floats:
    if roles.weight is None:
        return np.ones(len(table))
    column = table.columns[roles.weight]
    remedy = ""
    if options.weight is False:
        given = column.weights[~np.isnan(column.weights)]
        if np.unique(given).tolist() != [0, 1]:  # Among 0 and 1, a blank may be either.
            return (column.weights != 0).astype(float)
    else:
        unweighted = options.call(weight=False)
        remedy = f" For 0/1 links, keep only the rows that are links, and say {unweighted}."
    weights = table.checked_weights(column, remedy)
    is_bad = ~np.isfinite(weights)
    if table.is_file_text and is_bad.any():
        raise WeightsError(
            f"{table.place_of_first(is_bad)}the weight is missing or infinite. Write it like "
            "0.25, or remove the line if there is no link."
        )
    return weights


def _remedy_for_repeats(table: SourceTable, roles: ColumnRoles, options: ReadOptions) -> str:
    """Advise counting a pair once only if no other column tells its rows apart."""
    ignored = [table.names[i] for i in roles.ignored]
    periods = [name for name in ignored if vocabulary.words(name) & vocabulary.PERIOD]
    if roles.time is None and periods:
        return f"For a network a period, say {options.call(time=periods[0])}."
    is_weighted = roles.weight is not None and options.weight is not False
    if ignored or is_weighted:
        grouped = replace(options, focal=table.names[roles.focal], within=(..., *options.within))
        return (
            "Keep one row for each pair: filter on one relation, or drop the repeats. If a column "
            f"holds the period, name it: {options.call(time=...)}. If the ids are unique only "
            f"within a group, such as a school, name its column first: {grouped.call()}."
        )
    return (
        f"If a value stands for no name, list it in {options.call(fillers=[...])}. Otherwise, to "
        f"count each pair once, say {options.call(weight=False)}."
    )
