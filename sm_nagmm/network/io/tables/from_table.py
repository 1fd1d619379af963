"""Find the layout of a table, and read it: a list of links, nominations, or a square matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.groups import groups_of
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.direction import warn_if_one_sided
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.distances import warn_if_distances
from sm_nagmm.network.io.guess.roles import ColumnRoles, choose_roles
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.edges import from_edge_list, without_repeated_rows
from sm_nagmm.network.io.tables.nominations import from_nominations
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.io.tables.squares import from_square, not_square
from sm_nagmm.network.io.tables.survey_cells import with_id_lists
from sm_nagmm.network.links import LabelledLinks


def from_table(table: SourceTable, options: ReadOptions) -> LabelledLinks:
    """Read a table in whichever layout it has."""
    options = _with_the_models_ids(table.frame, options)
    table = with_id_lists(table, options)
    if options.layout == "matrix":
        options.require_no_columns("A matrix")
    if options.layout in ("auto", "matrix") and not options.names_columns:
        links = from_square(table, options)
        if links is not None:
            return links
        if options.layout == "matrix":
            raise not_square(table)
    if _index_holds_ids(table.frame, options):
        table = replace(table, frame=table.frame.reset_index(allow_duplicates=True))
    return _from_columns(table, options)


def _from_columns(table: SourceTable, options: ReadOptions) -> LabelledLinks:
    """Read an edge list or nominations, and then warn of whatever is in doubt."""
    roles = choose_roles(table, options)
    if roles.time is not None:  # A suggested call must name it, or it would pool the periods.
        options = replace(options, time=table.names[roles.time])
    if options.weight is False and not roles.are_nominations:
        table, roles = without_repeated_rows(table, roles)
    links = _by_period(table, roles, options)
    for doubt in roles.doubts:
        warn(doubt)
    if roles.weight is not None and not roles.doubts:
        name = table.names[roles.weight]
        if not vocabulary.words(name) or vocabulary.names_a_distance(name):
            warn_if_distances(links, options, table.file_place)
    if roles.both_ways is None and not roles.are_nominations:
        warn_if_one_sided(links, options, table.file_place)
    if options.within:
        labels = links.units.labels_or_numbers.rename((*options.within, options.focal))
        links = replace(links, units=replace(links.units, labels=labels))
    return replace(links, confirmation=options.call(check=False))


def _with_the_models_ids(frame: pd.DataFrame, options: ReadOptions) -> ReadOptions:
    """Take the model's several id columns for the focal unit, if the table has them all."""
    ids = options.model_ids
    if not ids or not set(ids) <= {*frame.columns, *frame.index.names}:
        return options
    if set(ids) <= set(frame.index.names) and frame.index.equals(frame.columns):
        return options  # A labelled matrix.
    return replace(options, within=ids[:-1], focal=ids[-1])


def _index_holds_ids(frame: pd.DataFrame, options: ReadOptions) -> bool:
    """Say whether the index is part of the table, and not just the numbers of its rows."""
    levels = [name for name in frame.index.names if name is not None]
    columns = frame.columns.tolist()
    stated = (*options.within, options.focal, options.neighbor, options.time, options.model_time)
    if any(name in stated and name not in columns for name in levels):
        return True
    if frame.index.nlevels > 1 and len(columns) <= 1:
        return True
    if not levels or options.focal is not None or vocabulary.name_a_pair(columns):
        return False
    if set(levels) & set(columns):
        return False
    if options.layout == "nominations" or vocabulary.name_a_pair([*levels, *columns]):
        return True
    peer_or_weight = vocabulary.PEER | vocabulary.WEIGHT
    if all(vocabulary.words(name) & peer_or_weight for name in columns):
        return True
    return len(columns) > 2 and all(map(vocabulary.stem_and_number, columns))


def _by_period(table: SourceTable, roles: ColumnRoles, options: ReadOptions) -> LabelledLinks:
    if roles.time is None or table.frame.empty:
        return _one_network(table, roles, options)
    column = table.columns[roles.time]
    if column.blanks.any():
        raise WeightsError(
            f"{table.place_of_first(column.blanks)}The period {column.name!r} is missing in "
            f"{np.count_nonzero(column.blanks):,} rows of the links. Fill it in, or drop those "
            "rows."
        )
    period_of_spelling, periods = canonical(as_labels(column.distinct.cells)).factorize()
    layers = []
    for rows in groups_of(period_of_spelling[column.codes]):
        layers.append(_one_network(table.take(rows), roles.on_rows(rows), options))
    return LabelledLinks.of_layers(periods, layers)


def _one_network(table: SourceTable, roles: ColumnRoles, options: ReadOptions) -> LabelledLinks:
    if roles.are_nominations:
        return from_nominations(table, roles, options)
    return from_edge_list(table, roles, options)
