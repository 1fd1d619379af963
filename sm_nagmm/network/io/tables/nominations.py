"""Read a table with one row a unit: its id, and the ids that it names."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import canonical
from sm_nagmm.network.io.arguments import WORDS_FOR_NO_VALUE, LinkTable, Reading, blanks
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.guess.free_columns import Columns
from sm_nagmm.network.io.guess.vocabulary import plain, words
from sm_nagmm.network.io.tables.cells import (
    are_fillers,
    holds_several,
    one_id_a_cell,
    within_groups,
)
from sm_nagmm.network.links import LabelledLinks


def numbered_nominations(columns: Columns, focal: int | None, time: int | None) -> list[int]:
    """Take columns such as friend1, friend2, ..., beside a column with one row a unit."""
    stated = columns.reading.layout == "nominations"
    groups: dict[str, list[int]] = {}
    for i in () if columns.unnamed else columns.free:
        if parts := say.stem_and_number(columns.names[i]):
            groups.setdefault(parts[0], []).append(i)
    groups = {stem: group for stem, group in groups.items() if len(group) > 1}
    if not stated and (not groups or say.name_a_pair(columns.names)):
        return []
    others = [i for i in columns.free if not any(i in group for group in groups.values())]
    fits = []
    for stem, group in groups.items():
        named = columns.values_of(group)
        sender = columns.likeliest_sender(others, named) if focal is None else focal
        if sender is None or (shared := len(named & columns.values(sender))) < min(3, len(named)):
            continue
        is_row_number = words(columns.names[sender]) & say.ROW_NUMBER
        if words(stem) & say.NEIGHBOR and 4 * shared > len(named) and not is_row_number:
            fits.append(group)
        elif stated or len(group) > 2:
            keys = columns.table.frame.iloc[:, [sender] if time is None else [sender, time]]
            has_a_row_each = bool(columns.reading.within) or not keys.duplicated().any()
            if 2 * shared > len(columns.values(sender)) and has_a_row_each:
                fits.append(group)
    if len(fits) > 1:
        raise WeightsError(
            f"{columns.table.place()}The table holds several sets of nominations. To choose one, "
            f"{columns.ask_for_nominations()}"
        )
    if not fits and stated:
        fits = [columns.free[1 if focal is None else 0 :]]
    return [columns.take(i) for group in fits for i in group]


def complete_nominations(
    columns: Columns, focal: int | None, neighbors: list[int]
) -> tuple[int, list[int]]:
    """Find the sender's column, and account for any other column that names units."""
    reading, names = columns.reading, columns.names
    if reading.layout == "edges" and len(neighbors) > 1:
        raise InputError("An edge list has one neighbor column. Use layout='nominations'.")
    if reading.names_weight or reading.weight is True:
        raise InputError(
            "Nominations are 0/1 links. For weights, melt the table to one row a link."
        )
    if focal is None:
        focal = columns.likeliest_sender(columns.free, columns.values_of(neighbors))
    if focal is None or not neighbors:
        raise WeightsError(
            f"{columns.table.place()}Nominations need a column of ids and columns of the ids "
            f"named, but the table has {some(names)}."
        )
    columns.take(focal)
    if reading.neighbor is not None:
        return focal, neighbors
    more = _naming_units(columns, focal, neighbors)
    # pandas reads a repeated header as friend, friend.1, friend.2.
    stems = {parts[0] for i in neighbors if (parts := say.stem_and_number(names[i]))}
    neighbors = sorted(neighbors + [i for i in more if plain(names[i]) in stems])
    if left := [i for i in more if i not in neighbors]:
        without = reading.call(focal=names[focal], neighbor=[names[i] for i in neighbors])
        columns.doubt(
            f"The columns {some(names[i] for i in left)} were ignored, although they hold ids. If "
            f"that is right, say {without}. If not, {columns.ask_for_nominations(names[focal])}"
        )
    return focal, neighbors


def _variety(column: pd.Series) -> float:
    """Return distinct values a cell, but for the commonest value, which may be a code for none."""
    counts = column.value_counts().to_numpy()[1:]
    return np.count_nonzero(counts) / counts.sum() if counts.any() else 1.0


def _spans_the_ids(named: pd.Index, senders: pd.Index) -> bool:
    """Say whether numbers range as widely as their senders do, allowing for few of them."""
    if named.dtype.kind != "i" or senders.dtype.kind != "i":
        return True
    return bool(np.ptp(named) >= (0.9 - 4 / len(named)) * np.ptp(senders))


def _naming_units(columns: Columns, focal: int, neighbors: list[int]) -> list[int]:
    """Find free columns of other units' ids. Ages and counts may be ids too, but vary less."""
    table, ids = columns.table, columns.values_of([focal, *neighbors])
    least = min(_variety(table.column(i)) for i in neighbors) / 2
    senders, found = canonical(table.ids(table.column(focal))), []
    for i in columns.free:
        own, name = columns.values(i), words(columns.names[i])
        is_named = bool(name & say.NEIGHBOR)
        if len(own & ids) < max(1 if is_named else 3, 0.8 * len(own - {0})):
            continue
        if not is_named and name & (say.CATEGORY | say.PERIOD | say.ROW_NUMBER):
            continue
        column = table.column(i)
        if holds_several(column):
            found.append(i)
            continue
        filled = ~blanks(column)
        named = canonical(table.ids(column[filled]))
        is_sorted = filled.all() and named.is_monotonic_increasing  # As groups and row numbers are.
        is_copy = np.mean(named == senders[filled]) > 0.5
        if is_sorted or is_copy or columns.is_flag(i) or _variety(column) < least:
            continue
        if (
            is_named
            or say.stem_and_number(columns.names[i])
            or _spans_the_ids(named, senders[filled])
        ):
            found.append(i)
    return found


def _fill_up_rows(marked: Bools, blank: Bools) -> bool:
    """Say whether the marked cells are many, and no name ever follows one in its row."""
    follows = np.maximum.accumulate(marked, axis=1) & ~marked & ~blank
    return bool(marked.sum() > 2 and not follows.any())


def _no_names(
    table: LinkTable, cells: list[pd.Series], senders: pd.Index, reading: Reading
) -> Bools:
    """Mark blanks, fillers, and the zeros that fill up rows. 'NA' is a name if it has a row."""
    fillers = np.column_stack([are_fillers(column, reading) for column in cells])
    blank = np.column_stack([blanks(column) for column in cells]) | fillers
    for word in senders[senders.isin(WORDS_FOR_NO_VALUE)].unique():
        marked = np.column_stack([column.isin([word]) for column in cells]) & ~fillers
        blank &= ~marked
        if marked.sum(axis=1).max() > 1 or (not blank.any() and _fill_up_rows(marked, blank)):
            raise WeightsError(
                f"{table.place()}{word!r} is the id of a row, and also seems to stand for no "
                "nomination. Give that unit another id, or drop its row if the id is missing."
            )
    zero = np.column_stack([table.try_numbers(column) == 0 for column in cells])
    return blank | zero if _fill_up_rows(zero, blank) and 0 not in canonical(senders) else blank


def _names_given(
    table: LinkTable, neighbors: list[int], own: pd.Index, reading: Reading
) -> tuple[Ints, list[pd.Index]]:
    """Return the row of each nomination, and the ids named in each column."""
    # Column by column, since blanks turn one column's whole numbers into floats and not another's.
    cells = [table.column(i) for i in neighbors]
    rows = []
    named = []
    for column, is_blank in zip(cells, _no_names(table, cells, own, reading).T, strict=True):
        filled = np.flatnonzero(~is_blank)
        places, ids = one_id_a_cell(column.iloc[filled])
        if holds_several(column):
            is_name = ~(blanks(ids) & ~ids.isin(own).to_numpy()) & ~are_fillers(ids, reading)
            places = places[is_name]
            ids = ids[is_name]
        rows.append(filled[places])
        if len(ids):
            named.append(table.ids(ids))
    return np.concatenate(rows), named


def from_nominations(
    table: LinkTable,
    focal_column: int,
    neighbors: list[int],
    within: Sequence[int],
    reading: Reading,
) -> LabelledLinks:
    """Read 0/1 links from each row's unit to those it names, in its own group if it has one."""
    column = table.column(focal_column)
    table.require_ids(table.missing_ids(column, WORDS_FOR_NO_VALUE))
    own = table.ids(column)
    units = within_groups(table, within, slice(None), own)
    if not units.is_unique:
        several = some(units[units.duplicated()].unique())
        grouped = reading.call(focal=[..., *reading.within, column.name])
        raise WeightsError(
            f"{table.place()}Nominations have one row a unit, but {several} have several. Keep one "
            f"each, or name the column of periods: {reading.call(time=...)}. If the ids are unique "
            f"only within a group, such as a school, name its column first: {grouped}."
        )
    rows, named = _names_given(table, neighbors, own, reading)
    if any(labels.dtype != own.dtype for labels in named):
        own = canonical(own)
        units = canonical(units)
        named = [canonical(labels) for labels in named]
    written = own[:0].append(named)
    focal = units[rows]
    neighbor = within_groups(table, within, rows, written)
    again = pd.DataFrame({"focal": focal, "neighbor": neighbor}).duplicated().to_numpy()
    links = LabelledLinks.from_edges(
        focal[~again], neighbor[~again], np.ones((~again).sum()), others=units
    )
    # A repeated code such as 0 or 99 that is no unit is left to the matching, which names it.
    repeated = written[again & neighbor.isin(units)]
    if len(repeated) and reading.weight is None and reading.fillers is None:
        warn(
            WeightsWarning(
                f"{len(repeated):,} repeated nominations, above all of "
                f"{some(repeated.value_counts().index, 3)}, were counted once. If a value stands "
                f"for no name, list it in {reading.call(fillers=[...])}. If none does, say "
                f"{reading.call(fillers=[])}."
            )
        )
    return links
