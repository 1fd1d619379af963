"""Read the first sheet of a workbook that holds anything."""

import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.io.formats.from_grid import from_grid
from sm_nagmm.network.io.formats.libraries import package, through_library
from sm_nagmm.network.io.formats.sheet_extents import sheets_in_use
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import RaggedGrid
from sm_nagmm.network.links import LabelledLinks

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_spreadsheet(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read .xlsx, .xlsm, .xls and .ods."""
    with through_library(path):
        library = package(_engine(path), path)
        names = sheets_in_use(library, path)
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


def _engine(path: Path) -> str:
    """Name the library that pandas will use, which goes by the content and not by the suffix."""
    with path.open("rb") as file:
        if file.read(len(_XLS_SIGNATURE)) == _XLS_SIGNATURE:
            return "xlrd"
    if not zipfile.is_zipfile(path):
        return {".xls": "xlrd", ".ods": "odf"}.get(path.suffix.lower(), "openpyxl")
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return "odf"
    return "openpyxl"


def _call_for_a_sheet(name: str, options: ReadOptions) -> str:
    source = f"pd.read_excel({options.source}, sheet_name={name!r})"
    return replace(options, source=source, header=None).call()
