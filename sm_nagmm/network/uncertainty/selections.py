"""Read the pairs and the units by which a user narrows an uncertainty set."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, as_labels
from sm_nagmm.network.input_types import Values
from sm_nagmm.network.io.arguments import LinkTable, Reading
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.guess.roles import choose_roles
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.labelled_network import LabelledNetwork
from sm_nagmm.network.links import LabelledLinks

# No list of chosen units repeats so few labels this often; a column of codes does.
_FEW_CODES, _MANY_ROWS = 3, 30


def read_pairs(table: Any, time: Hashable) -> LabelledLinks:
    """Read ordered pairs. A period that they do not mention has none."""
    if isinstance(table, Mapping) and all(map(_holds_pairs, table.values())) and table:
        filled = {period: x for period, x in table.items() if not _is_empty(x)} or table
        layers = [read_pairs(pairs, None) for pairs in filled.values()]
        links = LabelledLinks.of_layers(as_labels(list(filled)), layers)
    elif isinstance(table, LabelledNetwork | str | os.PathLike):
        links = read_links(table, time, pattern_only=True, undirected=False)
    else:
        links = _listed(
            pd.DataFrame(list(table) if isinstance(table, set | Iterator) else table), time
        )
    return replace(links, units=replace(links.units, every_period=False))


def _is_empty(pairs: object) -> bool:
    return isinstance(pairs, pd.DataFrame | np.ndarray | list | set) and not len(pairs)


def _holds_pairs(value: Any) -> bool:
    """Tell one period's pairs from a column of a table given as a dict."""
    if isinstance(value, list | tuple | set):
        return all(isinstance(pair, tuple | list) for pair in value)
    return isinstance(value, LabelledNetwork) or np.ndim(value) == 2


def _listed(frame: pd.DataFrame, time: Hashable) -> LabelledLinks:
    if frame.shape[1] < 2 or frame.empty:
        raise WeightsError("from_pairs needs at least one row of a focal and a neighbour id.")
    reading = Reading(weight=False, time=time, undirected=False, model_time="period")
    roles = choose_roles(LinkTable(frame), reading)
    if roles.wide:
        return from_table(LinkTable(frame), reading)
    names = frame.columns
    periods = [i for i in roles.ignored if say.words(names[i]) & say.PERIOD]
    if roles.time is None and periods and frame.iloc[:, periods[0]].nunique() > 1:
        warn(
            WeightsWarning(
                f"The column {names[periods[0]]!r} was ignored, so each pair is doubted in every "
                f"period. Pass time={names[periods[0]]!r}, or leave the column out."
            )
        )
    chosen = {"focal": roles.focal, "neighbor": roles.neighbors[0], "period": roles.time}
    pairs = pd.DataFrame({x: frame.iloc[:, i].array for x, i in chosen.items() if i is not None})
    return from_table(
        LinkTable(pairs.set_axis(frame.index)), replace(reading, layout="edges", time=None)
    )


def read_senders(units: Values | Iterable[Hashable] | Hashable) -> tuple[Ints, Units]:
    """Read labels or a mask, and return 0 for each unit chosen and -1 for the others."""
    if isinstance(units, pd.DataFrame):
        if units.shape[1] != 1:
            raise InputError("Choose the units by one column: their labels, or a mask.")
        units = units.iloc[:, 0]
    if not isinstance(units, pd.Series | np.ndarray | pd.Index):
        units = (
            list(units) if isinstance(units, Iterable) and not isinstance(units, str) else [units]
        )
    values = pd.Series(list(units), dtype=object)
    distinct = set(values.dropna())
    is_boolean = pd.api.types.infer_dtype(values) == "boolean"
    if distinct and (is_boolean or (distinct <= {0, 1} and len(values) > 2)):
        if values.isna().any():
            raise InputError("The mask of units has missing values. Fill them with False.")
        focal, known = np.where(values.to_numpy(dtype=bool), 0, -1), Units.of_column(units)
    elif len(distinct) <= _FEW_CODES and len(values) >= _MANY_ROWS:
        raise InputError(
            f"The {len(values):,} units take only the values {some(distinct)}, like a column of "
            "codes. Pass a mask, such as column == 1, or each chosen label once."
        )
    else:
        labels = as_labels(units).unique()
        focal = np.zeros(len(labels), dtype=int)
        known = Units(len(labels), labels, partial=True, ordered=False)
    if not (focal == 0).any():
        raise WeightsError("No unit was chosen, so the uncertainty set would be empty.")
    return focal, known
