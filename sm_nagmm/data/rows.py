"""Label the rows of the data, and decide which of them form the sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some, valid_choices
from sm_nagmm.core.arrays import Bools
from sm_nagmm.data.variables import Missing
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.labels import as_labels, require_unique
from sm_nagmm.network.matching import Align, Rows


def label_rows(
    size: int, index: pd.Index | None, frame: pd.DataFrame | None, ids: Any, time: Any, align: Align
) -> Rows:
    """Attach the ids and periods, given as names in ``frame`` or as values."""
    check_option("align", align, get_args(Align))
    if size == 0:
        raise InputError("The data have no rows.")
    rows = Rows(size, index, align=align)
    unit_ids, times = _labels(rows, frame, ids, "ids"), _labels(rows, frame, time, "time")
    if times is None:
        if unit_ids is not None:
            require_unique(
                unit_ids, "the data", "Give each row its own id, or pass time= for a panel."
            )
        return replace(rows, ids=unit_ids)
    if unit_ids is None:
        unit_ids = _panel_units(index, times)
    cells = pd.MultiIndex.from_arrays([unit_ids, times])
    require_unique(cells, "the panel", "A unit may appear only once in a period.")
    return replace(rows, ids=unit_ids, times=times)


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
        values = frame[given]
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


def _panel_units(index: pd.Index | None, times: pd.Index) -> pd.Index:
    if index is not None and index.nlevels == 2 and times.name in index.names:
        return as_labels(index.droplevel(times.name))
    if index is not None and index.nlevels == 1 and not index.is_unique:
        return as_labels(index)
    raise AlignmentError("A panel needs ids= to say which unit each row belongs to.")


def choose_sample(
    rows: Rows, gaps: Mapping[str, Bools], missing: Missing, subset: Any = None
) -> Rows:
    """Keep the rows in the subset that have no missing value."""
    check_option("missing", missing, get_args(Missing))
    kept = np.ones(rows.size, dtype=bool) if subset is None else _subset_mask(rows, subset)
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


def _subset_mask(rows: Rows, subset: Any) -> Bools:
    numbers = pd.Series(np.arange(rows.size), rows.index)
    try:
        chosen = numbers.loc[subset]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise InputError(
            f"subset must be a boolean mask of the rows, or labels in the data's index ({error})."
        ) from None
    mask = np.zeros(rows.size, dtype=bool)
    mask[np.asarray(chosen)] = True
    return mask
