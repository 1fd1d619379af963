"""Read the text in which Stata exports weights: a count, and then one line a unit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.network.ids import Units
from sm_nagmm.network.io.formats.from_grid import from_grid
from sm_nagmm.network.io.formats.text import malformed
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import RaggedGrid, Record
from sm_nagmm.network.io.tables.squares import SMALLEST_UNLABELLED
from sm_nagmm.network.links import LabelledLinks


def read_stata_text(path: Path, records: list[Record], options: ReadOptions) -> LabelledLinks:
    """Read the number of units, then each unit's weights or its peers, usually after its id."""
    # libpysal's reader drops negative weights without a word, and tells the two forms apart by a
    # zero in the first line, which fails for ids from 0 and for a matrix with a diagonal.
    (line, (count,)), *rows = records
    if not rows or len(rows) != int(count):
        problem = f"the header states {count} units, but not that many follow, one a line."
        raise malformed(path, line, f"{problem} If the lines are links, remove this one.")
    if _lacks_ids(rows, options):
        return from_grid(path, RaggedGrid(rows), replace(options, layout="matrix", header=False))
    ids = [cells[0] for _, cells in rows]
    if len(set(ids)) != len(rows):
        raise malformed(
            path,
            line,
            f"the {count} lines below do not each begin with an id of their own. If they are a "
            f"matrix without ids, say {options.call(layout='matrix')}; if they are links, remove "
            "this line.",
        )
    options.require_no_columns("Stata's text")
    _, first_cells = rows[0]
    if len(first_cells) != len(rows) + 1:
        return _from_lists_of_peers(path, ids, rows)
    for number, cells in rows:
        if len(cells) != len(rows) + 1:
            raise malformed(path, number, f"expected an id and {count} weights. Export it again.")
    header = (line, ["", *ids])
    grid = RaggedGrid([header, *rows])
    return from_grid(path, grid, replace(options, layout="matrix", header=True))


def _lacks_ids(rows: list[Record], options: ReadOptions) -> bool:
    """Recognise what Stata's noid option writes: a square of weights with zeros on its diagonal."""
    if any(len(cells) != len(rows) for _, cells in rows):
        return False
    if options.layout == "matrix":
        # Units that each list all the others fill a square too.
        ids = {cells[0] for _, cells in rows}
        return len(ids) < len(rows) or any(set(cells) != ids for _, cells in rows)
    diagonal = pd.Series([cells[i] for i, (_, cells) in enumerate(rows)])
    is_hollow = (pd.to_numeric(diagonal, errors="coerce") == 0).all()
    return bool(is_hollow) and len(rows) >= SMALLEST_UNLABELLED


def _from_lists_of_peers(path: Path, ids: list[str], rows: list[Record]) -> LabelledLinks:
    position = {unit: i for i, unit in enumerate(ids)}
    focal = []
    peers = []
    for line, (unit, *named) in rows:
        for peer in named:
            if peer not in position:
                raise malformed(path, line, f"the neighbour {peer!r} has no line of its own.")
            focal.append(position[unit])
            peers.append(position[peer])
    units = Units(len(ids), pd.Index(ids))
    return LabelledLinks.from_codes(
        np.array(focal, dtype=int), np.array(peers, dtype=int), np.ones(len(focal)), units
    )
