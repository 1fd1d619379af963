"""The members of a distance decay, against their definition."""

import pickle
import pickletools

import geopandas
import numpy as np
import pandas as pd
import pytest
from family_world import as_dense, by_rows, dense_decay

from sm_nagmm import DistanceDecay
from sm_nagmm.exceptions import AlignmentError, InputError, WeightsError, WeightsWarning

POINTS = np.random.default_rng(0).uniform(0, 8, (60, 2))
ROWS = range(60)
REACHES = [{}, {"k": 7}, {"cutoff": 1.0}, {"k": 4, "cutoff": 1.2}]


@pytest.mark.parametrize("transform", ["r", "spectral"])
@pytest.mark.parametrize("reach", REACHES)
@pytest.mark.parametrize("kind", ["power", "exponential"])
def test_members_follow_their_definition(kind, reach, transform):
    family = DistanceDecay(POINTS, kind, transform=transform, **reach)
    for decay in (0, 1.7, 8):
        expected = dense_decay(POINTS, decay, kind, transform=transform, **reach)
        np.testing.assert_allclose(as_dense(family.weights(decay), ROWS), expected, rtol=1e-9)


def test_the_eigenvalue_of_many_points_is_right():
    points = np.random.default_rng(1).uniform(size=(300, 2))
    for reach in ({}, {"k": 10}):
        found = as_dense(
            DistanceDecay(points, transform="spectral", **reach).weights(1), range(300)
        )
        assert np.abs(np.linalg.eigvals(found)).max() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("k", [None, 59])
def test_distances_on_the_globe_are_great_circles_in_kilometres(k):
    degrees = POINTS * (40, 20) - (160, 80)
    longitude, latitude = np.radians(degrees).T
    cosines = np.outer(np.sin(latitude), np.sin(latitude))
    cosines += np.outer(np.cos(latitude), np.cos(latitude)) * np.cos(longitude - longitude[:, None])
    expected = np.exp(-1e-3 * 6371.0088 * np.arccos(np.minimum(cosines, 1)))
    np.fill_diagonal(expected, 0)
    geometry = geopandas.GeoSeries.from_xy(*degrees.T, crs=4326)
    for family in (
        DistanceDecay(degrees, "exponential", k, metric="haversine"),
        DistanceDecay(geometry, "exponential", k),
    ):
        np.testing.assert_allclose(as_dense(family.weights(1e-3), ROWS), by_rows(expected), 1e-8)


@pytest.mark.parametrize("scale", [1e-60, 1e-3, 0.3048, 1609.344, 1e60])
def test_ties_on_a_lattice_break_alike_in_any_unit(scale):
    lattice = np.indices((10, 6)).reshape(2, -1).T + 0.0
    expected = as_dense(DistanceDecay(lattice, k=6).weights(8), ROWS)
    found = as_dense(DistanceDecay(scale * (lattice + 17), k=6).weights(8), ROWS)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_remote_point_keeps_its_peers_at_a_steep_decay():
    points = np.vstack([POINTS, [1e5, 0]])
    weights = DistanceDecay(points, "exponential", k=5).weights(50)
    assert weights.n_links == 61 * 5
    np.testing.assert_allclose(as_dense(weights, range(61)).sum(axis=1), 1)


@pytest.mark.parametrize("reach", REACHES)
def test_coincident_points_are_refused_under_a_power_only(reach):
    points = pd.DataFrame(POINTS, index=[f"u{i}" for i in ROWS], copy=True)
    points.loc["u9"] = points.loc["u4"]
    with pytest.raises(WeightsError, match=r"2 points \('u4', 'u9'\) coincide.*exponential"):
        DistanceDecay(points, **reach)
    found = as_dense(DistanceDecay(points, "exponential", **reach).weights(1), points.index)
    assert found[4, 9] == found[4].max() > 0


def test_a_family_pickles_as_plain_data():
    index = pd.MultiIndex.from_product([list("abc"), range(20)], names=["school", "seat"])
    points = pd.DataFrame(POINTS, index, ["lon", "lat"])
    with pytest.warns(WeightsWarning, match="longitude and latitude"):
        family = DistanceDecay(points, "exponential", k=5, transform="spectral")
    saved = pickle.dumps(family)
    texts = [str(argument) for _, argument, _ in pickletools.genops(saved)]
    assert not [text for text in texts if text.startswith(("pandas", "scipy"))]
    reopened = pickle.loads(saved)
    assert repr(reopened) == repr(family)
    pd.testing.assert_frame_equal(reopened.weights(1).to_frame(), family.weights(1).to_frame())


def test_the_points_are_copied():
    points = POINTS.copy()
    family = DistanceDecay(points)
    np.testing.assert_array_equal(points, POINTS)
    points[:] = 0
    reopened = pickle.loads(pickle.dumps(family))
    np.testing.assert_allclose(as_dense(reopened.weights(2), ROWS), dense_decay(POINTS, 2))


@pytest.mark.parametrize(
    ("points", "options", "error", "message"),
    [
        (POINTS, {"kind": "exp"}, InputError, "exponential"),
        (POINTS, {"transform": "o"}, InputError, "spectral"),
        (POINTS, {"k": 0}, InputError, "whole number"),
        (POINTS, {"k": 60}, InputError, "smaller k"),
        (POINTS, {"cutoff": -1}, InputError, "cutoff must be"),
        (POINTS, {"cutoff": 1e-6}, WeightsError, "larger cutoff"),
        (POINTS, {"cutof": 1}, TypeError, "Did you mean 'cutoff'"),
        (POINTS[:1], {}, InputError, "two points"),
        (np.zeros((5, 2)), {"kind": "exponential"}, WeightsError, "one place"),
        ([[0, 0], [1, np.nan], [2, 2]], {}, InputError, "missing or infinite"),
        (pd.DataFrame(POINTS, [1, 2] * 30), {}, AlignmentError, "one point a unit"),
        (np.arange(7001.0)[:, None], {}, WeightsError, "k=30"),
    ],
)
def test_bad_arguments_are_refused(points, options, error, message):
    with pytest.raises(error, match=message):
        DistanceDecay(points, **options)


@pytest.mark.parametrize("decay", [-1, np.nan, np.inf, "2"])
def test_a_decay_is_a_finite_number_and_not_negative(decay):
    with pytest.raises(InputError, match="decay must be"):
        DistanceDecay(POINTS).weights(decay)
