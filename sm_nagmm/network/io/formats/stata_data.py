"""Read Stata's .dta files, whose columns may hold codes that stand for value labels."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io.formats.libraries import through_library
from sm_nagmm.network.io.guess.roles import choose_roles
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.links import LabelledLinks

ValueLabels = dict[Hashable, str]


def read_dta(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read the table, by its value labels if its codes cannot be the ids."""
    with through_library(path), pd.read_stata(path, iterator=True) as file:
        frame = file.read(convert_categoricals=False)
        has_labels = bool(file.value_labels())
        is_indexed = frame.columns[0] == "index" and frame.shape[1] != len(frame) + 1
    if is_indexed:
        frame = frame.set_index("index").rename_axis(None)  # Written by pandas.
    table = SourceTable(frame, str(path))
    if not has_labels:
        return from_table(table, options)
    id_columns, other_columns = _columns_in_use(table, options)
    labels = {name: _value_labels(path, frame[name]) for name in id_columns}
    if _codes_disagree(frame, labels):
        table = replace(table, frame=_with_labels(path, frame, labels))
        labels = {}
    for name in other_columns:
        own = _value_labels(path, frame[name])
        # Words describe a weight or a period, whereas a number contradicts it.
        shown = table.column_of(pd.Series(list(own.values()), dtype=object))
        if not np.isnan(shown.numbers).any():
            labels[name] = own
    links = from_table(table, options)
    _warn_of_unused_labels(path, labels, options, is_indexed)
    return links


def _columns_in_use(
    table: SourceTable, options: ReadOptions
) -> tuple[list[Hashable], list[Hashable]]:
    """Name the columns of ids, and those of the weight and the period."""
    names = table.names
    try:
        roles = choose_roles(table, options)
    except InputError:
        return names[:1], []  # A matrix has its ids there, and anything else will be refused.
    ids = [names[i] for i in (roles.focal, *roles.peers)]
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
    path: Path, labels: dict[Hashable, ValueLabels], options: ReadOptions, is_indexed: bool
) -> None:
    examples = {}
    for name, own in labels.items():
        if canonical(as_labels(list(own.values()))).tolist() != list(own):
            examples[name] = ", ".join(f"{code:g} for {own[code]!r}" for code in list(own)[:3])
    if not examples:
        return
    arguments = options.source
    if is_indexed:
        arguments += ", index_col='index'"
    by_label = replace(options, source=f"pd.read_stata({arguments})")
    by_code = replace(options, source=f"pd.read_stata({arguments}, convert_categoricals=False)")
    warn(
        WeightsWarning(
            f"{path}: the codes of {some(examples)} were read, and not their value labels "
            f"({next(iter(examples.values()))}). For the labels, say {by_label.call()}; to confirm "
            f"the codes, {by_code.call()}. A code that stands for no unit must be made missing."
        )
    )
