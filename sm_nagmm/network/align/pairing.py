"""One kind of row key beside the labels of one input, and the match that is sought."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Ints
from sm_nagmm.network.align.near_misses import numbering, run_start
from sm_nagmm.network.align.row_keys import Align, RowKeys, periods_disagree
from sm_nagmm.network.ids import Units, as_labels, canonical, is_count

NAME_THE_IDS = "Pass ids= to name the column that those labels refer to"


class Match(NamedTuple):
    """Each row's position among an input's units, or -1, and how it was found.

    ``doubt`` is the text of a warning, if the match could also have been meant another way.
    """

    positions: Ints
    by_label: bool
    doubt: str = ""


class Pairing:
    """The two sides of a match: the *keys* of the data and the *labels* of an input.

    Attributes
    ----------
    rows, units
        The rows of the data, and the units of the input.
    owner
        The input as messages name it, such as "the weights".
    keys, n
        The keys, and their number. A panel has one for each unit, in order of first appearance.
        Data without keys get the numbers 0, 1, 2, ..., and ``has_keys`` is then false.
    key_of_row
        Indexes the keys to give each row its own.
    labels
        The labels of the input, or 0, 1, 2, ... if it has none.
    keys_are_ids
        The user named the keys as the ids, so they are not merely the data's index.
    align
        How this input is to be matched. The user's ``rows.align`` is binding for the network, but
        other inputs are matched by "auto", and there it only settles what is ambiguous.
    """

    def __init__(
        self,
        rows: RowKeys,
        units: Units,
        owner: str,
        *,
        keys: pd.Index | None,
        keys_are_ids: bool,
        align: Align,
    ) -> None:
        self.rows = rows
        self.owner = owner
        self.keys_are_ids = keys_are_ids
        self.align = align
        self.has_keys = keys is not None
        if keys is None:
            self.keys = pd.RangeIndex(rows.size)
        else:
            self.keys = as_labels(keys)
        self.key_of_row: Ints | slice = slice(None)
        if rows.times is not None:
            self.key_of_row, self.keys = self.keys.factorize()
        self.n = len(self.keys)
        if units.from_one and not self._keys_count_from_one(units.size):
            units = Units(units.size)
        self.units = units
        self.labels = as_labels(units.labels_or_numbers)

    def _keys_count_from_one(self, size: int) -> bool:
        """Say whether the keys are ids that the labels 1 to ``size`` can be meant to match."""
        if self.align == "position" or not self.keys_are_named:
            return False
        span = numbering(self.keys)
        return span is not None and span.start >= 1 and span.stop <= size + 1

    @property
    def keys_are_named(self) -> bool:
        """Whether the keys are the user's ids, or an index that has a name."""
        return self.keys_are_ids or self.keys.name is not None

    @property
    def keys_are_default_index(self) -> bool:
        """Whether the keys are just the index 0, 1, 2, ... that pandas gives to any frame."""
        return not self.keys_are_ids and is_count(self.keys)

    def key_positions(self) -> Ints:
        """Return the position of each row's key among the keys."""
        return np.arange(self.n)[self.key_of_row]

    def first_id(self) -> int | None:
        """Return the id that stands for unit 0, if the ids may number the units from there."""
        if self.units.size != self.n or self.units.tabular:
            return None
        start = run_start(self.keys)
        if self.units.partial and start != 1:
            return None
        return start

    def index_offset(self, ids: pd.Index) -> int | None:
        """Return the ids less the row numbers in the index, if that is the same in every row."""
        index = self.rows.index
        if index is None or index.name is not None or len(index) != self.n:
            return None
        numbers = canonical(ids)
        if index.dtype.kind != "i" or numbers.dtype.kind != "i":
            return None
        offsets = numbers.to_numpy() - index.to_numpy()
        if (offsets != offsets[0]).any():
            return None
        return int(offsets[0])

    def periods_disagree(self) -> bool:
        """Say whether the periods of a panel list their units in different orders."""
        if self.rows.times is None or is_count(self.keys):
            return False
        period_of_row, _ = pd.factorize(self.rows.times)
        return periods_disagree(self.key_positions(), period_of_row)
