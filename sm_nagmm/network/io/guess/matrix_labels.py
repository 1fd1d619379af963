"""Decide which column of a square table belongs to which row, and what names the units."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import (
    Units,
    are_row_numbers,
    as_labels,
    canonical,
    is_count,
    require_unique,
)
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.tables.source_table import SourceTable


@dataclass(frozen=True)
class MatrixLabels:
    """What stands beside the rows of a square table, and above its columns.

    Attributes
    ----------
    has_id_column
        The rows' labels are the table's first column, and not its index.
    rows_are_unnamed
        That column or index has no name, so a program may have numbered the rows.
    order
        The column of each row, or ``None`` if the two sides have different labels.
    """

    rows: pd.Index
    columns: pd.Index
    has_id_column: bool
    rows_are_unnamed: bool
    order: Ints | None

    @classmethod
    def of(cls, table: SourceTable) -> "MatrixLabels":
        """Read the labels of a table that is square, or square beside one column of ids."""
        frame = table.frame
        has_id_column = len(table.names) > len(table)
        if has_id_column:
            rows = table.columns[0].ids
            columns = as_labels(frame.columns[1:])
            rows_are_unnamed = vocabulary.is_saved_index(table.names[0])
        else:
            rows = as_labels(frame.index)
            columns = as_labels(frame.columns)
            rows_are_unnamed = frame.index.name is None
        return cls(rows, columns, has_id_column, rows_are_unnamed, _column_order(rows, columns))

    @cached_property
    def has_default_index(self) -> bool:
        """Whether the rows have only the index 0, 1, 2, ..."""
        return not self.has_id_column and is_count(self.rows)

    @cached_property
    def columns_count_up(self) -> bool:
        """Whether the columns are named as programs do it: V1, V2, ... or 0, 1, ..."""
        return vocabulary.count_up(self.columns.tolist())

    @property
    def one_side_is_numbered(self) -> bool:
        """Whether the rows or the columns are merely numbered, so that the order must hold."""
        return self.columns_count_up or self.has_default_index or _count_from_one(self.rows)

    @cached_property
    def columns_share_a_stem(self) -> bool:
        """Whether the columns run as s1, s2, ... do, whatever stands before the number."""
        first = vocabulary.stem_and_number(self.columns[0])
        if first is None or first.number > 1:
            return False
        return vocabulary.are_consecutive(self.columns.tolist())

    @property
    def columns_may_number_the_rows(self) -> bool:
        """Whether s1 may be the column of the first row, as well as that of the id 1."""
        return self.columns_share_a_stem and canonical(self.rows).dtype.kind == "i"

    def arrange(self, values: Floats) -> tuple[Ints, Units]:
        """Return the column of each row, and the units."""
        as_they_stand = np.arange(len(values))
        if self.order is None:
            rows_count_from_one = _count_from_one(self.rows) and not self.columns_count_up
            return as_they_stand, self._units(self.has_default_index or rows_count_from_one)
        if (self.order == as_they_stand).all():
            return self.order, self._units(by_columns=False)
        # Numbers that merely count the rows or the columns need not be their labels.
        may_be_counted = (
            self.has_default_index or self.columns_count_up or self.columns_may_number_the_rows
        )
        are_spelt_alike = set(self.rows) == set(self.columns)
        if may_be_counted and _stand_in_order(values, self.order, are_spelt_alike):
            return as_they_stand, self._units(by_columns=self.has_default_index)
        return self.order, self._units(by_columns=False)

    def _units(self, by_columns: bool) -> Units:
        """Tell the ids of a matrix from the numbers that a program wrote along it."""
        labels = self.rows
        if by_columns:
            labels = self.columns
        size = len(labels)
        if _count_from_one(labels) and not canonical(self.rows).equals(canonical(self.columns)):
            are_invented = self.rows_are_unnamed and self.columns_count_up and not by_columns
            return Units.counted_from_one(size, are_invented)
        if by_columns and self.columns_count_up:
            return Units(size)
        return Units(size, labels)


def as_column_names(labels: pd.Index) -> pd.Index:
    """Undo what R and Stata do to an id to make it a name: X1001, v_1001, New.York."""
    return canonical(labels).map(_as_column_name)


def _as_column_name(label: Hashable) -> Hashable:
    text = re.sub(r"[\W_]+", "", str(label)).lower()
    number = re.fullmatch(r"[a-z]{0,3}([0-9]{1,100})", text)
    if number:
        return int(number[1])
    return text


def _column_order(rows: pd.Index, columns: pd.Index) -> Ints | None:
    """Return the column of each row, if the two have the same labels in some spelling."""
    for spell in (as_labels, canonical, as_column_names):
        row_labels = spell(rows)
        column_labels = spell(columns)
        if set(row_labels) == set(column_labels):
            require_unique(row_labels, "the weights")
            return column_labels.get_indexer(row_labels)
    are_shuffled_numbers = are_row_numbers(rows, len(rows)) and not is_count(rows)
    if are_shuffled_numbers and vocabulary.count_up(columns.tolist()):
        return canonical(rows).to_numpy()  # The rows may have been sorted without the columns.
    return None


def _stand_in_order(values: Floats, order: Ints, are_spelt_alike: bool) -> bool:
    """Judge by self-links, and then by returned links, whether the columns follow the rows."""
    in_place = values != 0
    reordered = in_place[:, order]
    if in_place.diagonal().any() != reordered.diagonal().any():
        return bool(reordered.diagonal().any())
    if are_spelt_alike:
        return False
    returned_in_place = np.count_nonzero(in_place & in_place.T)
    returned_reordered = np.count_nonzero(reordered & reordered.T)
    fewer, more = sorted([returned_in_place, returned_reordered])
    if more <= 2 * fewer + 4:
        raise WeightsError(
            "The columns of the matrix are numbered, and its rows have those numbers in another "
            "order. Name the columns by the ids that they stand for."
        )
    return bool(returned_in_place > returned_reordered)


def _count_from_one(labels: pd.Index) -> bool:
    return bool(canonical(labels).equals(pd.RangeIndex(1, len(labels) + 1)))
