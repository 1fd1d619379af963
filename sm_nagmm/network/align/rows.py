"""The one rule that matches the rows of the data to the units of any other input."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning
from sm_nagmm.network.align.matcher import Align, Match, Matcher
from sm_nagmm.network.align.panels import match_by_period, match_by_row
from sm_nagmm.network.ids import Units, are_row_numbers, is_count

__all__ = ["Align", "Rows"]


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
    def time_name(self) -> Hashable:
        """The name of the panel's time column, which an edge table may share."""
        return None if self.times is None else self.times.name

    @property
    def id_names(self) -> tuple[Hashable, ...]:
        """The names of the id columns if there are several, which a table of links may share."""
        if self.ids is None or not isinstance(self.ids.name, tuple):
            return ()
        return self.ids.name if isinstance(self.ids[0], tuple) else ()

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
        self._require_one_order_of_ids(units)
        keys = self.index if self.ids is None else self.ids
        match = (
            self._panel_match(units, "the weights", self.align)
            or Matcher(self, units, "the weights", keys, self.ids is not None, self.align).network()
        )
        if match.doubt:
            warn(AlignmentWarning(match.doubt))
        return replace(self, network_units=units, network_positions=match.positions), match.by_label

    def _require_one_order_of_ids(self, units: Units) -> None:
        """Refuse (seat, school) against (school, seat), which could match the wrong units."""
        names = units.labels_or_numbers.name
        if isinstance(names, tuple) and names != self.id_names and {*names} == {*self.id_names}:
            raise AlignmentError(
                f"The weights name their units by {list(names)}, and the data by "
                f"{list(self.id_names)}. Pass ids={list(names)}."
            )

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
        match = (
            self._shared_match(units)
            or self._panel_match(units, owner, "auto")
            or self._own_match(units, owner)
        )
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

    def _panel_match(self, units: Units, owner: str, align: Align) -> Match | None:
        if units.periods is not None:
            return match_by_period(self, units, owner, align)
        return match_by_row(self, units, owner, align)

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
        if network.periods is not None or units.periods is not None:
            alike = network.periods is not None and units.periods is not None
            same = alike and (network is units or network.names.equals(units.names))
        else:
            same = network.labels_or_numbers.equals(units.labels_or_numbers)
        if same and (units.partial or not network.partial):
            return Match(positions, True)
        return None

    def _own_match(self, units: Units, owner: str) -> Match:
        candidates = [(self.ids, True)] if self.ids is not None else []
        has_a_value_a_row = units.tabular and units.size == self.size and self.index is not None
        if self.ids is not None and has_a_value_a_row and not self.ids.is_unique:
            candidates = candidates * self._named_like_ids(units)  # Row numbers are not the ids.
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
        self, units: Units, owner: str, candidates: list[tuple[pd.Index | None, bool]]
    ) -> tuple[list[Match], list[AlignmentError]]:
        matches, errors = [], []
        for keys, explicit in candidates:
            try:
                matches.append(Matcher(self, units, owner, keys, explicit, "auto").match())
            except AlignmentError as error:
                errors.append(error)
        return matches, errors
