"""Turn the cells of a text file or a spreadsheet into a table, and read that."""

from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.formats.text import malformed
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.header import has_header, is_number
from sm_nagmm.network.io.guess.matrix_shape import Split, split_matrix
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.grid import CellGrid, used_length
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.links import LabelledLinks

_MOST_TITLE_LINES = 10
# Short rows are padded with this many blanks, and this many more for each cell that they hold.
_FREE_PADDING = 100_000
_PADDING_A_CELL = 20
_MOST_PADDING = 5_000_000
_NO_LINKS = "the file holds no links. Export it again."


def from_grid(
    path: Path, grid: CellGrid, options: ReadOptions, comma_is_decimal: bool = False
) -> LabelledLinks:
    """Find the header and the width of the cells, and read them as a table."""
    filled = grid.without_empty_rows()
    if not len(filled):
        raise malformed(path, 1, _NO_LINKS)
    if options.header is None:
        _refuse_lines_above_the_header(path, filled)
    split = split_matrix(grid, options)
    if split is None:
        split = _split_list(path, filled, options)
    names, body, width = split
    frame = _as_frame(path, names, body, width, options)
    table = SourceTable(frame, str(path), body.lines, int(filled.lines[0]), comma_is_decimal)
    return from_table(table, options)


def _refuse_lines_above_the_header(path: Path, grid: CellGrid) -> None:
    (_, first), *following = grid.take(slice(_MOST_TITLE_LINES)).records()
    if used_length(first) <= 1 or vocabulary.name_both_ends(first):
        return
    for line, cells in following:
        if vocabulary.name_a_pair([cell for cell in cells if len(cell) > 1]):
            raise malformed(path, line, "this looks like the header. Remove the lines above.")


def _split_list(path: Path, grid: CellGrid, options: ReadOptions) -> Split:
    """Return the header, the rows and the width of an edge list or of nominations."""
    first_line = int(grid.lines[0])
    is_headed = has_header(path, grid, options)
    rows_may_be_short = options.states_nominations
    width = int(grid.used[0])
    if not is_headed:
        longest = int(grid.used.max())
        if rows_may_be_short or (width > 1 and grid.lengths[0] >= longest):
            width = longest
    if width < 2:
        problem = "expected at least two columns, separated by commas, semicolons, tabs or spaces."
        raise malformed(path, first_line, f"{problem} Remove any title above the table.")
    if not is_headed:
        _require_width(path, None, grid, width, rows_may_be_short, options)
        return None, grid, width

    names = grid.row(0)[:width]
    body = grid.without_first()
    if not len(body):
        raise malformed(path, first_line + 1, _NO_LINKS)
    if path.suffix != ".csv" and _has_unnamed_row_numbers(body, width):
        names = ["", *names]
    if all(map(_is_numbered_peer, names[-2:])):
        rows_may_be_short = len(names) > 2
    _require_width(path, names, body, len(names), rows_may_be_short, options)
    return names, body, len(names)


def _has_unnamed_row_numbers(body: CellGrid, named_columns: int) -> bool:
    """Recognise R's write.table, which puts no name above its row numbers."""
    if len(body) <= 3 or not body.row(0)[0].isdigit():
        return False
    return bool((body.used == named_columns + 1).all() and body.column(0).is_unique)


def _is_numbered_peer(name: str) -> bool:
    is_numbered = vocabulary.stem_and_number(name) is not None
    return is_numbered and bool(vocabulary.words(name) & vocabulary.PEER)


def _require_width(
    path: Path,
    names: list[str] | None,
    body: CellGrid,
    width: int,
    rows_may_be_short: bool,
    options: ReadOptions,
) -> None:
    """Refuse the first row that is too long, too short, or the header again."""
    is_misfit = body.used > width
    if not rows_may_be_short:
        is_misfit |= body.lengths < width
    is_header = np.zeros(len(body), dtype=bool)
    if names is not None and not is_number(names[1]):
        is_header = body.begin_with(names)
    is_faulty = is_misfit | is_header
    if not is_faulty.any():
        return
    row = int(np.argmax(is_faulty))
    line = int(body.lines[row])
    if not is_misfit[row]:
        raise malformed(path, line, "the header stands here again. Remove the line.")
    cells = body.row(row)
    raise malformed(
        path,
        line,
        f"expected {width} cells, but found {len(cells)}: {cells[:6]}. Check for a decimal comma, "
        "a cut line or a title above the table. If each line is an id and those it names, say "
        f"{options.call(layout='nominations')}.",
    )


def _as_frame(
    path: Path, names: list[str] | None, body: CellGrid, width: int, options: ReadOptions
) -> pd.DataFrame:
    """Pad the rows to one length, unless a few long ones would make that mostly padding."""
    cell_count = int(np.minimum(body.lengths, width).sum())
    padding = len(body) * width - cell_count
    if padding > _FREE_PADDING + _PADDING_A_CELL * cell_count:
        if names is None and _names_only_the_first_column(options):
            rows = [cells for _, cells in body.records()]
            ids = [cells[0] for cells in rows]
            peers = [cells[1:width] for cells in rows]
            return pd.DataFrame({0: ids, 1: peers}, dtype=object)
        if padding > _MOST_PADDING:
            raise WeightsError(
                f"{path} has {width:,} columns, nearly all of them empty on its {len(body):,} "
                "lines. List one link a line. Or keep only each id and those it names, with no "
                f"header, and say read_network({options.source}, layout='nominations')."
            )
    frame = body.frame(width)
    if names is None:
        return frame.set_axis(pd.RangeIndex(width), axis=1)
    return frame.set_axis(names, axis=1)


def _names_only_the_first_column(options: ReadOptions) -> bool:
    names_others = options.neighbor is not None or options.time is not None or bool(options.within)
    return options.focal in (None, 0) and not names_others
