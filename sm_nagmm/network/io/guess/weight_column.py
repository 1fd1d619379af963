"""Decide which column of an edge list, if any, holds the weights or marks the links."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.io.arguments import blanks
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.guess.free_columns import Columns
from sm_nagmm.network.io.guess.vocabulary import words

# 2020, 202003 or 20200315.
_DATE = re.compile(r"(19|20)[0-9]{2}((0[1-9]|1[0-2])([0-3][0-9])?)?(\.0)?")
_MOST_CODES = 8
# Fewer units may all be linked to each other.
_MANY_UNITS = 10
# A further column of ids names about as many units as the peers' column does.
_NEARLY_ALL = 0.9


def choose_weight(
    columns: Columns, ends: tuple[int, int], weight: int | None, ends_are_named: bool
) -> int | None:
    """Return the column of weights, given the one stated or named "weight", if any.

    Under ``weight=False`` it is the column whose zeros say which rows are no links.
    """
    reading, free = columns.reading, columns.free
    if reading.weight is True and weight is None:
        if len(free) != 1:
            raise InputError(
                f"{columns.table.place()}weight=True needs exactly one column beside the ids. Name "
                f"it: {reading.call(weight=...)}."
            )
        return columns.take(free[0])
    if not free or reading.weight is True or reading.names_weight:
        return weight
    marker = _link_marker(columns, ends)
    if reading.weight is False:
        if marker is None and weight is None and len(free) == 1:
            is_third = columns.unnamed and not _is_plainly_no_weight(columns, free[0], ends)
            return free[0] if is_third or _is_plainly_weight(columns, free[0], ends) else None
        return weight if marker is None else marker
    if weight is None and len(free) == 1:
        return _lone_column(columns, ends) if marker is None else marker
    if weight is None or not ends_are_named or marker is not None or _periods(columns):
        weight = columns.take(marker) if weight is None and marker is not None else weight
        _doubt_ignored(columns, ends, weight)
    return weight


def may_be_lone_weight(columns: Columns, focal: int, neighbor: int) -> bool:
    """Say whether the only column beside the ids may hold weights, even if they look like ids."""
    if len(columns.free) != 1:
        return False
    position = columns.free[0]
    if np.isnan(columns.numbers(position)).all() or columns.numbers_the_rows(position):
        return False
    if say.names_a_weight(columns.names[position]):
        return True
    ids_held = len(columns.values(position) & columns.values_of([focal, neighbor]))
    if ids_held >= _NEARLY_ALL * len(columns.values(neighbor)):
        return False
    return _lists_links(columns, focal, neighbor)


def ends_with_an_amount(columns: Columns) -> bool:
    """Say whether three columns are two ids and a count, which may be named like 'friends'."""
    if len(columns.free) != 3:
        return False
    first, second, last = columns.free
    ids = columns.values(first)
    ids_in_second = len(ids & columns.values(second))
    ids_in_last = len(ids & columns.values(last))
    return ids_in_second > 2 * ids_in_last and _lists_links(columns, first, second)


def _lists_links(columns: Columns, focal: int, neighbor: int) -> bool:
    """Tell two ends of links from a row number, a group, or the id of a row of nominations."""
    pairs = columns.table.frame.iloc[:, [focal, neighbor]]
    focal_repeats = len(columns.values(focal)) < len(pairs)
    return focal_repeats and not pairs.duplicated().any()


def _link_marker(columns: Columns, ends: tuple[int, int]) -> int | None:
    """Find the column whose zeros tell links from other pairs, in a table with a row a pair."""
    flags = [i for i in columns.free if columns.is_flag(i)]
    if len(flags) == 1 and _lists_all_pairs(columns, ends):
        return flags[0]
    named = [
        i
        for i in columns.free
        if say.names_a_link(columns.names[i])
        and len(columns.values(i)) <= _MOST_CODES
        and 0 < np.mean(columns.numbers(i) == 0) < 1
        and not columns.numbers_the_rows(i)
    ]
    # Beside other such columns, "friend" may be one relation of several.
    if len(named) != 1 or (len(flags) > 1 and named[0] in columns.having(say.NEIGHBOR)):
        return None
    return named[0]


def _lists_all_pairs(columns: Columns, ends: tuple[int, int]) -> bool:
    n = len(columns.values_of(list(ends)))
    if n < _MANY_UNITS or 2 * len(columns.table.frame) < n * (n - 1):
        return False
    both = pd.concat([columns.table.column(end).astype(object) for end in ends])
    first, second = np.sort(pd.factorize(both)[0].reshape(2, -1), axis=0)
    return 2 * len(np.unique((second**2 + first)[first < second])) >= n * (n - 1)


def _periods(columns: Columns) -> list[int]:
    return [i for i in columns.having(say.PERIOD) if len(columns.values(i)) > 1]


def _are_dates(columns: Columns, position: int) -> bool:
    return all(_DATE.fullmatch(str(value)) for value in columns.values(position))


def _is_plainly_weight(columns: Columns, position: int, ends: tuple[int, int]) -> bool:
    """Judge by the values first, since a year or a row number may stand under any name."""
    numbers = columns.numbers(position)
    is_whole = not (numbers[np.isfinite(numbers)] % 1 > 0).any()
    is_one_code = is_whole and len(columns.values(position)) == 1 and numbers[0] > 1
    if is_one_code or _are_dates(columns, position) or columns.numbers_the_rows(position):
        return False
    if say.names_a_weight(columns.names[position]):
        return True
    if columns.unnamed and (not is_whole or columns.is_flag(position)):
        return True
    for end in () if is_whole else ends:
        sums = np.bincount(pd.factorize(columns.table.column(end))[0] + 1, numbers)[1:]
        if np.all((np.abs(sums - 1) < 0.02) | (sums == 0)):
            return True
    return False


def _is_plainly_no_weight(columns: Columns, position: int, ends: tuple[int, int]) -> bool:
    own, numbers = words(columns.names[position]), columns.numbers(position)
    is_whole = not (numbers[np.isfinite(numbers)] % 1 > 0).any()
    is_distance = own & say.DISTANCE and not own & say.INVERSE
    # Counts take the same values as small ids do.
    may_be_count = columns.reading.weight is None and may_be_lone_weight(columns, *ends)
    return bool(
        np.isnan(numbers).all()
        or is_distance
        or (is_whole and own and own <= say.NO_AMOUNT)
        or _are_dates(columns, position)
        or columns.numbers_the_rows(position)
        or (columns.holding_ids(*ends) and not may_be_count)
    )


def _lone_column(columns: Columns, ends: tuple[int, int]) -> int | None:
    """Decide whether the only other column is the weight, and warn unless that is plain."""
    (position,) = columns.free
    name, numbers, call = columns.names[position], columns.numbers(position), columns.reading.call
    if _is_plainly_weight(columns, position, ends):
        return position
    is_one_word = np.isnan(numbers).all() and len(columns.values(position)) == 1
    if (numbers == 1).all() or (is_one_word and not blanks(columns.table.column(position)).any()):
        return None
    if _is_plainly_no_weight(columns, position, ends):
        _doubt_ignored(columns, ends, None)
        return None
    first = ", ".join(f"{x:.4g}" for x in numbers[:3])
    focal, neighbor = (columns.names[end] for end in ends)
    effect, condition = "", "If every row is simply a link"
    if (zeros := np.count_nonzero(numbers == 0)) and not columns.unnamed:
        effect = f", so its {zeros:,} zeros are no links"
        condition = "Only if the rows with a zero are links too"
    columns.doubt(
        f"The column {name!r} ({first}, ...) was taken as the weight of the link from {focal!r} to "
        f"{neighbor!r}{effect}. If it is, say {call(weight=name)}. {condition}, say "
        f"{call(weight=False)}."
    )
    return position


def _doubt_ignored(columns: Columns, ends: tuple[int, int], weight: int | None) -> None:
    names, call = columns.names, columns.reading.call
    focal, neighbor = (names[end] for end in ends)

    def weighted_by(name: Hashable) -> str:
        return call(focal=focal, neighbor=neighbor, weight=name)

    flags = [names[i] for i in columns.free if columns.is_flag(i)]
    named = [name for name in flags if say.names_a_link(name)]
    options = [
        f"If only the rows marked in {name!r} are links, say {weighted_by(name)}."
        for name in (named or flags * (weight is None))[:3]
    ]
    if weight is not None:
        options.append(f"For the weights in {names[weight]!r}, say {weighted_by(names[weight])}.")
    else:
        options.append(f"If every row is a link, say {weighted_by(False)}.")
        if not flags and any(say.names_a_link(names[i]) for i in columns.free):
            options.append("If some are not, keep only those that are.")
    if more := [names[i] for i in columns.holding_ids(*ends)]:
        wide = call(focal=focal, neighbor=[neighbor, *more])
        options.append(f"For further nominations, say {wide}.")
    elif periods := _periods(columns):
        options.append(f"For a network a period, say {call(time=names[periods[0]])}.")
    elif weight is None:
        options.append(f"For weights, name their column: {call(weight=...)}.")
    columns.doubt(
        f"Links were read from {focal!r} to {neighbor!r}, and "
        f"{some(names[i] for i in columns.free)} ignored. {' '.join(options)}"
    )
