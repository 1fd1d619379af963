"""Take from a data frame the columns that a formula uses, in the periods that it asks for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.data.formula.terms import periods_back, shown
from sm_nagmm.data.periods import earlier_rows, period_numbers
from sm_nagmm.data.row_labels import column_named
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table as a pandas data frame; it may be another library's, a dict or records."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    dtype = getattr(data, "dtype", None)
    if isinstance(data, dict) or getattr(dtype, "names", None):
        return pd.DataFrame(data)
    raise InputError(f"The data must be a DataFrame, not a {type(data).__name__}.")


@dataclass(frozen=True)
class FormulaColumns:
    """The columns that a formula uses, with earlier periods looked up.

    Attributes
    ----------
    gaps
        Where each column is missing.
    has_past
        The rows whose earlier periods exist in the data, if any are used.
    """

    columns: dict[str, pd.Series]
    gaps: dict[str, Bools]
    index: pd.Index
    has_past: Bools | None = None

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        names: Iterable[str],
        rows: Rows,
        order: pd.Index | None,
        seen: pd.Index | None = None,
    ) -> "FormulaColumns":
        """Take the named columns, shifting each whose name has the mark of an earlier period.

        ``order`` and ``seen`` are as in :func:`period_numbers`.
        """
        columns = {name: column_named(data, shown(name)) for name in sorted(names)}
        gaps = {name: column.isna().to_numpy() for name, column in columns.items()}
        all_steps = {periods_back(name) for name in columns} - {0}
        if not all_steps:
            return cls(columns, gaps, data.index)
        if rows.times is None:
            raise InputError(
                "past() needs a panel. Pass ids= for the unit and time= for the period."
            )
        numbers = period_numbers(rows.times, order, seen)
        has_past = np.ones(len(data), dtype=bool)
        for steps in all_steps:
            earlier, period_exists = earlier_rows(rows, numbers, steps)
            has_past &= period_exists
            for name, column in columns.items():
                if periods_back(name) == steps:
                    columns[name] = column.iloc[earlier].set_axis(data.index)
                    gaps[name] = gaps[name][earlier] | (earlier < 0)
        if not has_past.any():
            raise InputError(
                f"No row has a period {max(all_steps)} before it. Use a smaller k in past()."
            )
        return cls(columns, gaps, data.index, has_past)

    @property
    def named_gaps(self) -> dict[str, Bools]:
        """The gaps, under names that the user would recognise."""
        named = {}
        for name, gap in self.gaps.items():
            steps = periods_back(name)
            if steps:
                name = f"past({shown(name)}, {steps})"
            named[name] = gap
        return named

    def on(self, kept: Ints | None) -> "FormulaColumns":
        """Keep some rows. A typical value fills each gap, so that types stay plain."""
        if kept is None:
            return self
        index = self.index[kept]
        gaps = {name: gap[kept] for name, gap in self.gaps.items()}
        columns = {}
        for name, column in self.columns.items():
            gap = gaps[name]
            positions = kept
            if gap.any():
                positions = np.where(gap, _typical_row(column, kept[~gap]), kept)
            columns[name] = column.iloc[positions].set_axis(index)
        return FormulaColumns(columns, gaps, index)


def _typical_row(column: pd.Series, present: Ints) -> int:
    """Return the position of the median, which does not depend on the order of the rows."""
    if len(present) == 0:
        return 0
    if column.dtype.kind not in "iuf":
        return int(present[0])
    order = np.argsort(column.iloc[present].to_numpy(float))
    return int(present[order[len(order) // 2]])
