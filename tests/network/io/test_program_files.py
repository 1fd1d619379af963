"""The files of other programs, written by those programs' Python libraries."""

import sys
from pathlib import Path

import libpysal
import networkx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose
from oracle import quietly, standardise
from scipy import sparse
from toy_network import IDS, N, assert_network, edges, toy

from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.io.read import read_links, read_network

DATA, LINKS = toy()
WEIGHTED = LINKS * np.random.default_rng(0).integers(2, 40, (N, N)) / 8
TABLE = edges(WEIGHTED, weighted=True)
SQUARE = pd.DataFrame(WEIGHTED, IDS, IDS)
GRAPH = networkx.from_pandas_adjacency(SQUARE, networkx.DiGraph)
EXAMPLES = Path(libpysal.examples.__file__).parent
# Files whose suffix does not tell libpysal their format.
FORMATS = {
    "arcgis_ohio.dbf": "arcgis_dbf",
    "virginia_queen.dbf": "arcgis_dbf",
    "arcgis_txt.txt": "arcgis_text",
    "geobugs_scot": "geobugs_text",
    "spdep_listw2WB_columbus": "geobugs_text",
    **dict.fromkeys(["stata_full.txt", "stata_sparse.txt", "virginia_queen.txt"], "stata_text"),
}
SHIPPED = sorted(
    path
    for path in EXAMPLES.rglob("*")
    if path.suffix in (".swm", ".mat", ".mtx", ".dat", ".wk1") or path.name in FORMATS
)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_files_that_ship_with_libpysal(path):
    with quietly():
        file = libpysal.io.open(str(path), "r", FORMATS.get(path.name))
        w = file.read()
        file.close()
    theirs = pd.DataFrame(w.full()[0], *[[float(x) for x in w.id_order]] * 2).sort_index()
    links = read_links(path)
    labels = links.units.labels_or_numbers.astype(float)
    order = np.argsort(labels)
    assert_allclose(links.matrix.toarray()[np.ix_(order, order)], theirs[theirs.index])
    assert links.units.labels is None or labels[order].equals(theirs.index)


def test_the_folder_of_formats_is_covered():
    left = {path.name for path in (EXAMPLES / "wmat").iterdir() if path not in SHIPPED}
    assert {name for name in left if not name.startswith(("rook31", "lattice", "README"))} == set()


def with_libpysal(kind):
    options = {}
    if kind == "stata_text":
        options["matrix_form"] = True

    def write(path):
        ids = IDS.tolist()
        with quietly():
            file = libpysal.io.open(str(path), "w", kind)
            file.write(libpysal.weights.full2W(WEIGHTED, ids), **options)
            file.close()

    return write


def text(lines):
    return lambda path: path.write_text("\n".join(lines))


SPACED = [f"{a}   {b} {weight}" for a, b, weight in TABLE.itertuples(index=False)]
WRITERS = {
    "edges.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "indexed.xlsx": TABLE.to_excel,
    "square.xlsx": SQUARE.replace(0, np.nan).to_excel,
    "edges.dta": TABLE.to_stata,
    "square.dta": lambda path: SQUARE.add_prefix("v").to_stata(path),
    "bare.dta": lambda path: SQUARE.add_prefix("m").reset_index(drop=True).to_stata(path),
    "edges.parquet": TABLE.to_parquet,
    "square.parquet": SQUARE.rename(columns=str).to_parquet,
    "dense.mat": lambda path: scipy.io.savemat(path, {"n": N, "y": IDS, "W": WEIGHTED}),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"W": sparse.csc_matrix(WEIGHTED)}),
    "w.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_matrix(WEIGHTED)),
    "w.npz": lambda path: sparse.save_npz(path, sparse.csr_matrix(WEIGHTED)),
    "w.npy": lambda path: np.save(path, WEIGHTED),
    "w.graphml": lambda path: networkx.write_graphml(GRAPH, path),
    "w.gexf": lambda path: networkx.write_gexf(GRAPH, path),
    "w.gml": lambda path: networkx.write_gml(GRAPH, path),
    "w.net": lambda path: networkx.write_pajek(GRAPH, path),
    "w.edgelist": lambda path: networkx.write_edgelist(GRAPH, path),
    "numpy.txt": lambda path: np.savetxt(path, TABLE, header="source target weight"),
    "matrix.txt": lambda path: np.savetxt(path, WEIGHTED),
    "matrix.dat": lambda path: np.savetxt(path, WEIGHTED, "%8.3f"),
    "r_matrix.txt": lambda path: SQUARE.to_csv(path, sep=" ", index_label=False),
    "r_edges.txt": lambda path: TABLE.to_csv(path, sep=" ", index_label=False),
    "comments.txt": text(
        ["# Friends, 2020", "# Nodes: 40", *SPACED[:9], "", "# more", *SPACED[9:]]
    ),
    "remarks.txt": text(["from to weight", *(f"{line}  # checked" for line in SPACED)]),
    "w.swm": with_libpysal("swm"),
    "stata.txt": with_libpysal("stata_text"),
    "bugs.txt": text(
        [
            f"list(num = c({', '.join(['4'] * N)}),",
            f"adj = c({', '.join(map(str, TABLE.neighbor))}),",
            f"weights = c({', '.join(map(str, TABLE.weight))}))",
        ]
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_network(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_network(DATA, tmp_path / name, WEIGHTED)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["list(num=c(1,1), adj=c(2,1), weights=c(.5,.5))"], [[0, 0.5], [0.5, 0]]),
        (["list(num=c(1,1), adj=c(2,1), weights=c(-1,1))"], [[0, -1], [1, 0]]),
        (["3", "1 0 -1 1", "2 1 0 0", "3 1 0 0"], [[0, -1, 1], [1, 0, 0], [1, 0, 0]]),
        (["3", "1 0 2", "0 1", "2 1"], [[0, 1, 1], [1, 0, 0], [1, 0, 0]]),
    ],
)
def test_geobugs_and_stata_text_that_libpysal_misreads(lines, expected, tmp_path):
    path = tmp_path / "w.txt"
    text(lines)(path)
    assert_allclose(read_links(path).matrix.toarray(), expected)


def test_pajek_edges_after_arcs_run_both_ways(tmp_path):
    lines = ["*Vertices 4", '1 "Ann Lee"', '2 "Bo"', "*Arcs", "1 2 3", "*Edges", "2 3", "*Arcslist"]
    path = tmp_path / "w.net"
    text([*lines, "4 1 2"])(path)
    links = read_network(path).to_frame().to_numpy().tolist()
    expected = [["Ann Lee", "Bo", 3], ["Bo", "3", 1], ["3", "Bo", 1]]
    assert links == [*expected, ["4", "Ann Lee", 1], ["4", "Bo", 1]]


def test_lines_of_an_id_and_those_it_names(tmp_path):
    graph = networkx.DiGraph(GRAPH.edges)
    graph.remove_edges_from([(1, other) for other in list(graph[1])[:2]])
    path = tmp_path / "w.txt"
    networkx.write_adjlist(graph, path)
    with pytest.raises(WeightsError, match="layout='nominations'"):
        read_network(path)
    expected = standardise(networkx.to_numpy_array(graph, IDS))
    assert_network(DATA, read_network(path, "nominations"), expected)


def test_ids_that_begin_like_comments(tmp_path):
    path = tmp_path / "w.txt"
    text(["# tags", "#a #b", "#b #a", "c #a"])(path)
    assert read_network(path).n_links == 3


def test_files_that_hold_several_candidates(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"A": LINKS, "B": WEIGHTED})
    with pytest.raises(WeightsError, match=r"2 square matrices .*'A', 'B'"):
        read_network(tmp_path / "two.mat")
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        TABLE.to_excel(book, sheet_name="now")
        TABLE[:9].to_excel(book, sheet_name="then")
    with pytest.warns(WeightsWarning, match="'now', 'then'"):
        assert read_network(tmp_path / "two.xlsx").n_links == len(TABLE)
    with pytest.raises(WeightsError, match="attribute table"):
        read_network(EXAMPLES / "virginia" / "virginia.dbf")


@pytest.mark.parametrize(
    ("suffix", "package"), [("xlsx", "openpyxl"), ("parquet", "pyarrow"), ("graphml", "networkx")]
)
def test_a_missing_package_is_named(suffix, package, tmp_path, monkeypatch):
    (tmp_path / f"w.{suffix}").touch()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(WeightsError, match=f"pip install {package}"):
        read_network(tmp_path / f"w.{suffix}")


@pytest.mark.parametrize(
    "name",
    [
        "edges.xlsx",
        "edges.dta",
        "edges.parquet",
        "dense.mat",
        "w.mtx",
        "w.swm",
        "w.graphml",
        "bugs.txt",
        "stata.txt",
    ],
)
def test_a_file_cut_in_half_is_an_error_that_names_it(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(WeightsError, match=name):
        read_network(path)
