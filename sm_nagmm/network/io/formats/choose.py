"""Choose the reader of a file, by its suffix or else by how its text begins."""

import errno
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sm_nagmm._checks import valid_choices
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.formats.binary import read_arrow, read_dbf, read_swm, read_wk1
from sm_nagmm.network.io.formats.delimited import read_delimited
from sm_nagmm.network.io.formats.from_grid import from_grid
from sm_nagmm.network.io.formats.geobugs import read_geobugs
from sm_nagmm.network.io.formats.geoda import read_gal, read_gwt
from sm_nagmm.network.io.formats.graphs import read_graph_file
from sm_nagmm.network.io.formats.matrices import read_matlab, read_matrix_market, read_numpy
from sm_nagmm.network.io.formats.pajek import read_pajek
from sm_nagmm.network.io.formats.spreadsheets import read_spreadsheet
from sm_nagmm.network.io.formats.stata_data import read_dta
from sm_nagmm.network.io.formats.stata_text import read_stata_text
from sm_nagmm.network.io.formats.text import fields_of, filled_lines, read_text
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import RaggedGrid
from sm_nagmm.network.links import LabelledLinks


def _read_csv(path: Path, options: ReadOptions) -> LabelledLinks:
    return read_delimited(path, read_text(path), options)


def _read_any_text(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read a file whose suffix, such as .txt, several programs use."""
    text = read_text(path)
    if text.startswith("%%MatrixMarket"):
        return read_matrix_market(path, options)
    first = _first_line_of_data(text)
    if re.match(r"list\s*\(", first):
        return read_geobugs(path, text, options)
    if first.lower().startswith(("*vertices", "*network")):
        return read_pajek(path, text, options)
    if options.layout != "nominations" and re.fullmatch(r"\w+", first):
        records = [(line, cells) for line, cells in fields_of(text) if not _is_comment(cells[0])]
        if re.fullmatch("[0-9]{1,12}", first):
            return read_stata_text(path, records, options)
        (line, _), *links = records
        if links and all(len(cells) == 3 for _, cells in links):
            header = (line, ["focal", "neighbor", "weight"])  # ArcGIS names only its id field.
            return from_grid(path, RaggedGrid([header, *links]), options)
    return read_delimited(path, text, options)


def _first_line_of_data(text: str) -> str:
    for line in map(str.strip, filled_lines(text)):
        if not _is_comment(line):
            return line
    return ""


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%"))


_READERS: dict[str, Callable[[Path, ReadOptions], LabelledLinks]] = {
    ".gal": read_gal,
    ".gwt": read_gwt,
    ".kwt": read_gwt,
    ".csv": _read_csv,
    ".tsv": _read_csv,
    ".txt": _read_any_text,
    ".dat": _read_any_text,
    ".edges": _read_any_text,
    ".edgelist": _read_any_text,
    ".net": _read_any_text,
    ".paj": _read_any_text,
    ".xlsx": read_spreadsheet,
    ".xlsm": read_spreadsheet,
    ".xls": read_spreadsheet,
    ".ods": read_spreadsheet,
    ".dta": read_dta,
    ".parquet": read_arrow,
    ".feather": read_arrow,
    ".graphml": read_graph_file,
    ".gexf": read_graph_file,
    ".gml": read_graph_file,
    ".swm": read_swm,
    ".wk1": read_wk1,
    ".npz": read_numpy,
    ".npy": read_numpy,
    ".dbf": read_dbf,
    ".mat": read_matlab,
    ".mtx": read_matrix_market,
}
# These are read too, but are too rare to be listed in a message.
_ALSO_TEXT = ("", ".pajek", ".tab", ".asc", ".el", ".ncol", ".bugs")


def read_file(source: str | os.PathLike[str], options: ReadOptions) -> LabelledLinks:
    """Read a file of any known format."""
    path = Path(source).expanduser()
    suffix = path.suffix.lower()
    if suffix not in _READERS and suffix not in _ALSO_TEXT:
        raise WeightsError(f"Cannot read weights from {path}. {_remedy(path.suffix)}")
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    reader = _READERS.get(suffix, _read_any_text)
    return reader(path, replace(options, source=repr(os.fspath(source))))


def _remedy(suffix: str) -> str:
    """Say what to do with a file that has no reader."""
    if suffix.lower() in (".shp", ".gpkg", ".geojson"):
        return "Build weights from shapes with libpysal."
    if suffix.lower() in (".rdata", ".rda", ".rds"):
        return (
            'Export the weights from R: a matrix with write.csv(as.matrix(W), "w.csv"), or a list '
            'of neighbours with spdep::write.nb.gal(nb, "w.gal").'
        )
    if suffix.lower() in (".sav", ".sas7bdat"):
        return "Read the table with pandas, and pass that."
    return valid_choices(suffix, _READERS)
