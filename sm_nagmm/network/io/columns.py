"""Decide which columns of a table hold the ids, the weights, the period and the direction."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from sm_nagmm._checks import some, valid_choices
from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.io import vocabulary as say
from sm_nagmm.network.io.reading import NO_VALUE, Reading, Table
from sm_nagmm.network.io.vocabulary import plain, words
from sm_nagmm.network.labels import as_labels, canonical

_MOST_UNNAMED_COLUMNS = 8
_BOTH_WAYS = {"undirected": True, "mutual": True, "directed": False}


@dataclass(frozen=True)
class Roles:
    """Positions of columns. Several neighbour columns, or ``wide``, mean nominations.

    ``both_ways`` marks the rows that the table itself calls undirected, if it says. ``doubts``
    are raised once the links have been read, so that an error comes first.
    """

    focal: int
    neighbors: list[int]
    wide: bool
    time: int | None
    weight: int | None = None
    both_ways: Bools | None = None
    ignored: tuple[int, ...] = ()
    doubts: tuple[WeightsWarning, ...] = ()


def choose_columns(table: Table, reading: Reading) -> Roles:
    return _Chooser(table, reading).roles()


class _Chooser:
    """Hand out the roles one by one, from the columns that are still free."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.reading, self.names = table, reading, table.names
        self.free = [i for i, name in enumerate(self.names) if not say.is_saved_index(name)]
        self.unnamed = say.count_up([self.names[i] for i in self.free])
        self.values = cache(self._values)
        self.doubts: list[WeightsWarning] = []

    def roles(self) -> Roles:
        reading = self.reading
        several = isinstance(reading.neighbor, list)
        listed = reading.neighbor if isinstance(reading.neighbor, list) else [reading.neighbor]
        focal = self._stated(reading.focal, "focal")
        neighbors = [i for x in listed if (i := self._stated(x, "neighbor")) is not None]
        weight = self._stated(reading.weight, "weight") if reading.names_weight else None
        time = self._stated(reading.time, "time")
        if time is None and reading.model_time is not None and not self.unnamed:
            time = self._claim({plain(reading.model_time)})
        if not neighbors and reading.layout != "edges":
            neighbors = self._nominations(focal, time)
        if len(neighbors) > 1 or several or reading.layout == "nominations":
            return self._wide(focal, neighbors, time)
        both_ways = self._direction()
        if weight is None:
            weight = self._claim({"weight"})
            weight = self._claim({"weights"}) if weight is None else weight
        focal, neighbor, named = self._ends(focal, neighbors[0] if neighbors else None)
        if not named:
            self._require_two_id_columns(focal, neighbor)
        if plain(self.names[focal]) == "source":  # Gephi numbers and labels its edges.
            self.free = [i for i in self.free if plain(self.names[i]) not in ("id", "label")]
        self.free = [i for i in self.free if self.values(i)]
        weight = self._weight(focal, neighbor, weight, named)
        ignored = tuple(i for i in self.free if i != weight)
        return Roles(focal, [neighbor], False, time, weight, both_ways, ignored, tuple(self.doubts))

    def _values(self, position: int) -> frozenset[Hashable]:
        distinct = as_labels(self.table.column(position).dropna().unique())
        if distinct.dtype.kind in "iuf":  # Equal numbers hash alike, whatever their type.
            return frozenset(distinct.tolist())
        return frozenset(canonical(distinct).tolist()) - NO_VALUE

    def _take(self, position: int) -> int:
        name = self.names[position]
        if not say.is_saved_index(name) and self.names.count(name) > 1:
            raise WeightsError(
                f"{self.table.place()}Several columns are named {name!r}. Keep or rename one."
            )
        self.free = [i for i in self.free if i != position]
        return position

    def _stated(self, name: Hashable, argument: str) -> int | None:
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
        return self._take(found[0])

    def _claim(self, names: set[str]) -> int | None:
        found = [i for i in self.free if plain(self.names[i]) in names]
        if len(found) > 1:
            raise WeightsError(
                f"{self.table.place()}Several columns are named {plain(self.names[found[0]])!r}. "
                "Keep or rename one."
            )
        return self._take(found[0]) if found else None

    def _having(self, vocabulary: frozenset[str]) -> list[int]:
        return [i for i in self.free if words(self.names[i]) & vocabulary]

    def _direction(self) -> Bools | None:
        """Read a column such as Gephi's Type."""
        for i in self.free:
            column, name = self.table.column(i), plain(self.names[i])
            if name in ("type", "direction") and {*map(plain, self.values(i))} <= {*_BOTH_WAYS}:
                both_ways = np.array([_BOTH_WAYS.get(plain(x), False) for x in column])
            elif name in ("directed", "undirected") and column.nunique() <= 2:
                both_ways = self.table.try_numbers(column) == (name == "undirected")
                if not np.isin(self.table.try_numbers(column), (0, 1)).all():
                    continue
            else:
                continue
            if self.values(i):
                self._take(i)
                return both_ways
        return None

    def _nominations(self, focal: int | None, time: int | None) -> list[int]:
        """Find columns such as friend1, friend2, ..., beside a column with one row a unit."""
        stated = self.reading.layout == "nominations"
        groups: dict[str, list[int]] = {}
        for i in () if self.unnamed else self.free:
            if parts := say.stem_and_number(self.names[i]):
                groups.setdefault(parts[0], []).append(i)
        groups = {stem: group for stem, group in groups.items() if len(group) > 1}
        if not stated and (not groups or say.name_a_pair(self.names)):
            return []
        others = [i for i in self.free if not any(i in group for group in groups.values())]
        fits = []
        for stem, group in groups.items():
            named = frozenset().union(*map(self.values, group))
            sender = self._sender(others, named) if focal is None else focal
            if sender is None or len(named & self.values(sender)) < min(3, len(named)):
                continue
            shared = len(named & self.values(sender))
            if (
                words(stem) & say.NEIGHBOR
                and 4 * shared > len(named)
                and not words(self.names[sender]) & say.ROW_NUMBER
            ):
                fits.append(group)
            elif stated or len(group) > 2:
                keys = self.table.frame.iloc[:, [sender] if time is None else [sender, time]]
                covers = 2 * shared > len(self.values(sender))
                fits += [group] * (covers and not keys.duplicated().any())
        if len(fits) > 1:
            calls = (self.reading.call(neighbor=[self.names[i] for i in x]) for x in fits[:2])
            raise WeightsError(
                f"{self.table.place()}The table holds several sets of nominations. Choose one: "
                f"{' or '.join(calls)}."
            )
        if fits or not stated:
            return [self._take(i) for i in (fits[0] if fits else [])]
        return [self._take(i) for i in self.free[1 if focal is None else 0 :]]

    def _sender(self, candidates: list[int], named: frozenset[Hashable]) -> int | None:
        """Choose the column that holds most of the named ids, and of equals the best named."""

        def merit(i: int) -> tuple[bool, int, bool]:
            own = words(self.names[i])
            shared = len(self.values(i) & named)
            return shared > 0 and not own & say.ROW_NUMBER, shared, bool(own & (say.FOCAL | say.ID))

        return max(candidates, key=merit, default=None)

    def _wide(self, focal: int | None, neighbors: list[int], time: int | None) -> Roles:
        if self.reading.layout == "edges" and len(neighbors) > 1:
            raise InputError("An edge list has one neighbor column. Use layout='nominations'.")
        if self.reading.names_weight or self.reading.weight is True:
            raise InputError(
                "Nominations are 0/1 links. For weights, melt the table to one row a link."
            )
        if focal is None:
            focal = self._sender(self.free, frozenset().union(*map(self.values, neighbors)))
        if focal is None or not neighbors:
            raise WeightsError(
                f"{self.table.place()}Nominations need a column of ids and columns of the ids "
                f"named, but the table has {some(self.names)}."
            )
        return Roles(self._take(focal), neighbors, True, time)

    def _ends(self, focal: int | None, neighbor: int | None) -> tuple[int, int, bool]:
        """Find the two id columns, and say whether their names show that they are."""
        if len(self.free) < (focal is None) + (neighbor is None):
            raise WeightsError(
                f"{self.table.place()}An edge table needs a focal and a neighbour column, but has "
                f"{some(self.names)}."
            )
        free = {plain(self.names[i]) for i in self.free}
        for first, second in say.PAIRS:
            if (focal is not None or first in free) and (neighbor is not None or second in free):
                focal = self._claim({first}) if focal is None else focal
                neighbor = self._claim({second}) if neighbor is None else neighbor
        if focal is not None and neighbor is not None:
            return focal, neighbor, True
        senders = self._having(say.FOCAL) if focal is None else [focal]
        receivers = self._having(say.NEIGHBOR) if neighbor is None else [neighbor]
        if len(receivers) == 1:
            others = [i for i in senders or self.free if i != receivers[0]]
            sender = self._sender(others, self.values(receivers[0]))
            if sender is not None and (
                neighbor is not None
                or {sender, *receivers} <= {focal, *self.free[:2]}
                or len(self.values(sender) & self.values(receivers[0])) > 2
            ):
                return self._take(sender), self._take(receivers[0]), True
        # A year, a weight or a row number may stand before the ids.
        no_ids = self._having(say.PERIOD | say.WEIGHT)
        no_ids += [i for i in self._having(say.ROW_NUMBER) if self.table.column(i).is_unique]
        likely = [i for i in self.free if i not in no_ids]
        order = iter(likely if len(likely) >= 2 else self.free)
        focal = next(order) if focal is None else focal
        return self._take(focal), self._take(next(order) if neighbor is None else neighbor), False

    def _holds_ids(self, position: int, focal: int, neighbor: int) -> bool:
        own, ids = self.values(position), self.values(focal) | self.values(neighbor)
        shared, named = len(own & ids), len(self.values(neighbor))
        return shared >= max(8, 0.8 * len(own), 0.5 * named)

    def _require_two_id_columns(self, focal: int, neighbor: int) -> None:
        """Refuse to take the first two columns for the ids when the table suggests otherwise."""
        reading, names, place = self.reading, self.names, self.table.place()
        if reading.layout == "edges":
            return
        ends = reading.call(focal=..., neighbor=...)
        nearly_square = len(names) > 4 and abs(len(names) - len(self.table.frame)) < 3
        if (
            nearly_square
            or len(names) > _MOST_UNNAMED_COLUMNS
            or (self.unnamed and self.table.file and len(self.free) > 1)
        ):
            found = f"found {len(names)} columns" + " and no header" * self.unnamed
            raise WeightsError(
                f"{place or 'In the weights table, '}{found}, and {len(self.table.frame):,} rows. "
                "A matrix must be square, with the same labels on its rows and columns, or none. "
                f"For an edge list, name its columns{' by number' * self.unnamed}: {ends}. For an "
                f"id followed by those it names: {reading.call(layout='nominations')}."
            )
        more = [i for i in self.free if self._holds_ids(i, focal, neighbor)]
        if more and reading.weight is None:
            named, senders = [names[i] for i in (neighbor, *more)], self.values(focal)
            call = reading.call(focal=names[focal], neighbor=named)
            wide = f" If the first names the others: {call}."
            # A row number or a school is no sender: few of its values are named, or it repeats.
            is_wide = (
                len(senders) == len(self.table.frame) < 3 * len(senders & self.values(neighbor))
            )
            raise WeightsError(
                f"{place}The columns {some([names[focal], *named], 8)} all seem to hold ids. If a "
                "row is one link, name its two ends: "
                f"{reading.call(focal=..., neighbor=..., weight=False)}.{wide * is_wide}"
            )
        if not self.unnamed and self.table.lines is None:
            header = canonical(as_labels([names[focal], names[neighbor]]))
            may_be_ids = header.dtype.kind == "i" or self.table.column(focal).dtype.kind == "O"
            if may_be_ids and set(header) <= self.values(focal) | self.values(neighbor):
                self.doubts.append(
                    WeightsWarning(
                        f"The column names {some(header)} are also ids, so the first link may have "
                        "been read as a header. Read the file with header=None, or confirm with "
                        f"{reading.call(focal=names[focal], neighbor=names[neighbor])}."
                    )
                )

    def _weight(self, focal: int, neighbor: int, weight: int | None, named: bool) -> int | None:
        reading, free = self.reading, self.free
        if reading.weight is True and weight is None and len(free) != 1:
            raise InputError(
                f"{self.table.place()}weight=True needs exactly one column beside the ids. Name "
                f"it: {reading.call(weight=...)}."
            )
        if reading.weight is False:  # Its zeros still say which pairs are not linked.
            lone = len(free) == 1 and (self.unnamed or self._named_as_weight(free[0]))
            is_numeric = lone and not np.isnan(self._numbers(free[0])).any()
            return free[0] if weight is None and is_numeric else weight
        if reading.weight is not None or not free:
            return free[0] if weight is None and reading.weight else weight
        if weight is None and len(free) == 1:
            return self._lone_column(free[0], focal, neighbor)
        if weight is None or not named or self._periods():
            self._warn_ignored(focal, neighbor, weight)
        return weight

    def _numbers(self, position: int) -> Floats:
        return self.table.try_numbers(self.table.column(position))

    def _periods(self) -> list[int]:
        return [i for i in self._having(say.PERIOD) if len(self.values(i)) > 1]

    def _named_as_weight(self, position: int) -> bool:
        name = self.names[position]
        return bool(words(name) & (say.WEIGHT | say.INVERSE)) or plain(name) in say.AMOUNT

    def _lone_column(self, position: int, focal: int, neighbor: int) -> int | None:
        """Decide whether the only other column is the weight, and warn unless that is plain."""
        name, numbers = self.names[position], self._numbers(position)
        if self._named_as_weight(position) and not words(name) & (say.ROW_NUMBER | say.ID):
            return position
        is_text = np.isnan(numbers).all()
        if (numbers == 1).all() or (is_text and len(self.values(position)) == 1):
            return None
        is_whole = (numbers[np.isfinite(numbers)] % 1 == 0).all()
        if not is_whole:
            for end in (focal, neighbor):
                sums = np.bincount(pd.factorize(self.table.column(end))[0] + 1, numbers)[1:]
                if np.all((np.abs(sums - 1) < 0.02) | (sums == 0)):
                    return position
        if self.unnamed and not is_text and (not is_whole or np.isin(numbers, (0, 1)).all()):
            return position
        other = say.PERIOD | say.ROW_NUMBER | say.CATEGORY | say.NEIGHBOR | say.ID
        if (
            is_text
            or words(name) & say.DISTANCE
            or (is_whole and words(name) and words(name) <= other | {"no", "num", "number"})
            or (is_whole and len(numbers) > 7 and (np.diff(numbers) == 1).all())
            or self._holds_ids(position, focal, neighbor)
        ):
            self._warn_ignored(focal, neighbor, None)
            return None
        first = ", ".join(f"{x:.4g}" for x in numbers[:3])
        self.doubts.append(
            WeightsWarning(
                f"{self.table.place()}The column {name!r} ({first}, ...) was taken as the "
                f"weight of the link from {self.names[focal]!r} to {self.names[neighbor]!r}. If it "
                f"is, say {self.reading.call(weight=name)}. If every row is simply a link, say "
                f"{self.reading.call(weight=False)}."
            )
        )
        return position

    def _warn_ignored(self, focal: int, neighbor: int, weight: int | None) -> None:
        names, call = self.names, self.reading.call
        ends = {"focal": names[focal], "neighbor": names[neighbor]}
        kept = False if weight is None else names[weight]
        options = [f"Confirm with {call(**ends, weight=kept)}."]
        if more := [names[i] for i in self.free if self._holds_ids(i, focal, neighbor)]:
            wide = call(focal=names[focal], neighbor=[names[neighbor], *more])
            options.append(f"For further nominations, say {wide}.")
        elif periods := self._periods():
            options.append(f"For a network a period, say {call(time=names[periods[0]])}.")
        elif weight is None:
            options.append(f"For weights, name their column: {call(weight=...)}.")
        self.doubts.append(
            WeightsWarning(
                f"{self.table.place()}Links were read from {names[focal]!r} to "
                f"{names[neighbor]!r}, and {some(names[i] for i in self.free)} ignored. "
                + " ".join(options)
            )
        )
