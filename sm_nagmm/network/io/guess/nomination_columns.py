"""Decide which columns of a survey hold a unit's id, and which the ids that it names."""

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.exceptions import InputError, WeightsError
from sm_nagmm.network.ids import canonical
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.column_pool import ColumnPool
from sm_nagmm.network.io.guess.vocabulary import words
from sm_nagmm.network.io.tables.column import TableColumn

_NO_NOMINATIONS = vocabulary.CATEGORY | vocabulary.PERIOD | vocabulary.ROW_NUMBER


def take_numbered_nominations(pool: ColumnPool, focal: int | None, time: int | None) -> list[int]:
    """Take columns such as friend1, friend2, ..., beside a column with one row a unit."""
    are_stated = pool.options.layout == "nominations"
    series = _numbered_series(pool)
    if not are_stated and (not series or vocabulary.name_a_pair(pool.names)):
        return []
    numbered = set().union(*series.values())
    others = [i for i in pool.free if i not in numbered]
    fitting = []
    for stem, peers in series.items():
        own = focal
        if own is None:
            own = pool.likeliest_focal(others, peers)
        if own is not None and _are_nominations(pool, stem, peers, own, time):
            fitting.append(peers)
    if len(fitting) > 1:
        raise WeightsError(
            f"{pool.table.place()}The table holds several sets of nominations. To choose one, "
            f"{pool.ask_for_nominations()}"
        )
    if fitting:
        chosen = fitting[0]
    elif not are_stated:
        chosen = []
    elif focal is None:
        chosen = pool.free[1:]
    else:
        chosen = pool.free
    return [pool.take(i) for i in chosen]


def _numbered_series(pool: ColumnPool) -> dict[str, list[int]]:
    """Group the free columns whose names differ only in a number, by the rest of the name."""
    if pool.are_unnamed:
        return {}
    series: dict[str, list[int]] = {}
    for position in pool.free:
        name = vocabulary.stem_and_number(pool.names[position])
        if name is not None:
            series.setdefault(name.stem, []).append(position)
    return {stem: positions for stem, positions in series.items() if len(positions) > 1}


def _are_nominations(
    pool: ColumnPool, stem: str, peers: list[int], focal: int, time: int | None
) -> bool:
    """Say whether a series of columns names the units of the focal column."""
    is_named_so = bool(words(stem) & vocabulary.PEER)
    may_be_any_name = pool.options.layout == "nominations" or len(peers) > 2
    if not (is_named_so or may_be_any_name):
        return False
    ids = pool[focal].values
    named = pool.values_in(peers)
    shared = len(named & ids)
    if shared < min(3, len(named)):
        return False
    is_row_number = bool(words(pool.names[focal]) & vocabulary.ROW_NUMBER)
    if is_named_so and 4 * shared > len(named) and not is_row_number:
        return True
    if not may_be_any_name or 2 * shared <= len(ids):
        return False
    keys = [focal]
    if time is not None:
        keys.append(time)
    return bool(pool.options.within) or not pool.table.are_repeats(keys).any()


def complete_nominations(
    pool: ColumnPool, focal: int | None, peers: list[int]
) -> tuple[int, list[int]]:
    """Find the focal column, and account for any other column that names units."""
    options = pool.options
    if options.layout == "edges" and len(peers) > 1:
        raise InputError("An edge list has one neighbor column. Use layout='nominations'.")
    if options.names_weight or options.weight is True:
        raise InputError(
            "Nominations are 0/1 links. For weights, melt the table to one row a link."
        )
    if focal is None:
        focal = pool.likeliest_focal(pool.free, peers)
    if focal is None or not peers:
        raise WeightsError(
            f"{pool.table.place()}Nominations need a column of ids and columns of the ids "
            f"named, but the table has {some(pool.names)}."
        )
    pool.take(focal)
    if options.neighbor is None:
        peers = _with_further_columns(pool, focal, peers)
    return focal, peers


def _with_further_columns(pool: ColumnPool, focal: int, peers: list[int]) -> list[int]:
    """Add the column that heads a numbered series, and doubt any other that holds ids."""
    names = pool.names
    further = _free_columns_naming_units(pool, focal, peers)
    # pandas reads a repeated header as friend, friend.1, friend.2.
    numbered_names = [vocabulary.stem_and_number(names[i]) for i in peers]
    stems = {name.stem for name in numbered_names if name is not None}
    added = [i for i in further if vocabulary.plain(names[i]) in stems]
    ignored = [names[i] for i in further if i not in added]
    peers = sorted(peers + added)
    if ignored:
        as_read = pool.options.call(focal=names[focal], neighbor=[names[i] for i in peers])
        pool.doubt(
            f"The columns {some(ignored)} were ignored, although they hold ids. If that is "
            f"right, say {as_read}. If not, {pool.ask_for_nominations(names[focal])}"
        )
    return peers


def _free_columns_naming_units(pool: ColumnPool, focal: int, peers: list[int]) -> list[int]:
    """Find free columns of other units' ids."""
    if not pool.free:
        return []
    ids = pool.values_in([focal, *peers])
    least_variety = min(_variety(pool[i]) for i in peers) / 2
    own_ids = canonical(pool[focal].ids)
    found = []
    for position in pool.free:
        column = pool[position]
        own_words = words(column.name)
        is_named_so = bool(own_words & vocabulary.PEER)
        if not is_named_so and own_words & _NO_NOMINATIONS:
            continue
        fewest_ids = 3
        if is_named_so:
            fewest_ids = 1
        if len(column.values & ids) < max(fewest_ids, 0.8 * len(column.values - {0})):
            continue
        if column.holds_id_lists or _varies_like_peers(column, own_ids, least_variety):
            found.append(position)
    return found


def _varies_like_peers(column: TableColumn, own_ids: pd.Index, least_variety: float) -> bool:
    """Tell nominations from ages and counts, whose values may be ids too but vary less."""
    is_filled = ~column.blanks
    named = canonical(column.take(is_filled).ids)
    own_ids = own_ids[is_filled]
    is_sorted = is_filled.all() and named.is_monotonic_increasing  # As groups and row numbers are.
    is_copy = np.mean(named == own_ids) > 0.5
    if is_sorted or is_copy or column.is_flag or _variety(column) < least_variety:
        return False
    if words(column.name) & vocabulary.PEER or vocabulary.stem_and_number(column.name):
        return True
    if named.dtype.kind != "i" or own_ids.dtype.kind != "i":
        return True
    # Peers range as widely as the units that name them, less so if there are few.
    least_share = 0.9 - 4 / len(named)
    return bool(np.ptp(named) >= least_share * np.ptp(own_ids))


def _variety(column: TableColumn) -> float:
    """Return distinct values a cell, but for the commonest value, which may be a code for none."""
    counts = np.bincount(column.codes[column.codes >= 0])
    if len(counts) < 2:
        return 1.0
    return (len(counts) - 1) / (counts.sum() - counts.max())
