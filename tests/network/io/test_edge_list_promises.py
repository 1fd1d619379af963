"""How edge lists are read today, beside how release 1.0 read them.

Release 1.0 took the ids by five pairs of names or else by order, and a lone third column as the
weight. The tests of other readings pin the corrections that docs/upgrading.md lists.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

from sm_nagmm import read_network
from sm_nagmm.exceptions import WeightsError, WeightsWarning

UNITS = 30
RNG = np.random.default_rng(0)
IDS = np.arange(1, UNITS + 1)
FIRST = np.repeat(IDS, 4)
SECOND = np.concatenate([RNG.choice(IDS[unit != IDS], 4, replace=False) for unit in IDS])
ROWS = len(FIRST)
VALUES = {
    "real": RNG.uniform(0.2, 3, ROWS).round(3),
    "counts": RNG.integers(1, 6, ROWS),
    "counts like ids": RNG.integers(1, 25, ROWS),
    "counts with zeros": RNG.integers(0, 4, ROWS),
    "flags": RNG.integers(0, 2, ROWS),
    "shares": np.full(ROWS, 0.25),
    "years": RNG.integers(2001, 2004, ROWS),
    "row numbers": np.arange(1, ROWS + 1),
}
AMOUNTS = [kind for kind in VALUES if kind not in ("years", "row numbers")]

KNOWN_TO_1_0 = "focal,neighbor focal,neighbour id,neighbor_id source,target Source,Target from,to"
NEUTRAL = "a,b id1,id2 node1,node2 V1,V2 exporter,importer lender,borrower citing,cited iso_o,iso_d"
FLOWS = (
    "sender,receiver origin,destination donor,recipient src,dst orig,dest from_id,to_id "
    "FromNodeId,ToNodeId source_id,target_id origin_state,dest_state"
)
ROLES = (
    "ego,alter i,j row,col respondent,friend nominator,nominee id,peer student,friend_id "
    "county,neighbor_county"
)
PLAIN_WEIGHTS = "w value count strength tie link inv_dist"
OTHER_WEIGHTS = "trade flow amount n days hours contacts best_friend label"
NO_WEIGHTS = "year day time wave rank order type class group id number friends distance km"


@pytest.fixture(params=["frame", "csv"])
def given(request, tmp_path):
    """Make a list of the links under a header, as a frame or as a file."""

    def make(header, **more):
        first, second = header.split(",")
        table = pd.DataFrame({first: FIRST, second: SECOND, **more})
        if request.param == "frame":
            return table
        table.to_csv(tmp_path / "links.csv", index=False)
        return tmp_path / "links.csv"

    return make


def backwards(header):
    return ",".join(reversed(header.split(",")))


def links(focal, peer, weights=1.0):
    weights = np.broadcast_to(weights, ROWS)
    return {(i, j): weight for i, j, weight in zip(focal, peer, weights, strict=True) if weight}


def read(source, **options):
    """Return the links that were read, and whether a warning came with them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WeightsWarning)
        table = read_network(source, **options).to_frame()
    return {(int(i), int(j)): weight for i, j, weight in table.to_numpy()}, bool(caught)


@pytest.mark.parametrize("header", f"{KNOWN_TO_1_0} {NEUTRAL} {FLOWS} {ROLES}".split())
def test_the_usual_order_is_read_as_in_1_0_and_in_silence(header, given):
    assert read(given(header)) == (links(FIRST, SECOND), False)
    weights = VALUES["real"]
    assert read(given(header, weight=weights)) == (links(FIRST, SECOND, weights), False)


@pytest.mark.parametrize("header", KNOWN_TO_1_0.split())
def test_names_that_1_0_knew_are_found_in_either_order(header, given):
    assert read(given(backwards(header))) == (links(SECOND, FIRST), False)


@pytest.mark.parametrize("header", NEUTRAL.split())
def test_neutral_names_keep_their_order(header, given):
    assert read(given(backwards(header))) == (links(FIRST, SECOND), False)


@pytest.mark.parametrize("header", FLOWS.split())
def test_a_flow_written_backwards_keeps_its_order_and_warns(header, given):
    source = given(backwards(header))
    assert read(source) == (links(FIRST, SECOND), True)
    start, end = header.split(",")
    as_in_1_1 = read(source, focal=start, neighbor=end)
    assert as_in_1_1 == (links(SECOND, FIRST), False)


@pytest.mark.parametrize("header", ROLES.split())
def test_names_that_say_who_is_influenced_overrule_the_order(header, given):
    source = given(backwards(header))
    assert read(source) == (links(SECOND, FIRST), False)
    focal, peer = header.split(",")
    as_in_1_0 = read(source, focal=peer, neighbor=focal)
    assert as_in_1_0 == (links(FIRST, SECOND), False)


@pytest.mark.parametrize("header", ["source,target", "a,b"])
@pytest.mark.parametrize("name", f"weight {PLAIN_WEIGHTS} {OTHER_WEIGHTS}".split())
def test_a_third_column_of_amounts_is_the_weight_as_in_1_0(header, name, given):
    for kind in AMOUNTS:
        if (header, name, kind) == ("a,b", "best_friend", "counts like ids"):
            continue  # The next test has it.
        found, _ = read(given(header, **{name: VALUES[kind]}))
        assert found == links(FIRST, SECOND, VALUES[kind]), kind


def test_a_third_column_named_like_a_peer_and_full_of_ids_is_the_peer(given):
    weights = VALUES["counts like ids"]
    source = given("a,b", best_friend=weights)
    with pytest.raises(WeightsError, match="Keep one row for each pair"):
        read_network(source)
    as_in_1_0 = read(source, focal="a", neighbor="b", weight="best_friend")
    assert as_in_1_0 == (links(FIRST, SECOND, weights), False)


@pytest.mark.parametrize("name", ["peer_weight", "to_weight"])
def test_the_weight_of_a_peer_is_no_peer(name, given):
    weights = VALUES["counts like ids"]
    assert read(given("a,b", **{name: weights})) == (links(FIRST, SECOND, weights), False)


def test_counts_that_take_nearly_every_id_must_be_named(given):
    counts = np.random.default_rng(0).choice(IDS, ROWS)
    assert read(given("source,target", trade=counts)) == (links(FIRST, SECOND), True)
    source = given("a,b", trade=counts)
    with pytest.raises(WeightsError, match="all seem to hold ids"):
        read_network(source)
    as_in_1_0 = read(source, focal="a", neighbor="b", weight="trade")
    assert as_in_1_0 == (links(FIRST, SECOND, counts), False)


@pytest.mark.parametrize("kind", AMOUNTS)
def test_the_third_column_of_a_file_without_a_header_is_the_weight(kind, tmp_path):
    table = pd.DataFrame({0: FIRST, 1: SECOND, 2: VALUES[kind]})
    table.to_csv(tmp_path / "links.csv", index=False, header=False)
    for source in (table, tmp_path / "links.csv"):
        found, _ = read(source)
        assert found == links(FIRST, SECOND, VALUES[kind])


@pytest.mark.parametrize("header", ["source,target", "a,b"])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "counts") for name in NO_WEIGHTS.split()),
        ("distance", "real"),
        ("value", "years"),
        ("value", "row numbers"),
    ],
)
def test_a_third_column_that_is_no_weight_is_left_out_with_a_warning(header, name, kind, given):
    source = given(header, **{name: VALUES[kind]})
    assert read(source) == (links(FIRST, SECOND), True)
    focal, peer = header.split(",")
    as_in_1_0 = read(source, focal=focal, neighbor=peer, weight=name)
    assert as_in_1_0 == (links(FIRST, SECOND, VALUES[kind]), False)


def test_a_tie_column_marks_the_links_beside_other_columns(given):
    source = given("source,target", tie=VALUES["flags"], age=VALUES["counts"])
    assert read(source) == (links(FIRST, SECOND, VALUES["flags"]), True)


@pytest.mark.parametrize("column", [{"Type": "Undirected"}, {"directed": 0}])
def test_links_that_the_table_calls_undirected_go_both_ways(column, given):
    source = given("source,target", weight=1, **column)
    assert read(source) == (links(FIRST, SECOND) | links(SECOND, FIRST), False)
    as_in_1_0 = read(source, undirected=False)
    assert as_in_1_0 == (links(FIRST, SECOND), False)


def test_a_count_is_not_taken_for_the_focal_unit_beside_a_column_named_index(given):
    found, _ = read(given("index,neighbor", trade=VALUES["counts"]))
    assert found == links(FIRST, SECOND, VALUES["counts"])
