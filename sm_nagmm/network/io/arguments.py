"""What the user has said about a file or a table, and the table that readers work on."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.exceptions import InputError, WeightsError
from sm_nagmm.network.ids import as_labels
from sm_nagmm.network.io.guess.vocabulary import names_a_link

Layout = Literal["auto", "edges", "matrix", "nominations"]
NO_VALUE = {"", ".", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"}
WORDS_FOR_NO_VALUE = frozenset(x for x in NO_VALUE if x.isalpha())
_ANSWERS = dict.fromkeys(("yes", "y", "t", "x"), 1.0) | dict.fromkeys(("no", "n", "f"), 0.0)
_THOUSANDS = r"[+-]?[1-9][0-9]{0,2},[0-9]{3}"
_WHOLE_FLOAT = r"[0-9]+\.0+|[0-9]\.[0-9]+[eE]\+[0-9]+"


@dataclass(frozen=True)
class Reading:
    """The arguments of ``read_network``.

    Attributes
    ----------
    within
        The columns before the last in ``focal``, within which its ids are unique.
    source
        How messages write the source in a call.
    model_time
        The name of the model's time column, which counts as ``time`` if the table has it.
    model_ids
        The names of the model's several id columns, which count as ``focal`` likewise.
    pattern_only
        The caller will use only which links exist.
    """

    layout: Layout = "auto"
    focal: Hashable = None
    neighbor: Hashable | list[Hashable] = None
    weight: Hashable = None
    time: Hashable = None
    undirected: bool | None = None
    header: bool | None = None
    source: str = "table"
    model_time: Hashable = None
    pattern_only: bool = False
    within: tuple[Hashable, ...] = ()
    fillers: list[Hashable] | None = None
    separator: str | None = None
    model_ids: tuple[Hashable, ...] = ()

    def call(self, **changes: object) -> str:
        """Write the call that reads the source as now, but for the changes."""
        names = ("layout", "focal", "neighbor", "weight", "time", "undirected", "header")
        options = {name: getattr(self, name) for name in (*names, "fillers", "separator")}
        options |= changes
        if self.within and not isinstance(options["focal"], list):
            options["focal"] = [*self.within, options["focal"]]
        if options["layout"] == "auto":
            del options["layout"]
        given = "".join(f", {k}={_written(v)}" for k, v in options.items() if v is not None)
        return f"read_network({self.source}{given})"

    @property
    def neighbors(self) -> list[Hashable]:
        return self.neighbor if isinstance(self.neighbor, list) else [self.neighbor]

    @property
    def states_nominations(self) -> bool:
        has_several = isinstance(self.neighbor, list) or self.separator is not None
        return self.layout == "nominations" or has_several

    @property
    def names_columns(self) -> bool:
        names = (self.focal, self.neighbor, self.time, self.fillers, self.separator)
        return any(name is not None for name in names) or self.names_weight

    @property
    def names_weight(self) -> bool:
        return self.weight is not None and not isinstance(self.weight, bool)

    def require_no_columns(self, what: str) -> None:
        if self.names_columns or self.layout == "nominations":
            raise InputError(
                f"{what} has no columns to choose. Leave out layout, focal, neighbor, time, "
                "fillers and separator, and give weight as True or False. "
                "For periods, pass a dict {period: weights}."
            )


def _written(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return "..." if value is ... else repr(value.item() if isinstance(value, np.generic) else value)


@dataclass(frozen=True)
class LinkTable:
    """A data frame, or the cells of a file as text.

    Attributes
    ----------
    file, lines, header_line
        Where the rows came from, for messages.
    comma_is_decimal
        The file's delimiter shows that a comma marks decimals.
    """

    frame: pd.DataFrame
    file: str = ""
    lines: list[int] | None = None
    header_line: int = 1
    comma_is_decimal: bool = False

    @property
    def names(self) -> list[Hashable]:
        return self.frame.columns.tolist()

    def column(self, position: int) -> pd.Series:
        return self.frame.iloc[:, position]

    def place(self, row: int | None = None) -> str:
        """Word where a row, or else the header, stands."""
        if self.lines is None:
            return self.file and f"{self.file}: "
        return f"{self.file}, line {self.header_line if row is None else self.lines[row]}: "

    def take(self, rows: np.ndarray) -> "LinkTable":
        lines = None if self.lines is None else [self.lines[row] for row in rows]
        return replace(self, frame=self.frame.iloc[rows], lines=lines)

    def ids(self, column: pd.Series) -> pd.Index:
        """Read ids, which programs that know only matrices write as 2.0000 or 2.0e+00."""
        labels = as_labels(column).rename(None)
        if self.lines is not None and len(labels) and "." in labels[0]:
            distinct = labels.unique()
            if distinct.str.fullmatch(_WHOLE_FLOAT).all() and not any(distinct.astype(float) % 1):
                return labels.astype(float).astype(np.int64)
        return labels

    def missing_ids(self, column: pd.Series, names: frozenset[str]) -> Bools:
        """Mark the blanks. Among ids that are text, the words in ``names`` are ids too."""
        gaps = blanks(column)
        if gaps.any() and np.isnan(self.try_numbers(column)).all():
            return gaps & ~column.isin(names).to_numpy()
        return gaps

    def require_ids(self, gaps: Bools) -> None:
        if not gaps.any():
            return
        if self.lines is not None:
            place = self.place(int(np.argmax(gaps)))
            raise WeightsError(f"{place}an id is missing. Fill it in or remove the line.")
        raise WeightsError(
            f"{self.place()}The edge table has missing ids in the rows "
            f"{some(self.frame.index[gaps])}. Drop those rows: units without links need not be "
            "listed."
        )

    def try_weights(self, column: pd.Series) -> Floats:
        """Return numbers, with 1 and 0 for yes and no, or for ticks and blanks under "tie"."""
        numbers = self.try_numbers(column)
        if column.dtype.kind == "O" and np.isnan(numbers).all():
            codes, distinct = pd.factorize(column.astype(object).mask(blanks(column)))
            answers = [_ANSWERS.get(str(x).lower(), np.nan) for x in distinct]
            if 1 in answers and not np.isnan(answers).any():
                numbers = np.array([*answers, np.nan])[codes]
        if names_a_link(column.name) and ((numbers == 1) | blanks(column)).all():
            return np.nan_to_num(numbers)
        return numbers

    def try_numbers(self, column: pd.Series) -> Floats:
        """Return numbers, with NaN for blanks and for whatever is no number."""
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        codes, distinct = pd.factorize(column.astype(object))
        return np.array([*(_number(x, self.lines is not None) for x in distinct), np.nan])[codes]

    def numbers(self, column: pd.Series, remedy: str, width: int = 1) -> Floats:
        """Return numbers, with NaN for blanks. ``width`` cells of the column make one row."""
        numbers = self.try_weights(column)
        if column.dtype.kind in "biuf":
            return numbers
        if self.lines is not None:
            self._require_plain_commas(column, width)
        failed = np.flatnonzero(np.isnan(numbers))
        cells = column.iloc[failed].astype(object)
        if (text := (cells.notna() & ~cells.isin(NO_VALUE)).to_numpy()).any():
            owner = "The matrix" if width > 1 else f"The column {_written(column.name)}"
            raise WeightsError(
                f"{self.place(failed[text][0] // width)}{owner} should hold weights, but holds "
                f"{some(cells[text], 2)}. Write numbers like 0.25{remedy}."
            )
        return numbers

    def _require_plain_commas(self, column: pd.Series, width: int) -> None:
        distinct = pd.Series(column.dropna().unique(), dtype=object)
        commas = distinct[[("," in cell) for cell in distinct]]
        if len(commas) and (
            any("." in cell and cell != "." for cell in distinct)
            or (not self.comma_is_decimal and commas.str.fullmatch(_THOUSANDS).all())
        ):
            row = int(np.argmax(column.to_numpy() == commas.iloc[0])) // width
            raise WeightsError(
                f"{self.place(row)}the comma in {commas.iloc[0]!r} may mark decimals or thousands. "
                "Write weights like 1234.5."
            )


def blanks(column: pd.Series) -> Bools:
    blank = column.isna().to_numpy()
    if column.dtype.kind != "O":
        return blank
    marked = column.isin([*NO_VALUE, " "]).to_numpy()
    # "NA" is a country code, but among other ids it is a missing one.
    others = column[~marked & ~blank].unique() if marked.any() else []
    if len(others) and all(isinstance(x, str) and len(x) == 2 and x.isalpha() for x in others):
        marked = marked & ~column.isin(["NA"]).to_numpy()
    return blank | marked


def _number(cell: object, from_file: bool) -> float:
    if isinstance(cell, str):
        if cell.lower() in ("true", "false"):
            return float(cell.lower() == "true")
        if "_" in cell:
            return np.nan
        cell = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-") if from_file else cell
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan
