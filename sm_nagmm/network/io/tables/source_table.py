"""The table that the readers work on, which knows where each of its rows came from."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.options import as_code
from sm_nagmm.network.io.tables.column import NO_VALUE, TableColumn

_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class SourceTable:
    """A data frame, or the cells of a file as text.

    Attributes
    ----------
    file, lines, header_line
        Where the rows came from, for messages. Only the text of a file has lines.
    comma_is_decimal
        The file's delimiter shows that a comma marks decimals.
    """

    frame: pd.DataFrame
    file: str = ""
    lines: Ints | None = None
    header_line: int = 1
    comma_is_decimal: bool = False

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def names(self) -> list[Hashable]:
        """The names of the columns."""
        return self.frame.columns.tolist()

    @cached_property
    def columns(self) -> list[TableColumn]:
        """The columns, by position, since their names may repeat."""
        return [self.column_of(cells) for _, cells in self.frame.items()]

    @property
    def is_file_text(self) -> bool:
        """Whether the cells are the text of a file, which no program has converted yet."""
        return self.lines is not None

    def column_of(self, cells: pd.Series) -> TableColumn:
        """Treat any of the table's cells, such as its diagonal, as one column."""
        return TableColumn(cells, self.is_file_text)

    def take(self, rows: Ints) -> "SourceTable":
        """Return the table of the given rows."""
        if self.lines is None:
            return replace(self, frame=self.frame.iloc[rows])
        return replace(self, frame=self.frame.iloc[rows], lines=self.lines[rows])

    def are_repeats(self, positions: Sequence[int]) -> Bools:
        """Mark the rows that equal an earlier one in all the given columns."""
        codes = pd.DataFrame({i: self.columns[i].codes for i in positions})
        return codes.duplicated().to_numpy()

    @property
    def file_place(self) -> str:
        """The name of the file, if any, as it opens a message."""
        if not self.file:
            return ""
        return f"{self.file}: "

    def place(self, row: int | None = None) -> str:
        """Word where a row, or else the header, stands, to open a message."""
        if self.lines is None:
            return self.file_place
        if row is None:
            return f"{self.file}, line {self.header_line}: "
        return f"{self.file}, line {self.lines[row]}: "

    def place_of_first(self, mask: Bools) -> str:
        """Word where the first of the marked rows stands, to open a message."""
        return self.place(int(np.argmax(mask)))

    def require_ids(self, is_missing: Bools) -> None:
        """Refuse the table if the id is missing in any row."""
        if not is_missing.any():
            return
        if self.is_file_text:
            place = self.place_of_first(is_missing)
            raise WeightsError(f"{place}an id is missing. Fill it in or remove the line.")
        raise WeightsError(
            f"{self.place()}The edge table has missing ids in the rows "
            f"{some(self.frame.index[is_missing])}. Drop those rows: units without links need "
            "not be listed."
        )

    def checked_weights(self, column: TableColumn, remedy: str = "", width: int = 1) -> Floats:
        """Return a column's weights, with NaN for blanks, and refuse any other text.

        The cells of a matrix come as one column, in which ``width`` cells make one row.
        """
        if column.is_numeric:
            return column.weights
        if self.is_file_text and column.plain_numbers is None:
            self._require_plain_commas(column, width)
        failed = np.flatnonzero(np.isnan(column.weights))
        cells = column.cells.iloc[failed].astype(object)
        is_text = (cells.notna() & ~cells.isin(NO_VALUE)).to_numpy()
        if not is_text.any():
            return column.weights
        owner = f"The column {as_code(column.name)}"
        if width > 1:
            owner = "The matrix"
        raise WeightsError(
            f"{self.place(failed[is_text][0] // width)}{owner} should hold weights, but holds "
            f"{some(cells[is_text], 2)}. Write numbers like 0.25.{remedy}"
        )

    def _require_plain_commas(self, column: TableColumn, width: int) -> None:
        """Refuse commas that stand beside decimal points, or that may all mark thousands."""
        distinct = column.distinct.cells.tolist()
        with_comma = [cell for cell in distinct if "," in cell]
        if not with_comma:
            return
        has_points = any("." in cell and cell != "." for cell in distinct)
        may_be_thousands = not self.comma_is_decimal and all(map(_THOUSANDS.fullmatch, with_comma))
        if has_points or may_be_thousands:
            position = int(np.argmax(column.codes == distinct.index(with_comma[0])))
            raise WeightsError(
                f"{self.place(position // width)}the comma in {with_comma[0]!r} may mark decimals "
                "or thousands. Write weights like 1234.5."
            )
