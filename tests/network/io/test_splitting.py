"""pandas splits a regular file into the same cells as the slow reader, which names the faults."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sm_nagmm import read_network
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.formats.split import split_at_once, split_line_by_line

PLAIN = ["a", "007", "1.50", "NA", "True", "é"]
ODD = [
    "",
    " ",
    " b ",
    "b\t",
    "\xa0c",
    "\x1fc\u2003",
    '"d"',
    '" d,;\t| "',
    '"e""f"',
    'g"',
    '"h',
    '""',
]
ROWS = 3000


def random_text(rng, delimiter):
    """Write a table in which a few cells and lines are odd."""
    width = rng.integers(2, 4)
    lines = []
    for _ in range(6):
        length = width + rng.choice([0, -1, 1, -width], p=[0.91, 0.04, 0.03, 0.02])
        cells = rng.choice(PLAIN, length).astype(object)
        is_odd = rng.random(length) < 0.1
        cells[is_odd] = rng.choice(ODD, is_odd.sum())
        lines.append(delimiter.join(cells))
    return rng.choice(["", "\n"]) + "\n".join(lines) + rng.choice(["", "\n", "\n\n"])


@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_both_ways_give_the_same_cells_and_lines(delimiter):
    rng = np.random.default_rng(0)
    split_by_pandas = 0
    for _ in range(200):
        text = random_text(rng, delimiter)
        grid = split_at_once(text, delimiter)
        if grid is not None:
            split_by_pandas += 1
            expected = split_line_by_line(Path("w.csv"), text, delimiter)
            assert grid.records() == expected.records(), repr(text)
            assert grid.used.tolist() == expected.used.tolist()
    assert 20 < split_by_pandas < 180


def test_a_quoted_delimiter_does_not_hide_a_short_line():
    assert split_at_once('a,b\n"c,d",e\nf\ng,h\n', ",") is None
    assert split_at_once('a,b\n"c,d",e\nf,\ng,h\n', ",").row(1) == ["c,d", "e"]


def ring():
    units = np.array([f"u{i}" for i in range(ROWS // 2)])
    return pd.DataFrame(
        {
            "focal": np.tile(units, 2),
            "neighbor": np.append(np.roll(units, 1), np.roll(units, -1)),
            "weight": np.random.default_rng(0).lognormal(0, 8, ROWS),
        }
    )


def as_set(table):
    return set(table.itertuples(index=False, name=None))


@pytest.mark.parametrize("options", [{}, {"quoting": 1}, {"sep": " ", "lineterminator": "\r\n"}])
def test_a_long_list_keeps_every_digit(options, tmp_path):
    ring().to_csv(tmp_path / "w.csv", index=False, **options)
    assert as_set(read_network(tmp_path / "w.csv").to_frame()) == as_set(ring())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("u1,u9", "expected 3 cells, but found 2"),
        ("u1,u9,0,5", "expected 3 cells, but found 4"),
        ('"u1,u9,1', "quotation mark"),
        ("u1,,1", "an id is missing"),
        ("u1,u9,", "the weight is missing"),
        ("u1,u9,inf", "the weight is missing or infinite"),
        ("u1,u9,1_0", "should hold weights"),
        ("u1,u9,0x10", "should hold weights"),
        ('u1,u9,"1,5"', "decimals or thousands"),
        ("u1,u0,1", "Duplicate links"),
        ("focal,neighbor,weight", "the header stands here again"),
    ],
)
def test_a_fault_deep_in_a_long_list_is_named_by_its_line(line, message, tmp_path):
    lines = ["# Exported today", "", *ring().to_csv(index=False).splitlines()]
    lines.insert(2499, line)
    (tmp_path / "w.csv").write_text("\n".join(lines))
    with pytest.raises(WeightsError, match=f"line 2500: .*{message}"):
        read_network(tmp_path / "w.csv")


def test_text_is_read_alike_without_pyarrow(tmp_path):
    ring().to_csv(tmp_path / "w.csv", index=False)
    code = (
        "import sys; sys.modules['pyarrow'] = None; from sm_nagmm import read_network;"
        "read_network(sys.argv[1]).to_frame().to_csv(sys.argv[2], index=False)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "w.csv", tmp_path / "out"], check=True)
    assert as_set(pd.read_csv(tmp_path / "out", float_precision="round_trip")) == as_set(ring())
