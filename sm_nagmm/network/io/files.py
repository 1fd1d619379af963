"""Choose the reader of a file, by its suffix or else by how its text begins."""

import errno
import os
import re
from dataclasses import replace
from pathlib import Path

from sm_nagmm._checks import valid_choices
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io import program_files as programs
from sm_nagmm.network.io.geoda_files import read_gal, read_gwt
from sm_nagmm.network.io.grids import from_cells, read_delimited
from sm_nagmm.network.io.reading import Reading
from sm_nagmm.network.io.text import fields_of, read_lines
from sm_nagmm.network.links import LabelledLinks


def _read_table(path: Path, reading: Reading) -> LabelledLinks:
    return read_delimited(path, read_lines(path), reading)


def _read_text(path: Path, reading: Reading) -> LabelledLinks:
    lines = read_lines(path)
    if lines[0].startswith("%%MatrixMarket"):
        return programs.read_matrix_market(path, reading)
    first = next((x.strip() for x in lines if x.strip() and x.lstrip()[0] not in "#%"), "")
    if re.match(r"list\s*\(", first):
        return programs.read_geobugs(path, lines, reading)
    if first.lower().startswith(("*vertices", "*network")):
        return programs.read_pajek(path, lines, reading)
    if reading.layout != "nominations" and re.fullmatch(r"\w+", first):
        records = [x for x in fields_of(lines) if x[1][0][0] not in "#%"]
        if re.fullmatch("[0-9]{1,12}", first):
            return programs.read_stata_text(path, records, reading)
        if len(records) > 1 and all(len(cells) == 3 for _, cells in records[1:]):
            # ArcGIS names only its id field.
            header = (records[0][0], ["focal", "neighbor", "weight"])
            return from_cells(path, [header, *records[1:]], reading)
    return read_delimited(path, lines, reading)


_READERS: dict[str, programs.Reader] = {
    ".gal": read_gal,
    **dict.fromkeys((".gwt", ".kwt"), read_gwt),
    **dict.fromkeys((".csv", ".tsv"), _read_table),
    **dict.fromkeys((".txt", ".dat", ".edges", ".edgelist", ".net", ".paj", ""), _read_text),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), programs.read_spreadsheet),
    **dict.fromkeys((".dta", ".parquet", ".feather"), programs.read_data_file),
    **dict.fromkeys((".graphml", ".gexf", ".gml"), programs.read_graph_file),
    **dict.fromkeys((".swm", ".wk1"), programs.read_with_libpysal),
    **dict.fromkeys((".npz", ".npy"), programs.read_numpy),
    ".dbf": programs.read_dbf,
    ".mat": programs.read_matlab,
    ".mtx": programs.read_matrix_market,
}
_ALSO_TEXT = (".pajek", ".tab", ".asc", ".el", ".ncol", ".bugs")


def read_file(source: str | os.PathLike[str], reading: Reading) -> LabelledLinks:
    path = Path(source).expanduser()
    suffix = path.suffix.lower()
    if suffix not in _READERS and suffix not in _ALSO_TEXT:
        hint = " Build weights from shapes with libpysal." * (
            suffix in (".shp", ".gpkg", ".geojson")
        )
        choices = valid_choices(path.suffix, filter(None, _READERS))
        raise WeightsError(f"Cannot read weights from {path}.{hint} {choices}")
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    reading = replace(reading, source=repr(os.fspath(source)))
    return _READERS.get(suffix, _read_text)(path, reading)
