"""Uncertainty sets against dense definitions."""

import operator
import tracemalloc

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import quietly, random_data, two_steps
from scipy import sparse
from scipy.spatial.distance import cdist

from sm_nagmm import SARNAGMM, UncertaintySet
from sm_nagmm.exceptions import InputError, WeightsError

N = 40
OTHERS = ~np.eye(N, dtype=bool)


def dense(uncertainty, labels=range(N)):
    labels = pd.Index(labels)
    pairs = uncertainty.to_frame()
    matrix = np.zeros((len(labels),) * 2, dtype=bool)
    matrix[labels.get_indexer(pairs.focal), labels.get_indexer(pairs.neighbor)] = True
    return matrix


def basic_sets(seed):
    rng = np.random.default_rng(seed)
    data, g = random_data(seed, N)
    points = rng.random((N, 2))
    distances = np.where(OTHERS, cdist(points, points), np.inf)
    listed = (rng.random((N, N)) < 0.2) & OTHERS
    senders = rng.random(N) < 0.5
    same = {
        name: np.equal.outer(*[data[name].to_numpy()] * 2) & OTHERS for name in ("group", "year")
    }
    return (
        data,
        g,
        [
            (UncertaintySet.from_weights(g), two_steps(g) > 0),
            (UncertaintySet.from_weights(g, 1), (g + g.T) > 0),
            (
                UncertaintySet.from_weights(g, 3, directed=True),
                (g + g @ g + g @ g @ g > 0) & OTHERS,
            ),
            (UncertaintySet.distance_band(points, 0.3), distances <= 0.3),
            (UncertaintySet.knn(points, 4), distances <= np.sort(distances)[:, [3]]),
            (UncertaintySet.groups(data.group), same["group"]),
            (UncertaintySet.groups(data.year.to_numpy()), same["year"]),
            (UncertaintySet.groups(data[["group", "year"]]), same["group"] & same["year"]),
            (UncertaintySet.from_pairs(np.argwhere(listed).repeat(2, axis=0)), listed),
            (
                UncertaintySet.groups(data.group).restrict(np.flatnonzero(senders)),
                same["group"] & senders[:, None],
            ),
            (
                UncertaintySet.groups(np.zeros(N)).restrict(pd.Series(senders)),
                OTHERS & senders[:, None],
            ),
        ],
    )


def test_each_builder():
    for uncertainty, expected in basic_sets(0)[2]:
        assert_array_equal(dense(uncertainty), expected, repr(uncertainty))
        counts = (uncertainty.m, uncertainty.max_row_count, uncertainty.max_column_count)
        assert counts == (expected.sum(), expected.sum(axis=1).max(), expected.sum(axis=0).max())
        assert f"m = {expected.sum():,}" in repr(uncertainty)
        graph = uncertainty.to_graph()
        order = np.asarray(graph.unique_ids)
        assert_array_equal(graph.sparse.toarray(), expected[np.ix_(order, order)])


@pytest.mark.parametrize("seed", range(25))
def test_random_combinations_equal_their_dense_matrices(seed):
    data, g, sets = basic_sets(seed)
    rng = np.random.default_rng(seed)
    operations = [
        (operator.or_,) * 2,
        (operator.or_,) * 2,
        (operator.and_,) * 2,
        (operator.sub, np.greater),
    ]
    uncertainty, expected = sets[5]
    for _ in range(4):
        (ours, theirs) = operations[rng.integers(4)]
        (other, matrix) = sets[rng.integers(len(sets))]
        if theirs(expected, matrix).sum() > 30:
            uncertainty = ours(uncertainty, other)
            expected = theirs(expected, matrix)
    assert_array_equal(dense(uncertainty), expected)
    assert uncertainty.m == expected.sum()
    with quietly():
        fits = [
            SARNAGMM.from_formula(
                "y ~ x1 + x2", data, w=g, uncertainty=given, keep_row_sums=seed % 2 == 0
            ).fit(5)
            for given in (uncertainty, expected)
        ]
        assert_allclose(*([*fit.params, *fit.bse] for fit in fits), rtol=1e-8)


def test_parts_are_matched_through_the_data(crime, columbus, gal, w):
    data = columbus.sample(frac=1, random_state=0).reset_index(drop=True)
    both = UncertaintySet.from_weights(gal) & UncertaintySet.groups(data.CP)
    expected = two_steps(w.full()[0]) * np.equal.outer(*[columbus.CP.to_numpy()] * 2)
    assert_allclose(
        crime(data=data, uncertainty=both).fit().params, crime(uncertainty=expected).fit().params
    )


def test_geometries_stand_for_their_centroids(columbus):
    expected = dense(
        UncertaintySet.knn(np.column_stack([columbus.centroid.x, columbus.centroid.y]), 3),
        range(49),
    )
    for points in (columbus, columbus.geometry, columbus.centroid):
        assert_array_equal(dense(UncertaintySet.knn(points, 3), range(49)), expected)


def test_longitude_and_latitude_give_great_circle_kilometres():
    rng = np.random.default_rng(0)
    degrees = np.column_stack(
        [(rng.uniform(160, 200, N) + 180) % 360 - 180, rng.uniform(60, 80, N)]
    )
    lon, lat = np.radians(degrees).T
    half = (
        np.sin((lat - lat[:, None]) / 2) ** 2
        + np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon - lon[:, None]) / 2) ** 2
    )
    km = np.where(OTHERS, 2 * 6371.0088 * np.arcsin(np.sqrt(half)), np.inf)
    series = geopandas.GeoSeries.from_xy(*degrees.T, crs=4326)
    for points, options in ((series, {}), (degrees, {"metric": "haversine"})):
        assert_array_equal(dense(UncertaintySet.distance_band(points, 500, **options)), km <= 500)
        assert_array_equal(
            dense(UncertaintySet.knn(points, 3, **options)), km <= np.sort(km)[:, [2]]
        )
    assert "500 km" in repr(UncertaintySet.distance_band(series, 500))
    with pytest.raises(InputError, match="longitude and then latitude"):
        UncertaintySet.knn(degrees[:, ::-1], 3, metric="haversine")
    with pytest.raises(InputError, match="projected"):
        UncertaintySet.knn(series.to_crs(3857), 3, metric="haversine")


def test_coincident_points_are_linked_the_same_way_in_any_order():
    points = pd.DataFrame(
        np.random.default_rng(0).integers(0, 2, (N, 2)), [f"p{i}" for i in range(N)]
    )
    coincide = (cdist(points, points) == 0) & OTHERS
    assert_array_equal(dense(UncertaintySet.distance_band(points, 0), points.index), coincide)
    nearest = dense(UncertaintySet.knn(points, 3), points.index)
    assert (nearest <= coincide).all()
    assert (nearest.sum(axis=1) == 3).all()
    shuffled = points.sample(frac=1, random_state=1)
    assert_array_equal(dense(UncertaintySet.knn(shuffled, 3), points.index), nearest)


def test_an_empty_set_is_an_error(crime, columbus):
    with pytest.raises(WeightsError, match="is empty"):
        crime(uncertainty=UncertaintySet.groups(columbus.POLYID))


def test_sets_too_large_to_list_fail_before_allocating():
    n = 200_000
    star = sparse.csr_array(
        (np.ones(n - 1), (np.arange(1, n), np.zeros(n - 1, dtype=int))), shape=(n, n)
    )
    # With one unit behind a spoke, the hub no longer reaches everyone, so the pairs need a list.
    star = sparse.lil_array(star)
    star[0, n - 1] = star[n - 1, 0] = 0
    star[n - 1, 1] = 1
    star = star.tocsr()
    points = np.random.default_rng(0).random((n, 2))
    tracemalloc.start()
    for build in (
        lambda: UncertaintySet.from_weights(star),
        lambda: UncertaintySet.distance_band(points, 0.3),
        lambda: UncertaintySet.knn(points, 5000),
        lambda: UncertaintySet.groups(np.zeros(n)).to_graph(),
    ):
        with pytest.raises(WeightsError, match="max_links=200,000,000"):
            build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_the_limit_can_be_changed():
    cliques = np.kron(np.eye(10), np.ones((20, 20)))
    assert UncertaintySet.from_weights(cliques, max_links=3900).m == 3800
    with pytest.raises(WeightsError, match="raise max_links"):
        UncertaintySet.from_weights(cliques, max_links=3000)


def test_all_pairs_are_never_stored():
    n = 30_000
    rng = np.random.default_rng(0)
    ring = sparse.diags([np.ones(n - 1)] * 2, [-1, 1])
    data = pd.DataFrame({"x": rng.normal(size=n)})
    data["y"] = data.x + ring @ data.x / 4 + rng.normal(size=n)
    everyone = UncertaintySet.groups(np.zeros(n)) - UncertaintySet.groups(np.arange(n) // 100)
    tracemalloc.start()
    results = SARNAGMM.from_formula("y ~ x", data, w=ring, uncertainty=everyone).fit()
    text = " ".join(str(results.summary()).split())
    assert len(results.adjustment(top=5)) == 5
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert f"m = {n * (n - 100):,}" in text
    assert "Assumption 4.2.4" in text
    assert peak < 300e6


def test_lists_of_pairs_combine_on_their_own_units():
    first, second = (
        UncertaintySet.from_pairs(x) for x in ([(1, 2), (2, 3)], {("2", "3"), ("3", "9")})
    )
    assert [(first | second).m, (first & second).m, (first - second).m] == [3, 1, 1]
    assert first.restrict([2]).to_frame().to_numpy().tolist() == [[2, 3]]
