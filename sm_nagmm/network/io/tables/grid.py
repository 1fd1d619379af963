"""The cells of a text file or a spreadsheet, before anything is known of a header."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Bools, Ints

# The number of a line in its file, and the cells on it.
Record = tuple[int, list[str]]


class CellGrid(ABC):
    """Rows of trimmed text. A cell beyond the end of a short row counts as empty.

    Attributes
    ----------
    lines
        The number of each row's line in the file.
    lengths
        The number of cells in each row.
    """

    lines: Ints
    lengths: Ints

    def __len__(self) -> int:
        return len(self.lines)

    @property
    @abstractmethod
    def used(self) -> Ints:
        """The length of each row without the empty cells at its end."""

    @abstractmethod
    def records(self) -> list[Record]:
        """Return the rows as lists, which is slow for a long file."""

    @abstractmethod
    def column(self, position: int) -> pd.Series:
        """Return the cell at one position in each row."""

    @abstractmethod
    def frame(self, width: int) -> pd.DataFrame:
        """Return the rows as a table, cut or padded to one width."""

    @abstractmethod
    def take(self, rows: Ints | slice) -> "CellGrid":
        """Return the grid of the given rows."""

    @abstractmethod
    def under(self, header: Record) -> "CellGrid":
        """Return the grid with one more row on top, which is as long as its first."""

    @abstractmethod
    def begin_with(self, cells: list[str]) -> Bools:
        """Mark the rows whose first cells are the given ones."""

    @abstractmethod
    def holds_any(self, cells: Collection[str]) -> bool:
        """Say whether any of the given cells stands anywhere."""

    def row(self, number: int) -> list[str]:
        """Return the cells of one row."""
        ((_, cells),) = self.take(slice(number, number + 1)).records()
        return cells

    def without_first(self) -> "CellGrid":
        """Return the rows below the first."""
        return self.take(slice(1, None))

    def without_empty_rows(self) -> "CellGrid":
        """Return the rows that hold anything."""
        if self.used.all():
            return self
        return self.take(np.flatnonzero(self.used))


class RaggedGrid(CellGrid):
    """Rows of any lengths, kept as lists, so that one long row pads no other."""

    def __init__(self, records: list[Record]) -> None:
        self._records = records
        self._rows = [cells for _, cells in records]
        self.lines = np.array([line for line, _ in records], dtype=np.int64)
        self.lengths = np.array([len(cells) for cells in self._rows], dtype=np.int64)

    @cached_property
    def used(self) -> Ints:
        """The length of each row without the empty cells at its end."""
        return np.array([used_length(cells) for cells in self._rows], dtype=np.int64)

    def records(self) -> list[Record]:
        """Return the rows as lists."""
        return self._records

    def column(self, position: int) -> pd.Series:
        """Return the cell at one position in each row."""
        cells = np.full(len(self), "", dtype=object)
        reaching = np.flatnonzero(self.lengths > position)
        cells[reaching] = [self._rows[row][position] for row in reaching.tolist()]
        return pd.Series(cells, dtype=object)

    def frame(self, width: int) -> pd.DataFrame:
        """Return the rows as a table, cut or padded to one width."""
        table = np.full((len(self), width), "", dtype=object)
        for row, cells in zip(table, self._rows, strict=True):
            row[: len(cells)] = cells[:width]
        return pd.DataFrame(table, dtype=object)

    def take(self, rows: Ints | slice) -> CellGrid:
        """Return the grid of the given rows."""
        if isinstance(rows, slice):
            return RaggedGrid(self._records[rows])
        return RaggedGrid([self._records[row] for row in rows.tolist()])

    def under(self, header: Record) -> CellGrid:
        """Return the grid with one more row on top."""
        return RaggedGrid([header, *self._records])

    def begin_with(self, cells: list[str]) -> Bools:
        """Mark the rows whose first cells are the given ones."""
        return np.array([row[: len(cells)] == cells for row in self._rows], dtype=bool)

    def holds_any(self, cells: Collection[str]) -> bool:
        """Say whether any of the given cells stands anywhere."""
        sought = set(cells)
        return not all(map(sought.isdisjoint, self._rows))


class RectangularGrid(CellGrid):
    """Rows of one length, kept as pandas parsed them, so that no step visits each in Python."""

    def __init__(self, table: pd.DataFrame, lines: Ints) -> None:
        self._table = table.reset_index(drop=True)
        self._width = table.shape[1]
        self.lines = lines
        self.lengths = np.broadcast_to(self._width, len(table))

    @cached_property
    def used(self) -> Ints:
        """The length of each row without the empty cells at its end."""
        if not are_equal(self.column(self._width - 1), "").any():
            return self.lengths
        used = np.zeros(len(self), dtype=np.int64)
        for position in range(self._width):
            used[~are_equal(self.column(position), "")] = position + 1
        return used

    def records(self) -> list[Record]:
        """Return the rows as lists, which is slow for a long file."""
        rows = self._table.to_numpy(dtype=object).tolist()
        return list(zip(self.lines.tolist(), rows, strict=True))

    def column(self, position: int) -> pd.Series:
        """Return the cell at one position in each row."""
        if position >= self._width:
            return pd.Series("", index=self._table.index, dtype=object)
        return self._table.iloc[:, position]

    def frame(self, width: int) -> pd.DataFrame:
        """Return the rows as a table, cut or padded to one width."""
        return pd.DataFrame({position: self.column(position) for position in range(width)})

    def take(self, rows: Ints | slice) -> CellGrid:
        """Return the grid of the given rows."""
        return RectangularGrid(self._table.iloc[rows], self.lines[rows])

    def under(self, header: Record) -> CellGrid:
        """Return the grid with one more row on top, which is as long as the others."""
        line, cells = header
        table = pd.concat([pd.DataFrame([cells]), self._table])
        return RectangularGrid(table, np.append(line, self.lines))

    def begin_with(self, cells: list[str]) -> Bools:
        """Mark the rows whose first cells are the given ones."""
        is_match = self.lengths >= len(cells)
        for position, cell in enumerate(cells):
            if not is_match.any():
                break
            is_match &= are_equal(self.column(position), cell)
        return is_match

    def holds_any(self, cells: Collection[str]) -> bool:
        """Say whether any of the given cells stands anywhere."""
        return any(column.isin(cells).any() for _, column in self._table.items())


def are_equal(column: pd.Series, cell: str) -> Bools:
    """Mark the cells of a column of text that equal one cell."""
    cells = column.array
    if column.dtype == object or getattr(column.dtype, "storage", None) == "python":
        cells = np.asarray(cells)  # pandas would first look for missing values, and there are none.
    return np.asarray(cells == cell, dtype=bool)


def used_length(cells: list[str]) -> int:
    """Count the cells, without the empty ones with which spreadsheets pad a row."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count
