"""Read a table with one row a unit, which holds its id and the ids that it names."""

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.ids import canonical
from sm_nagmm.network.io.guess.roles import ColumnRoles
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.column import WORDS_FOR_NO_VALUE, TableColumn
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.io.tables.survey_cells import are_fillers, within_groups
from sm_nagmm.network.links import LabelledLinks


def from_nominations(table: SourceTable, roles: ColumnRoles, options: ReadOptions) -> LabelledLinks:
    """Read 0/1 links from each row's unit to those it names, in its own group if it has one."""
    id_column = table.columns[roles.focal]
    table.require_ids(id_column.missing_ids())
    own_ids = id_column.ids
    units = within_groups(table, roles.within, slice(None), own_ids)
    _require_one_row_a_unit(table, units, id_column, options)

    peer_columns = [table.columns[i] for i in roles.peers]
    rows, names_by_column = _names_given(table, peer_columns, own_ids, options)
    types_differ = any(names.dtype != own_ids.dtype for names in names_by_column)
    if types_differ or table.is_file_text:  # One column may hold 7, and the next 7.0 or 007.
        own_ids = canonical(own_ids)
        units = canonical(units)
        names_by_column = [canonical(names) for names in names_by_column]
    names = own_ids[:0].append(names_by_column)
    focal = units[rows]
    peers = within_groups(table, roles.within, rows, names)

    is_repeat = pd.DataFrame({"focal": focal, "peer": peers}).duplicated().to_numpy()
    is_new = ~is_repeat
    weights = np.ones(np.count_nonzero(is_new))
    links = LabelledLinks.from_edges(focal[is_new], peers[is_new], weights, others=units)
    if is_repeat.any():
        # A repeated code such as 0 or 99 that is no unit is left to the matching, which names it.
        _warn_of_repeats(names[is_repeat & peers.isin(units)], options)
    return links


def _require_one_row_a_unit(
    table: SourceTable, units: pd.Index, id_column: TableColumn, options: ReadOptions
) -> None:
    if units.is_unique:
        return
    repeated = some(units[units.duplicated()].unique())
    grouped = options.call(focal=[..., *options.within, id_column.name])
    raise WeightsError(
        f"{table.place()}Nominations have one row a unit, but {repeated} have several. Keep one "
        f"each, or name the column of periods: {options.call(time=...)}. If the ids are unique "
        f"only within a group, such as a school, name its column first: {grouped}."
    )


def _warn_of_repeats(repeated: pd.Index, options: ReadOptions) -> None:
    """Warn of a filler that is too rare for the check of the finished network to see it."""
    if not len(repeated) or options.weight is not None or options.fillers is not None:
        return
    warn(
        WeightsWarning(
            f"{len(repeated):,} repeated nominations, above all of "
            f"{some(repeated.value_counts().index, 3)}, were counted once. If a value stands "
            f"for no name, list it in {options.call(fillers=[...])}. If none does, say "
            f"{options.call(fillers=[])}."
        )
    )


def _names_given(
    table: SourceTable, columns: list[TableColumn], own_ids: pd.Index, options: ReadOptions
) -> tuple[Ints, list[pd.Index]]:
    """Return the row of each nomination, and the ids named in each column."""
    # Column by column, since blanks turn one column's whole numbers into floats and not another's.
    is_blank = _cells_without_a_name(table, columns, own_ids, options)
    rows = []
    names_by_column = []
    for position, column in enumerate(columns):
        filled = np.flatnonzero(~is_blank[:, position])
        places, names = column.take(filled).one_id_a_cell()
        if column.holds_id_lists:
            is_missing = names.blanks & ~names.cells.isin(own_ids).to_numpy()
            is_name = ~is_missing & ~are_fillers(names, options)
            places = places[is_name]
            names = names.take(is_name)
        rows.append(filled[places])
        if len(names):
            names_by_column.append(names.ids)
    return np.concatenate(rows), names_by_column


def _cells_without_a_name(
    table: SourceTable, columns: list[TableColumn], own_ids: pd.Index, options: ReadOptions
) -> Bools:
    """Mark blanks, fillers, and the zeros that fill up rows. 'NA' is a name if it has a row."""
    is_filler = np.column_stack([are_fillers(column, options) for column in columns])
    is_blank = np.column_stack([column.blanks for column in columns]) | is_filler
    for word in own_ids[own_ids.isin(WORDS_FOR_NO_VALUE)].unique():
        is_word = np.column_stack([column.cells.isin([word]) for column in columns]) & ~is_filler
        is_blank &= ~is_word
        is_twice_in_a_row = is_word.sum(axis=1).max() > 1
        if is_twice_in_a_row or (not is_blank.any() and _fill_up_rows(is_word, is_blank)):
            raise WeightsError(
                f"{table.place()}{word!r} is the id of a row, and also seems to stand for no "
                "nomination. Give that unit another id, or drop its row if the id is missing."
            )
    is_zero = np.column_stack([column.numbers == 0 for column in columns])
    if _fill_up_rows(is_zero, is_blank) and 0 not in canonical(own_ids):
        return is_blank | is_zero
    return is_blank


def _fill_up_rows(is_marked: Bools, is_blank: Bools) -> bool:
    """Say whether the marked cells are many, and no name ever follows one in its row."""
    is_name = ~is_marked & ~is_blank
    follows_a_mark = np.maximum.accumulate(is_marked, axis=1)
    return bool(is_marked.sum() > 2 and not (is_name & follows_a_mark).any())
