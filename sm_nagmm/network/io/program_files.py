"""Read the files of ArcGIS, MATLAB, Stata, GeoBUGS, Pajek and other programs."""

import importlib
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.grids import from_cells
from sm_nagmm.network.io.reading import Reading, Table
from sm_nagmm.network.io.tables import from_table
from sm_nagmm.network.io.text import Record, malformed, parse_weight, read_lines
from sm_nagmm.network.labels import Units
from sm_nagmm.network.links import LabelledLinks

if TYPE_CHECKING:
    import networkx

Reader = Callable[[Path, Reading], LabelledLinks]
_MOST_UNITS = 10**8


def _package(name: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise WeightsError(
            f"Reading {path} needs the package {name}. Install it: pip install {name}"
        ) from None


@contextmanager
def _through_library(path: Path) -> Iterator[None]:
    """Name the file in whatever a library's reader raises, and hide its remarks on islands."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (WeightsError, PermissionError):
        raise
    except Exception as error:
        raise WeightsError(
            f"{path} cannot be read as a {path.suffix} file ({type(error).__name__}: {error}). "
            "Export it again, or save the links as a CSV file."
        ) from error


def read_with_libpysal(path: Path, reading: Reading) -> LabelledLinks:
    """Read ArcGIS's .swm and Lotus's .wk1."""
    reading.require_no_columns(f"A {path.suffix} file")
    from libpysal import io

    is_lotus = path.suffix.lower() == ".wk1"
    with _through_library(path):
        file = io.open(str(path), "r", "wk1" if is_lotus else "swm")
        try:
            w = file.read()
        finally:
            file.close()
        links = objects.from_w(w)
    if is_lotus and links.units.invented:
        return replace(links, units=Units(links.units.size))
    return links


def read_dbf(path: Path, reading: Reading) -> LabelledLinks:
    if path.with_suffix(".shp").exists() and not reading.names_columns:
        raise WeightsError(
            f"{path} is the attribute table of a shapefile. Build weights from the shapes with "
            f"libpysal; or, if its rows are links, say {reading.call(focal=..., neighbor=...)}."
        )
    from libpysal import io

    with _through_library(path):
        file = io.open(str(path), "r", "dbf")
        try:
            frame = pd.DataFrame(file.read(), columns=file.header)
        finally:
            file.close()
    return from_table(Table(frame, str(path)), reading)


def read_matlab(path: Path, reading: Reading) -> LabelledLinks:
    reading.require_no_columns("A .mat file")
    from scipy.io import loadmat

    with _through_library(path):
        content = {k: v for k, v in loadmat(str(path)).items() if not k.startswith("__")}
    square = [k for k, v in content.items() if v.ndim == 2 and v.shape[0] == v.shape[1] > 1]
    if len(square) != 1:
        raise WeightsError(
            f"{path} holds {len(square)} square matrices among its variables "
            f"({some(square or content)}). Pass one: scipy.io.loadmat(path)[name]."
        )
    return objects.from_matrix(content[square[0]])


def read_matrix_market(path: Path, reading: Reading) -> LabelledLinks:
    reading.require_no_columns("A Matrix Market file")
    from io import BytesIO

    from scipy.io import mmread

    text = "\n".join(line.strip() for line in read_lines(path) if line.strip())
    with _through_library(path):
        matrix = mmread(BytesIO(f"{text}\n".encode()))
    if max(matrix.shape) > _MOST_UNITS:
        raise WeightsError(f"{path} states {max(matrix.shape):,} units. Correct its header.")
    links = objects.from_matrix(matrix)
    return replace(links, units=Units.counted_from_one(links.units.size, invented=True))


def read_numpy(path: Path, reading: Reading) -> LabelledLinks:
    reading.require_no_columns(f"A {path.suffix} file")
    with _through_library(path):
        matrix = sparse.load_npz(path) if path.suffix.lower() == ".npz" else np.load(path)
    return objects.from_matrix(matrix)


def read_data_file(path: Path, reading: Reading) -> LabelledLinks:
    """Read Stata's .dta, Parquet and Feather."""
    suffix = path.suffix.lower()
    if suffix != ".dta":
        _package("pyarrow", path)
    with _through_library(path):
        if suffix == ".dta":
            frame = pd.read_stata(path, convert_categoricals=False)
            if frame.columns[0] == "index" and frame.shape[1] != len(frame) + 1:
                frame = frame.set_index("index").rename_axis(None)  # Written by pandas.
        else:
            frame = pd.read_parquet(path) if suffix == ".parquet" else pd.read_feather(path)
    return from_table(Table(frame, str(path)), reading)


def read_spreadsheet(path: Path, reading: Reading) -> LabelledLinks:
    _package({".xls": "xlrd", ".ods": "odf"}.get(path.suffix.lower(), "openpyxl"), path)
    with _through_library(path):
        sheets = pd.read_excel(path, None, header=None, dtype=object, na_filter=False)
    names = [name for name, sheet in sheets.items() if not sheet.empty]
    if len(names) > 1:
        warn(
            WeightsWarning(
                f"{path} has the sheets {some(names)}, and the first was read. To choose, say "
                f"read_network(pd.read_excel({reading.source}, sheet_name={names[0]!r}))."
            )
        )
    rows = sheets[names[0]].to_numpy().tolist() if names else []
    records = [(i, [str(cell).strip() for cell in row]) for i, row in enumerate(rows, start=1)]
    return from_cells(path, records, reading)


def read_graph_file(path: Path, reading: Reading) -> LabelledLinks:
    """Read GraphML, GEXF and GML."""
    library = _package("networkx", path)
    with _through_library(path):
        if path.suffix.lower() == ".gml":
            graph = library.read_gml(path, label="id")
        else:
            graph = getattr(library, f"read_{path.suffix.lower()[1:]}")(path)
    # igraph and GML number the nodes, and keep their ids in an attribute.
    if all(str(node) in (f"n{i}", str(i)) for i, node in enumerate(graph)):
        for attribute in ("name", "label") if path.suffix.lower() == ".gml" else ("name",):
            names = library.get_node_attributes(graph, attribute)
            if len(set(names.values())) == len(graph):
                return objects.from_networkx(library.relabel_nodes(graph, names), reading)
    return objects.from_networkx(graph, reading)


def read_pajek(path: Path, lines: list[str], reading: Reading) -> LabelledLinks:
    """Read one section at a time, since networkx takes edges that follow arcs for arcs."""
    library = _package("networkx", path)
    sections: list[tuple[int, list[str]]] = []
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line.startswith("*"):
            sections.append((number, [line.lower()]))
        elif line and not line.startswith("%") and sections:
            sections[-1][1].append(line)
    sections = [section for section in sections if not section[1][0].startswith("*network")]
    stated = re.fullmatch(r"\*vertices\s+([0-9]{1,7})", sections[0][1][0]) if sections else None
    if stated is None:
        raise malformed(path, 1, "expected *Vertices and their number. Export a one-mode network.")
    listed = {line.split()[0]: line for line in sections[0][1][1:] if len(line.split()) > 1}
    numbers = map(str, range(1, int(stated[1]) + 1))
    vertices = [stated[0], *(listed.get(number, f"{number} {number}") for number in numbers)]
    graph: networkx.MultiDiGraph = library.MultiDiGraph()
    for number, (heading, *body) in sections[1:]:
        kind = heading.split()[0]
        if kind in ("*arcslist", "*edgeslist"):
            body = [f"{ids[0]} {x}" for ids in map(str.split, body) for x in ids[1:]]
        elif kind not in ("*arcs", "*edges", "*matrix"):
            raise malformed(path, number, f"the section {kind} is not one of links. Remove it.")
        with _through_library(path):
            part = library.parse_pajek([*vertices, kind.removesuffix("list"), *body])
        if len(part) != len(vertices) - 1:
            problem = "the links name unknown vertices, or two vertices share a label."
            raise malformed(path, number, f"{problem} Correct the list of vertices.")
        graph.update(part.to_directed().edges(data=True), part.nodes)
    return objects.from_networkx(graph, reading)


def read_geobugs(path: Path, lines: list[str], reading: Reading) -> LabelledLinks:
    """Read ``list(num = c(...), adj = c(...), weights = c(...))``, whose units have no ids."""
    # libpysal's reader skips to each vector's first digit: it reads .5 as 5, and -1 as 1.
    reading.require_no_columns("A GeoBUGS file")
    vectors = {
        name: np.array([parse_weight(path, 1, x) for x in re.findall(r"[^\s,L]+", body)])
        for name, body in re.findall(r"(\w+)\s*=\s*c\(([^)]*)\)", " ".join(lines))
    }
    counts, neighbors = (vectors.get(name, np.empty(0)) for name in ("num", "adj"))
    weights, n = vectors.get("weights", np.ones(len(neighbors))), len(counts)
    if not (
        0 < counts.sum() == len(neighbors) == len(weights)
        and sum(line.count("(") - line.count(")") for line in lines) == 0
        and np.isin(neighbors, np.arange(1, n + 1)).all()
        and np.isin(counts, np.arange(n + 1)).all()
    ):
        raise WeightsError(
            f"{path}: the vectors num, adj and weights are missing or do not agree. The file may "
            "be cut short; export it again."
        )
    focal = np.arange(n).repeat(counts.astype(int))
    return LabelledLinks.from_codes(
        focal, neighbors.astype(int) - 1, weights, Units.counted_from_one(n, True)
    )


def read_stata_text(path: Path, records: list[Record], reading: Reading) -> LabelledLinks:
    """Read the number of units, then each unit's id with its row or with its neighbours."""
    # libpysal's reader drops negative weights without a word, and tells the two forms apart by a
    # zero in the first line, which fails for ids from 0 and for a matrix with a diagonal.
    (line, (count,)), *rows = records
    if len(rows) != int(count) or len({cells[0] for _, cells in rows}) != len(rows):
        problem = f"the header states {count} units, but not that many follow, one a line."
        raise malformed(path, line, f"{problem} If the lines are links, remove this one.")
    reading.require_no_columns("Stata's text")
    is_full = len(rows[0][1]) == len(rows) + 1
    if is_full and (short := [line for line, cells in rows if len(cells) != len(rows) + 1]):
        raise malformed(path, short[0], f"expected an id and {count} weights. Export it again.")
    ids = [cells[0] for _, cells in rows]
    if is_full:
        header = (line, ["", *ids])
        return from_cells(path, [header, *rows], replace(reading, layout="matrix", header=True))
    position = {unit: i for i, unit in enumerate(ids)}
    for line, cells in rows:
        if unknown := [cell for cell in cells if cell not in position]:
            raise malformed(path, line, f"the neighbour {unknown[0]!r} has no line of its own.")
    focal = np.arange(len(rows)).repeat([len(cells) - 1 for _, cells in rows])
    neighbor = np.array([position[x] for _, cells in rows for x in cells[1:]], dtype=int)
    return LabelledLinks.from_codes(
        focal, neighbor, np.ones(len(focal)), Units(len(ids), pd.Index(ids))
    )
