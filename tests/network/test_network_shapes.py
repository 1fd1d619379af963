"""The check of the finished network: odd shapes draw a warning, and ordinary ones none."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal import examples, weights
from numpy.testing import assert_allclose
from oracle import standardise
from school_survey import survey, wide
from scipy import sparse
from scipy.spatial.distance import cdist
from toy_network import advised, assert_network, model, nearest, network

from sm_nagmm import read_network, simulate
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import further_network

DATA, LINKS = survey()
FILLED = DATA[["id"]].join(wide(LINKS, DATA.id, filler=99))


def absent_pupil(reach):
    coded = LINKS.copy()
    coded[5, :reach] = 10
    coded[:reach, 5] = 10
    coded[5, 5] = 0
    return coded


def heavy_row():
    valued = LINKS * np.random.default_rng(0).uniform(1, 2, LINKS.shape)
    valued[7, 8:25] = np.linspace(100, 200, 17)
    return valued


ODD = {
    "seats": (DATA[["id"]].join(wide(LINKS, DATA.seat)), r"25 of the 300 units \(1, 2, 3"),
    "filler": (read_network(FILLED, weight=False), "links point to 99, and"),
    "codes": (absent_pupil(300), "rows of 6. These"),
    "codes in a class": (absent_pupil(25), "rows of 6. These"),
    "codes as links": (read_network(absent_pupil(25), weight=False), "links point to 6, and"),
    "codes among values": (absent_pupil(300) + 0.5 * LINKS * (absent_pupil(300) == 1), "of 6 sum"),
    "another unit": (heavy_row(), "rows of 8 sum"),
}


def shape_warnings(build):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build()
    return [str(x.message) for x in caught if "check=False" in str(x.message)]


@pytest.mark.parametrize("name", ODD)
def test_an_odd_shape_warns_once_until_it_is_confirmed(name):
    w, words = ODD[name]
    with pytest.warns(WeightsWarning) as caught:
        found = network(DATA, w, transform="o")
    (message,) = (x.message for x in caught if "diagonal" not in str(x.message))
    assert re.search(words, str(message))
    (confirmed,) = advised(message, w)
    assert shape_warnings(lambda: model(DATA, confirmed)) == []
    assert shape_warnings(lambda: model(DATA, read_network(confirmed))) == []
    assert len(shape_warnings(lambda: model(DATA, w))) == 1
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(network(DATA, confirmed, transform="o"), found)


def test_two_fillers_and_further_networks():
    table = FILLED.assign(friend3=FILLED.friend3.replace(99, 98)).query("id not in (98, 99)")
    with pytest.warns(WeightsWarning, match="In error_w: .* point to 98, 99"):
        model(DATA, LINKS, error_w=read_network(table, weight=False))


@pytest.mark.parametrize("transform", ["auto", "r", "o"])
def test_the_advice_on_structural_codes_is_safe(transform):
    coded = absent_pupil(25)
    coded[30, LINKS[30] > 0] = 11
    with pytest.warns(WeightsWarning, match="replace 10 by 0 and 11 by 1") as caught:
        results = model(DATA, coded, transform=transform).fit(rho=np.inf)
    notices = [str(x.message) for x in caught if x.category is WeightsWarning]
    assert len(notices) == 1
    assert "weight=False" not in notices[0]
    assert notices[0] in map(str, results.warnings)
    right = LINKS.copy()
    right[5] = 0
    right[:, 5] = 0
    assert_network(DATA, pd.DataFrame(coded).replace({10: 0, 11: 1}).to_numpy(), standardise(right))


def test_one_odd_period_is_found_and_confirmed():
    data = pd.concat([DATA.assign(wave=wave) for wave in range(8)], ignore_index=True)
    clean = DATA[["id"]].join(wide(LINKS, DATA.id))
    odd = clean.assign(friend3=clean.friend3.fillna(99).mask(lambda x: x == clean.friend1))
    odd = odd.assign(friend3=odd.friend3.mask(odd.friend3 == odd.friend2).mask(odd.id == 99))
    waves = [clean.assign(wave=wave) for wave in range(8)]
    waves[3] = odd.assign(wave=3)
    table = pd.concat(waves)
    with pytest.warns(WeightsWarning, match="In the period 3: .* point to 99") as caught:
        model(data, table, time="wave")
    model(data, advised(caught[0].message, table)[0], time="wave")
    model(data, LINKS, time="wave")


def assert_ordinary(w):
    with warnings.catch_warnings(action="ignore"):
        read = read_network(w)
    units = read._links.units
    rows = Rows(units.size, units.labels, align="label")
    for transform in ("auto", "o"):
        assert shape_warnings(lambda: further_network(read, rows, transform)) == []  # noqa: B023


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n", [30, 400])
def test_ordinary_weights_pass_in_silence(seed, n):
    rng = np.random.default_rng(seed)
    towns = rng.random((6, 2))[rng.integers(6, size=n)]
    for points in (rng.random((n, 2)), towns + rng.standard_t(2, (n, 2)) / 100):
        distances = cdist(points, points) + np.diag(np.full(n, np.inf))
        band = distances < np.quantile(distances, 0.05)
        for w in (1 / distances, distances**-2, band / distances, np.exp(-30 * distances), band):
            assert_ordinary(1.0 * w)
        for k in (1, 4):
            assert_ordinary(nearest(points, k))
        with warnings.catch_warnings(action="ignore"):
            assert_ordinary(weights.Kernel(points, fixed=bool(seed % 2)))
    groups = rng.zipf(1.5, n)
    assert_ordinary(np.equal.outer(groups, groups) - np.eye(n))
    assert_ordinary(simulate.paper_network(10 * n, seed=seed)[0])
    assert_ordinary(survey(seed=seed)[1])


def test_extreme_weights_never_stop_the_check():
    for scale in (1e-300, 1e300, -1.0):
        assert_ordinary(sparse.csr_array(scale * LINKS))


def test_libpysals_examples_pass_in_silence():
    folder = Path(examples.get_path("columbus.gal")).parents[1]
    files = [x for suffix in ("gal", "gwt", "swm", "mtx") for x in folder.glob(f"*/*.{suffix}")]
    assert len(files) > 15
    for path in files:
        assert_ordinary(path)


def test_real_networks_pass_in_silence(data_folder):
    def table(name):
        return pd.read_csv(data_folder / name)

    villages = table("korean_villages/edges.csv")
    households = table("karnataka/nominations.csv")
    sensors = table("high_school/sensors.csv")
    networks = [
        *(x for x in data_folder.glob("*/edges*.csv") if x.parent.name != "korean_villages"),
        data_folder / "boston/weights.gal",
        data_folder / "us_counties/adjacency.csv",
        data_folder / "high_school/diaries.csv",
        *(part[["id", "neighbor_id"]] for _, part in villages.groupby("relation")),
        *(read_network(households, weight=name) for name in households.columns[2:]),
        *(read_network(sensors, weight=name, undirected=True) for name in sensors.columns[2:]),
    ]
    assert len(networks) >= 28
    for w in networks:
        assert_ordinary(w)
