"""The one rule that matches the rows of the data to the units of any other input."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import AlignmentError, AlignmentWarning
from sm_nagmm.network.align.matcher import match_rows, match_rows_to_network
from sm_nagmm.network.align.pairing import Match, Pairing
from sm_nagmm.network.align.panels import match_panel
from sm_nagmm.network.align.row_keys import Align, RowKeys
from sm_nagmm.network.ids import Units

__all__ = ["Align", "Rows"]


@dataclass(frozen=True)
class Rows(RowKeys):
    """The rows of the data, with the means to find them in the network and in other inputs.

    Attributes
    ----------
    network_units, network_positions
        The units of the network and each row's position among them, or -1, once it is matched.
        Later inputs that are laid out like the network share that match.
    """

    network_units: Units | None = None
    network_positions: Ints | None = None

    @property
    def labels(self) -> pd.Index:
        """The best name for each unit of the sample."""
        labels = self.ids_or_index
        if labels is None:
            labels = self._network_labels
        if labels is None:
            labels = pd.RangeIndex(self.size)
        return self.keep(labels)

    @property
    def _network_labels(self) -> pd.Index | None:
        """The network's label for each row, if it has one for every row."""
        units = self.network_units
        if units is None or units.labels is None or units.partial:
            return None
        return units.labels[self.network_positions]

    def with_network(self, units: Units) -> tuple["Rows", bool]:
        """Match the network, and say whether that was by label."""
        owner = "the weights"
        self._require_one_order_of_ids(units)
        match = match_panel(self, units, owner, self.align)
        if match is None:
            keys = self.ids_or_index
            has_ids = self.ids is not None
            pairing = Pairing(self, units, owner, keys=keys, keys_are_ids=has_ids, align=self.align)
            match = match_rows_to_network(pairing)
        if match.doubt:
            warn(AlignmentWarning(match.doubt))
        matched = replace(self, network_units=units, network_positions=match.positions)
        return matched, match.by_label

    def _require_one_order_of_ids(self, units: Units) -> None:
        """Refuse (seat, school) against (school, seat), which could match the wrong units."""
        names = units.labels_or_numbers.name
        if not isinstance(names, tuple) or names == self.id_names:
            return
        if set(names) == set(self.id_names):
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
        if units.tabular:
            match = self._match_like_the_data(units)
        else:
            match = self._match_like_the_network(units)
        if match is None:
            match = match_panel(self, units, owner, "auto")
        if match is None:
            match = self._match_afresh(units, owner)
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

    def _is_named_like_ids(self, units: Units) -> bool:
        if self.ids is None or units.labels is None:
            return False
        return units.labels.name is not None and units.labels.name == self.ids.name

    def _match_like_the_data(self, units: Units) -> Match | None:
        """Match a column that has exactly the data's labels, if this one does."""
        if self._is_named_like_ids(units):
            keys = self.ids
        else:
            keys = self.index
        if keys is None or not keys.equals(units.labels):
            return None
        return Match(np.arange(self.size), by_label=True)

    def _match_like_the_network(self, units: Units) -> Match | None:
        """Match weights that have exactly the network's units, if these do."""
        network = self.network_units
        if network is None or self.network_positions is None:
            return None
        if network.partial and not units.partial:  # Rows that these lack must be refused.
            return None
        if not _are_same_units(network, units):
            return None
        return Match(self.network_positions, by_label=True)

    def _match_afresh(self, units: Units, owner: str) -> Match:
        """Try each kind of key on an input, and prefer a match by label to one by position."""
        matches = []
        refusals = []
        for keys, keys_are_ids in self._keys_to_try(units):
            try:
                matches.append(self._match_on(units, owner, keys, keys_are_ids))
            except AlignmentError as refusal:
                refusals.append(refusal)

        by_label = [match for match in matches if match.by_label]
        if not by_label or self.ids_or_index is None:
            match = self._match_on_network_labels(units, owner)
            if match is not None:
                by_label.insert(0, match)
        if by_label:
            if units.tabular:
                _require_one_order(by_label, owner)
            return by_label[0]

        if not matches:
            raise refusals[0]
        if self._network_was_reordered():
            doubt = (
                f"The weights were reordered to match the data, but {owner} has no labels and was "
                "read in the order of the data. Label it if it follows the weights' order."
            )
            return matches[0]._replace(doubt=doubt)
        return matches[0]

    def _keys_to_try(self, units: Units) -> list[tuple[pd.Index | None, bool]]:
        """List the keys to which an input's labels may refer, and say which are the ids."""
        ids = (self.ids, True)
        index = (self.index, False)
        if self.ids is None:
            return [index]
        if self.index is None or self._is_named_like_ids(units):
            return [ids]
        has_a_value_a_row = units.tabular and units.size == self.size
        if has_a_value_a_row and not self.ids.is_unique:  # Row numbers are not a panel's ids.
            return [index]
        return [ids, index]

    def _match_on(
        self, units: Units, owner: str, keys: pd.Index | None, keys_are_ids: bool
    ) -> Match:
        pairing = Pairing(self, units, owner, keys=keys, keys_are_ids=keys_are_ids, align="auto")
        return match_rows(pairing)

    def _match_on_network_labels(self, units: Units, owner: str) -> Match | None:
        """Match an input by the labels that the network gives to the rows, if it has those."""
        keys = self._network_labels
        if keys is None or units.labels is None:
            return None
        with suppress(AlignmentError):
            match = self._match_on(units, owner, keys, keys_are_ids=True)
            if match.by_label:
                return match
        return None

    def _network_was_reordered(self) -> bool:
        if self.network_units is None or self.network_positions is None:
            return False
        return self.network_units.ordered and bool((np.diff(self.network_positions) < 0).any())


def _are_same_units(first: Units, second: Units) -> bool:
    """Say whether two inputs list the same units, in the same order and the same periods."""
    if first is second:
        return True
    if first.size != second.size:
        return False
    if (first.periods is None) != (second.periods is None):
        return False
    return bool(first.names.equals(second.names))


def _require_one_order(matches: list[Match], owner: str) -> None:
    first = matches[0]
    if any((other.positions != first.positions).any() for other in matches[1:]):
        raise AlignmentError(
            f"The labels of {owner} fit both the data's index and its ids, in different "
            "orders. Give it exactly the data's index, or name its index like the id column."
        )
