"""One column of a table, seen as ids, as numbers, or as a set of values."""

import re
from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.guess import vocabulary

NO_VALUE = {"", ".", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"}
WORDS_FOR_NO_VALUE = frozenset(mark for mark in NO_VALUE if mark.isalpha())
_ANSWERS = {"yes": 1.0, "y": 1.0, "t": 1.0, "x": 1.0, "no": 0.0, "n": 0.0, "f": 0.0}
_WHOLE_FLOAT = re.compile(r"[0-9]+\.0+|[0-9]\.[0-9]+[eE]\+[0-9]+")
_FIRST_CELLS = 100
# Fewer numbers may be consecutive by chance.
_FEWEST_ROW_NUMBERS = 8
# A column of 0 and 1 may spell them in several ways, but not in more than this many.
_MOST_SPELLINGS = 8


class IdList(tuple[Hashable, ...]):
    """The several ids in one cell. A list cannot be hashed, and a plain tuple is one id."""


class TableColumn:
    """The cells of one column, and the readings of them, each of which is computed once.

    Text is examined once for each distinct cell, so a long list of links among few units costs
    little more than finding those cells.

    Attributes
    ----------
    is_file_text
        The cells are the trimmed text of a file, which no program has converted yet.
    """

    def __init__(self, cells: pd.Series, is_file_text: bool) -> None:
        self.cells = cells
        self.name = cells.name
        self.is_file_text = is_file_text

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Ints | Bools | slice) -> "TableColumn":
        """Return the column of the given rows."""
        return TableColumn(self.cells.iloc[rows], self.is_file_text)

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are stored as numbers or booleans."""
        return self.cells.dtype.kind in "biuf"

    @property
    def may_hold_text(self) -> bool:
        """Whether the cells are stored as text, categories or any Python objects."""
        return self.cells.dtype.kind == "O"

    @cached_property
    def _factorized(self) -> tuple[Ints, "TableColumn"]:
        stored = self.cells.array
        if isinstance(self.cells.dtype, np.dtype):  # pandas 2 warns of its own wrapper of these.
            stored = self.cells.to_numpy()
        codes, distinct = pd.factorize(stored)
        cells = pd.Series(distinct, dtype=self.cells.dtype, name=self.name)
        return codes, TableColumn(cells, self.is_file_text)

    @property
    def codes(self) -> Ints:
        """The position of each cell among the distinct ones, or -1 for a missing value."""
        return self._factorized[0]

    @property
    def distinct(self) -> "TableColumn":
        """The distinct cells, in the order in which they first appear."""
        return self._factorized[1]

    @cached_property
    def head(self) -> "TableColumn":
        """The first cells, which answer many questions at no cost."""
        if len(self) <= _FIRST_CELLS:
            return self
        return self.take(slice(_FIRST_CELLS))

    @cached_property
    def blanks(self) -> Bools:
        """A mask of the cells that are missing, empty, or hold a mark such as "NA"."""
        if not self.may_hold_text:
            return self.cells.isna().to_numpy()
        distinct = self.distinct.cells
        is_blank = distinct.isin([*NO_VALUE, " "]).to_numpy()
        # "NA" is a country code, but among other ids it is a missing one.
        if is_blank.any() and _are_country_codes(distinct[~is_blank]):
            is_blank = is_blank & ~distinct.isin(["NA"]).to_numpy()
        return np.append(is_blank, True)[self.codes]

    def missing_ids(self, words: frozenset[str] = WORDS_FOR_NO_VALUE) -> Bools:
        """Mark the blanks. Among ids that are all text, the given words are ids too."""
        if self.blanks.any() and np.isnan(self.numbers).all():
            return self.blanks & ~self.cells.isin(words).to_numpy()
        return self.blanks

    @cached_property
    def ids(self) -> pd.Index:
        """The cells as labels. Programs that know only matrices write 2 as 2.0000 or 2.0e+00."""
        labels = as_labels(self.cells).rename(None)
        if not (self.is_file_text and len(labels) and "." in labels[0]):
            return labels
        distinct = labels.unique()
        if all(map(_WHOLE_FLOAT.fullmatch, distinct)) and not any(distinct.astype(float) % 1):
            return labels.astype(float).astype(np.int64)
        return labels

    @cached_property
    def plain_numbers(self) -> Floats | None:
        """The cells as numbers, if they are stored so or are a file's text such as 0.25."""
        if self.is_numeric:
            return self.cells.to_numpy(dtype=float, na_value=np.nan)
        if not self.is_file_text:
            return None
        try:
            return _parsed_at_once(self.cells)
        except (TypeError, ValueError):
            return None

    @cached_property
    def numbers(self) -> Floats:
        """The cells as numbers, with NaN for blanks and for whatever is no number."""
        if self.plain_numbers is not None:
            return self.plain_numbers
        numbers = [_number(cell, self.is_file_text) for cell in self.distinct.cells.tolist()]
        return np.array([*numbers, np.nan])[self.codes]

    @cached_property
    def weights(self) -> Floats:
        """The numbers, with 1 and 0 for yes and no, or for ticks and blanks under "tie"."""
        numbers = self.numbers
        if self.may_hold_text and np.isnan(numbers).all():
            numbers = self._answers()
        if not vocabulary.names_a_link(self.name) or (numbers > 1).any():
            return numbers
        if ((numbers == 1) | self.blanks).all():
            return np.nan_to_num(numbers)
        return numbers

    def _answers(self) -> Floats:
        """Return 1 for yes and 0 for no, or only NaN if the cells are not such answers."""
        cells = self.distinct.cells.tolist()
        answers = np.array([_ANSWERS.get(str(cell).lower(), np.nan) for cell in cells])
        given = answers[~self.distinct.blanks]
        if np.isnan(given).any() or not (given == 1).any():
            return np.full(len(self), np.nan)
        return np.append(answers, np.nan)[self.codes]

    @property
    def has_only_whole_numbers(self) -> bool:
        """Whether none of the weights is a fraction."""
        finite = self.weights[np.isfinite(self.weights)]
        return bool((finite == np.floor(finite)).all())

    def holds(self, kinds: type | tuple[type, ...]) -> bool:
        """Say whether some cell is a container of the given kinds."""
        if not self.may_hold_text:
            return False
        if not pd.api.types.infer_dtype(self.cells).startswith(("mixed", "unknown")):
            return False
        return any(isinstance(cell, kinds) for cell in self.cells)

    @cached_property
    def holds_id_lists(self) -> bool:
        """Whether some cell holds several ids."""
        return self.holds(IdList)

    def one_id_a_cell(self) -> tuple[Ints, "TableColumn"]:
        """Return the row that each id stands in, and a column with one cell for each id."""
        rows = np.arange(len(self))
        if not self.holds_id_lists:
            return rows, self
        ids: list[Hashable] = []
        counts = []
        for cell in self.cells:
            if not isinstance(cell, IdList):
                cell = IdList([cell])
            ids.extend(cell)
            counts.append(len(cell))
        cells = pd.Series(ids, dtype=object, name=self.name)
        return rows.repeat(counts), TableColumn(cells, self.is_file_text)

    @cached_property
    def values(self) -> frozenset[Hashable]:
        """The distinct values other than blanks, with one spelling for each number."""
        _, spread = self.one_id_a_cell()
        labels = as_labels(spread.distinct.cells)
        if labels.dtype.kind in "iuf":  # Equal numbers hash alike, whatever their type.
            return frozenset(labels.tolist())
        return frozenset(canonical(labels).tolist()) - NO_VALUE

    def has_more_values_than(self, count: int) -> bool:
        """Say whether there are more than ``count`` distinct values."""
        return len(self.head.values) > count or len(self.values) > count

    @property
    def is_flag(self) -> bool:
        """Whether the column holds both 0 and 1, or yes and no, and nothing else."""
        if self.has_more_values_than(_MOST_SPELLINGS):
            return False
        given = self.weights[~np.isnan(self.weights)]
        return np.unique(given).tolist() == [0, 1]

    @property
    def numbers_the_rows(self) -> bool:
        """Whether the column holds consecutive whole numbers, each once, in any order."""
        if len(self) < _FEWEST_ROW_NUMBERS or not self.has_only_whole_numbers:
            return False
        if not np.isfinite(self.weights).all():
            return False
        return bool((np.diff(np.sort(self.weights)) == 1).all())


def _are_country_codes(cells: pd.Series) -> bool:
    if cells.empty:
        return False
    return all(isinstance(cell, str) and len(cell) == 2 and cell.isalpha() for cell in cells)


def _parsed_at_once(text: pd.Series) -> Floats:
    """Convert text to numbers in one step, or raise an error if any cell is no plain number."""
    if getattr(text.dtype, "storage", None) == "pyarrow":
        text[:1].astype(float)  # Arrow is slow to fail on a column of words.
        return text.astype("float64[pyarrow]").to_numpy(dtype=float)
    cells = text.to_numpy(dtype=object)
    numbers = cells.astype(float)
    if "_" in "".join(cells):
        raise ValueError("Python reads 1_0 as ten, but it is a label.")
    return numbers


def _number(cell: object, is_file_text: bool) -> float:
    if isinstance(cell, str):
        if cell.lower() in ("true", "false"):
            return float(cell.lower() == "true")
        if "_" in cell:
            return np.nan
        if is_file_text:
            cell = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan
