"""The columns of a table that have no role yet, and what their values show."""

from collections.abc import Hashable
from functools import cache

import numpy as np

from sm_nagmm._checks import some, valid_choices
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.arguments import NO_VALUE, LinkTable, Reading
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.guess.vocabulary import plain, words
from sm_nagmm.network.io.tables.cells import one_id_a_cell

# Fewer numbers may be consecutive, or all be ids, by chance.
_ENOUGH = 8
_MOST_LISTED = 40


class Columns:
    """Columns by position, to be handed out one by one.

    ``doubts`` are raised once the links have been read, so that an error comes first.
    """

    def __init__(self, table: LinkTable, reading: Reading) -> None:
        self.table, self.reading, self.names = table, reading, table.names
        self.free = [i for i, name in enumerate(self.names) if not say.is_saved_index(name)]
        self.unnamed = say.count_up([self.names[i] for i in self.free])
        self.values = cache(self._values)
        self.doubts: list[WeightsWarning] = []

    def _values(self, position: int) -> frozenset[Hashable]:
        _, cells = one_id_a_cell(self.table.column(position))
        distinct = as_labels(cells.dropna().unique())
        if distinct.dtype.kind in "iuf":  # Equal numbers hash alike, whatever their type.
            return frozenset(distinct.tolist())
        return frozenset(canonical(distinct).tolist()) - NO_VALUE

    def values_of(self, positions: list[int]) -> frozenset[Hashable]:
        return frozenset().union(*map(self.values, positions))

    def numbers(self, position: int) -> Floats:
        return self.table.try_weights(self.table.column(position))

    def doubt(self, message: str) -> None:
        self.doubts.append(WeightsWarning(self.table.place() + message))

    def ask_for_nominations(self, focal: Hashable = ...) -> str:
        """Word the call for nominations. Which columns belong together only the user knows."""
        names = [name for name in self.names if name != focal and not say.is_saved_index(name)]
        return (
            f"say {self.reading.call(focal=focal, neighbor=[...])}, listing every column of one "
            f"question in one wave. The columns are {some(names, _MOST_LISTED)}."
        )

    def take(self, position: int) -> int:
        name = self.names[position]
        if not say.is_saved_index(name) and self.names.count(name) > 1:
            raise self._repeated(name)
        self.free = [i for i in self.free if i != position]
        return position

    def _repeated(self, name: Hashable) -> WeightsError:
        return WeightsError(
            f"{self.table.place()}Several columns are named {name!r}. Keep or rename one."
        )

    def take_stated(self, name: Hashable, argument: str) -> int | None:
        """Take the column that the user named in an argument, if any."""
        if name is None:
            return None
        found = [i for i, own in enumerate(self.names) if str(own).strip() == str(name).strip()]
        if not found:
            raise InputError(
                f"{self.table.place()}{argument}={name!r} is not a column. "
                + valid_choices(name, map(str, self.names))
            )
        if found[0] not in self.free and not say.is_saved_index(name):
            raise InputError(f"The column {name!r} is named twice. Give it one role.")
        return self.take(found[0])

    def take_named(self, name: Hashable) -> int | None:
        """Take the column of this name, in capitals or not, if there is one."""
        found = [i for i in self.free if plain(self.names[i]) == plain(name)]
        if len(found) > 1:
            raise self._repeated(plain(name))
        return self.take(found[0]) if found else None

    def having(self, vocabulary: frozenset[str]) -> list[int]:
        return [i for i in self.free if words(self.names[i]) & vocabulary]

    def likeliest_sender(self, candidates: list[int], named: frozenset[Hashable]) -> int | None:
        """Choose the column that holds most of the named ids, and of equals the best named."""

        def merit(i: int) -> tuple[bool, int, bool]:
            own = words(self.names[i])
            shared = len(self.values(i) & named)
            return shared > 0 and not own & say.ROW_NUMBER, shared, bool(own & (say.FOCAL | say.ID))

        return max(candidates, key=merit, default=None)

    def holding_ids(self, focal: int, neighbor: int) -> list[int]:
        """Find the free columns whose values are ids, about as many as the neighbours are."""
        ids, least = self.values_of([focal, neighbor]), len(self.values(neighbor)) / 2
        return [
            i
            for i in self.free
            if len(self.values(i) & ids) >= max(_ENOUGH, 0.8 * len(self.values(i)), least)
        ]

    def is_flag(self, position: int) -> bool:
        """Say whether a column holds both 0 and 1, or yes and no, and nothing else."""
        if len(self.values(position)) > _ENOUGH:
            return False
        numbers = self.numbers(position)
        return set(numbers[~np.isnan(numbers)]) == {0, 1}

    def numbers_the_rows(self, position: int) -> bool:
        """Say whether a column holds consecutive whole numbers, each once, in any order."""
        if len(self.values(position)) < max(_ENOUGH, len(self.table.frame)):
            return False
        numbers = np.sort(self.numbers(position))
        return bool(numbers[0].is_integer() and (np.diff(numbers) == 1).all())
