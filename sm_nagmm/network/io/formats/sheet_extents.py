"""Find the sheets of a workbook that hold anything, without filling in their blanks."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from sm_nagmm.exceptions import WeightsError

# A row and a column, counted from one.
Cell = tuple[int, int]
# Each sheet's name, with its filled cells in the order of reading.
Sheets = Iterator[tuple[str, Iterator[Cell]]]

_FREE_CELLS = 250_000
# A matrix may leave a blank for each absent link, but it has something in most rows and columns.
_BLANKS_A_VALUE = 1000
_BLANKS_A_CROSSING = 10


def sheets_in_use(library: Any, path: Path) -> list[str]:
    """Name the sheets that hold anything, and check the extent of the first."""
    names: list[str] = []
    for name, filled in _SHEETS_OF[library.__name__](library, path):
        first_cell = next(filled, None)
        if first_cell is None:
            continue
        if not names:
            _require_compact(path, name, [first_cell, *filled])
        names.append(name)
    return names


def _require_compact(path: Path, name: str, cells: list[Cell]) -> None:
    """Refuse a sheet that is nearly all blank, since pandas fills in the whole rectangle."""
    rows = {row for row, _ in cells}
    columns = {column for _, column in cells}
    allowed = min(_BLANKS_A_VALUE * len(cells), _BLANKS_A_CROSSING * len(rows) * len(columns))
    if max(rows) * max(columns) <= _FREE_CELLS + allowed:
        return
    lowest = cells[-1]
    rightmost = max(cells, key=lambda cell: cell[1])
    farthest = dict.fromkeys(_address(cell) for cell in (rightmost, lowest))
    raise WeightsError(
        f"{path}: the sheet {name!r} reaches to {' and '.join(farthest)}, but has only "
        f"{len(cells):,} entries. Clear any stray cell, or list one link a row."
    )


def _address(cell: Cell) -> str:
    row, column = cell
    letters = ""
    while column:
        column, letter = divmod(column - 1, len(ascii_uppercase))
        letters = ascii_uppercase[letter] + letters
    return f"{letters}{row}"


def _filled_cells(rows: Iterator[Any]) -> Iterator[Cell]:
    for row, values in enumerate(rows, start=1):
        for column, value in enumerate(values, start=1):
            if value is not None and value != "":
                yield row, column


def _xlsx_sheets(openpyxl: Any, path: Path) -> Sheets:
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Or else every row is as long as the longest.
                yield sheet.title, _filled_cells(sheet.iter_rows(values_only=True))


def _xls_sheets(xlrd: Any, path: Path) -> Sheets:
    with xlrd.open_workbook(path, ragged_rows=True) as book:
        for sheet in book.sheets():
            yield sheet.name, _filled_cells(map(sheet.row_values, range(sheet.nrows)))


def _ods_sheets(_: Any, path: Path) -> Sheets:
    from odf import opendocument, table

    with path.open("rb") as file:
        book = opendocument.load(file)
    for sheet in book.getElementsByType(table.Table):
        yield sheet.getAttribute("name"), _ends_of_runs(sheet.getElementsByType(table.TableRow))


def _ends_of_runs(rows: list[Any]) -> Iterator[Cell]:
    """List the last cell of each filled run, since an .ods file stores equal cells once."""
    from odf.namespaces import OFFICENS, TABLENS

    row = 0
    for stored_row in rows:
        row += int(stored_row.attributes.get((TABLENS, "number-rows-repeated"), 1))
        column = 0
        for stored_cell in stored_row.childNodes:
            if stored_cell.nodeType != stored_cell.ELEMENT_NODE:
                continue
            column += int(stored_cell.attributes.get((TABLENS, "number-columns-repeated"), 1))
            if (OFFICENS, "value-type") in stored_cell.attributes:
                yield row, column


_SHEETS_OF: dict[str, Callable[[Any, Path], Sheets]] = {
    "openpyxl": _xlsx_sheets,
    "xlrd": _xls_sheets,
    "odf": _ods_sheets,
}
