"""Surveys as they come: seats within schools, fillers, and several friends in one cell."""

import pickle

import networkx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import standardise
from school_survey import FRIENDS, named, survey, wide
from toy_network import advised, assert_network, model

from sm_nagmm import SARNAGMM, UncertaintySet, compare_networks, read_network
from sm_nagmm.exceptions import AlignmentError, InputError, WeightsError

DATA, LINKS = survey()
G = standardise(LINKS)
KEYS = ["school", "seat"]
BY_SEAT = DATA[KEYS].join(wide(LINKS, DATA.seat))
FOCAL, PEER = LINKS.nonzero()
SEAT_EDGES = DATA[KEYS].iloc[FOCAL].assign(friend=DATA.seat.to_numpy()[PEER])
SHUFFLED = DATA.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(params=["frame", "csv"])
def given(request, tmp_path):
    def give(table):
        if request.param == "frame":
            return table
        table.to_csv(tmp_path / "survey.csv", index=False)
        return tmp_path / "survey.csv"

    return give


@pytest.mark.parametrize("table", [BY_SEAT, SEAT_EDGES], ids=["wide", "edges"])
def test_seats_within_schools(table, given):
    source = given(table.sample(frac=1, random_state=1))
    order = SHUFFLED.id.to_numpy() - 1
    if table is BY_SEAT:
        neighbor = FRIENDS
    else:
        neighbor = "friend"
    stated = read_network(source, focal=KEYS, neighbor=neighbor)
    for w in (source, read_network(source, focal=KEYS), stated):
        assert_network(SHUFFLED, w, G[np.ix_(order, order)], ids=KEYS)


def test_schools_and_seats_may_be_spelt_otherwise_or_stand_in_the_index():
    spelt = DATA.assign(school=DATA.school.map("{:03d}".format), seat=DATA.seat.astype(float))
    assert_network(spelt, BY_SEAT, G, ids=KEYS)
    assert_network(DATA.set_index(KEYS), BY_SEAT.set_index(KEYS), G, ids=KEYS)
    assert_network(DATA.set_index(KEYS), read_network(BY_SEAT, focal=KEYS), G, ids=None)
    cells = pd.MultiIndex.from_frame(DATA[KEYS])
    assert_network(DATA, pd.DataFrame(LINKS, cells, cells).iloc[::-1, ::-1], G, ids=KEYS)
    assert_network(DATA, LINKS, G, ids=KEYS)
    assert_network(DATA, read_network(DATA.join(BY_SEAT[FRIENDS]), focal=KEYS), G, ids=KEYS)
    arrays = SARNAGMM(DATA.y, DATA[["x"]], w=BY_SEAT, ids=DATA[KEYS])
    assert_allclose(arrays.lag(np.eye(300)), G)


def test_three_columns_of_ids_and_weights():
    keys = ["town", *KEYS]
    data = DATA.assign(town=(DATA.school - 1) // 4, school=DATA.school % 4)
    hours = np.random.default_rng(0).uniform(1, 2, len(FOCAL))
    table = data[keys].iloc[FOCAL].assign(friend=SEAT_EDGES.friend.to_numpy(), hours=hours)
    expected = LINKS.copy()
    expected[FOCAL, PEER] = hours
    w = read_network(table, focal=keys, neighbor="friend", weight="hours")
    assert_network(data, w, expected, ids=keys)


def test_what_is_unclear_about_seats_is_refused():
    with pytest.raises(AlignmentError, match=r"Pass ids=\['school', 'seat'\]"):
        model(DATA, read_network(BY_SEAT, focal=KEYS), ids=KEYS[::-1])
    with pytest.raises(AlignmentError, match="name both columns"):
        model(DATA, BY_SEAT, ids="seat")
    with pytest.raises(InputError, match="'saet' is not a column"):
        model(DATA, BY_SEAT, ids=["school", "saet"])
    with pytest.raises(WeightsError, match="'school' is missing in 1 rows"):
        read_network(BY_SEAT.assign(school=BY_SEAT.school.mask(DATA.id == 7)), focal=KEYS)
    with pytest.raises(AlignmentError, match="labels do not match"):
        model(DATA, DATA[["id"]].join(wide(LINKS, DATA.id)), ids=KEYS)


@pytest.mark.filterwarnings("ignore:There are only 12 clusters")
def test_seats_give_the_fit_of_global_ids_with_clusters_sets_and_a_cut():
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "school"}}
    sets = [
        None,
        UncertaintySet.groups(SHUFFLED.school),
        UncertaintySet.groups(DATA.set_index(KEYS, drop=False).school),
    ]
    subset = SHUFFLED.seat != 3
    by_id = DATA[["id"]].join(wide(LINKS, DATA.id))
    for doubted, same in zip(sets, [None, sets[1], sets[1]], strict=True):
        found = model(SHUFFLED, BY_SEAT, ids=KEYS, uncertainty=doubted, subset=subset)
        right = model(SHUFFLED, by_id, uncertainty=same, subset=subset)
        results = found.fit(rho=1, **errors)
        expected = right.fit(rho=1, **errors)
        assert_allclose(results.params, expected.params, rtol=1e-6)
        assert_allclose(results.bse, expected.bse, rtol=1e-6)
    corrected = found.fit_corrected(0.1, **errors)
    assert_allclose(corrected.params, right.fit_corrected(0.1, **errors).params, rtol=1e-6)
    listed = model(DATA, BY_SEAT, ids=KEYS, uncertainty=SEAT_EDGES).fit(rho=1)
    assert_allclose(listed.params, model(DATA, LINKS, uncertainty=LINKS).fit(rho=1).params)


def test_seats_in_a_comparison_and_a_saved_fit(tmp_path):
    other = survey(seed=3)[1]
    seats = {"a": BY_SEAT, "b": DATA[KEYS].join(wide(other, DATA.seat))}
    found = compare_networks("y ~ x", DATA, seats, ids=KEYS, rho=np.inf)
    right = compare_networks("y ~ x", DATA, {"a": LINKS, "b": other}, rho=np.inf)
    pd.testing.assert_frame_equal(found.summary_frame(), right.summary_frame())
    results = model(DATA, BY_SEAT, ids=KEYS).fit()
    results.save(tmp_path / "fit.pkl")
    loaded = type(results).load(tmp_path / "fit.pkl")
    assert "school" in str(loaded.summary())
    assert_allclose(loaded.predict(kind="reduced"), results.predict(kind="reduced"))
    w = pickle.loads(pickle.dumps(read_network(BY_SEAT, focal=KEYS)))
    assert_network(DATA, w, G, ids=KEYS)


def two_waves():
    later, later_links = survey(seed=3)
    data = pd.concat([DATA.assign(wave=1), later.assign(wave=2)], ignore_index=True)
    second = DATA[KEYS].join(wide(later_links, DATA.seat))
    table = pd.concat([BY_SEAT.assign(wave=1), second.assign(wave=2)])
    return data, table, later_links


def test_seats_in_a_panel():
    data, table, later = two_waves()
    options = {"ids": KEYS, "time": "wave"}
    assert_network(data, BY_SEAT, np.kron(np.eye(2), G), **options)
    expected = np.kron(np.diag([1, 0]), G) + np.kron(np.diag([0, 1]), standardise(later))
    assert_network(data, table, expected, **options)
    assert_network(data, read_network(table, focal=KEYS, time="wave"), expected, **options)
    found = model(data, table, absorb="id", **options).fit(rho=1)
    right = model(data, {1: LINKS, 2: later}, absorb="id", time="wave").fit(rho=1)
    assert_allclose(found.bse, right.bse, rtol=1e-6)


def test_predictions_find_new_rows_by_school_and_seat():
    results = model(DATA, BY_SEAT, ids=KEYS).fit(rho=np.inf)
    direct = results.params["Intercept"] + results.params["x"] * DATA.x
    right = np.linalg.solve(np.eye(300) - results.alpha * G, direct)[SHUFFLED.id - 1]
    for options in ({}, {"w": BY_SEAT}, {"w": BY_SEAT, "ids": KEYS}):
        assert_allclose(results.predict(SHUFFLED, kind="reduced", **options).sort_index(), right)
    data = two_waves()[0]
    coming = SHUFFLED.assign(wave=3)
    fits = [model(data, BY_SEAT, ids=KEYS, time="wave"), model(data, LINKS, time="wave")]
    forecasts = [each.fit(rho=np.inf).predict(coming, kind="reduced") for each in fits]
    assert_allclose(*forecasts)


def test_ids_computed_from_school_and_seat_are_not_sought_in_those_columns():
    backwards = DATA[KEYS].assign(seat=26 - DATA.seat)
    results = model(DATA, LINKS, ids=backwards).fit(rho=np.inf)
    assert_allclose(results.predict(DATA, kind="reduced"), results.predict(kind="reduced"))


@pytest.mark.parametrize("filler", [99, 0, -9, "none", 99.0, "99"])
def test_a_filler_is_no_name(filler, given):
    expected = LINKS.copy()
    if str(filler).startswith("99"):
        expected[:, 98] = 0
    table = DATA[["id"]].join(wide(LINKS, DATA.id, filler=filler))
    long = table.melt("id", value_name="friend").drop(columns="variable")
    for form in (table, long):
        for fillers in (filler, [-1, filler]):
            w = read_network(given(form), fillers=fillers)
            assert_network(DATA, w, standardise(expected))


def test_fillers_seats_and_separators_combine(given):
    cells = wide(LINKS, DATA.seat, filler=99).astype(str).agg("; ".join, axis=1)
    source = given(DATA[KEYS].assign(friends=cells))
    w = read_network(source, focal=KEYS, neighbor="friends", separator=";", fillers=99)
    assert_network(DATA, w, G, ids=KEYS)


@pytest.mark.parametrize("kind", [list, set, np.array])
def test_lists_of_friends(kind):
    links = LINKS.copy()
    links[[4, 5]] = 0
    cells = [kind(row) for row in named(links, DATA.id)]
    cells[5] = None
    table = DATA[["id"]].assign(neighbors=cells)
    assert_network(DATA, table, standardise(links))
    assert_network(DATA, table.set_index("id"), standardise(links))
    assert isinstance(table.neighbors[0], type(cells[0]))
    unclear = DATA[["id", "x"]].assign(pals=cells)
    with pytest.raises(WeightsError, match="'pals' are lists"):
        read_network(unclear)
    assert_network(DATA, read_network(unclear, focal="id", neighbor="pals"), standardise(links))


def test_rows_of_unequal_length():
    rows = [[own, *peers] for own, peers in zip(DATA.id, named(LINKS, DATA.id), strict=True)]
    assert_network(DATA, read_network(rows, "nominations"), G)
    assert_network(DATA, read_network(rows, "nominations", focal=0, neighbor=[1, 2, 3]), G)


def test_lists_beside_an_edge_list_are_no_nominations():
    table = pd.DataFrame({"focal": FOCAL + 1, "neighbor": PEER + 1, "weight": 1})
    assert_network(DATA, table.assign(tags=[["a", "b"]] * len(table)), G)


@pytest.mark.parametrize("write", [",".join, "; ".join, " ".join, "|".join, str])
@pytest.mark.parametrize("spell", [str, "p{}".format])
def test_friends_in_one_cell_of_text(write, spell, given):
    data = DATA.assign(id=DATA.id.map(spell))
    source = given(data[["id"]].assign(friends=[write(row) for row in named(LINKS, data.id)]))
    with pytest.raises(WeightsError, match="hold several ids") as caught:
        model(data, source, missing="drop")
    (w,) = advised(caught.value, source)
    assert_network(data, w, G)


def test_ids_that_hold_a_separator_stay_whole():
    data = DATA.assign(id=DATA.seat.astype(str) + ", " + DATA.school.astype(str))
    assert_network(data, data[["id"]].join(wide(LINKS, data.id)), G)


@pytest.mark.parametrize("options", [{"fillers": 0}, {"separator": ","}, {"focal": KEYS}])
def test_only_tables_take_the_arguments_of_a_survey(options, gal):
    for source in (LINKS, gal, networkx.cycle_graph(5)):
        with pytest.raises(InputError, match="no columns to choose"):
            read_network(source, **options)


def test_bad_arguments():
    with pytest.raises(InputError, match="needs the column to split"):
        read_network(BY_SEAT, separator=",")
    with pytest.raises(InputError, match="separator must be"):
        read_network(BY_SEAT, neighbor=FRIENDS, separator="")
    with pytest.raises(InputError, match="fillers must be"):
        read_network(BY_SEAT, fillers=[[99]])


def test_nominations_that_happen_to_be_square_are_not_taken_for_a_matrix(tmp_path):
    size = 30
    table = pd.DataFrame(index=range(size), columns=[f"friend{i}" for i in range(1, size)])
    table.iloc[0] = np.arange(2, size + 1)
    table.iloc[1:, 0] = np.arange(2, size + 1) % size + 1
    table = table.astype(float)
    table.insert(0, "id", np.arange(1, size + 1))
    table.to_csv(tmp_path / "names.csv", index=False)
    expected = {(1, peer) for peer in range(2, size + 1)}
    expected |= {(unit, unit % size + 1) for unit in range(2, size + 1)}
    for source in (table, tmp_path / "names.csv"):
        links = read_network(source).to_frame()
        assert set(zip(links["focal"], links["neighbor"], strict=True)) == expected
        assert (links["weight"] == 1).all()
    steps = abs(np.subtract.outer(np.arange(size), np.arange(size)))
    assert read_network(pd.DataFrame(steps)).n_links == size * (size - 1)
