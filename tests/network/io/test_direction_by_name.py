"""Which column of an edge list is the focal unit."""

import pytest
from oracle import standardise
from toy_network import advised, assert_network, edges, toy

from sm_nagmm.exceptions import WeightsWarning

DATA, LINKS = toy()
FLOWS = [
    ("receiver", "sender"),
    ("destination", "origin"),
    ("recipient", "donor"),
    ("dst", "src"),
    ("ToNodeId", "FromNodeId"),
    ("target_id", "source_id"),
    ("dest", "county"),
]


@pytest.mark.parametrize("names", FLOWS)
@pytest.mark.parametrize("in_a_file", [False, True])
def test_the_ends_of_a_flow_are_read_in_column_order(names, in_a_file, tmp_path):
    table = edges(LINKS).set_axis(names, axis=1)
    if in_a_file:
        table.to_csv(tmp_path / "links.csv", index=False)
        table = tmp_path / "links.csv"
    with pytest.warns(WeightsWarning, match="do not say who is influenced") as caught:
        assert_network(DATA, table, standardise(LINKS))
    confirmed, reverse = advised(caught[0].message, table)
    assert_network(DATA, confirmed, standardise(LINKS))
    assert_network(DATA, reverse, standardise(LINKS.T))


@pytest.mark.parametrize("names", FLOWS)
def test_a_flow_from_the_first_column_is_read_in_silence(names):
    assert_network(DATA, edges(LINKS).set_axis(names[::-1], axis=1), standardise(LINKS))


@pytest.mark.parametrize(
    "names",
    [("alter", "ego"), ("j", "i"), ("friend", "pupil"), ("target", "source"), ("to", "from")],
)
def test_names_that_settle_the_direction_outrank_the_order(names):
    assert_network(DATA, edges(LINKS).set_axis(names, axis=1), standardise(LINKS.T))
