"""Read a table: a list of links, wide nominations, or a square matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.align.panels import groups_of
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.arguments import WORDS_FOR_NO_VALUE, LinkTable, Reading, blanks
from sm_nagmm.network.io.direction import mirrored, warn_if_one_sided
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.guess.distances import warn_if_distances
from sm_nagmm.network.io.guess.roles import Roles, choose_roles
from sm_nagmm.network.io.tables.cells import are_fillers, with_several, within_groups
from sm_nagmm.network.io.tables.nominations import from_nominations
from sm_nagmm.network.io.tables.squares import from_square, not_square
from sm_nagmm.network.links import LabelledLinks


def from_table(table: LinkTable, reading: Reading) -> LabelledLinks:
    """Read a table in whichever layout it has."""
    reading = _with_the_models_ids(table.frame, reading)
    table = with_several(table, reading)
    if reading.layout == "matrix":
        reading.require_no_columns("A matrix")
    if reading.layout in ("auto", "matrix") and not reading.names_columns:
        if (links := from_square(table, reading)) is not None:
            return links
        if reading.layout == "matrix":
            raise not_square(table)
    if _index_holds_ids(table.frame, reading):
        table = replace(table, frame=table.frame.reset_index(allow_duplicates=True))
    roles = choose_roles(table, reading)
    if reading.weight is False and not roles.wide:
        table, roles = _without_copies(table, roles)
    links = _by_period(table, roles, reading)
    for doubt in roles.doubts:
        warn(doubt)
    place = table.file and f"{table.file}: "
    if roles.weight is not None and not roles.doubts:
        name = say.words(table.names[roles.weight])
        if not name or (name & say.DISTANCE and not name & say.INVERSE):
            warn_if_distances(links, reading, place)
    if roles.both_ways is None and not roles.wide:
        warn_if_one_sided(links, reading, place)
    if reading.within:
        labels = links.units.labels_or_numbers.rename((*reading.within, reading.focal))
        links = replace(links, units=replace(links.units, labels=labels))
    time = None if roles.time is None else table.names[roles.time]
    return replace(links, confirmation=reading.call(time=time, check=False))


def _with_the_models_ids(frame: pd.DataFrame, reading: Reading) -> Reading:
    """Take the model's several id columns for the focal unit, if the table has them all."""
    ids = reading.model_ids
    if not ids or not set(ids) <= {*frame.columns, *frame.index.names}:
        return reading
    if set(ids) <= set(frame.index.names) and frame.index.equals(frame.columns):
        return reading  # A labelled matrix.
    return replace(reading, within=ids[:-1], focal=ids[-1])


def _index_holds_ids(frame: pd.DataFrame, reading: Reading) -> bool:
    names = [name for name in frame.index.names if name is not None]
    stated = (*reading.within, reading.focal, reading.neighbor, reading.time, reading.model_time)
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


def _without_copies(table: LinkTable, roles: Roles) -> tuple[LinkTable, Roles]:
    """Drop rows that repeat another in every column, since a 0/1 link counts once."""
    used = [i for i, name in enumerate(table.names) if not say.is_saved_index(name)]
    columns = sorted({*used, *roles.within, roles.focal, *roles.neighbors})
    return _rows(table, roles, np.flatnonzero(~table.frame.iloc[:, columns].duplicated()))


def _rows(table: LinkTable, roles: Roles, rows: np.ndarray) -> tuple[LinkTable, Roles]:
    both_ways = None if roles.both_ways is None else roles.both_ways[rows]
    return table.take(rows), replace(roles, both_ways=both_ways)


def _by_period(table: LinkTable, roles: Roles, reading: Reading) -> LabelledLinks:
    if roles.time is None or table.frame.empty:
        return _one_network(table, roles, reading)
    column = table.column(roles.time)
    if (gaps := blanks(column)).any():
        raise WeightsError(
            f"{table.place(int(np.argmax(gaps)))}The period {column.name!r} is missing in "
            f"{gaps.sum():,} rows of the links. Fill it in, or drop those rows."
        )
    codes, periods = as_labels(column).factorize()
    merged, periods = canonical(periods).factorize()
    codes = merged[codes]
    layers = [_one_network(*_rows(table, roles, rows), reading) for rows in groups_of(codes)]
    return LabelledLinks.of_layers(periods, layers)


def _one_network(table: LinkTable, roles: Roles, reading: Reading) -> LabelledLinks:
    if roles.wide:
        return from_nominations(table, roles.focal, roles.neighbors, roles.within, reading)
    if reading.fillers:
        is_filler = are_fillers(table.column(roles.neighbors[0]), reading)
        table, roles = _rows(table, roles, np.flatnonzero(~is_filler))
    ends = table.column(roles.focal), table.column(roles.neighbors[0])
    # A word such as 'None' is an id if it both sends and receives links.
    names = WORDS_FOR_NO_VALUE.intersection(*(x[blanks(x)].dropna() for x in ends))
    table.require_ids(table.missing_ids(ends[0], names) | table.missing_ids(ends[1], names))
    focal, neighbor = (within_groups(table, roles.within, slice(None), table.ids(x)) for x in ends)
    weights = _weights(table, roles, reading)
    remedy = _repeat_remedy(table, roles, reading)
    links = LabelledLinks.from_edges(focal, neighbor, weights, table.place, remedy=remedy)
    if reading.undirected is None and roles.both_ways is not None and roles.both_ways.any():
        chosen = LabelledLinks.from_edges(focal, neighbor, weights * roles.both_ways)
        return mirrored(links, chosen.matrix)
    return links


def _weights(table: LinkTable, roles: Roles, reading: Reading) -> Floats:
    if roles.weight is None:
        return np.ones(len(table.frame))
    column = table.column(roles.weight)
    if reading.weight is False:
        numbers = table.try_weights(column)
        if set(numbers[~np.isnan(numbers)]) != {0, 1}:  # There a blank may be either.
            return (numbers != 0).astype(float)
    unweighted = reading.call(weight=False)
    remedy = f". For 0/1 links, keep only the rows that are links, and say {unweighted}"
    weights = table.numbers(column, "" if reading.weight is False else remedy)
    if table.lines is not None and (bad := ~np.isfinite(weights)).any():
        raise WeightsError(
            f"{table.place(int(np.argmax(bad)))}the weight is missing or infinite. Write it like "
            "0.25, or remove the line if there is no link."
        )
    return weights


def _repeat_remedy(table: LinkTable, roles: Roles, reading: Reading) -> str:
    others = [table.names[i] for i in roles.ignored]
    if roles.time is None and (periods := [x for x in others if say.words(x) & say.PERIOD]):
        return f"For a network a period, say {reading.call(time=periods[0])}."
    if others or (roles.weight is not None and reading.weight is not False):
        return (
            "Keep one row for each pair: filter on one relation, or drop the repeats. If a column "
            f"holds the period, name it: {reading.call(time=...)}. If the ids are unique only "
            "within a group, such as a school, name its column first: "
            f"{reading.call(focal=[..., *reading.within, table.names[roles.focal]])}."
        )
    return (
        f"If a value stands for no name, list it in {reading.call(fillers=[...])}. Otherwise, to "
        f"count each pair once, say {reading.call(weight=False)}."
    )
