"""Decide which columns of a table hold the ids, the weights, the period and the direction."""

from dataclasses import dataclass, replace

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.arguments import LinkTable, Reading
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.guess.free_columns import Columns
from sm_nagmm.network.io.guess.vocabulary import plain
from sm_nagmm.network.io.guess.weight_column import (
    choose_weight,
    ends_with_an_amount,
    may_be_lone_weight,
)
from sm_nagmm.network.io.tables.cells import holds_several, unstated_separator
from sm_nagmm.network.io.tables.nominations import complete_nominations, numbered_nominations

_MOST_UNNAMED_COLUMNS = 8
_BOTH_WAYS = {"undirected": True, "mutual": True, "directed": False}


@dataclass(frozen=True)
class Roles:
    """Positions of columns, with the doubts about them. ``wide`` means nominations.

    ``both_ways`` marks the rows that the table itself calls undirected, if it says. ``within``
    holds the groups within which the ids are unique.
    """

    focal: int
    neighbors: list[int]
    wide: bool
    time: int | None
    doubts: list[WeightsWarning]
    weight: int | None = None
    both_ways: Bools | None = None
    ignored: tuple[int, ...] = ()
    within: tuple[int, ...] = ()


def choose_roles(table: LinkTable, reading: Reading) -> Roles:
    """Give the columns their roles: as stated, and otherwise by their names and values."""
    columns = Columns(table, reading)
    within = [i for name in reading.within if (i := columns.take_stated(name, "focal")) is not None]
    roles = _roles_of(columns)
    _require_one_id_a_cell(columns, roles.focal, roles.neighbors)
    return replace(roles, within=tuple(within))


def _roles_of(columns: Columns) -> Roles:
    reading = columns.reading
    focal = columns.take_stated(reading.focal, "focal")
    neighbors = [
        i for name in reading.neighbors if (i := columns.take_stated(name, "neighbor")) is not None
    ]
    weight = columns.take_stated(reading.weight, "weight") if reading.names_weight else None
    time = columns.take_stated(reading.time, "time")
    if time is None and reading.model_time is not None and not columns.unnamed:
        time = columns.take_named(reading.model_time)
    if not neighbors and reading.layout != "edges":
        neighbors = numbered_nominations(columns, focal, time)
    if len(neighbors) > 1 or reading.states_nominations:
        return Roles(*complete_nominations(columns, focal, neighbors), True, time, columns.doubts)
    both_ways = _direction(columns)
    for name in ("weight", "weights"):
        weight = columns.take_named(name) if weight is None else weight
    focal, neighbor, are_named = _ends(columns, focal, neighbors[0] if neighbors else None)
    _require_one_id_a_cell(columns, focal, [neighbor])
    if holds_several(columns.table.column(neighbor)):
        complete_nominations(columns, focal, [neighbor])
        return Roles(focal, [neighbor], True, time, columns.doubts)
    if not are_named and reading.layout != "edges":
        _require_two_id_columns(columns, focal, neighbor)
        _doubt_the_header(columns, focal, neighbor)
    # Gephi numbers and labels its edges.
    if plain(columns.names[focal]) == "source" and not may_be_lone_weight(columns, focal, neighbor):
        columns.free = [i for i in columns.free if plain(columns.names[i]) not in ("id", "label")]
    columns.free = [i for i in columns.free if columns.values(i)]
    weight = choose_weight(columns, (focal, neighbor), weight, are_named)
    ignored = tuple(i for i in columns.free if i != weight)
    return Roles(focal, [neighbor], False, time, columns.doubts, weight, both_ways, ignored)


def _require_one_id_a_cell(columns: Columns, focal: int, neighbors: list[int]) -> None:
    """Refuse cells with several ids, unless they are nominations in a list or a stated format."""
    table = columns.table
    reading = columns.reading
    if holds_several(table.column(focal)):
        raise WeightsError(
            f"{table.place()}The cells of {columns.names[focal]!r} are lists, so they are not the "
            f"ids of the rows. For nominations, {columns.ask_for_nominations()}"
        )
    if reading.layout == "edges":
        if any(holds_several(table.column(i)) for i in neighbors):
            raise InputError("An edge list has one neighbor a row. Use layout='nominations'.")
        return
    if reading.separator is not None or all(table.column(i).dtype.kind != "O" for i in neighbors):
        return
    separator = unstated_separator(columns.values_of(neighbors), columns.values(focal))
    if separator is not None:
        named = [columns.names[i] for i in neighbors]
        call = reading.call(focal=columns.names[focal], neighbor=named, separator=separator)
        raise WeightsError(
            f"{table.place()}Some cells of {some(named)} hold several ids. To split them, say "
            f"{call}. If each cell is one id, list one link a row and pass layout='edges'."
        )


def _direction(columns: Columns) -> Bools | None:
    """Take and read a column such as Gephi's Type."""
    for i in columns.free:
        name = plain(columns.names[i])
        if name in ("type", "direction"):
            if columns.values(i) and {*map(plain, columns.values(i))} <= {*_BOTH_WAYS}:
                column = columns.table.column(columns.take(i))
                return np.array([_BOTH_WAYS.get(plain(x), False) for x in column])
        elif name in ("directed", "undirected") and np.isin(columns.numbers(i), (0, 1)).all():
            return columns.numbers(columns.take(i)) == (name == "undirected")
    return None


def _ends(columns: Columns, focal: int | None, neighbor: int | None) -> tuple[int, int, bool]:
    """Take the two id columns, and say whether their names show that they are."""
    if len(columns.free) < (focal is None) + (neighbor is None):
        raise WeightsError(
            f"{columns.table.place()}An edge table needs a focal and a neighbour column, but has "
            f"{some(columns.names)}."
        )
    free = {plain(columns.names[i]) for i in columns.free}
    for first, second in say.PAIRS:
        if (focal is not None or first in free) and (neighbor is not None or second in free):
            focal = columns.take_named(first) if focal is None else focal
            neighbor = columns.take_named(second) if neighbor is None else neighbor
    if focal is not None and neighbor is not None:
        return focal, neighbor, True
    # A year, a weight, a row number or a 0/1 column named "friend" may stand before the ids.
    markers = [i for i in columns.having(say.LINK) if len(columns.free) > 2 and columns.is_flag(i)]
    if focal is None and neighbor is None and ends_with_an_amount(columns):
        markers.append(columns.free[-1])
    no_ids = markers + columns.having(say.PERIOD | say.WEIGHT)
    no_ids += [i for i in columns.having(say.ROW_NUMBER) if columns.table.column(i).is_unique]
    senders = columns.having(say.FOCAL) if focal is None else [focal]
    receivers = columns.having(say.NEIGHBOR) if neighbor is None else [neighbor]
    if len(receivers := [i for i in receivers if i not in markers]) == 1:
        named = columns.values(receivers[0])
        others = [i for i in senders or columns.free if i not in (receivers[0], *markers)]
        sender = columns.likeliest_sender(others, named)
        if sender is not None and (
            neighbor is not None
            or {sender, *receivers} <= {focal, *columns.free[:2]}
            or len(columns.values(sender) & named) > 2
        ):
            ends = columns.take(sender), columns.take(receivers[0])
            if focal is None and neighbor is None:
                ends = _flow_in_column_order(columns, *ends)
            return *ends, True
    likely = [i for i in columns.free if i not in no_ids]
    order = iter(likely if len(likely) >= 2 else columns.free)
    focal = next(order) if focal is None else focal
    return columns.take(focal), columns.take(next(order) if neighbor is None else neighbor), False


def _flow_in_column_order(columns: Columns, start: int, end: int) -> tuple[int, int]:
    """Return the focal column and the peer's. The first is focal, unless the names say who is."""
    names = columns.names
    if start < end or say.say_who_is_influenced(names[start], names[end]):
        return start, end
    if not columns.reading.undirected:
        first = names[end]
        second = names[start]
        columns.doubt(
            f"The names {first!r} and {second!r} do not say who is influenced, so the columns "
            f"were read in their order: {first!r} is influenced by {second!r}. To confirm, say "
            f"{columns.reading.call(focal=first, neighbor=second)}; for the reverse, "
            f"{columns.reading.call(focal=second, neighbor=first)}."
        )
    return end, start


def _require_two_id_columns(columns: Columns, focal: int, neighbor: int) -> None:
    """Refuse to take the first two columns for the ids when the table suggests otherwise."""
    table, call, names = columns.table, columns.reading.call, columns.names
    if lists := [names[i] for i in columns.free if holds_several(table.column(i))]:
        raise WeightsError(
            f"{table.place()}The cells of {some(lists)} are lists. If they are nominations, "
            f"{columns.ask_for_nominations()} For an edge list, name its two ends: "
            f"{call(focal=..., neighbor=...)}."
        )
    nearly_square = len(names) > 4 and abs(len(names) - len(table.frame)) < 3
    if (
        nearly_square
        or len(names) > _MOST_UNNAMED_COLUMNS
        or (columns.unnamed and table.file and len(columns.free) > 1)
    ):
        found = f"found {len(names)} columns" + " and no header" * columns.unnamed
        wide = columns.ask_for_nominations()
        if columns.unnamed:
            wide = f"and nothing else, say {call(layout='nominations')}."
        raise WeightsError(
            f"{table.place() or 'In the weights table, '}{found}, and {len(table.frame):,} rows. "
            "A matrix must be square, with the same labels on its rows and columns, or none. For "
            f"an edge list, name its columns{' by number' * columns.unnamed}: "
            f"{call(focal=..., neighbor=...)}. For an id followed by those it names, {wide}"
        )
    if may_be_lone_weight(columns, focal, neighbor):
        return
    if columns.reading.weight is None and (more := columns.holding_ids(focal, neighbor)):
        named, senders = [names[i] for i in (neighbor, *more)], columns.values(focal)
        wide = f" If a row holds a unit's nominations, {columns.ask_for_nominations()}"
        # A row number or a school is no sender: few of its values are named, or it repeats.
        is_wide = len(senders) == len(table.frame) < 3 * len(senders & columns.values(neighbor))
        raise WeightsError(
            f"{table.place()}The columns {some([names[focal], *named], 8)} all seem to hold ids. "
            "If a row is one link, name its two ends: "
            f"{call(focal=..., neighbor=..., weight=...)}, with weight=False for 0/1 links."
            f"{wide * is_wide}"
        )


def _doubt_the_header(columns: Columns, focal: int, neighbor: int) -> None:
    """Notice a data frame whose first link was read as its header."""
    if columns.unnamed or columns.table.lines is not None:
        return
    ends = {"focal": columns.names[focal], "neighbor": columns.names[neighbor]}
    header = canonical(as_labels(list(ends.values())))
    may_be_ids = header.dtype.kind == "i" or columns.table.column(focal).dtype.kind == "O"
    if may_be_ids and set(header) <= columns.values_of([focal, neighbor]):
        columns.doubt(
            f"The column names {some(header)} are also ids, so the first link may have been read "
            "as a header. Read the file with header=None, or confirm with "
            f"{columns.reading.call(**ends)}."
        )
