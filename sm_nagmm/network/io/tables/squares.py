"""Read a table that is a square matrix, with or without labels on its rows and columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units, as_labels, canonical, require_unique
from sm_nagmm.network.io.direction import warn_if_one_sided
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.matrix_labels import MatrixLabels, as_column_names
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.column import TableColumn
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.links import LabelledLinks, name_pairs

# A smaller table is as likely to be a short list of links.
SMALLEST_UNLABELLED = 4
# A list of links hardly has more columns than this, so a larger square is a matrix.
_WIDEST_LIST = 8


def from_square(table: SourceTable, options: ReadOptions) -> LabelledLinks | None:
    """Return the matrix, or ``None`` if the table does not look like one."""
    size = len(table)
    id_columns = len(table.names) - size
    if size and id_columns == 2 and vocabulary.is_saved_index(table.names[0]):
        return _without_saved_index(table, options)
    if size == 0 or id_columns not in (0, 1):
        _refuse_a_cut_matrix(table)
        return None
    if id_columns and table.frame.iloc[:, 0].isna().any():
        return None

    is_stated = options.layout == "matrix"
    labels = MatrixLabels.of(table)
    body = table.frame.iloc[:, id_columns:]
    if labels.order is None:
        if not is_stated and vocabulary.name_a_pair(table.names):
            return None
        if not id_columns:
            _refuse_a_cut_matrix(table)
        if not labels.one_side_is_numbered:
            return _with_unlike_labels(table, labels, body, options)
    if not is_stated and _may_be_a_list(table, labels, body):
        return None
    return _from_body(table, labels, body, options)


def not_square(table: SourceTable) -> WeightsError:
    """Word the error for a table that was said to be a matrix, and is none."""
    rows, columns = table.frame.shape
    return WeightsError(
        f"{table.place()}A matrix must be square, with the same labels on its rows and columns, "
        f"or none. This one has {rows:,} rows and {columns:,} columns ({some(table.names, 3)})."
    )


def _may_be_a_list(table: SourceTable, labels: MatrixLabels, body: pd.DataFrame) -> bool:
    """Say whether the table may be a list of links that has as many rows as columns."""
    # Above a file or an id column, numbers that count the columns are no sign of a matrix.
    has_default_header = labels.columns_count_up and (labels.has_id_column or bool(table.file))
    is_labelled = labels.order is not None and not has_default_header
    if not is_labelled and len(body) < SMALLEST_UNLABELLED:
        return True
    if labels.has_id_column and not labels.rows.is_unique:
        return True
    has_own_labels = labels.order is not None and not labels.columns_count_up
    is_narrow = labels.order is None and not labels.columns_count_up and len(body) <= _WIDEST_LIST
    if has_own_labels or not (is_narrow or _names_its_first_column(table)):
        return False
    diagonal = np.nan_to_num(_diagonal(table, body).numbers)
    return len(set(diagonal)) != 1


def _names_its_first_column(table: SourceTable) -> bool:
    """Say whether the first column holds distinct ids, and the last one nothing else.

    Nominations are square if one unit names all the others, and they then have that form.
    """
    ids = table.columns[0].numbers
    if len(table.names) != len(table) or len(np.unique(ids)) < len(ids):
        return False
    last = table.columns[-1].numbers
    return bool(np.all(ids == np.rint(ids)) and np.isin(last[last > 0], ids).all())


def _from_body(
    table: SourceTable, labels: MatrixLabels, body: pd.DataFrame, options: ReadOptions
) -> LabelledLinks | None:
    require_unique(labels.rows, "the weights")
    values, has_blanks = _values(table, body, labels.rows)
    if labels.order is not None:
        totals_row = _row_of_totals(values[:, labels.order])
        if totals_row is not None:
            totals_column = int(labels.has_id_column) + labels.order[totals_row]
            return from_square(_without(table, totals_row, totals_column), options)
    order, units = labels.arrange(values)
    links = LabelledLinks.checked(sparse.csr_array(values[:, order]), units)
    if has_blanks:
        warn_if_one_sided(links, options, table.place())
    return links


def _without(table: SourceTable, row: int, column: int) -> SourceTable:
    rows = np.delete(np.arange(len(table)), row)
    columns = np.delete(np.arange(len(table.names)), column)
    shorter = table.take(rows)
    return replace(shorter, frame=shorter.frame.iloc[:, columns])


def _values(table: SourceTable, body: pd.DataFrame, rows: pd.Index) -> tuple[Floats, bool]:
    """Return the weights, and whether any off the diagonal were blank.

    Blanks are no link, unless the table has zeros to say that.
    """
    size = len(body)
    if all(dtype.kind in "biuf" for dtype in body.dtypes):
        values = body.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        cells = pd.Series(body.to_numpy(dtype=object).ravel(), dtype=object)
        values = table.checked_weights(table.column_of(cells), width=size).reshape(size, size)
    is_blank = np.isnan(values)
    if not is_blank.any():
        return values, False
    off_diagonal = ~np.eye(size, dtype=bool)
    is_gap = is_blank & off_diagonal
    upper = np.triu(off_diagonal)
    is_triangle = is_blank[upper].all() or is_blank[upper.T].all()
    if is_gap.any() and (values[off_diagonal] == 0).any() and not is_triangle:
        pairs = name_pairs(Units(size, rows), *np.nonzero(is_gap))
        raise WeightsError(
            f"{table.place()}The weights of the links {pairs} are missing or infinite, while "
            "other cells hold 0. If an empty cell is no link too, write 0."
        )
    return np.where(is_blank, 0, values), bool(is_gap.any())


def _row_of_totals(values: Floats) -> int | None:
    """Find the row and column that hold the totals of the others, as a cross-table's do."""
    heaviest = int(np.argmax(values.sum(axis=1)))
    for side in (values, values.T):
        totals = np.delete(side[heaviest], heaviest)
        sums_with_totals = np.delete(side.sum(axis=0), heaviest)
        if not np.allclose(sums_with_totals, 2 * totals, rtol=5e-3, atol=0):
            return None
    inner = np.delete(np.delete(values, heaviest, axis=0), heaviest, axis=1)
    # With one link a unit, a hub that is linked to all has the same sums.
    if inner.any() and values[heaviest].max() > inner.max():
        return heaviest
    return None


def _without_saved_index(table: SourceTable, options: ReadOptions) -> LabelledLinks | None:
    """Read a matrix that has row numbers before its ids, once the user says that it is one."""
    inner = replace(table, frame=table.frame.iloc[:, 1:])
    if options.layout == "matrix":
        return from_square(inner, options)
    body = inner.frame.iloc[:, 1:]
    if _is_hollow(table, body) and not vocabulary.name_a_pair(table.names):
        raise WeightsError(
            f"{table.place()}This looks like a matrix with two columns before its weights: a "
            f"saved index, and {inner.names[0]!r}. If the second holds the ids, say "
            f"{options.call(layout='matrix')}; if the first does, remove the second."
        )
    return None


def _with_unlike_labels(
    table: SourceTable, labels: MatrixLabels, body: pd.DataFrame, options: ReadOptions
) -> LabelledLinks | None:
    """Read, refuse or pass over a square whose columns are not named as its rows are."""
    rows = labels.rows
    columns = labels.columns
    if not rows.is_unique:
        return None
    row_names = as_column_names(rows)
    column_names = as_column_names(columns)
    is_shared = row_names.isin(column_names)
    are_numbered = labels.columns_share_a_stem and not is_shared.any()
    if are_numbered or labels.columns_may_number_the_rows:
        if options.layout == "matrix":
            labelled = body.set_axis(rows, axis=0).set_axis(rows, axis=1)
            return from_square(replace(table, frame=labelled), options)
        if _is_hollow(table, body):
            raise WeightsError(
                f"{table.place()}This looks like a matrix, but its columns ({some(columns, 3)}) "
                f"are not named by the ids of its rows ({some(rows, 3)}). If the columns stand "
                f"in the order of the rows, say {options.call(layout='matrix')}; if not, name "
                "them by their ids."
            )
    elif len(rows) > 2 and is_shared.mean() > 0.5:
        raise _unlike_labels(table, rows[~is_shared], columns[~column_names.isin(row_names)])
    return None


def _refuse_a_cut_matrix(table: SourceTable) -> None:
    """Refuse a table whose header repeats its first column, but for a row or column or two."""
    size, width = table.frame.shape
    if min(size, width) < SMALLEST_UNLABELLED or abs(size + 1 - width) > 2:
        return
    if vocabulary.count_up(table.names) or vocabulary.count_up(table.names[1:]):
        return
    rows = canonical(as_labels(table.frame.iloc[:, 0].astype(str)))
    columns = canonical(as_labels(table.frame.columns[1:]))
    is_shared = rows.isin(columns)
    if rows.is_unique and is_shared.sum() >= max(3, size - 2):
        raise _unlike_labels(table, rows[~is_shared], columns[~columns.isin(rows)])


def _unlike_labels(table: SourceTable, only_rows: pd.Index, only_columns: pd.Index) -> WeightsError:
    differences = []
    if len(only_rows):
        differences.append(f"only the rows have {some(only_rows)}")
    if len(only_columns):
        differences.append(f"only the columns have {some(only_columns)}")
    if not differences:
        differences.append("a label is repeated")
    return WeightsError(
        f"{table.place()}A matrix must be square, with the same labels on its rows and columns, "
        f"but {', and '.join(differences)}. Give each unit one row and one column, spelt alike."
    )


def _diagonal(table: SourceTable, body: pd.DataFrame) -> TableColumn:
    return table.column_of(pd.Series([body.iat[i, i] for i in range(len(body))]))


def _is_hollow(table: SourceTable, body: pd.DataFrame) -> bool:
    """Say whether the diagonal is all zeros or all blank, as a list's or a survey's hardly is."""
    if len(body) < SMALLEST_UNLABELLED or vocabulary.words(body.columns[-1]) & vocabulary.PEER:
        return False
    diagonal = _diagonal(table, body)
    return bool((diagonal.numbers == 0).all() or diagonal.blanks.all())
