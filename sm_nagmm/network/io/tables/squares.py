"""Read a table that is a square matrix, with or without labels on its rows and columns."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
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
from sm_nagmm.network.io.arguments import LinkTable, Reading, blanks
from sm_nagmm.network.io.direction import warn_if_one_sided
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.links import LabelledLinks, name_pairs

# A smaller table is as likely to be a short list of links.
SMALLEST_UNLABELLED = 4


def from_square(table: LinkTable, reading: Reading) -> LabelledLinks | None:
    """Return the matrix, or ``None`` if the table does not look like one."""
    frame, stated = table.frame, reading.layout == "matrix"
    n, extra = len(frame), frame.shape[1] - len(frame)
    if n and extra == 2 and say.is_saved_index(table.names[0]):
        return _without_saved_index(table, reading)
    if n == 0 or extra not in (0, 1):
        _refuse_a_cut_matrix(table)
        return None
    if extra and frame.iloc[:, 0].isna().any():
        return None
    rows = table.ids(frame.iloc[:, 0]) if extra else as_labels(frame.index)
    body, columns = frame.iloc[:, extra:], as_labels(frame.columns[extra:])
    order = _column_order(rows, columns)
    if order is None and not stated and say.name_a_pair(table.names):
        return None
    if order is None and not extra:
        _refuse_a_cut_matrix(table)
    rows_count, columns_count = not extra and is_count(rows), say.count_up(columns.tolist())
    if order is None and not (columns_count or rows_count or _count_from_one(rows)):
        return _with_unlike_labels(table, reading, rows, body)
    is_labelled = order is not None and not (columns_count and (extra or table.file))
    if not stated and not is_labelled and n < SMALLEST_UNLABELLED:
        return None
    if not stated and extra and not rows.is_unique:
        return None
    if order is None and not columns_count and not stated and not _may_be_weights(table, body):
        return None
    require_unique(rows, "the weights")
    values, has_blanks = _values(table, body, rows)
    if order is not None and (margin := _margin(values[:, order])) is not None:
        kept = np.delete(np.arange(n + extra), extra + order[margin])
        inner = table.take(np.delete(np.arange(n), margin))
        return from_square(replace(inner, frame=inner.frame.iloc[:, kept]), reading)
    labels = rows
    if order is None:
        order = np.arange(n)
        labels = columns if rows_count or (_count_from_one(rows) and not columns_count) else rows
    elif (
        (rows_count or columns_count or _may_number_the_rows(columns, rows))
        and (order != np.arange(n)).any()
        and _stand_in_order(values, order, are_labels=set(rows) == set(columns))
    ):  # Numbers that merely count the rows or the columns need not be their labels.
        order, labels = np.arange(n), columns if rows_count else rows
    is_row_number = say.is_saved_index(table.names[0]) if extra else frame.index.name is None
    units = _units(labels, rows, columns, is_row_number)
    links = LabelledLinks.checked(sparse.csr_array(values[:, order]), units)
    if has_blanks:
        warn_if_one_sided(links, reading, table.place())
    return links


def _without_saved_index(table: LinkTable, reading: Reading) -> LabelledLinks | None:
    """Read a matrix that has row numbers before its ids, once the user says that it is one."""
    inner = replace(table, frame=table.frame.iloc[:, 1:])
    if reading.layout == "matrix":
        return from_square(inner, reading)
    body = inner.frame.iloc[:, 1:]
    if _is_hollow(table, body) and not say.name_a_pair(table.names):
        raise WeightsError(
            f"{table.place()}This looks like a matrix with two columns before its weights: a "
            f"saved index, and {inner.names[0]!r}. If the second holds the ids, say "
            f"{reading.call(layout='matrix')}; if the first does, remove the second."
        )
    return None


def _with_unlike_labels(
    table: LinkTable, reading: Reading, rows: pd.Index, body: pd.DataFrame
) -> LabelledLinks | None:
    """Handle a square whose columns are not named as its rows are."""
    columns = as_labels(body.columns)
    if not rows.is_unique:
        return None
    row_names = canonical(rows).map(_as_column_name)
    column_names = canonical(columns).map(_as_column_name)
    is_shared = row_names.isin(column_names)
    are_numbered = _count_under_one_stem(columns) and not is_shared.any()
    if are_numbered or _may_number_the_rows(columns, rows):
        if reading.layout == "matrix":
            numbered = body.set_axis(rows, axis=0).set_axis(rows, axis=1)
            return from_square(replace(table, frame=numbered), reading)
        if _is_hollow(table, body):
            raise WeightsError(
                f"{table.place()}This looks like a matrix, but its columns ({some(columns, 3)}) "
                f"are not named by the ids of its rows ({some(rows, 3)}). If the columns stand "
                f"in the order of the rows, say {reading.call(layout='matrix')}; if not, name "
                "them by their ids."
            )
    elif len(rows) > 2 and is_shared.mean() > 0.5:
        raise _unlike_labels(table, rows[~is_shared], columns[~column_names.isin(row_names)])
    return None


def _refuse_a_cut_matrix(table: LinkTable) -> None:
    """Refuse a table whose header repeats its first column, but for a row or column or two."""
    n, width = table.frame.shape
    if min(n, width) < SMALLEST_UNLABELLED or abs(n + 1 - width) > 2:
        return
    if say.count_up(table.names) or say.count_up(table.names[1:]):
        return
    rows = canonical(as_labels(table.column(0).astype(str)))
    columns = canonical(as_labels(table.frame.columns[1:]))
    is_shared = rows.isin(columns)
    if rows.is_unique and is_shared.sum() >= max(3, n - 2):
        raise _unlike_labels(table, rows[~is_shared], columns[~columns.isin(rows)])


def _unlike_labels(table: LinkTable, only_rows: pd.Index, only_columns: pd.Index) -> WeightsError:
    differences = []
    if len(only_rows):
        differences.append(f"only the rows have {some(only_rows)}")
    if len(only_columns):
        differences.append(f"only the columns have {some(only_columns)}")
    return WeightsError(
        f"{table.place()}A matrix must be square, with the same labels on its rows and columns, "
        f"but {', and '.join(differences) or 'a label is repeated'}. Give each unit one row and "
        "one column, spelt alike."
    )


def _count_under_one_stem(columns: pd.Index) -> bool:
    """Say whether the names run as s1, s2, ... do, whatever stands before the number."""
    first = say.stem_and_number(columns[0])
    if first is None or first[1] > 1:
        return False
    stem, start = first
    return all(say.stem_and_number(x) == (stem, start + i) for i, x in enumerate(columns))


def _may_number_the_rows(columns: pd.Index, rows: pd.Index) -> bool:
    """Say whether s1 may be the column of the first row, as well as that of the id 1."""
    return _count_under_one_stem(columns) and canonical(rows).dtype.kind == "i"


def _is_hollow(table: LinkTable, body: pd.DataFrame) -> bool:
    """Say whether the diagonal is all zeros or all blank, as a list's or a survey's hardly is."""
    if len(body) < SMALLEST_UNLABELLED or say.words(body.columns[-1]) & say.NEIGHBOR:
        return False
    diagonal = pd.Series([body.iat[i, i] for i in range(len(body))])
    return bool((table.try_numbers(diagonal) == 0).all() or blanks(diagonal).all())


def _margin(values: Floats) -> int | None:
    """Find the row and column that hold the totals of the others, as a cross-table's do."""
    margin = int(np.argmax(values.sum(axis=1)))
    for side in (values, values.T):
        totals = np.delete(side[margin], margin)
        if not np.allclose(np.delete(side.sum(axis=0), margin), 2 * totals, rtol=5e-3, atol=0):
            return None
    inner = np.delete(np.delete(values, margin, axis=0), margin, axis=1)
    # With one link a unit, a hub that is linked to all has the same sums.
    return margin if inner.any() and values[margin].max() > inner.max() else None


def _units(labels: pd.Index, rows: pd.Index, columns: pd.Index, is_row_number: bool) -> Units:
    """Tell the ids of a matrix from the numbers that a program wrote along it."""
    n, are_generic = len(labels), say.count_up(columns.tolist())
    if _count_from_one(labels) and not canonical(rows).equals(canonical(columns)):
        return Units.counted_from_one(n, is_row_number and are_generic and labels is rows)
    return Units(n) if labels is columns and are_generic else Units(n, labels)


def _stand_in_order(values: Floats, order: Ints, are_labels: bool) -> bool:
    """Judge by self-links, and then by returned links, whether the columns follow the rows."""
    readings = (values != 0, values[:, order] != 0)
    loops, moved_loops = (bool(x.diagonal().any()) for x in readings)
    if loops != moved_loops:
        return moved_loops
    returned, moved_returned = (np.count_nonzero(x & x.T) for x in readings)
    if not are_labels and max(returned, moved_returned) <= 2 * min(returned, moved_returned) + 4:
        raise WeightsError(
            "The columns of the matrix are numbered, and its rows have those numbers in another "
            "order. Name the columns by the ids that they stand for."
        )
    return not are_labels and bool(returned > moved_returned)


def _count_from_one(labels: pd.Index) -> bool:
    return bool(canonical(labels).equals(pd.RangeIndex(1, len(labels) + 1)))


def _may_be_weights(table: LinkTable, body: pd.DataFrame) -> bool:
    """Tell a matrix under a header from a list that has as many rows as columns."""
    diagonal = table.try_numbers(pd.Series([body.iat[i, i] for i in range(len(body))]))
    return len(body) > 8 or len(set(np.nan_to_num(diagonal))) == 1


def _as_column_name(label: Hashable) -> Hashable:
    """Undo what R and Stata do to an id to make it a name: X1001, v_1001, New.York."""
    text = re.sub(r"[\W_]+", "", str(label)).lower()
    number = re.fullmatch(r"[a-z]{0,3}([0-9]+)", text)
    return int(number[1]) if number else text


def _column_order(rows: pd.Index, columns: pd.Index) -> Ints | None:
    """Return the column of each row, if the two have the same labels."""
    for spell in (lambda x: x, canonical, lambda x: canonical(x).map(_as_column_name)):
        own, other = spell(rows), spell(columns)
        if set(own) == set(other):
            require_unique(own, "the weights")
            return other.get_indexer(own)
    if say.count_up(columns.tolist()) and are_row_numbers(rows, len(rows)) and not is_count(rows):
        return canonical(rows).to_numpy()  # The rows may have been sorted without the columns.
    return None


def _values(table: LinkTable, body: pd.DataFrame, rows: pd.Index) -> tuple[Floats, bool]:
    """Read the cells. Blanks are no link, unless the table has zeros to say that."""
    n = len(body)
    if all(dtype.kind in "biuf" for dtype in body.dtypes):
        values = body.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        cells = pd.Series(body.to_numpy(dtype=object).ravel(), dtype=object)
        values = table.numbers(cells, "", n).reshape(n, n)
    blank = np.isnan(values)
    if not blank.any():
        return values, False
    others = ~np.eye(n, dtype=bool)
    gaps, upper = blank & others, np.triu(others)
    is_triangle = blank[upper].all() or blank[upper.T].all()
    if gaps.any() and (values[others] == 0).any() and not is_triangle:
        raise WeightsError(
            f"{table.place()}The weights of the links "
            f"{name_pairs(Units(n, rows), *np.nonzero(gaps))} are missing or infinite, while "
            "other cells hold 0. If an empty cell is no link too, write 0."
        )
    return np.where(blank, 0, values), bool(gaps.any())


def not_square(table: LinkTable) -> WeightsError:
    rows, columns = table.frame.shape
    return WeightsError(
        f"{table.place()}A matrix must be square, with the same labels on its rows and columns, "
        f"or none. This one has {rows:,} rows and {columns:,} columns ({some(table.names, 3)})."
    )
