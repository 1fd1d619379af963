"""Label the rows of the data, and decide which of them form the sample."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_flag, check_option, some, valid_choices
from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.data.variables import Missing, numeric_column
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.ids import as_labels, canonical, joined, require_unique
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.io.read import read_links

_TIME_WORD = re.compile(r"year|time|period|wave|date|month|quarter|round|^t$", re.IGNORECASE)


@dataclass(frozen=True)
class SampleRule:
    """The arguments that decide which rows are used, with the weights of all rows."""

    missing: Missing
    subset: Any = None
    keep_peers: bool = False
    weights: Floats | None = None
    weights_name: str = ""
    periods: pd.Index | None = None

    def __post_init__(self) -> None:
        check_option("missing", self.missing, get_args(Missing))
        check_flag("keep_peers", self.keep_peers)

    @classmethod
    def read(
        cls,
        rows: Rows,
        frame: pd.DataFrame | None,
        missing: Missing,
        subset: Any,
        keep_peers: bool,
        weights: Any,
        time: Any,
    ) -> "SampleRule":
        name = weights if isinstance(weights, str) else getattr(weights, "name", None) or "given"
        values = _all_weights(weights, rows, frame)
        if time is None and rows.times is not None:
            time = rows.times.name
        order = period_order(rows.index, frame, time)
        return cls(missing, subset, keep_peers, values, "" if weights is None else str(name), order)


def label_rows(
    size: int,
    index: pd.Index | None,
    frame: pd.DataFrame | None,
    ids: Any,
    time: Any,
    align: Align,
    w: Weights | None = None,
) -> Rows:
    """Attach the ids and periods, given as names in ``frame`` or as values."""
    check_option("align", align, get_args(Align))
    if size == 0:
        raise InputError("The data have no rows.")
    rows = Rows(size, index, align=align)
    if w is not None and ids is None and time is None:
        ids, time = _panel_in_index(index, w) or (None, None)
    unit_ids = _unit_ids(rows, frame, ids)
    times = _labels(rows, frame, time, "time")
    if times is None and unit_ids is not None and not unit_ids.is_unique:
        times = _other_level(index, ids)
    if times is None:
        if unit_ids is not None:
            remedy = (
                "Give each row its own id, or pass time= for a panel. For ids that are unique "
                "only within a group, name both columns, as in ids=['school', 'seat']."
            )
            require_unique(unit_ids, "the data", remedy)
        return replace(rows, ids=unit_ids)
    if unit_ids is None:
        unit_ids = _panel_units(index, times)
    cells = pd.MultiIndex.from_arrays([unit_ids, times])
    require_unique(cells, "the panel", "A unit may appear only once in a period.")
    return replace(rows, ids=unit_ids, times=times)


def _unit_ids(rows: Rows, frame: pd.DataFrame | None, ids: Any) -> pd.Index | None:
    """Read one column of ids, or join several, which are given by name or as a table."""
    known = [] if frame is None else column_names(frame)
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
    return joined(parts).rename(tuple(part.name for part in parts))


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


def _labels(rows: Rows, frame: pd.DataFrame | None, given: Any, name: str) -> pd.Index | None:
    if given is None:
        return None
    if np.ndim(given) > 0:
        values = (
            given
            if isinstance(given, pd.Index) and len(given) == rows.size
            else rows.take(given, name)
        )
    elif frame is not None and given in frame.columns:
        values = column_named(frame, given)
    elif rows.index is not None and given in rows.index.names:
        values = rows.index.get_level_values(given)
    elif frame is None:
        raise InputError(f"{name}={given!r} is a name, but arrays need the values themselves.")
    else:
        choices = valid_choices(given, map(str, frame.columns))
        raise InputError(f"{name}={given!r} is not a column of the data. {choices}")
    if np.ndim(values) != 1:
        raise InputError(f"{name} must be a single column.")
    labels = as_labels(values)
    if labels.hasnans:
        places = some(rows.labels[labels.isna()])
        raise AlignmentError(f"{name} is missing in the rows {places}. Fill it in, or drop them.")
    return labels


def _other_level(index: pd.Index | None, name: Any) -> pd.Index | None:
    """Return the periods of a (unit, period) index whose unit level has the given name."""
    if index is None or index.nlevels != 2 or np.ndim(name) or name not in index.names:
        return None
    return as_labels(index.droplevel(name))


def _panel_in_index(index: pd.Index | None, w: Weights) -> tuple[pd.Index, pd.Index] | None:
    """Return the units and periods of a two-level index, if the weights are for one level."""
    if index is None or index.nlevels != 2:
        return None
    levels = [index.get_level_values(i) for i in range(2)]
    if any(level.is_unique for level in levels):
        return None
    looks_like_time = [
        level.dtype.kind == "M" or bool(_TIME_WORD.search(str(level.name))) for level in levels
    ]
    with keeping([]), muted():
        known = read_links(w, index.names[0 if looks_like_time == [True, False] else 1]).units
    if known.periods is not None:
        fits = [_overlap(level, known.periods) for level in reversed(levels)]
    elif known.size == len(index) or isinstance(known.labels_or_numbers[0], tuple):
        return None
    else:
        fits = [
            max(_overlap(x, known.labels_or_numbers), x.nunique() == known.size) for x in levels
        ]
    if abs(fits[0] - fits[1]) < 0.5:  # The weights do not say, so the names must.
        fits = [fit * other for fit, other in zip(fits, reversed(looks_like_time), strict=True)]
    if abs(fits[0] - fits[1]) < 0.5:
        raise AlignmentError(
            f"It is not clear which level of the index ({some(index.names)}) holds the units of "
            "the weights. Name it in ids=, and in a panel name the periods in time=."
        )
    return (levels[0], levels[1]) if fits[0] > fits[1] else (levels[1], levels[0])


def _overlap(values: pd.Index, labels: pd.Index) -> float:
    first, second = (set(canonical(as_labels(x).unique())) for x in (values, labels))
    return len(first & second) / len(first | second)


def period_order(index: pd.Index | None, frame: pd.DataFrame | None, time: Any) -> pd.Index | None:
    """Return the periods in the user's own order, if they were given as an ordered categorical."""
    if np.ndim(time) == 0:
        if frame is not None and time in frame.columns:
            time = frame[time]
        elif time is not None and index is not None and time in index.names:
            time = index.get_level_values(time)
    dtype = getattr(time, "dtype", None)
    return dtype.categories if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None


def column_named(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return a column of the data, or a level of its index."""
    if name not in frame.columns:
        return pd.Series(frame.index.get_level_values(name).array, frame.index, name=name)
    if (column := frame[name]).ndim > 1:
        raise InputError(f"The data have several columns named {name!r}. Keep one.")
    return column


def column_names(frame: pd.DataFrame) -> list[Any]:
    return [*frame.columns, *(x for x in frame.index.names if x is not None and x not in frame)]


def _panel_units(index: pd.Index | None, times: pd.Index) -> pd.Index:
    if index is not None and index.nlevels == 2 and times.name in index.names:
        return as_labels(index.droplevel(times.name))
    if index is not None and index.nlevels == 1 and not index.is_unique:
        return as_labels(index)
    raise AlignmentError("A panel needs ids= to say which unit each row belongs to.")


def choose_sample(
    rows: Rows, gaps: Mapping[str, Bools], rule: SampleRule, eligible: Bools | None = None
) -> Rows:
    """Keep the rows in the subset that have no missing value, among the ``eligible`` ones."""
    missing, subset = rule.missing, rule.subset
    if rule.weights is not None:
        gaps = {**gaps, "sample_weights": np.isnan(rule.weights)}
    kept = np.ones(rows.size, dtype=bool) if subset is None else _subset_mask(rows, subset)
    if eligible is not None:
        kept &= eligible
    incomplete = {name: gap & kept for name, gap in gaps.items() if (gap & kept).any()}
    if incomplete and missing == "raise":
        where = "; ".join(
            f"{name!r} in {gap.sum():,} rows ({some(rows.labels[gap], 3)})"
            for name, gap in incomplete.items()
        )
        raise InputError(
            f"Values are missing: {where}. Fill them in, or pass missing='drop' to cut those "
            "units and their links from the network."
        )
    for gap in incomplete.values():
        kept &= ~gap
    if not kept.any():
        raise InputError("No row is left in the sample. Check subset= and the missing values.")
    return replace(
        rows,
        kept=None if kept.all() else np.flatnonzero(kept),
        may_cut=missing == "drop" or subset is not None,
    )


def usable_rows(rows: Rows, gaps: Iterable[Bools]) -> Ints | None:
    """List the sample's rows and the others that could be their peers; ``None`` if none could.

    ``gaps`` marks where each lagged variable is unknown.
    """
    if rows.kept is None:
        return None
    usable = ~reduce(np.logical_or, gaps, np.zeros(rows.size, dtype=bool))
    if rows.times is not None:
        usable &= rows.times.isin(rows.keep(rows.times).unique())
    return np.flatnonzero(usable) if usable.sum() > rows.nobs else None


def _all_weights(given: Any, rows: Rows, frame: pd.DataFrame | None) -> Floats | None:
    """Return the weights of all rows, with NaN where they are missing."""
    if given is None:
        return None
    if np.ndim(given) == 0:
        if frame is None:
            raise InputError(f"sample_weights={given!r} must be the values themselves, one a row.")
        if given not in column_names(frame):
            choices = valid_choices(given, map(str, frame.columns))
            raise InputError(f"sample_weights={given!r} is not a column of the data. {choices}")
        given = column_named(frame, given)
    table = pd.DataFrame(rows.take(given, "sample_weights"))
    if table.shape[1] != 1:
        raise InputError("sample_weights must be a single column.")
    return numeric_column(table.iloc[:, 0], "sample_weights")


def kept_weights(weights: Floats | None, rows: Rows) -> Floats | None:
    """Check the sample's weights, and scale them to a mean of one."""
    if weights is None:
        return None
    weights = rows.keep(weights)
    if (bad := ~((weights > 0) & np.isfinite(weights))).any():
        raise InputError(
            f"sample_weights must be positive and finite, but are not in {bad.sum():,} rows "
            f"({some(rows.labels[bad])}). Leave those rows out with subset=; keep_peers=True keeps "
            "them in the network."
        )
    return weights / weights.mean()


def _subset_mask(rows: Rows, subset: Any) -> Bools:
    numbers = pd.Series(np.arange(rows.size), rows.index)
    if np.ndim(subset) == 1 and len(subset) == rows.size > 2:
        values = subset if isinstance(subset, pd.Series) else pd.Series(np.asarray(subset))
        if values.isin([0, 1]).all():  # As labels, these would name two rows many times.
            subset = values.astype(bool) if values is subset else values.to_numpy(dtype=bool)
    name = getattr(subset, "name", None)
    is_mask = np.ndim(subset) == 1 and pd.api.types.infer_dtype(subset) == "boolean"
    if rows.ids is not None and name is not None and name == rows.ids.name and not is_mask:
        numbers.index = rows.ids  # Part of the id column names units, and not rows of the index.
    try:
        chosen = numbers.loc[subset]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise InputError(
            f"subset must be a boolean mask of the rows, or labels in the data's index ({error})."
        ) from None
    mask = np.zeros(rows.size, dtype=bool)
    mask[np.asarray(chosen)] = True
    return mask
