"""Each format is read by its definition, and what a message advises gives the right network."""

import re

import networkx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import sparse
from toy_network import IDS, N, assert_network, edges, toy

from sm_nagmm import read_network
from sm_nagmm.exceptions import WeightsError, WeightsWarning

DATA, LINKS = toy()
WEIGHTED = LINKS * np.random.default_rng(0).integers(2, 40, (N, N)) / 8
VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
MARKET = "%%MatrixMarket matrix "


@pytest.fixture
def write(tmp_path):
    def to_file(name, text):
        path = tmp_path / name
        path.write_text(text, encoding="utf-8")
        return path

    return to_file


def links(source, **options):
    frame = read_network(source, **options).to_frame()
    return {(str(a), str(b)): weight for a, b, weight in frame.itertuples(index=False)}


def advised(message, table=None):
    """Make each complete call that a message shows."""
    calls = re.findall(r"read_network\((?:[^()]|\([^()]*\))*\)", str(message))
    names = {"read_network": read_network, "pd": pd, "networkx": networkx, "table": table}
    return [eval(call, names) for call in calls if "=..." not in call]


def after_warning(source, match):
    with pytest.warns(WeightsWarning, match=match) as caught:
        network = read_network(source)
    return network, advised(caught[0].message)


def after_error(source, match):
    with pytest.raises(WeightsError, match=match) as caught:
        read_network(source)
    return advised(caught.value, source)


def gml(nodes, ties, directed=1):
    parts = [f"node [ {node} ]" for node in nodes] + [f"edge [ {tie} ]" for tie in ties]
    return f'Creator "graph [ 1e5"\ngraph\n[\ndirected {directed}\n' + "\n".join(parts) + "\n]"


def graphml(keys, body):
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}'
        f'<graph edgedefault="directed"><node id="a"/><node id="b"/>{body}</graph></graphml>'
    )


def test_dta_columns_with_their_own_codes_are_read_by_their_labels(tmp_path):
    unnamed = WEIGHTED.copy()
    unnamed[:, 3] = 0
    table = edges(unnamed, [f"{i:04d}" for i in IDS], weighted=True)
    table = table.astype({"focal": "category", "neighbor": "category"})
    table.to_stata(tmp_path / "w.dta", write_index=False)
    assert_network(DATA, read_network(tmp_path / "w.dta", weight="weight"), unnamed)


@pytest.mark.parametrize("write_index", [False, True])
def test_dta_columns_that_share_their_codes_offer_both_readings(write_index, tmp_path):
    names = {1: "a", 2: "b", 3: "c"}
    table = pd.DataFrame({"from": [1, 2, 2, 3], "to": [2, 1, 3, 2]})
    value_labels = {"from": names, "to": names}
    table.to_stata(tmp_path / "w.dta", write_index=write_index, value_labels=value_labels)
    network, (by_label, by_code) = after_warning(tmp_path / "w.dta", "1 for 'a'")
    assert set(links(by_label)) == {("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}
    assert set(links(by_code)) == {("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")}
    assert links(network) == links(by_code)


def test_dta_labels_beside_the_ids(tmp_path):
    table = pd.DataFrame({"from": [1, 2, 2], "to": [2, 1, 3], "tie": [1, 1, 0]})
    table.to_stata(tmp_path / "w.dta", write_index=False, value_labels={"tie": {0: "no", 1: "yes"}})
    assert links(tmp_path / "w.dta") == {("1", "2"): 1, ("2", "1"): 1}
    table = table.drop(columns="tie").assign(weight=pd.Categorical(["0.5", "0.5", "2"]))
    table.to_stata(tmp_path / "w.dta", write_index=False)
    _, (by_label, _) = after_warning(tmp_path / "w.dta", "0 for '0.5'")
    assert links(by_label) == {("1", "2"): 0.5, ("2", "1"): 0.5, ("2", "3"): 2}


def test_dta_labels_on_the_ids_of_a_matrix(tmp_path):
    table = pd.DataFrame(WEIGHTED, columns=[f"m{i}" for i in IDS])
    table.insert(0, "id", pd.Categorical([str(i + 1000) for i in IDS]))
    table.to_stata(tmp_path / "w.dta", write_index=False)
    _, (by_label, _) = after_warning(tmp_path / "w.dta", "0 for '1001'")
    assert_network(DATA.assign(id=IDS + 1000), read_network(by_label, weight=True), WEIGHTED)


def test_gml_value_is_the_weight_however_it_is_spelt(write):
    ties = ["source 1 target 2 value 1e-05", "source 2 target 1 value 2.5D-01", "source 2 target 3"]
    path = write("w.gml", gml(["id 1", "id 2", "id 3"], ties))
    assert links(path) == {("1", "2"): 1e-5, ("2", "1"): 0.25, ("2", "3"): 1}
    assert set(links(path, weight=False).values()) == {1}
    path = write("w.gml", gml(["id 1", "id 2"], ["source 1 target 2 value 7 weight 3"], 0))
    assert links(path) == {("1", "2"): 3, ("2", "1"): 3}
    assert links(path, weight="value") == {("1", "2"): 7, ("2", "1"): 7}


@pytest.mark.parametrize("first", [0, 1, 10])
def test_gml_labels_that_are_numbers_are_the_ids(first, write):
    nodes = [f'id {first + i} label "{label}"' for i, label in enumerate("312")]
    path = write("w.gml", gml(nodes, [f"source {first} target {first + 1}"]))
    assert links(path) == {("3", "1"): 1}


def test_gml_labels_beside_ids_of_their_own_offer_both_readings(write):
    path = write("w.gml", gml(['id 7 label "a"', 'id 9 label "b"'], ["source 7 target 9 value 2"]))
    network, (by_label, by_id) = after_warning(path, "not by their label")
    assert links(by_label) == {("a", "b"): 2}
    assert links(network) == links(by_id) == {("7", "9"): 2}


def test_a_repeated_gml_edge_is_counted_once_unless_it_is_of_another_kind(write):
    ties = ["source 1 target 2", "source 2 target 1", "source 1 target 2"]
    (network,) = after_error(write("w.gml", gml(["id 1", "id 2"], ties)), "Duplicate links")
    assert links(network) == {("1", "2"): 1, ("2", "1"): 1}
    ties[2] += ' feeling "hate"'
    assert after_error(write("w.gml", gml(["id 1", "id 2"], ties)), "'feeling'") == []


def test_what_edges_state_beside_a_weight_is_not_dropped_in_silence(write):
    path = write("w.gml", gml(["id 1", "id 2"], ["source 1 target 2 calls 4"]))
    network, (confirmed,) = after_warning(path, "numbers under 'calls'")
    assert links(network) == links(confirmed) == {("1", "2"): 1}
    assert links(path, weight="calls") == {("1", "2"): 4}
    ties = ['source 1 target 2 relation "likes"', 'source 2 target 1 relation "hates"']
    after_warning(write("w.gml", gml(["id 1", "id 2"], ties)), "'likes', 'hates'")


@pytest.mark.parametrize("domain", ['for="edge"', 'for="all"', ""])
def test_graphml_defaults(domain, write):
    key = f'<key id="d" {domain} attr.name="weight" attr.type="double"><default>.25</default></key>'
    body = '<edge source="a" target="b"><data key="d">2</data></edge><edge source="b" target="a"/>'
    assert links(write("w.graphml", graphml(key, body))) == {("a", "b"): 2, ("b", "a"): 0.25}


def test_graphml_without_a_namespace(write):
    text = re.sub(' xmlns=".*?"', "", graphml("", '<edge source="a" target="b"/>'))
    assert links(write("w.graphml", text)) == {("a", "b"): 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("*Matrix\n0 0.5 0\n1.0 0 2\n0 0 0\n", {"ab": 0.5, "ba": 1, "bc": 2}),
        ("*Matrix\n0 0.5\n0\n1 0\n0\n0 0\n0\n", {"ab": 0.5, "ba": 1}),
        ('*Arcs :1 "likes"\n1 2 2 c Blue\n*Edges :1\n2 3 c Red\n', {"ab": 2, "bc": 1, "cb": 1}),
        ('*Arcs :1 "likes"\n*Arcs :2 "hates"\n*Arcs\n1: 1 2 -1\n', {"ab": -1}),
        ("*Edgeslist\n1 2 3\n2\n", {"ab": 1, "ba": 1, "ac": 1, "ca": 1}),
        ("*Arcs\na b\n", {"ab": 1}),
    ],
)
def test_pajek(text, expected, write):
    assert links(write("w.net", VERTICES + text)) == {tuple(k): v for k, v in expected.items()}


@pytest.mark.parametrize("weight", [None, False])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n3 1\n', "2 relations.*likes.*hates"),
        ('*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n1 2\n', "2 relations.*likes.*hates"),
        ("*Arcs\n1: 1 2\n2: 2 3\n", "2 relations"),
        ("*Matrix\n0 1 0\n0 0 0\n0 0 0\n*Matrix\n0 0 1\n0 0 0\n0 0 0\n", "2 relations"),
        ("*Arcs\n1 2 0,5\n", "line 6: the weight '0,5'"),
        ("*Arcs\n1 2 NA\n", "line 6: the weight 'NA'"),
        ("*Arcs\n1 2\n3", "line 7: expected two vertices"),
        ("*Arcs\n1 4\n", "line 6: .*unknown vertex"),
        ("*Arcs\n1 2 1 [1-3]\n", "line 6: .*some periods"),
        ("*Matrix\n0 1 0\n1 0 1\n", "line 5: expected 3 rows"),
        ("*Matrix\n0 1 0 1\n0 1\n0 0 0\n", "line 5: expected 3 rows"),
        ('3 "d"\n*Arcs\n1 2\n', "line 5: .*at most once"),
    ],
)
def test_pajek_that_is_not_one_whole_network(text, message, weight, write):
    with pytest.raises(WeightsError, match=message):
        read_network(write("w.net", VERTICES + text), weight=weight)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real general\n2 2 2\n2 1 2.5D-01\n1 2 +1.5\n", {"21": 0.25, "12": 1.5}),
        ("coordinate integer general\n% a remark\n2 2 1\n2 1 2.5\n", {"21": 2.5}),
        ("coordinate pattern symmetric\n2 2 1\n2 1\n", {"21": 1, "12": 1}),
        ("array real general\n2 2\n0\n3\n4\n0\n", {"21": 3, "12": 4}),
        ("array real symmetric\n2 2\n0\n3\n0\n", {"21": 3, "12": 3}),
        ("array real skew-symmetric\n2 2\n3\n", {"21": 3, "12": -3}),
    ],
)
def test_matrix_market(text, expected, write):
    assert links(write("w.mtx", MARKET + text)) == {tuple(k): v for k, v in expected.items()}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.mtx", MARKET + "coordinate real general\n2 2 1\n1 2 1,5\n", "line 3: the weight '1,5'"),
        ("w.mtx", MARKET + "coordinate real general\n2 2 1\n1 2 1 5\n", "line 3: expected a row"),
        ("w.mtx", MARKET + "coordinate real general\n2 2 1\n1 2\n", "line 3: expected a row"),
        ("w.mtx", MARKET + "coordinate pattern general\n2 2 1\n1 2 5\n", "line 3: .*pattern"),
        ("w.mtx", MARKET + "coordinate real general\n2 2 2\n1 2 1\n", "states 2 entries"),
        ("w.mtx", MARKET + "coordinate complex general\n2 2 1\n1 2 1 1\n", "real numbers"),
        ("w.graphml", graphml("", '<node id="c"><graph><node id="d"/></graph></node>'), "2 graphs"),
        ("w.graphml", graphml("", "</graph><graph>"), "2 graphs"),
        ("w.RData", "", r"from R: a matrix with write\.csv"),
        ("w.rds", "", r"from R: a matrix with write\.csv"),
        ("w.txt", "0\n", "states 0 units"),
    ],
)
def test_files_that_are_refused_with_the_cause(name, text, message, write):
    with pytest.raises(WeightsError, match=message):
        read_network(write(name, text))


def test_stata_text_without_ids(tmp_path):
    path = tmp_path / "w.txt"
    np.savetxt(path, WEIGHTED, header=str(N), comments="")
    assert_network(DATA, path, WEIGHTED)
    np.savetxt(path, LINKS + np.eye(N), "%d", header=str(N), comments="")
    (network,) = after_error(path, "matrix without ids")
    assert links(network) == links(LINKS + np.eye(N))


@pytest.mark.parametrize("layout", ["auto", "matrix"])
def test_stata_neighbours_that_fill_a_square_are_no_matrix(layout, write):
    path = write("w.txt", "4\n0 1 2 3\n1 0 2 3\n2 0 1 3\n3 0 1 2\n")
    assert links(path, layout=layout) == links(1 - np.eye(4))


def beside_numbered_columns(ids):
    table = pd.DataFrame(WEIGHTED, columns=[f"s{i}" for i in IDS])
    table.insert(0, "id", ids)
    return table


@pytest.mark.parametrize("seed", range(5))
def test_numbered_columns_beside_shuffled_ids(seed):
    order = np.random.default_rng(seed).permutation(N)
    assert_network(DATA.assign(id=IDS[order]), beside_numbered_columns(IDS[order]), WEIGHTED)
    assert_network(DATA, beside_numbered_columns(IDS).iloc[order], WEIGHTED)


@pytest.mark.parametrize("ids", [IDS + 1000, IDS * 2, [f"town {i}" for i in IDS]])
def test_numbered_columns_beside_other_ids(ids, tmp_path):
    table = beside_numbered_columns(ids)
    table.to_csv(tmp_path / "w.csv", index=False)
    for source in (table, table.set_index("id"), tmp_path / "w.csv"):
        (network,) = after_error(source, "order of the rows")
        assert_network(DATA.assign(id=ids)[::-1], network, WEIGHTED[::-1, ::-1])


@pytest.mark.parametrize("columns", [range(N), IDS + 1000, [f"s{i}" for i in IDS]])
def test_a_saved_index_beside_the_ids(columns, tmp_path):
    table = pd.DataFrame(WEIGHTED, columns=columns)
    table.insert(0, "district", IDS + 1000)
    table.to_csv(tmp_path / "w.csv")
    for source in (tmp_path / "w.csv", pd.read_csv(tmp_path / "w.csv")):
        (network,) = after_error(source, "saved index, and 'district'")
        assert_network(DATA.assign(id=IDS + 1000)[::-1], network, WEIGHTED[::-1, ::-1])


@pytest.mark.parametrize("layout", ["auto", "matrix"])
def test_a_label_that_differs_between_rows_and_columns_is_named(layout, tmp_path):
    names = [f"town{x}" for x in "abcdefgh"]
    table = pd.DataFrame(np.roll(np.eye(8), 1, 1), ["Other", *names[1:]], names)
    table.rename_axis("region").to_csv(tmp_path / "w.csv")
    for source in (table, tmp_path / "w.csv"):
        with pytest.raises(WeightsError, match=r"rows have 'Other'.*columns have 'towna'"):
            read_network(source, layout)


@pytest.mark.parametrize(("axis", "side"), [("columns", "rows"), ("index", "columns")])
def test_a_matrix_that_lacks_a_row_or_a_column_is_no_list(axis, side, tmp_path):
    table = pd.DataFrame(1 - np.eye(5), list("vwxyz"), list("vwxyz"))
    table.drop("z", axis=axis).rename_axis("id").to_csv(tmp_path / "w.csv")
    with pytest.raises(WeightsError, match=f"only the {side} have 'z'"):
        read_network(tmp_path / "w.csv")


def test_advice_on_a_first_line_that_may_be_a_header(write):
    _, (headed, bare) = after_warning(write("w.csv", "0,1\n1,2\n"), "pandas")
    assert set(links(headed)) == {("1", "2")}
    assert set(links(bare)) == {("0", "1"), ("1", "2")}


def test_unit_zero_that_names_everyone_is_no_header(write):
    path = write("w.txt", "0 1 2 3 4\n1 0\n2 0\n3 0\n4 0\n")
    assert read_network(path, layout="nominations").n_links == 8


def test_advice_on_lines_of_different_lengths(write):
    (network,) = after_error(write("w.txt", "1 2\n2 1 3\n3 2\n"), "those it names")
    assert set(links(network)) == {("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")}


def test_advice_on_distances(write):
    points = DATA[["px", "py"]].to_numpy()
    distances = LINKS * 100 * np.linalg.norm(points[:, None] - points, axis=2)
    table = edges(distances, weighted=True)
    path = write("w.gwt", f"0 {N} a id\n" + table.to_csv(sep=" ", header=False, index=False))
    _, (unweighted, weighted) = after_warning(path, "distances")
    assert links(unweighted) == links(edges(LINKS))
    assert links(weighted) == links(table)


def test_advice_on_several_sheets_keeps_the_choices_made(tmp_path):
    table = edges(LINKS).set_axis(["a", "b"], axis=1)
    with pd.ExcelWriter(tmp_path / "w.xlsx") as book:
        table.to_excel(book, sheet_name="now", index=False)
        table[:9].to_excel(book, sheet_name="then", index=False)
    with pytest.warns(WeightsWarning, match="sheets") as caught:
        read_network(tmp_path / "w.xlsx", focal="b", neighbor="a")
    (network,) = advised(caught[0].message)
    assert links(network) == links(edges(LINKS.T))


@pytest.mark.filterwarnings("ignore:The default value for `spmatrix`:DeprecationWarning")
def test_advice_on_several_matlab_matrices(tmp_path):
    scipy.io.savemat(tmp_path / "w.mat", {"A": LINKS, "B": sparse.csc_matrix(WEIGHTED)})
    with pytest.raises(WeightsError, match="Pass one") as caught:
        read_network(tmp_path / "w.mat")
    call = re.search(r"scipy.*\]", str(caught.value))[0]
    assert links(eval(call, {"scipy": scipy, "name": "B"})) == links(WEIGHTED)


@pytest.mark.filterwarnings("ignore:.*utcfromtimestamp:DeprecationWarning")  # From libpysal.
def test_advice_on_a_table_beside_a_shapefile(tmp_path):
    import libpysal

    file = libpysal.io.open(str(tmp_path / "w.dbf"), "w")
    file.header = ["a", "b"]
    file.field_spec = [("N", 9, 0)] * 2
    for row in edges(LINKS).to_numpy().tolist():
        file.write(row)
    file.close()
    (tmp_path / "w.shp").touch()
    assert after_error(tmp_path / "w.dbf", r"focal=\.\.\., neighbor=\.\.\.") == []
    assert links(tmp_path / "w.dbf", focal="a", neighbor="b") == links(edges(LINKS))


def test_advice_on_arrays_that_are_not_square():
    for source, layout in (
        (np.array([[1, 2], [2, 1], [2, 3], [3, 2]]), "edges"),
        ([[1, 2, None], [2, 1, 3], [3, 2, None], [4, None, None]], "nominations"),
    ):
        with pytest.raises(WeightsError, match="must be square"):
            read_network(source)
        assert set(links(source, layout=layout)) == {("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")}


def test_advice_on_weights_that_are_words(write):
    path = write("w.gml", gml(["id 1", "id 2"], ['source 1 target 2 weight "strong"']))
    (network,) = after_error(path, "must be numbers")
    assert_allclose(network.to_frame().to_numpy(), [[1, 2, 1]])
