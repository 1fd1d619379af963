"""Decide which column of an edge list, if any, holds the weights or marks the links."""

import re

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.column_pool import ColumnPool
from sm_nagmm.network.io.tables.column import TableColumn

# The positions of the focal column and of the peer's.
Ends = tuple[int, int]
# 2020, 202003 or 20200315.
_DATE = re.compile(r"(19|20)[0-9]{2}((0[1-9]|1[0-2])([0-3][0-9])?)?(\.0)?")
_MOST_CODES = 8
# Fewer units may all be linked to each other.
_MANY_UNITS = 10
# A further column of ids names about as many units as the peers' column does.
_NEARLY_ALL = 0.9


def choose_weight(
    pool: ColumnPool, ends: Ends, weight: int | None, ends_are_named: bool
) -> int | None:
    """Return the column of weights, given the one stated or named "weight", if any.

    Under ``weight=False`` it is the column whose zeros say which rows are no links.
    """
    options = pool.options
    free = pool.free
    if options.weight is True and weight is None:
        if len(free) != 1:
            raise InputError(
                f"{pool.table.place()}weight=True needs exactly one column beside the ids. Name "
                f"it: {options.call(weight=...)}."
            )
        return pool.take(free[0])
    if not free or options.weight is True or options.names_weight:
        return weight

    marker = _link_marker(pool, ends)
    is_lone = weight is None and len(free) == 1
    if marker is not None and (is_lone or options.weight is False):
        return marker
    if options.weight is False:
        if is_lone and _zeros_are_no_links(pool, free[0], ends):
            return free[0]
        return weight
    if is_lone:
        return _lone_column(pool, free[0], ends)

    is_clear = weight is not None and ends_are_named and marker is None and not _periods(pool)
    if weight is None and marker is not None:
        weight = pool.take(marker)
    if not is_clear:
        _doubt_ignored(pool, ends, weight)
    return weight


def may_be_lone_weight(pool: ColumnPool, focal: int, peer: int) -> bool:
    """Say whether the only column beside the ids may hold weights, even if they look like ids."""
    if len(pool.free) != 1:
        return False
    column = pool[pool.free[0]]
    if np.isnan(column.weights).all() or column.numbers_the_rows:
        return False
    if vocabulary.names_a_weight(column.name):
        return True
    ids_held = len(column.values & pool.values_in([focal, peer]))
    if ids_held >= _NEARLY_ALL * len(pool[peer].values):
        return False
    return _lists_links(pool, focal, peer)


def ends_with_an_amount(pool: ColumnPool) -> bool:
    """Say whether three columns are two ids and a count, which may be named like 'friends'."""
    if len(pool.free) != 3:
        return False
    first, second, last = pool.free
    ids = pool[first].values
    ids_in_second = len(ids & pool[second].values)
    ids_in_last = len(ids & pool[last].values)
    return ids_in_second > 2 * ids_in_last and _lists_links(pool, first, second)


def _lists_links(pool: ColumnPool, focal: int, peer: int) -> bool:
    """Tell two ends of links from a row number, a group, or the id of a row of nominations."""
    focal_repeats = len(pool[focal].values) < len(pool.table)
    return focal_repeats and not pool.table.are_repeats([focal, peer]).any()


def _link_marker(pool: ColumnPool, ends: Ends) -> int | None:
    """Find the column whose zeros tell links from other pairs, in a table with a row a pair."""
    flags = [i for i in pool.free if pool[i].is_flag]
    if len(flags) == 1 and _lists_all_pairs(pool, ends):
        return flags[0]
    markers = [i for i in pool.free if _is_named_and_coded_like_a_link(pool[i])]
    if len(markers) != 1:
        return None
    # Beside other 0/1 columns, "friend" may be one relation of several.
    if len(flags) > 1 and markers[0] in pool.free_having(vocabulary.PEER):
        return None
    return markers[0]


def _is_named_and_coded_like_a_link(column: TableColumn) -> bool:
    if not vocabulary.names_a_link(column.name) or column.has_more_values_than(_MOST_CODES):
        return False
    is_zero = column.weights == 0
    return bool(is_zero.any() and not is_zero.all() and not column.numbers_the_rows)


def _lists_all_pairs(pool: ColumnPool, ends: Ends) -> bool:
    """Say whether every pair of units has a row, in one direction at least."""
    units = len(pool.values_in(ends))
    pairs = units * (units - 1) // 2
    if units < _MANY_UNITS or len(pool.table) < pairs:
        return False
    codes, _ = pd.factorize(pd.concat([pool[end].cells.astype(object) for end in ends]))
    smaller, larger = np.sort(codes.reshape(2, -1), axis=0)
    pair_codes = (larger**2 + smaller)[smaller < larger]
    return len(np.unique(pair_codes)) >= pairs


def _periods(pool: ColumnPool) -> list[int]:
    return [i for i in pool.free_having(vocabulary.PERIOD) if pool[i].has_more_values_than(1)]


def _holds_dates(column: TableColumn) -> bool:
    for part in (column.head, column):
        if not all(_DATE.fullmatch(str(value)) for value in part.values):
            return False
    return True


def _zeros_are_no_links(pool: ColumnPool, position: int, ends: Ends) -> bool:
    """Say whether a lone column's zeros count, although the user asked for no weights."""
    if pool.are_unnamed and not _is_plainly_no_weight(pool, position, ends):
        return True
    return _is_plainly_weight(pool, position, ends)


def _is_plainly_weight(pool: ColumnPool, position: int, ends: Ends) -> bool:
    """Judge by the values first, since a year or a row number may stand under any name."""
    column = pool[position]
    is_whole = column.has_only_whole_numbers
    is_one_code = is_whole and not column.has_more_values_than(1) and column.weights[0] > 1
    if is_one_code or _holds_dates(column) or column.numbers_the_rows:
        return False
    if vocabulary.names_a_weight(column.name):
        return True
    if pool.are_unnamed and (not is_whole or column.is_flag):
        return True
    return not is_whole and any(_sums_to_one(column, pool[end]) for end in ends)


def _sums_to_one(column: TableColumn, units: TableColumn) -> bool:
    """Say whether the numbers of each unit are shares of a whole."""
    has_id = units.codes >= 0
    sums = np.bincount(units.codes[has_id], column.weights[has_id])
    return bool(np.all((np.abs(sums - 1) < 0.02) | (sums == 0)))


def _is_plainly_no_weight(pool: ColumnPool, position: int, ends: Ends) -> bool:
    column = pool[position]
    if np.isnan(column.weights).all() or vocabulary.names_a_distance(column.name):
        return True
    own_words = vocabulary.words(column.name)
    if column.has_only_whole_numbers and own_words and own_words <= vocabulary.NO_AMOUNT:
        return True
    if _holds_dates(column) or column.numbers_the_rows:
        return True
    if not pool.free_holding_ids(*ends):
        return False
    # Counts take the same values as small ids do.
    may_be_count = pool.options.weight is None and may_be_lone_weight(pool, *ends)
    return not may_be_count


def _lone_column(pool: ColumnPool, position: int, ends: Ends) -> int | None:
    """Decide whether the only other column is the weight, and warn unless that is plain."""
    column = pool[position]
    if _is_plainly_weight(pool, position, ends):
        return position
    is_one_word = np.isnan(column.weights).all() and not column.has_more_values_than(1)
    if (column.weights == 1).all() or (is_one_word and not column.blanks.any()):
        return None
    if _is_plainly_no_weight(pool, position, ends):
        _doubt_ignored(pool, ends, None)
        return None
    _doubt_the_weight(pool, position, ends)
    return position


def _doubt_the_weight(pool: ColumnPool, position: int, ends: Ends) -> None:
    name = pool.names[position]
    focal, peer = (pool.names[end] for end in ends)
    numbers = pool[position].weights
    first_numbers = ", ".join(f"{number:.4g}" for number in numbers[:3])
    zeros = np.count_nonzero(numbers == 0)
    effect = ""
    condition = "If every row is simply a link"
    if zeros and not pool.are_unnamed:
        effect = f", so its {zeros:,} zeros are no links"
        condition = "Only if the rows with a zero are links too"
    pool.doubt(
        f"The column {name!r} ({first_numbers}, ...) was taken as the weight of the link from "
        f"{focal!r} to {peer!r}{effect}. If it is, say {pool.options.call(weight=name)}. "
        f"{condition}, say {pool.options.call(weight=False)}."
    )


def _doubt_ignored(pool: ColumnPool, ends: Ends, weight: int | None) -> None:
    """Name the columns that were left out, with a call for each thing that they may be."""
    names = pool.names
    options = pool.options
    focal, peer = (names[end] for end in ends)
    advice = _advice_on_weights(pool, ends, weight)
    periods = _periods(pool)
    if pool.free_holding_ids(*ends):
        advice.append(f"For further nominations, {pool.ask_for_nominations(focal)}")
    elif periods:
        advice.append(f"For a network a period, say {options.call(time=names[periods[0]])}.")
    elif weight is None:
        advice.append(f"For weights, name their column: {options.call(weight=...)}.")
    ignored = some(names[i] for i in pool.free)
    pool.doubt(
        f"Links were read from {focal!r} to {peer!r}, and {ignored} ignored. {' '.join(advice)}"
    )


def _advice_on_weights(pool: ColumnPool, ends: Ends, weight: int | None) -> list[str]:
    names = pool.names
    focal, peer = (names[end] for end in ends)

    def weighted_by(name: object) -> str:
        return pool.options.call(focal=focal, neighbor=peer, weight=name)

    flags = [names[i] for i in pool.free if pool[i].is_flag]
    markers = [name for name in flags if vocabulary.names_a_link(name)]
    if not markers and weight is None:
        markers = flags
    advice = []
    for name in markers[:3]:
        advice.append(f"If only the rows marked in {name!r} are links, say {weighted_by(name)}.")
    if weight is not None:
        advice.append(f"For the weights in {names[weight]!r}, say {weighted_by(names[weight])}.")
        return advice
    advice.append(f"If every row is a link, say {weighted_by(False)}.")
    if not flags and any(vocabulary.names_a_link(names[i]) for i in pool.free):
        advice.append("If some are not, keep only those that are.")
    return advice
