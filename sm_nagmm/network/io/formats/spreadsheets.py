"""Read the first sheet of a workbook that holds anything."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.io.formats.from_grid import from_grid
from sm_nagmm.network.io.formats.libraries import package, through_library
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import RaggedGrid
from sm_nagmm.network.links import LabelledLinks

_FREE_CELLS = 250_000
# A matrix may leave a blank for each absent link, but it has something in most rows and columns.
_BLANKS_A_VALUE = 1000
_BLANKS_A_CROSSING = 10


def read_spreadsheet(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read .xlsx, .xlsm, .xls and .ods."""
    engine = {".xls": "xlrd", ".ods": "odf"}.get(path.suffix.lower(), "openpyxl")
    library = package(engine, path)
    with through_library(path):
        if engine == "openpyxl":
            names = _sheets_in_use(library, path)
        else:
            sheets = pd.read_excel(path, None, header=None, na_filter=False)
            names = [name for name, sheet in sheets.items() if not sheet.empty]
        rows = []
        if names:
            sheet = pd.read_excel(path, names[0], header=None, dtype=object, na_filter=False)
            rows = sheet.to_numpy().tolist()
    if len(names) > 1:
        warn(
            WeightsWarning(
                f"{path} has the sheets {some(names)}, and the first was read. To choose, save "
                f"one sheet by itself, or say {_call_for_a_sheet(names[0], options)}, adding "
                "header=None to read_excel if the sheet has no header."
            )
        )
    records = []
    for number, row in enumerate(rows, start=1):
        records.append((number, [str(cell).strip() for cell in row]))
    return from_grid(path, RaggedGrid(records), options)


def _call_for_a_sheet(name: str, options: ReadOptions) -> str:
    source = f"pd.read_excel({options.source}, sheet_name={name!r})"
    return replace(options, source=source, header=None).call()


def _sheets_in_use(openpyxl: Any, path: Path) -> list[str]:
    """Name the sheets that hold anything, and check the extent of the first."""
    names: list[str] = []
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Or else every row is as long as the longest.
                if next(_filled_cells(sheet), None) is None:
                    continue
                if not names:
                    _require_compact(openpyxl, path, sheet)
                names.append(sheet.title)
    return names


def _filled_cells(sheet: Any) -> Iterator[tuple[int, int]]:
    for row, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        for column, value in enumerate(values, start=1):
            if value is not None and value != "":
                yield row, column


def _require_compact(openpyxl: Any, path: Path, sheet: Any) -> None:
    """Refuse a sheet that is nearly all blank, since pandas fills in the whole rectangle."""
    cells = list(_filled_cells(sheet))
    rows = {row for row, _ in cells}
    columns = {column for _, column in cells}
    allowed = min(_BLANKS_A_VALUE * len(cells), _BLANKS_A_CROSSING * len(rows) * len(columns))
    if max(rows) * max(columns) <= _FREE_CELLS + allowed:
        return
    lowest = cells[-1]
    rightmost = max(cells, key=lambda cell: cell[1])
    letter = openpyxl.utils.get_column_letter
    farthest = dict.fromkeys(f"{letter(column)}{row}" for row, column in (rightmost, lowest))
    raise WeightsError(
        f"{path}: the sheet {sheet.title!r} reaches to {' and '.join(farthest)}, but only "
        f"{len(cells):,} cells hold anything. Clear any stray cell, or list one link a row."
    )
