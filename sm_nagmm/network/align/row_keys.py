"""What identifies the rows of the data: their index, their ids and their periods."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from sm_nagmm.core.arrays import Ints
from sm_nagmm.network.ids import are_row_numbers, is_count

Align = Literal["auto", "label", "position"]


@dataclass(frozen=True)
class RowKeys:
    """The rows of the data, before any are dropped.

    Attributes
    ----------
    size
        The number of rows.
    index, ids
        The data's index and the user's id column, where they exist.
    times
        Each row's period in a panel, whose ids repeat.
    kept
        Positions of the rows in the sample, or ``None`` for all.
    align
        How the user asked for the rows to be matched.
    may_cut
        The user allows the data to cover only part of an input.
    """

    size: int
    index: pd.Index | None = None
    ids: pd.Index | None = None
    times: pd.Index | None = None
    kept: Ints | None = None
    align: Align = "auto"
    may_cut: bool = False

    def keep(self, values: Any) -> Any:
        """Cut an array or an index with an entry for each row down to the sample."""
        if self.kept is None:
            return values
        return values[self.kept]

    @property
    def nobs(self) -> int:
        """The number of rows in the sample."""
        if self.kept is None:
            return self.size
        return len(self.kept)

    @property
    def ids_or_index(self) -> pd.Index | None:
        """The ids, or without them the index, of every row."""
        if self.ids is None:
            return self.index
        return self.ids

    @property
    def sample_index(self) -> pd.Index | None:
        """The data's index on the rows of the sample, for labelling outputs."""
        if self.index is None:
            return None
        return self.keep(self.index)

    @property
    def look_reordered(self) -> bool:
        """Whether the index is 0 to n - 1 out of order, as sorting or shuffling leaves it."""
        if self.index is None:
            return False
        return are_row_numbers(self.index, self.size) and not is_count(self.index)

    @property
    def time_name(self) -> Hashable:
        """The name of the panel's time column, which an edge table may share."""
        if self.times is None:
            return None
        return self.times.name

    @property
    def id_names(self) -> tuple[Hashable, ...]:
        """The names of the id columns if there are several, which a table of links may share."""
        if self.ids is None:
            return ()
        if isinstance(self.ids.name, tuple) and isinstance(self.ids[0], tuple):
            return self.ids.name
        return ()

    @cached_property
    def periods(self) -> Ints | None:
        """The period of each row of the sample, numbered from zero, if the data are a panel."""
        if self.times is None:
            return None
        codes, _ = pd.factorize(self.keep(self.times))
        return codes


def periods_disagree(unit_of_row: Ints, period_of_row: Ints) -> bool:
    """Say whether some period lists its units in another order than that of their codes."""
    steps = pd.Series(unit_of_row).groupby(period_of_row).diff()
    return bool((steps < 0).any())
