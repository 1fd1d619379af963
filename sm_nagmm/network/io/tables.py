"""Read a table: a list of links, wide nominations, or a square matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.io import vocabulary as say
from sm_nagmm.network.io.columns import Roles, choose_columns
from sm_nagmm.network.io.direction import mirrored, warn_if_one_sided
from sm_nagmm.network.io.distances import warn_if_distances
from sm_nagmm.network.io.reading import NO_VALUE, Reading, Table
from sm_nagmm.network.io.squares import from_square, not_square
from sm_nagmm.network.labels import as_labels, canonical
from sm_nagmm.network.links import LabelledLinks
from sm_nagmm.network.panels import groups_of


def from_table(table: Table, reading: Reading) -> LabelledLinks:
    if reading.layout == "matrix":
        reading.require_no_columns("A matrix")
    if reading.layout in ("auto", "matrix") and not reading.names_columns:
        if (links := from_square(table, reading)) is not None:
            return links
        if reading.layout == "matrix":
            raise not_square(table)
    if _index_holds_ids(table.frame, reading):
        table = replace(table, frame=table.frame.reset_index(allow_duplicates=True))
    roles = choose_columns(table, reading)
    if reading.weight is False and not roles.wide:
        table, roles = _without_copies(table, roles)
    links = _by_period(table, roles, reading)
    for doubt in roles.doubts:
        warn(doubt)
    if roles.weight is not None and not roles.doubts and not say.words(table.names[roles.weight]):
        warn_if_distances(links, reading, table.file and f"{table.file}: ")
    if reading.undirected is None and roles.both_ways is None and not roles.wide:
        warn_if_one_sided(links, reading, table.file and f"{table.file}: ")
    return links


def _index_holds_ids(frame: pd.DataFrame, reading: Reading) -> bool:
    names = [name for name in frame.index.names if name is not None]
    stated = (reading.focal, reading.neighbor, reading.time, reading.model_time)
    if any(name in stated and name not in frame.columns for name in names):
        return True
    if frame.index.nlevels > 1 and frame.shape[1] <= 1:
        return True
    if not names or say.name_a_pair(frame.columns) or reading.focal is not None:
        return False
    columns = [say.words(name) for name in frame.columns]
    return (
        reading.layout == "nominations"
        or say.name_a_pair([*names, *frame.columns])
        or all(words & (say.NEIGHBOR | say.WEIGHT) for words in columns)
        or (len(columns) > 2 and all(map(say.stem_and_number, frame.columns)))
    ) and not set(names) & set(frame.columns)


def _without_copies(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Drop rows that repeat another in every column, since a 0/1 link counts once."""
    used = [i for i, name in enumerate(table.names) if not say.is_saved_index(name)]
    columns = sorted({*used, roles.focal, *roles.neighbors})
    return _rows(table, roles, np.flatnonzero(~table.frame.iloc[:, columns].duplicated()))


def _rows(table: Table, roles: Roles, rows: np.ndarray) -> tuple[Table, Roles]:
    both_ways = None if roles.both_ways is None else roles.both_ways[rows]
    return table.take(rows), replace(roles, both_ways=both_ways)


def _by_period(table: Table, roles: Roles, reading: Reading) -> LabelledLinks:
    read = _nominations if roles.wide else _edges
    if roles.time is None or table.frame.empty:
        return read(table, roles, reading)
    column = table.column(roles.time)
    if (gaps := _blank(column)).any():
        raise WeightsError(
            f"{table.place(int(np.argmax(gaps)))}The period {column.name!r} is missing in "
            f"{gaps.sum():,} rows of the links. Fill it in, or drop those rows."
        )
    codes, periods = as_labels(column).factorize()
    merged, periods = canonical(periods).factorize()
    codes = merged[codes]
    layers = [read(*_rows(table, roles, rows), reading) for rows in groups_of(codes)]
    return LabelledLinks.of_layers(periods, layers)


def _blank(column: pd.Series) -> Bools:
    blank = column.isna().to_numpy()
    if column.dtype.kind != "O":
        return blank
    marked = column.isin([*NO_VALUE, " "]).to_numpy()
    # "NA" is a country code, but among other ids it is a missing one.
    others = column[~marked & ~blank].unique() if marked.any() else []
    if len(others) and all(isinstance(x, str) and len(x) == 2 and x.isalpha() for x in others):
        marked = marked & ~column.isin(["NA"]).to_numpy()
    return blank | marked


def _require_ids(table: Table, gaps: Bools) -> None:
    if not gaps.any():
        return
    if table.lines is not None:
        place = table.place(int(np.argmax(gaps)))
        raise WeightsError(f"{place}an id is missing. Fill it in or remove the line.")
    raise WeightsError(
        f"{table.place()}The edge table has missing ids in the rows "
        f"{some(table.frame.index[gaps])}. Drop those rows: units without links need not be listed."
    )


def _edges(table: Table, roles: Roles, reading: Reading) -> LabelledLinks:
    ends = table.column(roles.focal), table.column(roles.neighbors[0])
    _require_ids(table, _missing_ends(table, *ends))
    focal, neighbor = map(table.ids, ends)
    weights = _weights(table, roles, reading)
    remedy = _repeat_remedy(table, roles, reading)
    links = LabelledLinks.from_edges(focal, neighbor, weights, table.place, remedy=remedy)
    if reading.undirected is None and roles.both_ways is not None and roles.both_ways.any():
        chosen = LabelledLinks.from_edges(focal, neighbor, weights * roles.both_ways)
        return mirrored(links, chosen.matrix)
    return links


def _missing_ends(table: Table, focal: pd.Series, neighbor: pd.Series) -> Bools:
    """Find the blank ids. A word such as 'None' is an id if it both sends and receives links."""
    gaps = _blank(focal) | _blank(neighbor)
    if gaps.any():
        words = {x for x in NO_VALUE if x.isalpha()} & {*focal[gaps]} & {*neighbor[gaps]}
        ends = [column.astype(object) for column in (focal, neighbor)]
        if words and np.isnan(table.try_numbers(focal)).all():
            return (_blank(focal) & ~ends[0].isin(words).to_numpy()) | (
                _blank(neighbor) & ~ends[1].isin(words).to_numpy()
            )
    return gaps


def _weights(table: Table, roles: Roles, reading: Reading) -> Floats:
    if roles.weight is None:
        return np.ones(len(table.frame))
    column = table.column(roles.weight)
    if reading.weight is False:
        return (table.try_numbers(column) != 0).astype(float)
    weights = table.numbers(column, f", or say {reading.call(weight=False)} for 0/1 links")
    if table.lines is not None and (bad := ~np.isfinite(weights)).any():
        raise WeightsError(
            f"{table.place(int(np.argmax(bad)))}the weight is missing or infinite. Write it like "
            "0.25, or remove the line if there is no link."
        )
    return weights


def _repeat_remedy(table: Table, roles: Roles, reading: Reading) -> str:
    others = [table.names[i] for i in roles.ignored]
    if roles.time is None and (periods := [x for x in others if say.words(x) & say.PERIOD]):
        return f"For a network a period, say {reading.call(time=periods[0])}."
    if others or (roles.weight is not None and reading.weight is not False):
        return (
            "Keep one row for each pair: filter on one relation, or drop the repeats. If a column "
            f"holds the period, name it: {reading.call(time=...)}."
        )
    return f"To count each pair once, say {reading.call(weight=False)}."


def _padding(table: Table, columns: list[pd.Series], blank: Bools, senders: pd.Index) -> Bools:
    """Find zeros that fill up the rows: 0 has no row, and no name ever follows it."""
    zero = np.column_stack([table.try_numbers(column) == 0 for column in columns])
    follows = np.maximum.accumulate(zero, axis=1) & ~zero & ~blank
    return zero & (zero.sum() > 2 and not follows.any() and 0 not in canonical(senders))


def _nominations(table: Table, roles: Roles, reading: Reading) -> LabelledLinks:
    _require_ids(table, _blank(table.column(roles.focal)))
    senders = table.ids(table.column(roles.focal))
    if not senders.is_unique:
        several = some(senders[senders.duplicated()].unique())
        raise WeightsError(
            f"{table.place()}Nominations have one row a unit, but {several} have several. Keep one "
            f"each, or name the column of periods: {reading.call(time=...)}."
        )
    # Column by column, since blanks turn one column's whole numbers into floats and not another's.
    columns = [table.column(i) for i in roles.neighbors]
    blank = np.column_stack([_blank(column) for column in columns])
    blank |= _padding(table, columns, blank, senders)
    filled = [np.flatnonzero(~gaps) for gaps in blank.T]
    named = [table.ids(x.iloc[rows]) for x, rows in zip(columns, filled, strict=True) if len(rows)]
    if any(labels.dtype != senders.dtype for labels in named):
        senders, named = canonical(senders), [canonical(labels) for labels in named]
    focal, neighbor = senders[np.concatenate(filled)], senders[:0].append(named)
    again = pd.DataFrame({"focal": focal, "neighbor": neighbor}).duplicated().to_numpy()
    links = LabelledLinks.from_edges(
        focal[~again], neighbor[~again], np.ones((~again).sum()), others=senders
    )
    # A repeated code such as 0 or 99 is no unit, and the matching will say so.
    repeated = again & neighbor.isin(senders)
    if repeated.any() and reading.weight is None:
        pairs = some(
            zip(focal[repeated][:6].tolist(), neighbor[repeated][:6].tolist(), strict=True)
        )
        warn(
            WeightsWarning(
                f"{repeated.sum():,} repeated nominations ({pairs}) were counted once. Confirm "
                f"with {reading.call(weight=False)}."
            )
        )
    return links
