"""Choose the reader of a file, by its suffix or else by how its text begins."""

import errno
import os
import re
from dataclasses import replace
from pathlib import Path

from sm_nagmm._checks import valid_choices
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.arguments import Reading
from sm_nagmm.network.io.formats import programs
from sm_nagmm.network.io.formats.delimited import from_cells, read_delimited
from sm_nagmm.network.io.formats.geoda import read_gal, read_gwt
from sm_nagmm.network.io.formats.graphs import read_graph_file
from sm_nagmm.network.io.formats.matrices import read_matlab, read_matrix_market, read_numpy
from sm_nagmm.network.io.formats.pajek import read_pajek
from sm_nagmm.network.io.formats.spreadsheets import read_spreadsheet
from sm_nagmm.network.io.formats.stata import read_dta, read_stata_text
from sm_nagmm.network.io.formats.text import fields_of, read_lines
from sm_nagmm.network.links import LabelledLinks


def _read_table(path: Path, reading: Reading) -> LabelledLinks:
    return read_delimited(path, read_lines(path), reading)


def _read_text(path: Path, reading: Reading) -> LabelledLinks:
    lines = read_lines(path)
    if lines[0].startswith("%%MatrixMarket"):
        return read_matrix_market(path, reading)
    first = next((x.strip() for x in lines if x.strip() and x.lstrip()[0] not in "#%"), "")
    if re.match(r"list\s*\(", first):
        return programs.read_geobugs(path, lines, reading)
    if first.lower().startswith(("*vertices", "*network")):
        return read_pajek(path, lines, reading)
    if reading.layout != "nominations" and re.fullmatch(r"\w+", first):
        records = [x for x in fields_of(lines) if x[1][0][0] not in "#%"]
        if re.fullmatch("[0-9]{1,12}", first):
            return read_stata_text(path, records, reading)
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
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), read_spreadsheet),
    ".dta": read_dta,
    **dict.fromkeys((".parquet", ".feather"), programs.read_arrow),
    **dict.fromkeys((".graphml", ".gexf", ".gml"), read_graph_file),
    **dict.fromkeys((".swm", ".wk1"), programs.read_with_libpysal),
    **dict.fromkeys((".npz", ".npy"), read_numpy),
    ".dbf": programs.read_dbf,
    ".mat": read_matlab,
    ".mtx": read_matrix_market,
}
_ALSO_TEXT = (".pajek", ".tab", ".asc", ".el", ".ncol", ".bugs")
_FROM_SHAPES = "Build weights from shapes with libpysal."
_FROM_R = (
    'Export the weights from R: a matrix with write.csv(as.matrix(W), "w.csv"), or a list of '
    'neighbours with spdep::write.nb.gal(nb, "w.gal").'
)
_REMEDIES = {
    **dict.fromkeys((".shp", ".gpkg", ".geojson"), _FROM_SHAPES),
    **dict.fromkeys((".rdata", ".rda", ".rds"), _FROM_R),
    **dict.fromkeys((".sav", ".sas7bdat"), "Read the table with pandas, and pass that."),
}


def read_file(source: str | os.PathLike[str], reading: Reading) -> LabelledLinks:
    path = Path(source).expanduser()
    suffix = path.suffix.lower()
    if suffix not in _READERS and suffix not in _ALSO_TEXT:
        remedy = _REMEDIES.get(suffix) or valid_choices(path.suffix, filter(None, _READERS))
        raise WeightsError(f"Cannot read weights from {path}. {remedy}")
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    reading = replace(reading, source=repr(os.fspath(source)))
    return _READERS.get(suffix, _read_text)(path, reading)
