"""Read Stata's data files, and the text in which it exports weights."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, as_labels, canonical
from sm_nagmm.network.io.arguments import LinkTable, Reading
from sm_nagmm.network.io.formats.delimited import from_cells
from sm_nagmm.network.io.formats.libraries import through_library
from sm_nagmm.network.io.formats.text import Record, malformed
from sm_nagmm.network.io.guess.roles import choose_roles
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.squares import SMALLEST_UNLABELLED
from sm_nagmm.network.links import LabelledLinks

ValueLabels = dict[Hashable, str]


def read_dta(path: Path, reading: Reading) -> LabelledLinks:
    """Read a table whose columns may hold codes that stand for value labels."""
    with through_library(path), pd.read_stata(path, iterator=True) as file:
        frame = file.read(convert_categoricals=False)
        has_labels = bool(file.value_labels())
        is_indexed = frame.columns[0] == "index" and frame.shape[1] != len(frame) + 1
    if is_indexed:
        frame = frame.set_index("index").rename_axis(None)  # Written by pandas.
    table = LinkTable(frame, str(path))
    if not has_labels:
        return from_table(table, reading)
    id_columns, other_columns = _columns_in_use(table, reading)
    labels = {name: _value_labels(path, frame[name]) for name in id_columns}
    if _codes_disagree(frame, labels):
        table = replace(table, frame=_with_labels(path, frame, labels))
        labels = {}
    for name in other_columns:
        own = _value_labels(path, frame[name])
        # Words describe a weight or a period, whereas a number contradicts it.
        if not np.isnan(table.try_numbers(pd.Series(list(own.values()), dtype=object))).any():
            labels[name] = own
    links = from_table(table, reading)
    _warn_of_unused_labels(path, labels, reading, is_indexed)
    return links


def _columns_in_use(table: LinkTable, reading: Reading) -> tuple[list[Hashable], list[Hashable]]:
    """Name the columns of ids, and those of the weight and the period."""
    names = table.names
    try:
        roles = choose_roles(table, reading)
    except InputError:
        return names[:1], []  # A matrix has its ids there, and anything else will be refused.
    ids = [names[i] for i in (roles.focal, *roles.neighbors)]
    others = [names[i] for i in (roles.weight, roles.time) if i is not None]
    return ids, others


def _value_labels(path: Path, codes: pd.Series) -> ValueLabels:
    """Return the label of each code that occurs and has one."""
    try:
        shown = pd.read_stata(path, columns=[codes.name]).iloc[:, 0]
    except ValueError:
        return {}  # Several codes share a label, so the labels identify nothing.
    if not isinstance(shown.dtype, pd.CategoricalDtype):
        return {}
    pairs = zip(codes.tolist(), shown.tolist(), strict=True)
    return {code: label for code, label in pairs if isinstance(label, str)}


def _is_labelled_throughout(codes: pd.Series, labels: ValueLabels) -> bool:
    return bool(codes.dropna().isin(list(labels)).all())


def _codes_disagree(frame: pd.DataFrame, labels: dict[Hashable, ValueLabels]) -> bool:
    """Say whether a code stands for one unit in one column, and for another in the next."""
    meanings: ValueLabels = {}
    for name, own in labels.items():
        if _is_labelled_throughout(frame[name], own):
            for code, label in own.items():
                if meanings.setdefault(code, label) != label:
                    return True
    return False


def _with_labels(
    path: Path, frame: pd.DataFrame, labels: dict[Hashable, ValueLabels]
) -> pd.DataFrame:
    frame = frame.copy()
    for name, own in labels.items():
        if not own:
            continue
        if not _is_labelled_throughout(frame[name], own):
            raise WeightsError(
                f"{path}: each column of ids has its own codes, and some codes of {name!r} have "
                "no value label. Store the ids themselves, with Stata's decode."
            )
        frame[name] = frame[name].map(own)
    return frame


def _warn_of_unused_labels(
    path: Path, labels: dict[Hashable, ValueLabels], reading: Reading, is_indexed: bool
) -> None:
    examples = {}
    for name, own in labels.items():
        if canonical(as_labels(list(own.values()))).tolist() != list(own):
            examples[name] = ", ".join(f"{code:g} for {own[code]!r}" for code in list(own)[:3])
    if not examples:
        return
    arguments = reading.source
    if is_indexed:
        arguments += ", index_col='index'"
    by_label = replace(reading, source=f"pd.read_stata({arguments})")
    by_code = replace(reading, source=f"pd.read_stata({arguments}, convert_categoricals=False)")
    warn(
        WeightsWarning(
            f"{path}: the codes of {some(examples)} were read, and not their value labels "
            f"({next(iter(examples.values()))}). For the labels, say {by_label.call()}; to confirm "
            f"the codes, {by_code.call()}. A code that stands for no unit must be made missing."
        )
    )


def read_stata_text(path: Path, records: list[Record], reading: Reading) -> LabelledLinks:
    """Read the number of units, then each unit's row or its neighbours, usually after its id."""
    # libpysal's reader drops negative weights without a word, and tells the two forms apart by a
    # zero in the first line, which fails for ids from 0 and for a matrix with a diagonal.
    (line, (count,)), *rows = records
    if len(rows) == int(count) and _lacks_ids(rows, reading):
        return from_cells(path, rows, replace(reading, layout="matrix", header=False))
    if not rows or len(rows) != int(count):
        problem = f"the header states {count} units, but not that many follow, one a line."
        raise malformed(path, line, f"{problem} If the lines are links, remove this one.")
    ids = [cells[0] for _, cells in rows]
    if len(set(ids)) != len(rows):
        raise malformed(
            path,
            line,
            f"the {count} lines below do not each begin with an id of their own. If they are a "
            f"matrix without ids, say {reading.call(layout='matrix')}; if they are links, remove "
            "this line.",
        )
    reading.require_no_columns("Stata's text")
    if len(rows[0][1]) != len(rows) + 1:
        return _from_neighbours(path, ids, rows)
    for number, cells in rows:
        if len(cells) != len(rows) + 1:
            raise malformed(path, number, f"expected an id and {count} weights. Export it again.")
    header = (line, ["", *ids])
    return from_cells(path, [header, *rows], replace(reading, layout="matrix", header=True))


def _lacks_ids(rows: list[Record], reading: Reading) -> bool:
    """Recognise what Stata's noid option writes: a square of weights with zeros on its diagonal."""
    if not rows or any(len(cells) != len(rows) for _, cells in rows):
        return False
    if reading.layout == "matrix":
        # Units that each list all the others fill a square too.
        ids = {cells[0] for _, cells in rows}
        return len(ids) < len(rows) or any(set(cells) != ids for _, cells in rows)
    diagonal = [cells[i] for i, (_, cells) in enumerate(rows)]
    is_hollow = not pd.to_numeric(pd.Series(diagonal), errors="coerce").ne(0).any()
    return is_hollow and len(rows) >= SMALLEST_UNLABELLED


def _from_neighbours(path: Path, ids: list[str], rows: list[Record]) -> LabelledLinks:
    position = {unit: i for i, unit in enumerate(ids)}
    for line, cells in rows:
        for cell in cells:
            if cell not in position:
                raise malformed(path, line, f"the neighbour {cell!r} has no line of its own.")
    focal = np.arange(len(rows)).repeat([len(cells) - 1 for _, cells in rows])
    neighbor = np.array([position[x] for _, cells in rows for x in cells[1:]], dtype=int)
    return LabelledLinks.from_codes(
        focal, neighbor, np.ones(len(focal)), Units(len(ids), pd.Index(ids))
    )
