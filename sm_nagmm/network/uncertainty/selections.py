"""Read the pairs and the units by which a user narrows an uncertainty set."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools
from sm_nagmm.exceptions import InputError, WeightsError, WeightsWarning
from sm_nagmm.network.ids import Units, as_labels
from sm_nagmm.network.input_types import Values
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.roles import choose_roles
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.read import read_links
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.labelled_network import LabelledNetwork
from sm_nagmm.network.links import LabelledLinks

# No list of chosen units repeats so few labels this often; a column of codes does.
_FEW_CODES = 3
_MANY_ROWS = 30


def read_pairs(table: Any, time: Hashable) -> LabelledLinks:
    """Read ordered pairs. A period that they do not mention has none."""
    if isinstance(table, Mapping) and table and all(map(_holds_pairs, table.values())):
        links = _pairs_by_period(table)
    elif isinstance(table, LabelledNetwork | str | os.PathLike):
        links = read_links(table, time, pattern_only=True, undirected=False)
    elif isinstance(table, set | Iterator):
        links = _listed(pd.DataFrame(list(table)), time)
    else:
        links = _listed(pd.DataFrame(table), time)
    units = replace(links.units, every_period=False)
    return replace(links, units=units)


def _pairs_by_period(tables: Mapping[Any, Any]) -> LabelledLinks:
    filled = {period: pairs for period, pairs in tables.items() if not _is_empty(pairs)}
    if not filled:  # ReadOptions an empty table gives the refusal.
        filled = dict(tables)
    layers = [read_pairs(pairs, None) for pairs in filled.values()]
    return LabelledLinks.of_layers(as_labels(list(filled)), layers)


def _is_empty(pairs: object) -> bool:
    return isinstance(pairs, pd.DataFrame | np.ndarray | list | set) and not len(pairs)


def _holds_pairs(value: Any) -> bool:
    """Tell one period's pairs from a column of a table given as a dict."""
    if isinstance(value, list | tuple | set):
        return all(isinstance(pair, tuple | list) for pair in value)
    return isinstance(value, LabelledNetwork) or np.ndim(value) == 2


def _listed(frame: pd.DataFrame, time: Hashable) -> LabelledLinks:
    if frame.shape[1] < 2 or frame.empty:
        raise WeightsError("from_pairs needs at least one row of a focal unit's id and a peer's.")
    options = ReadOptions(weight=False, time=time, undirected=False, model_time="period")
    roles = choose_roles(SourceTable(frame), options)
    if roles.are_nominations:
        return from_table(SourceTable(frame), options)
    if roles.time is None:
        _warn_of_ignored_periods(frame, roles.ignored)
    columns = {
        "focal": frame.iloc[:, roles.focal].array,
        "neighbor": frame.iloc[:, roles.peers[0]].array,
    }
    if roles.time is not None:
        columns["period"] = frame.iloc[:, roles.time].array
    pairs = pd.DataFrame(columns).set_axis(frame.index)
    return from_table(SourceTable(pairs), replace(options, layout="edges", time=None))


def _warn_of_ignored_periods(frame: pd.DataFrame, ignored: Iterable[int]) -> None:
    """Warn if the first ignored column that is named like a period holds several."""
    names = frame.columns
    like_periods = [i for i in ignored if vocabulary.words(names[i]) & vocabulary.PERIOD]
    if not like_periods:
        return
    column = like_periods[0]
    if frame.iloc[:, column].nunique() > 1:
        warn(
            WeightsWarning(
                f"The column {names[column]!r} was ignored, so each pair is doubted in every "
                f"period. Pass time={names[column]!r}, or leave the column out."
            )
        )


def read_focal_units(choice: Values | Iterable[Hashable] | Hashable) -> tuple[Bools, Units]:
    """Read labels or a mask, and return a mask of the chosen units and the units that it covers."""
    column = _as_column(choice)
    values = pd.Series(list(column), dtype=object)
    distinct = set(values.dropna())
    is_boolean = pd.api.types.infer_dtype(values) == "boolean"
    is_zero_one = distinct <= {0, 1} and len(values) > 2
    if distinct and (is_boolean or is_zero_one):
        if values.isna().any():
            raise InputError("The mask of units has missing values. Fill them with False.")
        is_chosen = values.to_numpy(dtype=bool)
        units = Units.of_column(column)
    elif len(distinct) <= _FEW_CODES and len(values) >= _MANY_ROWS:
        raise InputError(
            f"The {len(values):,} units take only the values {some(distinct)}, like a column of "
            "codes. Pass a mask, such as column == 1, or each chosen label once."
        )
    else:
        labels = as_labels(column).unique()
        is_chosen = np.ones(len(labels), dtype=bool)
        units = Units(len(labels), labels, partial=True, ordered=False)
    if not is_chosen.any():
        raise WeightsError("No unit was chosen, so the uncertainty set would be empty.")
    return is_chosen, units


def _as_column(choice: Values | Iterable[Hashable] | Hashable) -> Values:
    if isinstance(choice, pd.DataFrame):
        if choice.shape[1] != 1:
            raise InputError("Choose the units by one column: their labels, or a mask.")
        return choice.iloc[:, 0]
    if isinstance(choice, pd.Series | np.ndarray | pd.Index):
        return choice
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        return list(choice)
    return [choice]
