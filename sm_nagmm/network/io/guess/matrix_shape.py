"""Decide whether the cells of a file have the shape of a matrix, and whether it has a header."""

import re

from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.header import is_number
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.column import NO_VALUE
from sm_nagmm.network.io.tables.grid import CellGrid
from sm_nagmm.network.io.tables.squares import SMALLEST_UNLABELLED

# Spreadsheets may save this many empty lines below a matrix.
_MOST_EMPTY_LINES = 1000
_NAMES_TRIED = 9
_WHOLE_NUMBER = re.compile(r"[0-9]+(\.0*)?")
# The header, if there is one; the rows below it; and the number of columns.
Split = tuple[list[str] | None, CellGrid, int]


def split_matrix(grid: CellGrid, options: ReadOptions) -> Split | None:
    """Return the header, the rows and the width, or ``None`` if the cells are no matrix."""
    if options.layout not in ("auto", "matrix") or options.names_columns:
        return None
    if len(grid) > 2 * grid.lengths.max() + _MOST_EMPTY_LINES:
        return None
    filled = grid.without_empty_rows()
    width = int(filled.used.max())
    first = filled.row(0)
    if options.layout == "auto":
        longer_words = [cell for cell in first[:_NAMES_TRIED] if len(cell) > 1]
        if width < SMALLEST_UNLABELLED or vocabulary.name_both_ends(longer_words):
            return None
    # A line of empty cells is padding, or else a unit without links in a matrix without ids.
    first_cells = filled.without_first().column(0).tolist()
    has_ids = all(first_cells) and len(set(first_cells)) == len(first_cells)
    if has_ids:
        shapes = [(filled, width), (grid, width), (grid, len(first))]
    else:
        shapes = [(grid, width), (grid, len(first)), (filled, width)]
    for rows, size in shapes:
        split = _split_at_width(rows, size, options.header)
        if split is not None:
            return split
    return None


def _split_at_width(grid: CellGrid, width: int, header: bool | None) -> Split | None:
    top = grid.row(0)
    rest = grid.without_first()
    lacks_a_corner = len(top) == width - 1 and set(rest.lengths) == {width}
    if lacks_a_corner and len(grid) == width:
        return ["", *top], rest, width  # As R writes it.
    if grid.lengths.min() < width:
        return None
    top = top[:width]
    if header is not False and _has_index_and_ids(top, rest):
        return top, rest, width
    if header is None:
        header = _is_matrix_header(top, rest)
    if not header:
        if width - len(grid) in (0, 1):
            return None, grid, width
        return None
    if width - len(rest) in (0, 1) or _lacks_a_row(top, rest):
        return top, rest, width
    return None


def _has_index_and_ids(top: list[str], rest: CellGrid) -> bool:
    """Recognise the header of a matrix that pandas saved with its index, beside named ids."""
    if len(top) != len(rest) + 2 or top[0] or not all(top[1:]):
        return False
    return not is_number(top[1])


def _lacks_a_row(top: list[str], rest: CellGrid) -> bool:
    """Recognise a matrix whose header has one name more than its rows, so that it can be named."""
    names = set(top[1:])
    if len(names) != len(rest) + 1 or len(rest) < SMALLEST_UNLABELLED:
        return False
    if any(map(is_number, names)):
        return False
    return set(rest.column(0)) <= names and all(map(is_number, rest.column(1)))


def _is_matrix_header(top: list[str], rest: CellGrid) -> bool:
    corner, *names = top
    if len(set(names)) < len(names) or set(names) & (NO_VALUE - {"NA"}):
        return False
    if not all(map(is_number, names)) or len(rest) == len(top):
        return True
    if not all(map(_WHOLE_NUMBER.fullmatch, names)):
        return False
    if not is_number(corner):
        return len(rest) == len(names)
    # The first row of a symmetric matrix equals its first column too, but holds weights.
    if set(rest.column(0)) != set(names):
        return False
    return all(set(cells[1:]) <= {"", "0", "1"} for _, cells in rest.records())
