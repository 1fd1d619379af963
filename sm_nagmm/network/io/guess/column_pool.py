"""Hand out the columns of a table one by one, as each gets its role."""

from collections import Counter
from collections.abc import Hashable, Iterable

from sm_nagmm._checks import some, valid_choices
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.vocabulary import plain, words
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.column import TableColumn
from sm_nagmm.network.io.tables.source_table import SourceTable

# Fewer numbers may all be ids by chance.
_FEWEST_IDS = 8
_MOST_LISTED = 40


class ColumnPool:
    """The columns of a table by position, of which the free ones have no role yet.

    Attributes
    ----------
    are_unnamed
        The names only number the columns, as in a file without a header.
    doubts
        Warnings to raise once the links have been read, so that an error comes first.
    """

    def __init__(self, table: SourceTable, options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.names = table.names
        self.doubts: list[WeightsWarning] = []
        positions = [i for i, name in enumerate(self.names) if not vocabulary.is_saved_index(name)]
        self.are_unnamed = vocabulary.count_up([self.names[i] for i in positions])
        self._free = dict.fromkeys(positions)
        self._times_named = Counter(self.names)
        self._first_named: dict[str, int] = {}
        for position, name in enumerate(self.names):
            self._first_named.setdefault(str(name).strip(), position)

    def __getitem__(self, position: int) -> TableColumn:
        return self.table.columns[position]

    @property
    def free(self) -> list[int]:
        """The positions of the columns that have no role yet, in their order."""
        return list(self._free)

    def free_having(self, known_words: frozenset[str]) -> list[int]:
        """Find the free columns whose names have one of the words."""
        return [i for i in self._free if words(self.names[i]) & known_words]

    def free_holding_ids(self, focal: int, peer: int) -> list[int]:
        """Find the free columns whose values are ids, about as many as the peers are."""
        if not self._free:
            return []
        ids = self.values_in([focal, peer])
        fewest = max(_FEWEST_IDS, len(self[peer].values) / 2)
        found = []
        for position in self._free:
            values = self[position].values
            if len(values & ids) >= max(fewest, 0.8 * len(values)):
                found.append(position)
        return found

    def values_in(self, positions: Iterable[int]) -> frozenset[Hashable]:
        """Collect the distinct values of several columns."""
        return frozenset().union(*(self[i].values for i in positions))

    def likeliest_focal(self, candidates: list[int], peers: list[int]) -> int | None:
        """Choose the column that holds most of the peers' ids, and of equals the best named."""
        if len(candidates) == 1:
            return candidates[0]
        named = self.values_in(peers)

        def merit(position: int) -> tuple[bool, int, bool]:
            own_words = words(self.names[position])
            shared = len(self[position].values & named)
            holds_ids = shared > 0 and not own_words & vocabulary.ROW_NUMBER
            is_named_so = bool(own_words & (vocabulary.FOCAL | vocabulary.ID))
            return holds_ids, shared, is_named_so

        return max(candidates, key=merit, default=None)

    def discard(self, position: int) -> None:
        """Leave a column out, without a role and without a word."""
        self._free.pop(position, None)

    def take(self, position: int) -> int:
        """Give a column a role, and return its position."""
        name = self.names[position]
        if self._times_named[name] > 1 and not vocabulary.is_saved_index(name):
            raise self._repeated(name)
        self.discard(position)
        return position

    def take_stated(self, name: Hashable, argument: str) -> int:
        """Take the column that the user named in an argument."""
        position = self._first_named.get(str(name).strip())
        if position is None:
            raise InputError(
                f"{self.table.place()}{argument}={name!r} is not a column. "
                + valid_choices(name, map(str, self.names))
            )
        if position not in self._free and not vocabulary.is_saved_index(name):
            raise InputError(f"The column {name!r} is named twice. Give it one role.")
        return self.take(position)

    def take_named(self, name: Hashable) -> int | None:
        """Take the free column of this name, in capitals or not, if there is one."""
        found = [i for i in self._free if plain(self.names[i]) == plain(name)]
        if not found:
            return None
        if len(found) > 1:
            raise self._repeated(plain(name))
        return self.take(found[0])

    def _repeated(self, name: Hashable) -> WeightsError:
        return WeightsError(
            f"{self.table.place()}Several columns are named {name!r}. Keep or rename one."
        )

    def doubt(self, message: str) -> None:
        """Keep a warning for later."""
        self.doubts.append(WeightsWarning(self.table.place() + message))

    def ask_for_nominations(self, focal: Hashable = ...) -> str:
        """Word the call for nominations. Which columns belong together only the user knows."""
        others = []
        for name in self.names:
            if name != focal and not vocabulary.is_saved_index(name):
                others.append(name)
        return (
            f"say {self.options.call(focal=focal, neighbor=[...])}, listing every column of one "
            f"question in one wave. The columns are {some(others, _MOST_LISTED)}."
        )
