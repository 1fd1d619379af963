"""Ids, weights and coordinates that are nearly right, which must not pass in silence."""

import csv
import io
import pickle

import geopandas
import networkx
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal import graph, weights
from numpy.testing import assert_allclose
from oracle import quietly, standardise
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence
from scipy.spatial.distance import cdist
from toy_network import IDS, N, advised, assert_network, edges, model, toy

from sm_nagmm import SARNAGMM, UncertaintySet
from sm_nagmm.core.feedback import spectral
from sm_nagmm.exceptions import (
    AlignmentError,
    AlignmentWarning,
    CovarianceWarning,
    InputError,
    WeightsError,
    WeightsWarning,
)
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.hac_kernels.build import kernel_from_points, kernel_from_weights
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.transform import sample_network

DATA, LINKS = toy(symmetric=True)
G = standardise(LINKS)
POINTS = DATA[["px", "py"]]
INNER = (IDS > 2) & (IDS < N - 1) & (IDS % 9 > 0)
CUT = standardise(LINKS[np.ix_(INNER, INNER)])
ORDER = np.random.default_rng(0).permutation(N)


def labelled(labels):
    return pd.DataFrame(LINKS, labels, labels)


@pytest.mark.parametrize("contain", [labelled, lambda labels: edges(LINKS, labels)])
def test_numbers_from_zero_against_numbers_from_one_after_a_filter(contain):
    part = DATA[INNER]
    with pytest.raises(AlignmentError, match="numbered from 1") as caught:
        model(part, contain(IDS), ids=None)
    assert "missing='drop'" not in str(caught.value)
    with pytest.warns(AlignmentWarning, match="may be numbered from 0.*Pass ids="):
        model(part, contain(IDS), ids=None, missing="drop")
    with pytest.warns(AlignmentWarning, match="add 1 to the ids"):
        model(part.assign(id=part.index), contain(IDS), missing="drop")
    with pytest.raises(AlignmentError, match="subtract 1"):
        model(part, contain(IDS - 1), missing="drop")
    with pytest.warns(AlignmentWarning, match="subtract 1"):
        model(part.reset_index(drop=True), contain(IDS - 1), missing="drop")
    for data, labels, options in (
        (part, IDS, {}),
        (part.set_index("id"), IDS, {"ids": None}),
        (part, IDS - 1, {"ids": None}),
        (part.assign(id=part.index), IDS - 1, {}),
        (part.set_axis(part.id.to_numpy()), IDS, {"ids": None, "align": "label"}),
    ):
        assert_network(data, contain(labels), CUT, missing="drop", **options)


@pytest.mark.parametrize("contain", [labelled, lambda labels: edges(LINKS, labels)])
@pytest.mark.parametrize("first", [0, 1])
def test_numbers_after_a_prefix_that_are_one_apart(contain, first):
    own, other = ([f"u{i}" for i in range(start, start + N)] for start in (first, 1 - first))
    part = DATA.assign(id=own)[INNER]
    with pytest.warns(AlignmentWarning, match=f"are numbered from {first}, which would"):
        model(part, contain(other), missing="drop")
    for data in (part, part.reset_index(drop=True)):
        assert_network(data, contain(own), CUT, missing="drop")
    rest = DATA.assign(id=own)[1:].reset_index(drop=True)
    assert_network(rest, contain(own), standardise(LINKS[1:, 1:]), missing="drop")


@pytest.mark.parametrize("first", [0, 1])
def test_a_list_numbered_from_the_other_origin_with_an_island(first):
    links = LINKS.copy()
    links[7] = links[:, 7] = 0
    with pytest.raises(AlignmentError, match=f"numbered from {first}"):
        model(DATA.assign(id=IDS - first), edges(links, IDS - 1 + first), missing="drop")


@pytest.mark.parametrize("spelling", ["TOWN É{}", "Town  É{}", "Town E{}", "Town_É{}", "Town É0{}"])
@pytest.mark.parametrize("options", [{}, {"missing": "drop"}, {"align": "label"}])
def test_ids_that_differ_in_case_or_padding(spelling, options):
    names = IDS.astype(str).astype(object)
    templates = ["Town É{}", spelling, spelling]
    typed = DATA.assign(id=[templates[i % 3].format(i) for i in IDS])
    with pytest.raises(AlignmentError, match="spelt another way"):
        model(typed, edges(LINKS, "Town É" + names), **options)


@pytest.mark.parametrize("spell", [str.upper, "{} ".format])
def test_one_id_spelt_two_ways_in_the_links(spell):
    data = DATA.assign(id=[f"u{i}" for i in IDS])
    table = edges(LINKS, data.id)
    table.loc[3, "neighbor"] = spell(table.neighbor[3])
    for w in (table, networkx.DiGraph(table.to_numpy().tolist())):
        with pytest.raises(AlignmentError, match="spelt another way"):
            model(data, w, missing="drop")


def test_columns_that_each_keep_to_one_spelling(tmp_path):
    table = edges(LINKS)
    table.assign(focal=table.focal.map("{:05d}".format)).to_csv(tmp_path / "w.csv", index=False)
    assert_network(DATA.assign(id=DATA.id.map("{:05d}".format)), tmp_path / "w.csv", G)


def test_a_row_with_no_link_beside_a_link_with_no_row():
    data = DATA.assign(id=np.where(IDS == 5, 5000, IDS + 100))
    with pytest.raises(AlignmentError, match=r"\(5000\) have no link.*\(105\) have no row"):
        model(data, edges(LINKS, IDS + 100))
    with pytest.warns(AlignmentWarning, match="5000"):
        model(data, edges(LINKS, IDS + 100), missing="drop")
    expected = standardise(LINKS * np.outer(IDS != 5, IDS != 5))
    assert_network(data, edges(LINKS, IDS + 100), expected, missing="drop", align="label")


@pytest.mark.parametrize("contain", [np.array, weights.full2W, lambda x: edges(x, IDS - 1)])
def test_ids_that_are_a_shuffle_of_one_to_n(contain):
    data = DATA.iloc[ORDER].reset_index(drop=True)
    moved = np.ix_(ORDER, ORDER)
    with pytest.warns(AlignmentWarning, match="1 to 40 in another order"):
        model(data, contain(LINKS))
    assert_network(data, contain(LINKS), G[moved], align="label")
    assert_network(data, contain(LINKS[moved]), G[moved], align="position")


@pytest.mark.parametrize(
    "contain",
    [
        weights.full2W,
        lambda x: weights.WSP(sparse.csr_matrix(x)),
        lambda x: graph.Graph.from_sparse(sparse.coo_array(x)),
    ],
)
def test_labels_that_libpysal_invented(contain):
    data = DATA.assign(id=ORDER)
    with pytest.raises(AlignmentError, match="ambiguous"):
        model(data, contain(LINKS))
    assert_network(data, contain(LINKS), G, align="position")
    assert_network(data, contain(LINKS), G[np.ix_(ORDER, ORDER)], align="label")


def test_units_that_libpysal_sorted():
    names = [f"u{i}" for i in ORDER]
    w = weights.W({names[i]: [names[j] for j in np.flatnonzero(LINKS[i])] for i in range(N)})
    arrays = DATA.y.to_numpy(), np.c_[np.ones(N), DATA.x]
    with pytest.warns(AlignmentWarning, match="libpysal had sorted"):
        SARNAGMM(*arrays, w=w)
    assert_allclose(SARNAGMM(*arrays, w=w, ids=names).lag(np.eye(N)), G)


def test_position_means_the_order_of_a_graphs_nodes():
    nodes = networkx.Graph(edges(LINKS, IDS - 1).sample(frac=1, random_state=0).to_numpy().tolist())
    order = list(nodes)
    assert_network(DATA.iloc[order], nodes, G[np.ix_(order, order)], ids=None, align="position")
    assert_network(DATA, nodes, G, ids=None)


def test_a_few_repeated_nominations():
    counts = LINKS.copy()
    counts[0] *= 2
    with pytest.warns(WeightsWarning, match=r"weights are 1 \(the rest are 2.0\)") as caught:
        assert_network(DATA, counts, counts)
    assert_network(DATA, advised(caught[0].message, counts)[0], G)
    assert_network(DATA, counts, counts, transform="o")


@pytest.mark.parametrize("code", [-1, -9, 99, -999])
@pytest.mark.parametrize("top", [1, 5])
def test_codes_for_missing_weights(code, top):
    coded = LINKS * np.random.default_rng(0).integers(1, top + 1, (N, N))
    coded[3, 20:25] = code
    with pytest.warns(WeightsWarning, match="codes for a missing value"):
        model(DATA, coded)


@pytest.mark.parametrize("style", ["{:.2f}", "{:.3f}", "{:.4f}", "{:.3g}"])
def test_rounded_rows_are_standardised_again_after_a_cut(style):
    exact = standardise(LINKS * np.random.default_rng(0).uniform(1, 2, (N, N)))
    rounded = np.vectorize(lambda x: float(style.format(x)))(exact)
    assert_network(DATA, rounded, rounded)
    assert_network(DATA, rounded, standardise(rounded[np.ix_(INNER, INNER)]), subset=INNER)


def test_rows_cut_after_standardising():
    with pytest.warns(WeightsWarning, match="look row-standardised"):
        model(DATA[INNER], G[np.ix_(INNER, INNER)])
    assert_network(DATA[INNER], G[np.ix_(INNER, INNER)], CUT, transform="r")
    nearest = toy()[1] / 4
    with pytest.warns(WeightsWarning, match="look row-standardised"):
        model(DATA[INNER], nearest[np.ix_(INNER, INNER)])
    for regular in (G.T, G / 2, LINKS / LINKS.sum(axis=1).max()):
        assert_network(DATA, regular, regular)


@pytest.mark.parametrize(("first", "expected"), [(LINKS, "r"), (G, "auto"), (LINKS * IDS, "o")])
def test_the_transform_that_auto_came_to_is_recorded(first, expected):
    links = read_links(first)
    assert sample_network(links, Rows(N).with_network(links.units)[0], "auto").transform == expected


def test_new_weights_keep_their_scale_if_the_models_came_standardised():
    results = model(DATA, G).fit(np.inf)
    half = results.predict() - results.alpha * G @ DATA.y / 2
    assert_allclose(results.predict(w=G / 2), half)
    assert_allclose(results.predict(w=LINKS), results.predict())


def test_weights_that_are_binary_only_once_cut():
    outside = LINKS * np.where(INNER, 1, 5)[:, None] * np.where(INNER, 1, 3)
    with pytest.warns(WeightsWarning, match="0/1 within the sample"):
        model(DATA, outside, subset=INNER)
    assert_network(DATA, outside, CUT, subset=INNER, transform="r")


@pytest.mark.parametrize("kind", [int, float, "Int64", "boolean", "category"])
def test_a_mask_of_any_type_restricts_the_same_units(kind):
    whole = UncertaintySet.from_weights(LINKS, 1)
    mask = (DATA.px > 0.5).astype(int).astype(kind)
    for given in (mask, mask.to_numpy(), mask.tolist(), mask.to_frame()):
        assert whole.restrict(given).m == LINKS[DATA.px > 0.5].sum()
    assert whole.restrict([0, 1]).m == LINKS[:2].sum()
    with pytest.raises(InputError, match="column of codes"):
        whole.restrict((DATA.px > 0.5) + 1)


def test_two_columns_with_one_name():
    twice = POINTS.set_axis(["p", "p"], axis=1)
    for build in (UncertaintySet.groups, lambda points: UncertaintySet.knn(points, 3)):
        with pytest.raises(InputError, match="named 'p'"):
            build(twice)


def test_sets_pickled_under_the_old_class_names_open():
    both = UncertaintySet.from_weights(LINKS, 1) | UncertaintySet.groups(IDS // 10)
    old = pickle.dumps(both, 0).replace(b"network.uncertainty.parts\n", b"network.uncertainty\n_")
    assert b"uncertainty\n_Combination" in old
    assert pickle.loads(old).m == both.m


def test_degrees_without_a_crs():
    degrees = pd.DataFrame({"lon": -100 + 20 * DATA.px, "lat": 30 + 15 * DATA.py})
    for points, reach in ((degrees, 3), (degrees, 300), (degrees.to_numpy(), 300)):
        with pytest.warns(WeightsWarning, match="metric='haversine'"):
            kernel_from_points(Rows(N), points, reach)
        with pytest.warns(WeightsWarning, match="metric='haversine'"):
            UncertaintySet.distance_band(points, reach)
    with pytest.warns(WeightsWarning, match="metric='haversine'"):
        UncertaintySet.knn(degrees, 3)
    kernel_from_points(Rows(N), degrees, 300, metric="haversine")
    plane = kernel_from_points(Rows(N), degrees, 3, kernel="bartlett", metric="euclidean")
    assert_allclose(plane.toarray(), np.maximum(1 - cdist(degrees, degrees) / 3, 0))


@pytest.mark.parametrize(("bandwidth", "message"), [(2e4, "every pair"), (2, "no pair")])
def test_a_bandwidth_in_the_wrong_unit(bandwidth, message):
    options = {"coords": POINTS * 1e4, "bandwidth": bandwidth}
    with pytest.warns(CovarianceWarning, match=message):
        model(DATA, LINKS).fit(np.inf, cov_type="HAC", cov_kwds=options)


def test_other_kernels_that_cover_nearly_every_pair():
    with pytest.warns(CovarianceWarning, match="k=39 covers nearly every pair"):
        kernel_from_points(Rows(N), POINTS, k=N - 1)
    for kernel in (np.ones((N, N)), 1 - cdist(POINTS, POINTS) / 2):
        with pytest.warns(CovarianceWarning, match="nearly every pair"):
            kernel_from_weights(kernel, Rows(N))
    gaussian = np.exp(-cdist(POINTS, POINTS, "sqeuclidean") / 0.02)
    assert_allclose(kernel_from_weights(gaussian, Rows(N)).toarray(), gaussian)


def test_the_antimeridian_and_grads():
    box = shapely.box
    split = shapely.MultiPolygon([box(179, 51, 180, 52), box(-180, 51, -179, 52)])
    shapes = [split, box(-178.5, 51, -177.5, 52), box(-0.5, 51, 0.5, 52)]
    places = geopandas.GeoSeries(shapes, ["aleutians", "adak", "london"], crs=4326)
    assert set(UncertaintySet.distance_band(places, 300).to_frame().focal) == {"aleutians", "adak"}
    assert places.iloc[0].bounds == (-180, 51, 180, 52)
    a_degree_apart = geopandas.GeoSeries.from_xy([2, 2], [45, 46], crs=4326).to_crs(4807)
    assert [UncertaintySet.distance_band(a_degree_apart, km).m for km in (110, 112)] == [0, 2]


def test_a_missing_coordinate_matters_only_in_the_sample():
    gappy = DATA.assign(px=DATA.px.where(INNER))

    def numbers(data, w, **options):
        points = data[["px", "py"]]
        doubted = UncertaintySet.knn(points, 5) | UncertaintySet.distance_band(points, 0.2)
        built = model(data, w, uncertainty=doubted, **options)
        with quietly():
            return built.fit(5.0, cov_type="HAC", cov_kwds={"coords": points, "k": 6}).bse

    assert_allclose(numbers(gappy, LINKS, subset=INNER), numbers(DATA[INNER], CUT))
    with pytest.raises(InputError, match=r"points 0, 1, 8, .* missing"):
        numbers(gappy, LINKS)
    with pytest.raises(InputError, match=r"points 0, 1, 8, .* missing"):
        kernel_from_points(Rows(N), gappy[["px", "py"]], k=4)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("parabolic", lambda z: 1 - z**2),
        ("bisquare", lambda z: (1 - z**2) ** 2),
        ("cosine", lambda z: np.cos(np.pi / 2 * z)),
    ],
)
def test_a_graph_kernel_is_scaled_to_its_missing_diagonal(name, shape):
    scaled = cdist(POINTS, POINTS) / 0.3
    kernel = graph.Graph.build_kernel(POINTS.to_numpy(), kernel=name, bandwidth=0.3)
    with pytest.warns(WeightsWarning, match=f"{name} kernel"):
        ours = kernel_from_weights(kernel, Rows(N))
    assert_allclose(ours.toarray(), shape(scaled) * (scaled < 1), atol=1e-12)
    with pytest.raises(WeightsError, match="untransformed"):
        kernel_from_weights(kernel.transform("r"), Rows(N))


def test_a_kernel_of_unknown_height_warns():
    with pytest.warns(WeightsWarning, match="own weight was taken as 1"):
        kernel_from_weights(LINKS / 2, Rows(N))
    assert_allclose(kernel_from_weights(LINKS, Rows(N)).toarray(), LINKS + np.eye(N))


def cycle(values):
    n = len(values)
    return sparse.csr_array((values, (np.arange(n), (np.arange(n) + 1) % n)))


@pytest.fixture
def failing_solver(monkeypatch):
    def fail(*args, **options):
        raise ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr(spectral, "eigs", fail)


def test_the_radius_of_a_cycle_is_the_geometric_mean_of_its_weights():
    values = np.random.default_rng(0).uniform(0.5, 2, 500)
    assert_allclose(spectral.spectral_radius(cycle(values), 1e-6), np.exp(np.log(values).mean()))


@pytest.mark.parametrize("n", [150, 300])
def test_the_radius_of_a_chain_that_runs_mostly_one_way(n):
    chain = sparse.csr_array(sparse.diags([np.ones(n - 1), np.full(n - 1, 0.25)], [1, -1]))
    assert_allclose(spectral.spectral_radius(chain, 1e-6), np.cos(np.pi / (n + 1)), rtol=1e-9)


def test_the_radius_when_the_solver_fails(failing_solver):
    values = np.random.default_rng(0).uniform(0.5, 2, 3000)
    parts = sparse.block_diag([cycle(values), cycle(values[:300] / 2), [[0]]], format="csr")
    radius = spectral.spectral_radius(sparse.csr_array(parts), 1e-6)
    assert_allclose(radius, np.exp(np.log(values).mean()), rtol=1e-9)
    values[0] *= -1
    expected = np.exp(np.log(np.abs(values[:250])).mean())
    assert_allclose(spectral.spectral_radius(cycle(values[:250]), 1e-6), expected)
    with pytest.raises(WeightsError, match="could not be computed"):
        spectral.spectral_radius(cycle(values), 1e-6)


def test_names_stay_text_in_every_table():
    names = ["=1+1", "<b>b</b>", "-x;=2", " +y\r@z"]
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 4)), columns=names).assign(c=1.0)
    with quietly():
        results = SARNAGMM(-DATA.y.rename("@SUM(1)"), exog, w=LINKS).fit()
        summary = results.summary()
    for table in (summary, *summary.tables):
        assert "<b>b</b>" not in table.as_html()
        for delimiter in ",;":
            rows = csv.reader(io.StringIO(table.as_csv(), newline=""), delimiter=delimiter)
            risky = [x for row in rows for x in row if x.strip().startswith(tuple("=+-@"))]
            assert np.isfinite([float(x) for x in risky]).all()
    assert "&lt;b&gt;b" in summary.tables[1].as_html()
    read = pd.read_csv(io.StringIO(summary.tables[1].as_csv()), index_col=0)
    assert read.index[0] == "'=1+1"
    assert_allclose(read.iloc[:, 0], results.params, atol=1e-4)
