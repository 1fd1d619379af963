"""What a table's columns and shape mean, guessed or stated."""

import pickle

import networkx
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import full2W
from numpy.testing import assert_allclose
from oracle import standardise
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from toy_network import IDS, N, advised, assert_network, edges, model, nearest, toy

from sm_nagmm import UncertaintySet
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.io.read import read_network

DATA, LINKS = toy()
G = standardise(LINKS)
TABLE = edges(LINKS)
M = int(LINKS.sum())
BOTH = toy(symmetric=True)[1]
WEIGHTED = LINKS * np.random.default_rng(0).uniform(0.5, 2, (N, N)).round(3)
WIDE = pd.DataFrame(TABLE.neighbor.to_numpy().reshape(N, 4)).add_prefix("friend")


@pytest.fixture(params=["frame", "csv"])
def given(request, tmp_path):
    """Hand a table over as it is, or as a file."""

    def hand_over(table):
        table.to_csv(tmp_path / "links.csv", index=False)
        if request.param == "frame":
            return table
        return tmp_path / "links.csv"

    return hand_over


def test_the_result_describes_itself_and_converts():
    links = WEIGHTED.copy()
    links[3] = 0
    read = read_network(edges(links, weighted=True))
    returned = ((links > 0) & (links.T > 0)).sum() / (M - 4)
    assert (read.n_units, read.n_links, read.n_islands) == (N, M - 4, 1)
    assert read.share_returned == pytest.approx(returned)
    assert f"{N} units, {M - 4} links, 1 island, {returned:.0%} of links returned" in str(read)
    assert read.to_graph().isolates.tolist() == [4]
    for again in (read.to_graph(), read.to_frame(), pickle.loads(pickle.dumps(read))):
        assert_network(DATA, again, links)


def test_the_result_is_reusable_and_keeps_its_warnings():
    with pytest.warns(WeightsWarning, match="'year' ignored"):
        read = read_network(edges(LINKS + np.eye(N)).assign(year=2020))
    before = read.to_frame()
    UncertaintySet.from_weights(read), UncertaintySet.from_pairs(read)
    for _ in range(2):
        with pytest.warns(WeightsWarning, match="diagonal") as caught:
            built = model(DATA, read, uncertainty=read, link_scales=read)
        assert len(caught) == 1
    assert "'year' ignored" in " ".join(str(built.fit().summary()).split())
    assert read.to_frame().equals(before)


@pytest.mark.parametrize(
    "column",
    [
        {"year": 2020},
        {"school": (TABLE.focal - 1) // 10 + 1},
        {"SchoolID": (TABLE.focal - 1) // 10 + 1},
        {"rank": np.tile([1, 2, 3, 4], N)},
        {"nr": np.arange(M)},
        {"value": 2020},
        {"x": np.repeat([202011, 202012], M // 2)},
        {"wave_w": np.repeat([2019, 2020], M // 2)},
        {"link": np.arange(M)},
        {"count": np.random.default_rng(0).permutation(M) + 1},
        {"other": TABLE.neighbor[::-1].to_numpy()},
        {"dist_km": np.linspace(1, 9, M)},
        {"relation": np.tile(["kin", "work"], M // 2)},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_column_that_is_no_weight_is_left_out(column, given):
    source = given(TABLE.assign(**column))
    with pytest.warns(WeightsWarning, match="ignored") as caught:
        assert_network(DATA, source, G)
    assert_network(DATA, read_network(source, "edges", weight=False), G)
    assert str(advised_first(caught, source)) == str(read_network(TABLE))


def advised_first(caught, source):
    return advised(str(caught[0].message).split("). ")[0] + ")", source)[0]


@pytest.mark.parametrize("name", ["trade", "Schule"])
def test_an_unknown_column_stays_the_weight_with_both_calls(name, given):
    source = given(edges(WEIGHTED, weighted=True).rename(columns={"weight": name}))
    with pytest.warns(WeightsWarning, match="taken as the weight") as caught:
        assert_network(DATA, source, WEIGHTED)
    for read, expected in zip(advised(caught[0].message, source), (WEIGHTED, G), strict=True):
        assert_network(DATA, read, expected)


@pytest.mark.parametrize(
    "names",
    ["from to w", "i j x", "ego alter strength", "a b edge_weight", "fips neighbor_fips Weight"],
)
def test_plainly_named_columns_are_quiet_in_any_order(names, given):
    table = edges(WEIGHTED, weighted=True).set_axis(names.split(), axis=1)
    assert_network(DATA, given(table), WEIGHTED)
    if names.startswith("a b"):
        moved = [2, 0, 1]
    else:
        moved = [2, 1, 0]
    assert_network(DATA, given(table.iloc[:, moved]), WEIGHTED)


def test_a_column_before_the_ids_is_not_taken_for_them(given):
    table = TABLE.set_axis(["pupil", "friend"], axis=1)
    for first in ({"school": (TABLE.focal - 1) // 10 + 1}, {"row": np.arange(M) + 1}):
        with pytest.warns(WeightsWarning, match="from 'pupil' to 'friend'"):
            assert_network(DATA, given(pd.DataFrame(first).join(table)), G)
    unclear = pd.DataFrame({"k": np.arange(M) + 1, "a": TABLE.focal, "b": TABLE.neighbor})
    with pytest.raises(WeightsError, match="all seem to hold ids"):
        read_network(given(unclear))


def test_listed_zeros_are_no_links_even_without_weights(given):
    dyads = edges(1 - np.eye(N)).assign(weight=WEIGHTED[~np.eye(N, dtype=bool)])
    assert_network(DATA, read_network(given(dyads), weight=False), G)


def test_repeats_count_once_only_if_nothing_tells_them_apart(given):
    repeated = given(pd.concat([TABLE, TABLE[:3]]))
    with pytest.raises(WeightsError, match="Duplicate links") as caught:
        read_network(repeated)
    assert_network(DATA, advised(caught.value, repeated)[0], G)
    yearly = given(pd.concat([TABLE.assign(year=1), TABLE.assign(year=2)]))
    with pytest.raises(WeightsError, match="time='year'"):
        read_network(yearly, weight=False)


def test_columns_with_one_name_or_none():
    for table in (
        pd.concat([TABLE, TABLE.neighbor[::-1]], axis=1),
        pd.concat([edges(WEIGHTED, weighted=True), TABLE.focal.rename("weight")], axis=1),
    ):
        for read in (read_network, UncertaintySet.from_pairs):
            with pytest.raises(WeightsError, match="Several columns are named"):
                read(table)
    with pytest.raises(InputError, match="Did you mean 'neighbor'"):
        read_network(TABLE, neighbor="neighbour")
    with pytest.raises(InputError, match="named twice"):
        read_network(TABLE, focal="focal", neighbor="focal")
    with pytest.raises(InputError, match="no columns to choose"):
        read_network(LINKS, time="year")


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("width", [2, 3])
def test_the_default_header_of_pandas_is_no_link(first, index, width, tmp_path):
    links = BOTH.copy()
    data = DATA.assign(id=IDS - 1 + first)
    links[:2, :2] = 0
    table = edges(links, data.id, weighted=True).iloc[:, :width].set_axis(range(width), axis=1)
    path = tmp_path / "links.csv"
    table.to_csv(path, index=index)
    assert_network(data, path, standardise(links))


def test_a_first_row_that_may_be_a_link_or_a_header(tmp_path):
    links = LINKS.copy()
    data = DATA.assign(id=IDS - 1)
    links[:2, :2] = [[0, 1], [0, 0]]
    table = edges(links, data.id).sort_values(["focal", "neighbor"])
    path = tmp_path / "links.csv"
    table.to_csv(path, index=False, header=False)
    with pytest.warns(WeightsWarning, match="pandas also writes") as caught:
        assert_network(data, path, standardise(links))
    assert [read.n_links for read in advised(caught[0].message)] == [len(table) - 1, len(table)]
    TABLE.to_csv(path, index=False, header=False)
    with pytest.warns(WeightsWarning, match="read as a header"):
        read_network(pd.read_csv(path))


def test_distances_in_a_gwt_file_warn_and_other_weights_do_not(tmp_path):
    distances = cdist(*[DATA[["px", "py"]]] * 2)
    path = tmp_path / "links.gwt"

    def write(matrix):
        body = edges(LINKS).assign(d=matrix[LINKS > 0]).to_csv(sep=" ", header=False, index=False)
        path.write_text(f"0 {N} towns id\n{body}")

    write(distances)
    with pytest.warns(WeightsWarning, match="behave like distances") as caught:
        assert_network(DATA, path, LINKS * distances)
    for read, expected in zip(advised(caught[0].message), (G, LINKS * distances), strict=True):
        assert_network(DATA, read, expected)
    assert UncertaintySet.from_weights(path, 1, directed=True).m == M
    for weights in (WEIGHTED, G, LINKS / (distances + np.eye(N))):
        write(weights)
        assert_network(DATA, path, weights)
    write(distances * (distances > 0.1))
    assert_network(DATA, read_network(path, weight=False), G)


def test_lists_that_name_each_pair_once(given):
    graph = networkx.Graph(edges(BOTH).sample(frac=1, random_state=0).to_numpy().tolist())
    flipped = edges(np.triu(BOTH))
    flipped[::2] = flipped[::2].to_numpy()[:, ::-1]
    for table in (edges(np.triu(BOTH)), networkx.to_pandas_edgelist(graph), flipped):
        source = given(table)
        with pytest.warns(WeightsWarning, match="None of the .* links is returned") as caught:
            assert read_network(source).n_links == len(table)
        both, one_way = advised(caught[0].message, source)
        assert_network(DATA, both, standardise(BOTH))
        assert one_way.share_returned == 0
        assert UncertaintySet.from_weights(source, 1).m == BOTH.sum()


def test_a_sparse_directed_network_is_not_taken_for_undirected():
    assert read_network(edges(np.roll(np.eye(N), 1, axis=1))).share_returned == 0


def test_gephi_says_which_links_are_undirected(given):
    table = edges(np.triu(BOTH)).set_axis(["Source", "Target"], axis=1)
    mutual = np.arange(len(table)) % 3 > 0
    table = table.assign(Type=np.where(mutual, "Undirected", "Directed"), Id=table.index, Label="")
    expected = np.triu(BOTH)
    expected[table.Target[mutual] - 1, table.Source[mutual] - 1] = 1
    assert_network(DATA, given(table), standardise(expected))
    assert_network(DATA, given(table.assign(Type="Undirected", Weight=2.5)), 2.5 * BOTH)


def test_undirected_links_may_be_listed_twice_with_one_weight():
    assert_network(DATA, read_network(TABLE, undirected=True), standardise(BOTH))
    with pytest.raises(WeightsError, match="another weight in each direction"):
        read_network(edges(WEIGHTED, weighted=True), undirected=True)
    both = read_network(edges(WEIGHTED, weighted=True), weight=False, undirected=True)
    assert_network(DATA, both, standardise(BOTH))


@pytest.mark.parametrize("spell", [int, "p{}".format])
def test_wide_nominations_with_blanks(spell, given):
    blank = np.random.default_rng(0).random(WIDE.shape) < 0.3
    blank[5] = True
    expected = LINKS.copy()
    expected[np.nonzero(blank)[0], WIDE.to_numpy()[blank] - 1] = 0
    data = DATA.assign(id=DATA.id.map(spell))
    wide = data[["x", "id"]].join(WIDE.map(spell).mask(blank)).assign(friend4=np.nan)
    assert_network(data, given(wide), standardise(expected))
    assert_network(data, wide.drop(columns="x").set_index("id"), standardise(expected))
    renamed = given(wide.iloc[:, 1:6].set_axis(["who", *"abcd"], axis=1))
    with pytest.raises(WeightsError, match="all seem to hold ids"):
        read_network(renamed)
    assert_network(data, read_network(renamed, "nominations"), standardise(expected))


def test_nominations_that_repeat_or_come_in_several_sets():
    wide = DATA[["id"]].join(WIDE)
    with pytest.warns(WeightsWarning, match="40 repeated nominations"):
        assert_network(DATA, wide.assign(friend4=wide.friend0), G)
    two = wide.rename(columns={"friend2": "peer1", "friend3": "peer2"})
    with pytest.raises(WeightsError, match="several sets") as caught:
        read_network(two)
    assert "'friend0', 'friend1', 'peer1', 'peer2'" in str(caught.value)


def square_tables(matrix, labels):
    numbered = [f"V{i + 1}" for i in range(N)]
    yield "bare", pd.DataFrame(matrix), False, False
    yield "pandas", pd.DataFrame(matrix), True, True
    yield "V1", pd.DataFrame(matrix, columns=numbered), True, False
    yield "R", pd.DataFrame(matrix, IDS, numbered), True, True
    order = np.random.default_rng(0).permutation(N)
    labelled = pd.DataFrame(matrix, labels, labels).iloc[order, order].rename_axis("id")
    yield "both", labelled.iloc[:, ::-1], True, True
    yield "header", labelled, True, False
    yield "ids", labelled, False, True
    yield "ids and V1", labelled.set_axis(numbered, axis=1), True, True
    if labels[0] == 1001:
        mangled = labelled.add_prefix("X")
    else:
        mangled = labelled
    yield "mangled", mangled, True, True


@pytest.mark.parametrize("labels", [IDS + 1000, [f"u {i}" for i in IDS]], ids=["numbers", "names"])
@pytest.mark.parametrize("kind", ["binary", "blanks", "weighted"])
def test_square_matrices_however_they_are_labelled(labels, kind, tmp_path):
    if kind == "weighted":
        matrix = np.maximum(WEIGHTED, WEIGHTED.T)
    else:
        matrix = LINKS.copy()
    matrix[[0, 7]] = 0
    if kind == "weighted":
        expected = matrix
    else:
        expected = standardise(matrix)
    data = DATA.assign(id=labels)
    if kind == "blanks":
        cells = np.where(matrix == 0, np.nan, matrix)
    else:
        cells = matrix
    path = tmp_path / "w.csv"
    for name, table, header, index in square_tables(cells, labels):
        table.to_csv(path, header=header, index=index, float_format="%g")
        if header:
            frame = pd.read_csv(path, header=0)
        else:
            frame = pd.read_csv(path, header=None)
        for source in (path, frame):
            built = model(data, source)
            assert_allclose(built.lag(np.eye(N)), expected, rtol=1e-12, err_msg=name)


def test_a_matrix_with_gaps_among_zeros_or_only_one_triangle():
    gap = pd.DataFrame(LINKS.copy())
    gap.iloc[3, 4] = np.nan
    with pytest.raises(WeightsError, match=r"\(3, 4\) are missing"):
        read_network(gap)
    half = pd.DataFrame(BOTH).where(np.tri(N, dtype=bool))
    with pytest.warns(WeightsWarning, match="undirected=True") as caught:
        read_network(half)
    assert_network(DATA, advised(caught[0].message, half)[0], standardise(BOTH))
    with pytest.raises(WeightsError, match="must be square"):
        read_network(pd.DataFrame(LINKS[2:]), "matrix")


def test_a_list_of_one_matrix_a_group():
    parts = [DATA[:15], DATA[15:]]
    blocks = [nearest(part[["px", "py"]]) for part in parts]
    expected = standardise(block_diag(*blocks))
    labelled = [pd.DataFrame(x, part.id, part.id) for x, part in zip(blocks, parts, strict=True)]
    for groups in (blocks, tuple(map(pd.DataFrame, blocks)), [x.tolist() for x in blocks]):
        assert_network(DATA, groups, expected)
    assert_network(DATA, labelled[::-1], expected)
    with pytest.raises(WeightsError, match="dict"):
        read_network([labelled[0]] * 2)


def test_arrays_of_pairs_when_the_layout_says_so():
    assert_network(DATA, read_network(TABLE.to_numpy().tolist(), "edges"), G)
    assert_network(DATA, read_network(np.c_[IDS, WIDE], "nominations"), G)


def test_units_named_like_the_columns_of_a_list(given):
    square = pd.DataFrame(LINKS[:12, :12], *[list("ijabcdefghkl")] * 2)
    expected = set(map(tuple, edges(LINKS[:12, :12], square.index).to_numpy()))
    for source in (square, given(square.reset_index())):
        assert set(map(tuple, read_network(source).to_frame().to_numpy()[:, :2])) == expected


def test_zeros_that_fill_up_nominations_and_rows_that_repeat():
    wide = DATA[["id"]].join(WIDE)
    assert_network(DATA, wide.assign(friend4=0, friend5=0), G)
    with pytest.raises(WeightsError, match="one row a unit"):
        read_network(pd.concat([wide.assign(wave=1), wide.assign(wave=2)]))


def test_a_melted_matrix_and_unnamed_distances():
    assert_network(DATA, pd.DataFrame(LINKS, IDS, IDS).reset_index().melt("index"), G)
    distances = edges(LINKS * cdist(*[DATA[["px", "py"]]] * 2), weighted=True)
    with pytest.warns(WeightsWarning, match="behave like distances"):
        read_network(distances.set_axis(range(3), axis=1))


def test_a_matrix_numbered_from_one_meets_ids_or_their_absence():
    order = np.random.default_rng(0).permutation(N)
    numbered = [f"V{i}" for i in IDS]
    moved = np.ix_(order, order)
    from_r = pd.DataFrame(LINKS, IDS, numbered)
    for w in (from_r, from_r.rename_axis("id").reset_index(), pd.DataFrame(LINKS, columns=IDS)):
        assert_network(DATA, w, G, ids=None)
        assert_network(DATA.assign(id=7 * IDS), w, G)
        assert_network(DATA.iloc[order], w, G[moved])
    with pytest.raises(InputError, match="ambiguous"):
        model(DATA.assign(id=IDS[order]), from_r)
    assert_network(DATA, from_r.iloc[order], G)
    sorted_rows = from_r.reset_index(drop=True).iloc[order]
    assert_network(DATA, sorted_rows, G, ids=None, align="label")
    assert_network(DATA, pd.DataFrame(LINKS[moved], IDS[order], numbered), G)


@pytest.mark.parametrize("column", [{"W1": 7}, {"survey_weight": np.linspace(50, 99, M)}])
def test_a_doubtful_column_under_the_name_of_a_weight(column):
    table = TABLE.assign(**column)
    with pytest.warns(WeightsWarning, match="taken as the weight") as caught:
        read_network(table)
    assert_network(DATA, advised(caught[0].message, table)[1], G)


def test_distances_and_decaying_weights_are_told_apart():
    distances = cdist(*[DATA[["px", "py"]]] * 2)
    for name in (2, "distance_w"):
        if name == 2:
            names = [0, 1, 2]
        else:
            names = ["focal", "neighbor", name]
        with pytest.warns(WeightsWarning, match="behave like distances"):
            read_network(edges(BOTH * distances, weighted=True).set_axis(names, axis=1))
        for decay in (np.exp(-distances), 5 / (1 + distances), 0.2):
            table = edges(BOTH * decay, weighted=True).set_axis(names, axis=1)
            assert_network(DATA, table, BOTH * decay, transform="o")


def dyads(name, marks=(0, 1), share=0.2):
    """List the links and a share of the other pairs, with a column that tells them apart."""
    others = np.random.default_rng(0).random((N, N)) < share * (1 - np.eye(N))
    listed = (LINKS > 0) | others
    return edges(listed).assign(**{name: np.take(marks, LINKS[listed].astype(int))})


@pytest.mark.parametrize("marks", [(0, 1), (False, True), ("No", "Yes")])
@pytest.mark.parametrize(("name", "share"), [("tie", 0.2), ("is_friend", 0.2), ("amigo", 1)])
def test_a_table_of_pairs_with_a_column_that_marks_the_links(name, share, marks, given):
    source = given(dyads(name, marks, share))
    for weight in (None, False, name):
        assert_network(DATA, read_network(source, weight=weight), G)


@pytest.mark.parametrize(("name", "other"), [("friend", np.sqrt), ("tie", lambda ids: ids % 2)])
def test_the_mark_of_a_link_among_other_columns(name, other):
    table = dyads(name).assign(trait=lambda table: other(table.focal))
    with pytest.warns(WeightsWarning, match="'trait' ignored") as caught:
        assert_network(DATA, table, G)
    for read in (*advised(caught[0].message, table), read_network(table, weight=False)):
        assert_network(DATA, read, G)
    assert_network(DATA, table.iloc[:, [2, 0, 1]].set_axis([name, "a", "b"], axis=1), G)


def test_a_column_of_zeros_and_ones_that_may_be_a_trait_of_the_links():
    table = dyads("girl")
    for source in (table, table.assign(km=1.5)):
        with pytest.warns(WeightsWarning, match="zeros are no|only the rows marked") as caught:
            read_network(source)
        marked, every_row = advised(caught[0].message, source)
        assert (marked.n_links, every_row.n_links) == (M, len(table))
    with pytest.raises(WeightsError, match="missing"):
        read_network(dyads("tie").assign(tie=lambda x: x.tie.mask(x.index == 3)), weight=False)


@pytest.mark.parametrize(
    "names",
    [
        "best_friend friend2 friend3 friend4",
        "friend1 friend2 friend3 freind4",
        "friend1 friend2 male1 male2",
    ],
)
def test_no_column_of_nominations_is_dropped_in_silence(names, given):
    source = given(DATA[["id"]].join(WIDE.set_axis(names.split(), axis=1)))
    with pytest.warns(WeightsWarning, match="although they hold ids") as caught:
        read_network(source)
    (without,) = advised(caught[0].message, source)
    assert all(repr(name) in str(caught[0].message) for name in names.split())
    assert without.n_links < M


def test_nominations_under_a_repeated_header_and_beside_other_numbers(given):
    rng = np.random.default_rng(0)
    wide = WIDE.set_axis(["friend", "friend.1", "friend.2", "friend.3"], axis=1)
    traits = {"age": rng.integers(10, 16, N), "n_friends": rng.integers(0, 5, N), "hh": IDS // 2}
    traits["score"] = rng.integers(15, 41, N)
    assert_network(DATA, given(DATA.assign(**traits, copy=IDS).join(wide)), G)


@pytest.mark.parametrize("word", ["NA", "None", "null"])
def test_nominations_of_a_unit_whose_id_is_a_word_for_nothing(word, given):
    names = np.array([word, *(f"unit{i}" for i in IDS[1:])], dtype=object)
    data = DATA.assign(id=names)
    wide = data[["id"]].join(WIDE.map(lambda i: names[i - 1]))
    assert LINKS[:, 0].any()
    assert_network(data, given(wide), G)
    with pytest.raises(WeightsError, match="stand for no nomination"):
        read_network(given(wide.assign(friend4=word)))


def test_graphs_and_lists_that_are_one_sided_or_nearly():
    once = np.triu(BOTH)
    slip = once.copy()
    slip[tuple(np.argwhere(once)[0][::-1])] = 1
    for source in (
        Graph.from_sparse(sparse.csr_array(once)),
        full2W(once, IDS.tolist(), silence_warnings=True),
        networkx.DiGraph(edges(once).to_numpy().tolist()),
        edges(slip),
    ):
        with pytest.warns(WeightsWarning, match="listed once") as caught:
            read_network(source)
        assert_network(DATA, advised(caught[0].message, source)[0], standardise(BOTH))
    for matrix in (once, sparse.csr_array(once)):
        assert_network(DATA, matrix, standardise(once))


@pytest.mark.parametrize("matrix", [LINKS, WEIGHTED], ids=["binary", "weighted"])
def test_the_margins_of_a_matrix_are_no_unit(matrix, given):
    if matrix is LINKS:
        expected = G
    else:
        expected = matrix
    table = pd.DataFrame(matrix, IDS, IDS).assign(Total=matrix.sum(axis=1))
    table.loc["Total"] = table.sum()
    for source in (table, table.iloc[::-1], given(table.reset_index())):
        assert_network(DATA, source, expected)
    pairs_and_hub = np.pad(np.kron(np.eye(3), [[0, 1], [1, 0]]), (0, 1), constant_values=1)
    np.fill_diagonal(pairs_and_hub, 0)
    assert read_network(pd.DataFrame(pairs_and_hub)).n_units == 7


@pytest.mark.parametrize("marks", [(np.nan, 1), ("", "x"), ("F", "T"), (0, 3)])
def test_other_ways_to_mark_the_links(marks, given):
    source = given(dyads("friend", marks))
    assert_network(DATA, source, G, transform="r")
    assert_network(DATA, read_network(source, weight=False), G)
