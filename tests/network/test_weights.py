"""Every container of weights, and what can be wrong with it."""

import copy

import networkx
import numpy as np
import pandas as pd
import pytest
from libpysal import graph, weights
from numpy.testing import assert_allclose, assert_array_equal
from oracle import quietly, random_data, random_network, standardise
from scipy import sparse

from sm_nagmm import SARNAGMM, UncertaintySet
from sm_nagmm.core.feedback.spectral import spectral_radius
from sm_nagmm.exceptions import WeightsError, WeightsWarning

N = 60
LABELS = np.array([f"u{i}" for i in np.random.default_rng(0).permutation(N)], dtype=object)


@pytest.fixture
def problem():
    """A weighted, directed network in which unit 5 has no link and unit 9 only receives."""
    data, g = random_data(1, N)
    g *= np.random.default_rng(1).uniform(0.5, 1, (N, N))
    g[5] = g[:, 5] = g[9] = 0
    assert g[:, 9].any()
    return data.set_axis(LABELS), g


def edge_table(g):
    focal, neighbor = np.nonzero(g)
    table = {"focal": LABELS[focal], "neighbor": LABELS[neighbor], "weight": g[focal, neighbor]}
    return pd.DataFrame(table).sample(frac=1, random_state=0)


def containers(g, folder):
    order = np.random.default_rng(2).permutation(N)
    moved = g[np.ix_(order, order)]
    names = list(LABELS[order])
    neighbors = {LABELS[i]: list(LABELS[g[i] > 0]) for i in range(N)}
    values = {LABELS[i]: list(g[i][g[i] > 0]) for i in range(N)}
    edge_table(g).to_csv(folder / "links.csv", index=False)
    network = networkx.from_pandas_adjacency(pd.DataFrame(moved, names, names), networkx.DiGraph)
    with quietly():
        return {
            "W": weights.W(neighbors, values, id_order=names),
            "W in its default order": weights.W(neighbors, values),
            "WSP": weights.WSP(sparse.csr_matrix(moved), id_order=names),
            "Graph": graph.Graph.from_dicts(neighbors, values),
            "adjacency": graph.Graph.from_dicts(neighbors, values).adjacency,
            "array": g.copy(),
            "list": g.tolist(),
            "square table": pd.DataFrame(moved, names, names)[sorted(names)],
            "edge table": edge_table(g),
            "edge table, columns moved": edge_table(g)[["weight", "neighbor", "focal"]],
            "networkx": network,
            "file": folder / "links.csv",
            **{
                kind: sparse.coo_array(g).asformat(kind)
                for kind in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
            },
            "matrix": sparse.csr_matrix(g),
        }


def network_of(model):
    return model.lag(np.eye(model.nobs))


def test_every_container_gives_the_same_network_and_estimates(problem, tmp_path):
    data, g = problem
    expected = SARNAGMM.from_formula("y ~ x1 + x2", data, w=g).fit()
    for name, container in containers(g, tmp_path).items():
        model = SARNAGMM.from_formula("y ~ x1 + x2", data, w=container)
        assert_allclose(network_of(model), g, rtol=1e-14, err_msg=name)
        assert_allclose(model.fit().params, expected.params, rtol=1e-10, err_msg=name)
        assert_allclose(model.fit().bse, expected.bse, rtol=1e-10, err_msg=name)
    assert f"{(g.sum(axis=1) == 0).sum()} islands" in str(expected.summary())


def test_the_callers_objects_are_neither_changed_nor_shared(crime, columbus, w):
    dense = w.full()[0] + np.eye(49)
    unsorted = sparse.csr_array(dense[:, ::-1])
    unsorted = sparse.csr_array((unsorted.data, 48 - unsorted.indices, unsorted.indptr))
    inputs = [dense, sparse.csr_array(dense), unsorted, w, graph.Graph.from_W(w)]

    def snapshot():
        arrays = [x for m in (*inputs[1:3], w.sparse) for x in (m.data, m.indices)]
        return copy.deepcopy(
            [dense, *arrays, inputs[4].adjacency.to_numpy(), w.transform, columbus.INC.to_numpy()]
        )

    before = snapshot()
    with quietly():
        fits = [crime(w=x, uncertainty=x, transform="r").fit() for x in inputs]
    for old, new in zip(before, snapshot(), strict=True):
        assert_array_equal(old, new)
    expected = crime(uncertainty=w).fit().bse
    dense[:] = 7
    inputs[1].data[:] = 7
    columbus.loc[:, ["INC", "CRIME"]] = 0.0
    for fit in fits:
        assert_allclose(fit.bse, expected, rtol=1e-10)


def test_transforms(crime, w):
    dense = w.full()[0]
    weighted = dense * np.arange(1, 50)
    cases = [
        (dense, "auto", standardise(dense)),
        (weighted, "auto", weighted),
        (weighted, "r", standardise(weighted)),
        (dense, "o", dense),
        (weighted, "spectral", weighted / np.abs(np.linalg.eigvals(weighted)).max()),
    ]
    for given, transform, expected in cases:
        assert_allclose(network_of(crime(w=given, transform=transform)), expected, rtol=1e-12)


def test_a_stale_transform_label_is_ignored(crime, w):
    stale = graph.Graph(graph.Graph.from_W(w).adjacency, transformation="R", is_sorted=True)
    assert_allclose(network_of(crime(w=stale)).sum(axis=1), 1)


@pytest.mark.parametrize("kind", ["directed", "symmetric", "signed", "acyclic"])
def test_spectral_radius_of_a_larger_network(kind):
    rng = np.random.default_rng(3)
    g = (random_network(rng, 400) > 0) * rng.uniform(0.5, 2, (400, 400))
    g = {
        "directed": g,
        "symmetric": g + g.T,
        "signed": g * rng.choice([-1, 1], g.shape),
        "acyclic": np.triu(g),
    }[kind]
    assert_allclose(
        spectral_radius(sparse.csr_array(g), 1e-3), np.abs(np.linalg.eigvals(g)).max(), rtol=1e-8
    )


def test_the_diagonal_is_removed_with_a_warning(crime, w):
    with pytest.warns(WeightsWarning, match="diagonal") as caught:
        model = crime(w=w.full()[0] + np.eye(49))
    assert caught[0].filename.endswith("conftest.py")
    assert_allclose(model.fit().params, crime().fit().params)
    assert "diagonal of the weights was removed" in str(model.fit().summary())


def test_malformed_weights(problem):
    data, g = problem
    table = edge_table(g)
    gap = g.copy()
    gap[3, 4] = np.nan
    cases = [
        (pd.concat([table, table[:1]]), "Duplicate links"),
        (sparse.coo_array(([1, 1], ([0, 0], [1, 1])), shape=(N, N)), r"Duplicate links: \(0, 1\)"),
        (weights.W({"a": ["b", "b"], "b": ["a"]}), r"Duplicate links: \('a', 'b'\)"),
        (networkx.MultiGraph([("a", "b"), ("a", "b")]), "Duplicate links"),
        (gap, r"\(3, 4\) are missing or infinite"),
        (np.ma.masked_invalid(gap), "missing or infinite"),
        (table.assign(weight=np.inf), "missing or infinite"),
        (table.assign(weight="1,5"), "holds '1,5'"),
        (table.assign(neighbor=None), "missing ids"),
        (g[:, 1:], "must be square"),
        (sparse.csr_array(g[1:]), "must be square"),
        (pd.DataFrame(g, LABELS, LABELS + "x"), "same labels"),
        (g * 1j, "real numbers"),
        (0 * g, "No two units"),
        ({"a": ["b"]}, "Cannot read weights from a dict"),
        ("weights.docx", r"'\.gal'"),
    ]
    for given, message in cases:
        with pytest.raises(WeightsError, match=message):
            SARNAGMM.from_formula("y ~ x1", data, w=given)
    with pytest.raises(WeightsError, match="sum to zero or less"):
        SARNAGMM.from_formula("y ~ x1", data, w=-g, transform="r")


def test_extra_columns_of_an_edge_table_are_not_taken_for_weights(problem):
    data, g = problem
    table = edge_table(g).drop(columns="weight").assign(relation="friend", rank=3)
    with pytest.warns(WeightsWarning, match="'relation', 'rank' ignored"):
        model = SARNAGMM.from_formula("y ~ x1", data, w=table)
    assert_allclose(network_of(model), standardise(g > 0))


def test_an_undirected_networkx_graph_links_both_ways():
    pairs = UncertaintySet.from_weights(networkx.path_graph("abc"), 1, directed=True).to_frame()
    assert sorted(map("".join, pairs.to_numpy())) == ["ab", "ba", "bc", "cb"]
