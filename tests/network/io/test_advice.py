"""Each call that a reader's message suggests is made, and gives the right network."""

import re

import numpy as np
import pandas as pd
import pytest
from oracle import standardise
from school_survey import FRIENDS, survey, wide
from toy_network import advised, assert_network, edges, model

from sm_nagmm import read_network
from sm_nagmm.exceptions import AlignmentError, InputError, WeightsError, WeightsWarning

DATA, LINKS = survey()
G = standardise(LINKS)
EDGES = edges(LINKS, DATA.id)


def completed(message, table, marker, *answers):
    """Make the suggested call that holds the marker, with the user's answers for its gaps."""
    call = next(x for x in re.findall(r"read_network\([^()]*\)", str(message)) if marker in x)
    for answer in answers:
        if isinstance(answer, list):
            gap = "[...]"
        else:
            gap = "..."
        call = call.replace(gap, repr(answer), 1)
    return eval(call, {"read_network": read_network, "table": table})


def refusal(table, **options):
    with pytest.raises(InputError) as caught:
        read_network(table, **options)
    return str(caught.value)


def doubt(table, **options):
    with pytest.warns(WeightsWarning) as caught:
        read_network(table, **options)
    return str(caught[0].message)


def assert_the_user_chooses(table, columns, links):
    message = refusal(table)
    assert advised(message, table) == []
    assert all(repr(name) in message for name in table.columns)
    w = completed(message, table, "[...]", "id", columns)
    assert_network(DATA, w, standardise(links))


@pytest.mark.parametrize("most", [5, 9])
def test_a_sparse_last_column_is_listed(most):
    links = survey(most)[1]
    columns = [f"mf{i}aid" for i in range(1, most + 1)]
    assert_the_user_chooses(DATA[["id"]].join(wide(links, DATA.id, columns)), columns, links)


@pytest.mark.parametrize("style", ["friend{}_w{}", "friend{}_{}", "w{1}_friend{0}"])
def test_columns_are_not_paired_across_waves(style):
    first, second = ([style.format(i, wave) for i in (1, 2, 3)] for wave in (1, 2))
    later = wide(survey(seed=3)[1], DATA.id, second)
    table = DATA[["id"]].join(wide(LINKS, DATA.id, first)).join(later)
    assert_the_user_chooses(table, first, LINKS)


def test_nominations_that_were_ignored():
    columns = ["friend1", "friend2", "other"]
    table = DATA[["id"]].join(wide(LINKS, DATA.id, columns))
    message = doubt(table)
    assert_network(DATA, completed(message, table, "[...]", columns), G)
    assert advised(message, table)[0].n_links == table[columns[:2]].count().sum()


def test_a_filler_that_is_an_id():
    expected = LINKS.copy()
    expected[:, 98] = 0
    table = DATA[["id"]].join(wide(LINKS, DATA.id, filler=99))
    long = table.melt("id", value_name="friend").drop(columns="variable")
    for source, message in ((table, doubt(table)), (long, refusal(long))):
        assert_network(DATA, completed(message, source, "[...]", [99]), standardise(expected))
        # The other call is for tables without a filler, and does not hide this one.
        with pytest.warns(WeightsWarning, match="links point to 99"):
            model(DATA, advised(message, source)[0])


def test_a_filler_that_is_no_id():
    table = DATA[["id"]].join(wide(LINKS, DATA.id, filler=-9))
    with pytest.raises(AlignmentError, match=r"missing='drop'.* fillers="):
        model(DATA, table)
    assert_network(DATA, table, G, missing="drop")


def test_repeats_that_are_slips():
    table = DATA[["id"]].join(wide(LINKS, DATA.id)).assign(friend4=lambda x: x.friend1)
    assert_network(DATA, advised(doubt(table), table)[0], G)
    twice = pd.concat([EDGES, EDGES[:3]])
    assert_network(DATA, advised(refusal(twice), twice)[0], G)


def test_ids_that_repeat_across_schools():
    keys = ["school", "seat"]
    table = DATA[keys].join(wide(LINKS, DATA.seat))
    long = table.melt(keys, value_name="friend").drop(columns="variable").dropna()
    for source, neighbor in ((table, FRIENDS), (long, "friend")):
        message = refusal(source, focal="seat", neighbor=neighbor)
        assert_network(DATA, completed(message, source, "[...,", "school"), G, ids=keys)


@pytest.mark.parametrize("name", ["year", "visit"])
@pytest.mark.parametrize("table", [EDGES.assign(weight=1), DATA[["id"]].join(wide(LINKS, DATA.id))])
def test_ids_that_repeat_across_periods(name, table):
    source = pd.concat([table.assign(**{name: period}) for period in (2001, 2002)])
    data = pd.concat([DATA.assign(t=2001), DATA.assign(t=2002)], ignore_index=True)
    w = completed(refusal(source), source, "time=", name)
    assert_network(data, w, np.kron(np.eye(2), G), time="t")


def test_edge_lists_whose_ends_are_unclear():
    plain = EDGES.set_axis(["a", "b"], axis=1)
    many = plain.assign(**{f"trait{letter}": 0.5 for letter in "abcdefg"})
    with pytest.warns(WeightsWarning, match="ignored") as caught:
        assert_network(DATA, completed(refusal(many), many, "neighbor=...", "a", "b"), G)
    assert_network(DATA, advised(caught[0].message, many)[0], G)
    three = plain.assign(c=plain.b[::-1].to_numpy())[["c", "a", "b"]]
    assert_network(DATA, completed(refusal(three), three, "weight=", "a", "b", False), G)


def test_nominations_in_a_file_without_a_header(tmp_path):
    path = tmp_path / "names.csv"
    table = DATA[["id"]].join(wide(LINKS, DATA.id)).astype("Int64")
    table.to_csv(path, header=False, index=False)
    assert_network(DATA, advised(refusal(path))[0], G)


def test_column_names_that_are_ids():
    table = EDGES.set_axis([1, 7], axis=1)
    assert_network(DATA, advised(doubt(table), table)[0], G)


def test_text_where_weights_should_be():
    table = EDGES.assign(weight="close")
    assert_network(DATA, advised(refusal(table), table)[0], G)


def test_pairs_that_are_listed_once():
    both = np.maximum(LINKS, LINKS.T)
    table = edges(np.triu(both), DATA.id)
    undirected, directed = advised(doubt(table), table)
    assert_network(DATA, undirected, standardise(both))
    assert_network(DATA, directed, standardise(np.triu(both)))


def test_a_separator_without_its_column():
    table = EDGES.astype(str).groupby("focal", as_index=False).agg(",".join)
    assert_network(DATA, completed(refusal(table, separator=","), table, "...", "neighbor"), G)
    with pytest.raises(WeightsError, match="several ids"):
        read_network(table, weight=False)


def test_further_ids_beside_an_edge_list_are_not_proposed_as_a_set():
    columns = ["friend", "second", "third"]
    table = DATA[["id"]].join(wide(LINKS, DATA.id, columns))
    message = doubt(table)
    assert all(repr(name) in message for name in columns)
    assert_network(DATA, completed(message, table, "[...]", columns), G)


def test_weights_among_several_columns():
    hours = np.random.default_rng(0).uniform(1, 2, len(EDGES))
    table = EDGES.assign(age=15.5, hours=hours)
    expected = LINKS.copy()
    expected[LINKS > 0] = hours
    for message in (refusal(table, weight=True), doubt(table)):
        assert_network(DATA, completed(message, table, "weight=...", "hours"), expected)


def test_advice_within_a_model_keeps_the_periods_apart():
    both = np.maximum(LINKS, LINKS.T)
    pairs = edges(np.triu(both), DATA.id)
    # No pair is in both waves, so nothing would stop a call that pooled them.
    table = pairs.assign(weight=1, visit=np.arange(len(pairs)) % 2)
    data = pd.concat([DATA.assign(visit=0), DATA.assign(visit=1)], ignore_index=True)
    with pytest.warns(WeightsWarning, match="returned") as caught:
        model(data, table, time="visit")
    expected = np.zeros((600, 600))
    start = 300 * table.visit - 1
    expected[start + table.focal, start + table.neighbor] = 1
    undirected, _ = advised(caught[0].message, table)
    assert_network(data, undirected, standardise(expected + expected.T), time="visit")


def test_weights_that_are_nearly_all_one():
    coded = LINKS.copy()
    coded[::25] *= 2
    with pytest.warns(WeightsWarning, match="All but") as caught:
        model(DATA, coded)
    assert_network(DATA, advised(caught[0].message, coded)[0], G)


def test_a_rare_filler_is_seen_by_its_repeats_and_not_by_its_shape():
    table = DATA[["id"]].join(wide(LINKS, DATA.id))
    rows = table.index[table.friend2.isna()][:4]
    table.loc[rows, ["friend2", "friend3"]] = 99
    with pytest.warns(WeightsWarning) as caught:
        model(DATA, table)
    (warning,) = caught
    assert "above all of 99" in str(warning.message)
