"""What a survey's cells hold in place of one plain id: several ids, a filler, or a seat."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import InputError, WeightsError
from sm_nagmm.network.ids import as_labels, canonical, joined
from sm_nagmm.network.io.arguments import WORDS_FOR_NO_VALUE, LinkTable, Reading

_COLLECTIONS = (list, set, frozenset, np.ndarray)
_SEPARATORS = (",", ";", "|", "/", "+", "\n", " ")


class Several(tuple[Hashable, ...]):
    """The ids in one cell. A list cannot be hashed, and a plain tuple is one id."""


def _holds(column: pd.Series, kinds: type | tuple[type, ...]) -> bool:
    if column.dtype.kind != "O" or not pd.api.types.infer_dtype(column).startswith(("mix", "unk")):
        return False
    return any(isinstance(cell, kinds) for cell in column)


def holds_several(column: pd.Series) -> bool:
    """Say whether some cell of a column that ``with_several`` has seen holds several ids."""
    return _holds(column, Several)


def _split(text: str, separator: str) -> list[str]:
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):  # A list that was saved as text.
        parts = [part.strip(" '\"") for part in text[1:-1].split(separator)]
    else:
        parts = [part.strip() for part in text.split(separator)]
    return [part for part in parts if part]


def _as_several(cell: object, separator: str | None) -> object:
    if isinstance(cell, _COLLECTIONS):
        items = np.ravel(cell) if isinstance(cell, np.ndarray) else cell
        return Several(item if isinstance(item, Hashable) else str(item) for item in items)
    if separator is not None and isinstance(cell, str) and cell != "N/A":
        return Several(_split(cell, separator))
    return cell


def with_several(table: LinkTable, reading: Reading) -> LinkTable:
    """Wrap the cells that are lists, and split the neighbours' text at a stated separator."""
    if reading.separator is not None and reading.neighbor is None:
        raise InputError(
            f"{table.place()}separator needs the column to split, one of {table.names}: "
            f"{reading.call(neighbor=...)}."
        )
    stated = {str(name).strip() for name in reading.neighbors}
    frame = table.frame
    for position in np.flatnonzero([dtype.kind == "O" for dtype in frame.dtypes]).tolist():
        column = table.column(position)
        separator = reading.separator if str(column.name).strip() in stated else None
        if separator is not None or _holds(column, _COLLECTIONS):
            cells = (_as_several(cell, separator) for cell in column)
            frame = frame.copy(deep=False)
            frame.isetitem(position, np.fromiter(cells, dtype=object, count=len(column)))
    return replace(table, frame=frame)


def one_id_a_cell(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Spread a column's ids over one cell each, and return the row that each came from."""
    rows = np.arange(len(column))
    if not holds_several(column):
        return rows, column
    cells = [cell if isinstance(cell, Several) else (cell,) for cell in column]
    ids = pd.Series([one for cell in cells for one in cell], dtype=object, name=column.name)
    return rows.repeat([len(cell) for cell in cells]), ids


def unstated_separator(named: frozenset[Hashable], ids: frozenset[Hashable]) -> str | None:
    """Find a mark at which most cells that have it, and are no ids, fall apart into ids."""
    unknown = [cell for cell in named - ids if isinstance(cell, str)]
    known = ids | named
    for separator in _SEPARATORS:
        marked = [cell for cell in unknown if separator in cell]
        if not marked or any(separator in str(own) for own in ids):
            continue
        parts = as_labels([part for cell in marked for part in _split(cell, separator)])
        if 2 * sum(part in known for part in canonical(parts)) > len(parts):
            return separator
    return None


def are_fillers(column: pd.Series, reading: Reading) -> Bools:
    """Mark the cells that the user said stand for no name, however a number is spelt."""
    if not reading.fillers:
        return np.zeros(len(column), dtype=bool)
    fillers = set(canonical(as_labels(reading.fillers)))
    codes, distinct = pd.factorize(column.astype(object))
    is_filler = [label in fillers for label in canonical(as_labels(distinct))]
    is_filler.append(any(label is None or label != label for label in fillers))
    return np.array(is_filler)[codes]


def within_groups(
    table: LinkTable, groups: Sequence[int], rows: Ints | slice, labels: pd.Index
) -> pd.Index:
    """Put the groups of the given rows, such as their schools, before the labels."""
    if not groups:
        return labels
    parts = []
    for position in groups:
        column = table.column(position)
        gaps = table.missing_ids(column, WORDS_FOR_NO_VALUE)
        if gaps.any():
            raise WeightsError(
                f"{table.place(int(np.argmax(gaps)))}{column.name!r} is missing in "
                f"{gaps.sum():,} rows of the links. Fill it in, or drop those rows."
            )
        parts.append(canonical(table.ids(column))[rows])
    return joined([*parts, canonical(labels)])
