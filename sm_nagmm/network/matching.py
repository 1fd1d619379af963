"""The one rule that matches the rows of the data to the units of any other input."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning
from sm_nagmm.network.labels import (
    Units,
    are_row_numbers,
    as_labels,
    canonical,
    is_count,
    locate,
    require_unique,
)

Align = Literal["auto", "label", "position"]
_NAME_THE_IDS = "Pass ids= to name the column that those labels refer to"


class Match(NamedTuple):
    """Each row's position among an input's units, or -1, and how it was found."""

    positions: Ints
    by_label: bool
    doubt: str = ""


@dataclass(frozen=True)
class Rows:
    """The rows of the data, before any are dropped.

    Attributes
    ----------
    index, ids
        The data's index and the user's id column, where they exist.
    times
        Each row's period in a panel, whose ids repeat.
    kept
        Positions of the rows in the sample, or ``None`` for all.
    may_cut
        The user allows the data to cover only part of an input.
    network_units, network_positions
        How the network was matched, which later inputs may share.
    """

    size: int
    index: pd.Index | None = None
    ids: pd.Index | None = None
    times: pd.Index | None = None
    kept: Ints | None = None
    align: Align = "auto"
    may_cut: bool = False
    network_units: Units | None = None
    network_positions: Ints | None = None

    def keep(self, values: Any) -> Any:
        return values if self.kept is None else values[self.kept]

    @property
    def nobs(self) -> int:
        return self.size if self.kept is None else len(self.kept)

    @property
    def look_reordered(self) -> bool:
        """Whether the index is 0 to n - 1 out of order, as sorting or shuffling leaves it."""
        index = self.index
        return index is not None and are_row_numbers(index, self.size) and not is_count(index)

    @property
    def time_name(self) -> Any:
        """The name of the panel's time column, which an edge table may share."""
        return None if self.times is None else self.times.name

    @cached_property
    def periods(self) -> Ints | None:
        """Period codes of the sample."""
        return None if self.times is None else pd.factorize(self.keep(self.times))[0]

    @property
    def labels(self) -> pd.Index:
        """The best name for each unit of the sample."""
        labels = self.index if self.ids is None else self.ids
        labels = self._network_labels if labels is None else labels
        return self.keep(pd.RangeIndex(self.size) if labels is None else labels)

    @property
    def sample_index(self) -> pd.Index | None:
        """The data's index on the rows of the sample, for labelling outputs."""
        return None if self.index is None else self.keep(self.index)

    @property
    def _network_labels(self) -> pd.Index | None:
        units = self.network_units
        if units is None or units.labels is None or units.partial:
            return None
        return units.labels[self.network_positions]

    def with_network(self, units: Units) -> tuple["Rows", bool]:
        """Match the network, and say whether that was by label."""
        keys = self.index if self.ids is None else self.ids
        match = _Matcher(self, units, "the weights", keys, self.ids is not None, self.align).match()
        if match.doubt:
            warn(AlignmentWarning(match.doubt))
        return replace(self, network_units=units, network_positions=match.positions), match.by_label

    def positions(self, units: Units, owner: str) -> Ints:
        """Return where each row of the sample stands in an input other than the network."""
        if units.tabular and units.labels is None:
            if units.size == self.nobs:
                return np.arange(self.nobs)
            if units.size == self.size:
                return self.keep(np.arange(self.size))
            if self.times is None:  # In a panel there may be one value a unit.
                raise AlignmentError(
                    f"There are {units.size:,} values in {owner} for {self.size:,} rows of data. "
                    "Give one value a row, or a pandas object labelled like the data."
                )
        match = self._shared_match(units) or self._own_match(units, owner)
        if match.doubt and not units.tabular and not units.partial:
            warn(AlignmentWarning(match.doubt))
        return self.keep(match.positions)

    def take(self, values: Any, owner: str) -> Any:
        """Return a column or a table of values in the order of the sample."""
        if np.ndim(values) == 0:
            raise AlignmentError(f"Expected one value a row for {owner}, but got {values!r}.")
        positions = self.positions(Units.of_column(values), owner)
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[positions]
        return np.asarray(values)[positions]

    def _named_like_ids(self, units: Units) -> bool:
        if self.ids is None or units.labels is None:
            return False
        return units.labels.name is not None and units.labels.name == self.ids.name

    def _shared_match(self, units: Units) -> Match | None:
        """Match an input that is laid out exactly like the data or like the network."""
        if units.tabular:
            layouts = [self.ids] if self._named_like_ids(units) else [self.index]
            same = any(x is not None and x.equals(units.labels) for x in layouts)
            return Match(np.arange(self.size), True) if same else None
        network, positions = self.network_units, self.network_positions
        if network is None or positions is None or network.size != units.size:
            return None
        same = network.labels_or_numbers.equals(units.labels_or_numbers)
        if same and (units.partial or not network.partial):
            return Match(positions, True)
        return None

    def _own_match(self, units: Units, owner: str) -> Match:
        candidates = [(self.ids, True)] if self.ids is not None else []
        if not self._named_like_ids(units) and (self.index is not None or not candidates):
            candidates.append((self.index, False))
        matches, errors = self._try(units, owner, candidates)
        if not any(match.by_label for match in matches) or (self.ids is self.index is None):
            labels = self._network_labels
            if labels is not None and units.labels is not None:
                found = self._try(units, owner, [(labels, True)])[0]
                matches = [match for match in found if match.by_label] + matches
        if not matches:
            raise errors[0]
        by_label = [match for match in matches if match.by_label]
        if units.tabular and any((m.positions != by_label[0].positions).any() for m in by_label):
            raise AlignmentError(
                f"The labels of {owner} fit both the data's index and its ids, in different "
                "orders. Give it exactly the data's index, or name its index like the id column."
            )
        if by_label:
            return by_label[0]
        network, positions = self.network_units, self.network_positions
        if network and network.ordered and positions is not None and (np.diff(positions) < 0).any():
            return matches[0]._replace(
                doubt=f"The weights were reordered to match the data, but {owner} has no labels "
                "and was read in the order of the data. Label it if it follows the weights' order."
            )
        return matches[0]

    def _try(
        self, units: Units, owner: str, candidates: list[Any]
    ) -> tuple[list[Match], list[AlignmentError]]:
        matches, errors = [], []
        for keys, explicit in candidates:
            try:
                matches.append(_Matcher(self, units, owner, keys, explicit, "auto").match())
            except AlignmentError as error:
                errors.append(error)
        return matches, errors


class _Matcher:
    """Match one set of row keys to one input."""

    def __init__(
        self,
        rows: Rows,
        units: Units,
        owner: str,
        keys: pd.Index | None,
        explicit: bool,
        align: Align,
    ) -> None:
        self.rows, self.units, self.owner = rows, units, owner
        self.explicit, self.align, self.has_keys = explicit, align, keys is not None
        self.labels = as_labels(units.labels_or_numbers)
        self.keys = pd.RangeIndex(rows.size) if keys is None else as_labels(keys)
        self.unit_of_row: Ints | slice = slice(None)
        if rows.times is not None:
            self.unit_of_row, self.keys = self.keys.factorize()
        self.n = len(self.keys)

    def match(self) -> Match:
        if self.align == "auto":
            match = self._decide() if self.has_keys else self._decide_without_keys()
        else:
            match = self._by_label() if self.align == "label" else self._by_position()
        if not match.by_label and self.rows.align == "auto" and self._periods_disagree():
            raise AlignmentError(
                f"The periods list the units in different orders, so {self.owner} cannot be "
                "matched by position. Label the units, or pass align='position' for the order "
                "in which they first appear."
            )
        return match._replace(positions=match.positions[self.unit_of_row])

    def _periods_disagree(self) -> bool:
        if self.rows.times is None or is_count(self.keys):
            return False
        periods = pd.factorize(self.rows.times)[0]
        return bool((pd.Series(self.unit_of_row).groupby(periods).diff() < 0).any())

    def _decide_without_keys(self) -> Match:
        if self.units.partial or not self.units.ordered:
            return self._by_label()
        numbers = canonical(self.labels)
        in_text_order = self.labels.dtype.kind != "i" and self.labels.is_monotonic_increasing
        if (
            numbers.dtype.kind == "i"
            and not numbers.is_monotonic_increasing
            and (in_text_order or are_row_numbers(numbers, self.units.size))
        ):
            return self._ambiguous(
                f"The data have no labels (see ids=), and the units of {self.owner} are not in "
                f"numerical order ({some(self.labels)})."
            )
        return self._by_position()

    def _decide(self) -> Match:
        units, index = self.units, self.rows.index
        if units.labels is None and units.size != self.n:
            return self._by_position()
        if not ((units.size == self.n or units.partial) and are_row_numbers(self.labels, self.n)):
            return self._by_label()
        in_order = is_count(self.labels)
        if are_row_numbers(self.keys, self.n):
            stated = self.explicit and units.labels is not None
            if stated or (units.ordered and canonical(self.labels).equals(canonical(self.keys))):
                return self._by_label()._replace(by_label=units.labels is not None)
            if not is_count(self.keys):
                return self._shuffled(self.keys)
            # A column follows pandas' rule. Weights may have been built before the index was reset.
            if units.ordered and not units.tabular and self.labels.dtype.kind == "i":
                return self._shuffled(self.labels)
            return self._by_label()
        if units.size != self.n:
            return self._by_label()
        if self.explicit and index is not None and len(index) == self.n:
            if units.ordered and self.labels.equals(index):
                return self._by_position()
            if self.rows.look_reordered:
                return self._shuffled(index)
        if in_order:
            return self._by_position()
        return self._shuffled(self.labels) if units.ordered else self._by_row_number()

    def _shuffled(self, numbers: pd.Index) -> Match:
        return self._ambiguous(
            f"The units of {self.owner} are numbered 0 to {self.n - 1}, and the rows of the data "
            f"are in another order (one of the two runs {some(numbers)})."
        )

    def _ambiguous(self, cause: str) -> Match:
        if self.rows.align == "auto":
            raise AlignmentError(
                f"{cause} The match is ambiguous. Give the model align='label' if each number "
                "still names its row, or align='position' if the two are in the same order now."
            )
        return self._by_label() if self.rows.align == "label" else self._by_position()

    def _by_position(self) -> Match:
        if not self.units.ordered and (self.units.partial or are_row_numbers(self.labels, self.n)):
            return self._by_row_number()
        if self.units.size != self.n:
            raise AlignmentError(
                f"There are {self.units.size:,} units in {self.owner} and {self.n:,} in the data, "
                "so they cannot be matched by position. Label the units and pass ids=, or pass "
                "align='label' if the index holds their row numbers."
            )
        return Match(np.arange(self.n), False)

    def _by_row_number(self) -> Match:
        if not are_row_numbers(self.labels, self.n):
            raise AlignmentError(
                f"A list of links has no order of its own, and the labels of {self.owner} "
                f"({some(self.labels)}) are not row numbers. {_NAME_THE_IDS}."
            )
        return Match(locate(pd.RangeIndex(self.n), self.labels, self.owner), False)

    def _by_label(self) -> Match:
        rows, units = self.rows, self.units
        require_unique(
            self.keys, "the data", "Give each row its own id, or pass time= for a panel."
        )
        if self.labels.equals(self.keys):
            return Match(np.arange(self.n), True)
        positions = locate(self.keys, self.labels, self.owner)
        unused = np.ones(units.size, dtype=bool)
        unused[positions[positions >= 0]] = False
        needed = rows.keep(np.arange(self.n)[self.unit_of_row])
        absent = needed[positions[needed] < 0]
        default_index = not self.explicit and is_count(self.keys)
        too_many = units.declared is not None and len(set(absent)) > units.declared - units.size
        if len(absent) and (
            not units.partial or too_many or unused.all() or (default_index and unused.any())
        ):
            example = some(self.labels[unused] if unused.any() else self.labels)
            remedy = "Check the ids on both sides" if self.explicit else _NAME_THE_IDS
            raise AlignmentError(
                f"The labels do not match: {len(absent):,} of the data's rows "
                f"({some(self.keys[absent].unique())}) are not in {self.owner}, whose labels "
                f"include {example}. {remedy}, or pass align='position' if the orders agree."
            )
        if unused.any() and not (rows.may_cut or units.tabular):
            raise AlignmentError(
                f"The data cover only part of {self.owner}: {unused.sum():,} units "
                f"({some(self.labels[unused])}) have no row. Add the rows, or pass "
                "missing='drop' to cut those units and their links."
            )
        could_be_off = unused.any() or (units.partial and positions[0] < 0)
        if default_index and could_be_off and rows.align == "auto":
            return Match(
                positions,
                True,
                f"The rows were matched to {self.owner} by their default index 0, 1, 2, ..., "
                f"although the two do not hold the same units. {_NAME_THE_IDS}, or "
                "align='label' to confirm the match.",
            )
        return Match(positions, True)
