"""Label the rows of the data with their units and, in a panel, their periods."""

import re
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some, valid_choices
from sm_nagmm._notices import keeping, muted
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.ids import Units, as_labels, canonical, joined, require_unique
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links

_TIME_WORD = re.compile(r"year|time|period|wave|date|month|quarter|round|^t$", re.IGNORECASE)
# How much better one level of an index must fit the weights than the other, on a scale of 0 to 1.
_CLEAR_LEAD = 0.5


def label_rows(
    size: int,
    index: pd.Index | None,
    frame: pd.DataFrame | None,
    ids: Any,
    time: Any,
    align: Align,
    w: Weights | None = None,
) -> Rows:
    """Attach the ids and periods, given as names in ``frame`` or as values.

    With neither, the weights ``w`` may show that an index of two levels is that of a panel.
    """
    check_option("align", align, get_args(Align))
    if size == 0:
        raise InputError("The data have no rows.")
    rows = Rows(size, index, align=align)
    if w is not None and ids is None and time is None:
        panel = _panel_in_index(index, w)
        if panel is not None:
            ids, time = panel
    unit_ids = _unit_ids(rows, frame, ids)
    times = _labels(rows, frame, time, "time")
    if times is None and unit_ids is not None and not unit_ids.is_unique:
        times = _other_level(index, ids)

    if times is not None:
        if unit_ids is None:
            unit_ids = _panel_units(index, times)
        cells = pd.MultiIndex.from_arrays([unit_ids, times])
        require_unique(cells, "the panel", "A unit may appear only once in a period.")
    elif unit_ids is not None:
        remedy = (
            "Give each row its own id, or pass time= for a panel. For ids that are unique "
            "only within a group, name both columns, as in ids=['school', 'seat']."
        )
        require_unique(unit_ids, "the data", remedy)
    return replace(rows, ids=unit_ids, times=times)


def column_names(data: Any) -> list[Any]:
    """List a data frame's columns and the named levels of its index. Other data have none."""
    if not isinstance(data, pd.DataFrame):
        return []
    levels = [name for name in data.index.names if name is not None and name not in data]
    return [*data.columns, *levels]


def column_named(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return a column of the data, or a level of its index."""
    if name not in frame.columns:
        level = frame.index.get_level_values(name)
        return pd.Series(level.array, frame.index, name=name)
    column = frame[name]
    if column.ndim > 1:
        raise InputError(f"The data have several columns named {name!r}. Keep one.")
    return column


def own_ids(name: Any, frame: object) -> Any:
    """Return the ``ids`` that label new data as the model's were, if they have those columns."""
    if not isinstance(frame, pd.DataFrame):
        return None
    known = column_names(frame)
    if name in known:
        return name
    if isinstance(name, tuple) and all(part in known for part in name):
        return pd.concat([column_named(frame, part) for part in name], axis=1)
    return None


def no_such_column(argument: str, name: Any, frame: pd.DataFrame) -> InputError:
    """Return the error for an argument that names a column which the data lack."""
    choices = valid_choices(name, map(str, frame.columns))
    return InputError(f"{argument}={name!r} is not a column of the data. {choices}")


def _unit_ids(rows: Rows, frame: pd.DataFrame | None, ids: Any) -> pd.Index | None:
    """Read one column of ids, or join several, which are given by name or as a table."""
    known = column_names(frame)
    is_short_list = isinstance(ids, list) and len(ids) != rows.size
    if isinstance(ids, pd.DataFrame) and ids.shape[1] > 1:
        columns = [column for _, column in ids.items()]
    elif is_short_list and any(isinstance(name, str) and name in known for name in ids):
        columns = ids
    else:
        return _labels(rows, frame, ids, "ids")
    parts: list[Any] = [_labels(rows, frame, column, "ids") for column in columns]
    if len(parts) == 1:
        return parts[0]
    names = tuple(part.name for part in parts)
    return joined(parts).rename(names)


def _labels(rows: Rows, frame: pd.DataFrame | None, given: Any, argument: str) -> pd.Index | None:
    """Read one column of labels, which the argument gives by name or as values."""
    if given is None:
        return None
    if isinstance(given, pd.Index) and len(given) == rows.size:
        values = given
    elif np.ndim(given) > 0:
        values = rows.take(given, argument)
    elif frame is not None and given in frame.columns:
        values = column_named(frame, given)
    elif rows.index is not None and given in rows.index.names:
        values = rows.index.get_level_values(given)
    elif frame is None:
        raise InputError(f"{argument}={given!r} is a name, but arrays need the values themselves.")
    else:
        raise no_such_column(argument, given, frame)
    if np.ndim(values) != 1:
        raise InputError(f"{argument} must be a single column.")
    labels = as_labels(values)
    if labels.hasnans:
        places = some(rows.labels[labels.isna()])
        raise AlignmentError(
            f"{argument} is missing in the rows {places}. Fill it in, or drop them."
        )
    return labels


def _other_level(index: pd.Index | None, name: Any) -> pd.Index | None:
    """Return the other level of a two-level index, if one level has the given name."""
    if index is None or index.nlevels != 2:
        return None
    if np.ndim(name) > 0 or name not in index.names:
        return None
    return as_labels(index.droplevel(name))


def _panel_units(index: pd.Index | None, times: pd.Index) -> pd.Index:
    """Find the units of a panel in its index, when only the periods were named."""
    if index is not None and index.nlevels == 2 and times.name in index.names:
        return as_labels(index.droplevel(times.name))
    if index is not None and index.nlevels == 1 and not index.is_unique:
        return as_labels(index)
    raise AlignmentError("A panel needs ids= to say which unit each row belongs to.")


def _panel_in_index(index: pd.Index | None, w: Weights) -> tuple[pd.Index, pd.Index] | None:
    """Return the units and periods of a two-level index, if the weights are for one level."""
    if index is None or index.nlevels != 2:
        return None
    first = index.get_level_values(0)
    second = index.get_level_values(1)
    if first.is_unique or second.is_unique:
        return None
    time_name = second.name
    if _looks_like_time(first) and not _looks_like_time(second):
        time_name = first.name
    with keeping([]), muted():
        units = read_links(w, time_name).units

    # Each level gets a score for being that of the units.
    if units.periods is not None:
        first_score = _overlap(second, units.periods)
        second_score = _overlap(first, units.periods)
    elif units.size == len(index) or isinstance(units.labels_or_numbers[0], tuple):
        return None
    else:
        first_score = _fit_to_units(first, units)
        second_score = _fit_to_units(second, units)
    if abs(first_score - second_score) < _CLEAR_LEAD:  # The weights do not say, so the names must.
        if not _looks_like_time(second):
            first_score = 0.0
        if not _looks_like_time(first):
            second_score = 0.0
    if abs(first_score - second_score) < _CLEAR_LEAD:
        raise AlignmentError(
            f"It is not clear which level of the index ({some(index.names)}) holds the units of "
            "the weights. Name it in ids=, and in a panel name the periods in time=."
        )
    if first_score > second_score:
        return first, second
    return second, first


def _looks_like_time(level: pd.Index) -> bool:
    return level.dtype.kind == "M" or bool(_TIME_WORD.search(str(level.name)))


def _fit_to_units(level: pd.Index, units: Units) -> float:
    """Return one if a level has as many labels as there are units, and else their overlap."""
    if level.nunique() == units.size:
        return 1.0
    return _overlap(level, units.labels_or_numbers)


def _overlap(first: pd.Index, second: pd.Index) -> float:
    """Return the share of all the labels that are in both."""
    in_first = set(canonical(as_labels(first).unique()))
    in_second = set(canonical(as_labels(second).unique()))
    return len(in_first & in_second) / len(in_first | in_second)
