"""Decide which columns of a table hold the ids, the weights, the period and the direction."""

from dataclasses import dataclass, replace

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.io.guess.column_pool import ColumnPool
from sm_nagmm.network.io.guess.link_ends import check_unnamed_ends, take_ends
from sm_nagmm.network.io.guess.nomination_columns import (
    complete_nominations,
    take_numbered_nominations,
)
from sm_nagmm.network.io.guess.vocabulary import plain
from sm_nagmm.network.io.guess.weight_column import choose_weight, may_be_lone_weight
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.io.tables.survey_cells import unstated_separator

_GOES_BOTH_WAYS = {"undirected": True, "mutual": True, "directed": False}


@dataclass(frozen=True)
class ColumnRoles:
    """The positions of the columns that have each role, and the doubts about them.

    Attributes
    ----------
    are_nominations
        A row holds all the peers of one unit. Otherwise a row is one link, and there is one
        column of peers.
    both_ways
        A mask of the rows that the table itself calls undirected, if it says.
    ignored
        The columns of an edge list that hold something but have no role.
    within
        The groups, such as schools, within which the ids are unique.
    """

    focal: int
    peers: list[int]
    are_nominations: bool
    weight: int | None = None
    both_ways: Bools | None = None
    ignored: tuple[int, ...] = ()
    time: int | None = None
    within: tuple[int, ...] = ()
    doubts: tuple[WeightsWarning, ...] = ()

    def on_rows(self, rows: Ints) -> "ColumnRoles":
        """Return the roles in the table of the given rows."""
        if self.both_ways is None:
            return self
        return replace(self, both_ways=self.both_ways[rows])


def choose_roles(table: SourceTable, options: ReadOptions) -> ColumnRoles:
    """Give the columns their roles: as stated, and otherwise by their names and values."""
    pool = ColumnPool(table, options)
    within = [pool.take_stated(name, "focal") for name in options.within]
    focal = None
    if options.focal is not None:
        focal = pool.take_stated(options.focal, "focal")
    peers = [pool.take_stated(name, "neighbor") for name in options.peer_columns]
    weight = None
    if options.names_weight:
        weight = pool.take_stated(options.weight, "weight")
    time = _take_time(pool)

    if not peers and options.layout != "edges":
        peers = take_numbered_nominations(pool, focal, time)
    if len(peers) > 1 or options.states_nominations:
        focal, peers = complete_nominations(pool, focal, peers)
        _require_one_id_a_cell(pool, focal, peers)
        roles = ColumnRoles(focal, peers, are_nominations=True)
    else:
        roles = _roles_in_an_edge_list(pool, focal, next(iter(peers), None), weight)
    return replace(roles, time=time, within=tuple(within), doubts=tuple(pool.doubts))


def _take_time(pool: ColumnPool) -> int | None:
    """Take the stated column of periods, or else the one that is named like the model's."""
    options = pool.options
    if options.time is not None:
        return pool.take_stated(options.time, "time")
    if options.model_time is None or pool.are_unnamed:
        return None
    time = pool.take_named(options.model_time)
    if time is not None:  # A suggested call must name it, or it would pool the periods.
        pool.options = replace(options, time=pool.names[time])
    return time


def _roles_in_an_edge_list(
    pool: ColumnPool, focal: int | None, peer: int | None, weight: int | None
) -> ColumnRoles:
    """Complete the roles in a table with one column of peers."""
    both_ways = _take_direction(pool)
    if weight is None:
        weight = pool.take_named("weight")
    if weight is None:
        weight = pool.take_named("weights")
    focal, peer, ends_are_named = take_ends(pool, focal, peer)
    _require_one_id_a_cell(pool, focal, [peer])
    if pool[peer].holds_id_lists:
        complete_nominations(pool, focal, [peer])
        return ColumnRoles(focal, [peer], are_nominations=True)
    if not ends_are_named and pool.options.layout != "edges":
        check_unnamed_ends(pool, focal, peer)
    _discard_columns_without_meaning(pool, focal, peer)
    weight = choose_weight(pool, (focal, peer), weight, ends_are_named)
    ignored = tuple(i for i in pool.free if i != weight)
    return ColumnRoles(
        focal, [peer], are_nominations=False, weight=weight, both_ways=both_ways, ignored=ignored
    )


def _discard_columns_without_meaning(pool: ColumnPool, focal: int, peer: int) -> None:
    """Leave out empty columns, and those by which Gephi numbers and labels its edges."""
    edge_names = [i for i in pool.free if plain(pool.names[i]) in ("id", "label")]
    is_like_gephi = bool(edge_names) and plain(pool.names[focal]) == "source"
    if is_like_gephi and not may_be_lone_weight(pool, focal, peer):
        for position in edge_names:
            pool.discard(position)
    for position in pool.free:
        if not pool[position].has_more_values_than(0):
            pool.discard(position)


def _require_one_id_a_cell(pool: ColumnPool, focal: int, peers: list[int]) -> None:
    """Refuse cells with several ids, unless they are nominations in a list or a stated format."""
    options = pool.options
    place = pool.table.place()
    peer_columns = [pool[i] for i in peers]
    if pool[focal].holds_id_lists:
        raise WeightsError(
            f"{place}The cells of {pool.names[focal]!r} are lists, so they are not the "
            f"ids of the rows. For nominations, {pool.ask_for_nominations()}"
        )
    if options.layout == "edges":
        if any(column.holds_id_lists for column in peer_columns):
            raise InputError("An edge list has one neighbor a row. Use layout='nominations'.")
        return
    if options.separator is not None:
        return
    separator = unstated_separator(pool[focal], peer_columns)
    if separator is not None:
        names = [pool.names[i] for i in peers]
        call = options.call(focal=pool.names[focal], neighbor=names, separator=separator)
        raise WeightsError(
            f"{place}Some cells of {some(names)} hold several ids. To split them, say "
            f"{call}. If each cell is one id, list one link a row and pass layout='edges'."
        )


def _take_direction(pool: ColumnPool) -> Bools | None:
    """Take a column such as Gephi's Type, and return a mask of the undirected rows."""
    for position in pool.free:
        column = pool[position]
        name = plain(column.name)
        if name in ("type", "direction"):
            kinds = set(map(plain, column.values))
            if kinds and kinds <= set(_GOES_BOTH_WAYS):
                pool.take(position)
                spellings = map(plain, column.distinct.cells)
                is_undirected = [_GOES_BOTH_WAYS.get(kind, False) for kind in spellings]
                return np.array([*is_undirected, False])[column.codes]
        elif name in ("directed", "undirected") and np.isin(column.weights, (0, 1)).all():
            pool.take(position)
            if name == "undirected":
                return column.weights == 1
            return column.weights == 0
    return None
