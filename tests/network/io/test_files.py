"""The readers of .gal, .gwt, .kwt, .csv and .tsv files."""

import tracemalloc
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import pytest
from oracle import quietly

from sm_nagmm import SARNAGMM
from sm_nagmm.exceptions import AlignmentError, WeightsError
from sm_nagmm.network.io.read import read_links

SHIPPED = sorted(
    path
    for path in Path(libpysal.examples.__file__).parent.rglob("*")
    if path.suffix in (".gal", ".gwt", ".kwt")
)


def as_dict(path):
    links = read_links(path, pattern_only=True, undirected=False)
    entries = links.matrix.tocoo()
    labels = links.units.labels
    return dict(
        zip(zip(labels[entries.row], labels[entries.col], strict=True), entries.data, strict=True)
    )


@pytest.fixture
def write(tmp_path):
    def to_file(suffix, text, encoding="utf-8"):
        path = tmp_path / f"links{suffix}"
        path.write_bytes(text.encode(encoding))
        return path

    return to_file


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_files_that_ship_with_libpysal(path, write):
    # Away from its .dbf, libpysal keeps the ids of the file; it has no reader for .kwt.
    with quietly():
        file = libpysal.io.open(str(write(path.suffix.replace("kwt", "gwt"), path.read_text())))
        w = file.read()
        file.close()
    theirs = {(str(i), str(j)): value for i in w.neighbors for j, value in w[i].items() if value}
    assert as_dict(path) == theirs


def test_libpysal_ships_every_kind():
    assert {path.suffix for path in SHIPPED} == {".gal", ".gwt", ".kwt"}


@pytest.mark.parametrize("suffix", [".gal", ".gwt", ".kwt", ".csv", ".tsv"])
def test_round_trips_however_the_file_is_saved(suffix, write):
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(3, 9))
        labels = [
            str(rng.choice(["{}", "{:05d}", "é{}", "N{}"])).format(i) for i in rng.permutation(n)
        ]
        linked = (rng.random((n, n)) < 0.35) & ~np.eye(n, dtype=bool)
        linked[0, 1] = linked[1, 2] = True
        weighted = suffix in (".gwt", ".kwt") or (suffix != ".gal" and rng.random() < 0.6)
        links = {}
        for i, j in np.argwhere(linked):
            if weighted:
                links[labels[i], labels[j]] = round(rng.uniform(0.1, 1), 4)
            else:
                links[labels[i], labels[j]] = 1
        lines = [[], [str(n)], [f"0 {n} my layer.shp ID"]][seed % 3]
        if suffix == ".gal":
            for unit in labels:
                named = [j for i, j in links if i == unit]
                lines += [f"{unit} {len(named)}", *[" ".join(named)] * bool(named or seed % 2)]
        elif suffix in (".gwt", ".kwt"):
            lines += [f"{i}  {j}\t{value}" for (i, j), value in links.items()]
        else:
            if suffix == ".tsv":
                mark = "\t"
            else:
                mark = str(rng.choice([",", ";"]))
            cell = str(rng.choice(["{}", " {} ", '"{}"']))
            if mark != "," and seed % 2:
                decimal = ","
            else:
                decimal = "."
            rows = [["from", "to", "weight"]] * bool(seed % 3)
            rows += [[i, j, str(value).replace(".", decimal)] for (i, j), value in links.items()]
            lines = [
                mark.join(map(cell.format, row[: 2 + weighted])) + mark * (seed % 5 == 0)
                for row in rows
            ]
            lines.insert(2, mark * 2)
        text = str(rng.choice(["\n", "\r\n", "\r"])).join(lines + [""] * int(rng.integers(4)))
        encoding = str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]))
        assert as_dict(write(suffix, text, encoding)) == links, (seed, text)


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".gal", "", "line 1: the file is empty"),
        (".gal", "3\n1 1\n2\n2 2\n1", "line 5: unit '2' should have 2"),
        (".gal", "3\n1 1\n2\n2 1\n1\n", "line 5: the header states 3"),
        (".gal", "2\n1 1\n2\n2 1\n", "line 5: unit '2' should have 1"),
        (".gal", "2\n1 1\n2\n2 1\n7\n", "line 5: the neighbour '7'"),
        (".gal", "2\n1 1\n2\n1 1\n2\n", "line 4: unit '1' has a second"),
        (".gal", "1\n1 0\n\n2 0\n", "line 4: more units"),
        (".gal", "2\n1 x\n2\n", "line 2: expected a number"),
        (".gal", "2\n1 2\n2 2\n2 0\n", "line 3: Duplicate links"),
        (".gwt", "0 2 a b\n1 2 0.5\n2 1", "line 3: expected two ids and a weight"),
        (".gwt", "0 2 a b\n1 2 0,5\n", "line 2: the weight '0,5'"),
        (".gwt", "0 1 nan\n", "line 1: the weight 'nan'"),
        (".gwt", "0 2 a b\n1 2 1\n2 3 1\n", "line 1: the header states 2"),
        (".gwt", "0 2 a b\n", "line 2: the file holds no links"),
        (".csv", "from,to,weight\n1,2,0,5\n", "line 2: expected 3 cells.*decimal comma"),
        (".csv", "from,to\n1,2\n\n3\n", "line 4: expected 2 cells"),
        (".csv", "from,to\n1,2\n3,NA\n", "line 3: an id is missing"),
        (".csv", "from,to\n1,2\n1,2\n", "line 3: Duplicate links"),
        (".csv", "from,to\n1,2\nfrom,to\n", "line 3: the header stands here again"),
        (".csv", 'from,to,weight\n1,2,"1,234"\n', "line 2: .*decimals or thousands"),
        (".csv", "from;to;weight\n1;2;1.234,5\n", "line 2: .*decimals or thousands"),
        (".csv", 'from,to\n1,"2\n3,4\n', "line 2: a quotation mark"),
        (".csv", "Friendships\nfrom,to\n1,2\n", "line 1: expected at least two columns"),
        (".csv", "Link,,Size\nfrom,to,weight\n1,2,3\n", "line 2: this looks like the header"),
        (".csv", "1,2,3,4\n", "line 1: found 4 columns"),
    ],
)
def test_malformed_files_name_the_line(write, suffix, text, message):
    with pytest.raises(WeightsError, match=message):
        read_links(write(suffix, text))


def test_a_legacy_code_page_is_not_guessed(write):
    with pytest.raises(WeightsError, match=r"line 3: .*UTF-8"):
        read_links(write(".csv", "from,to\na,b\nb,Besançon\n", "cp1252"))


def test_every_cut_of_a_gal_file_is_an_error(gal, write):
    text = Path(gal).read_text().rstrip()
    for end in range(1, text.rindex(" "), 7):
        with pytest.raises(WeightsError, match=r"line \d+"):
            read_links(write(".gal", text[:end]))


def test_a_huge_header_allocates_nothing(write):
    tracemalloc.start()
    with pytest.raises(WeightsError, match="states 99999999999999"):
        read_links(write(".gal", "99999999999999\n1 1\n2\n2 1\n1\n"))
    assert as_dict(write(".gwt", "0 99999999999999 a b\n1 2 0.5\n")) == {("1", "2"): 0.5}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_units_absent_from_a_gwt_file_are_islands_if_the_header_counts_them(write):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), np.arange(1, 13), ["y", "x"])
    body = "".join(f"{i} {i + 1} 1\n" for i in range(1, 10))
    model = SARNAGMM.from_formula("y ~ x", data, w=write(".gwt", "0 12 a b\n" + body))
    assert model.lag(np.ones(12)).tolist() == [1] * 9 + [0] * 3
    with pytest.raises(AlignmentError, match="11, 12"):
        SARNAGMM.from_formula("y ~ x", data, w=write(".gwt", "0 10 a b\n" + body))


def test_a_gal_file_that_begins_with_zero_and_a_count(write):
    expected = {("0", "1"): 1, ("0", "2"): 1, ("1", "0"): 1}
    body = "0 2\n1 2\n1 1\n0\n2 0\n"
    assert as_dict(write(".gal", body)) == as_dict(write(".gal", "0 3\n" + body)) == expected
