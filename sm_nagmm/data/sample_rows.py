"""Decide which rows of the data form the sample, and what sample weight each has."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_flag, check_option, some
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.data.periods import period_order
from sm_nagmm.data.row_labels import column_named, column_names, no_such_column
from sm_nagmm.data.variables import Missing, numeric_column
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows


@dataclass(frozen=True)
class SampleRule:
    """The arguments that decide which rows are used.

    Attributes
    ----------
    missing, subset, keep_peers
        The model's arguments of those names.
    weights, weights_name
        The sample weights of all rows, with NaN where they are missing, and their name.
    periods
        The periods in the user's own order, if one was given.
    """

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
        """Read a model's arguments, in which ``weights`` and ``time`` may name columns."""
        if time is None:
            time = rows.time_name
        return cls(
            missing=missing,
            subset=subset,
            keep_peers=keep_peers,
            weights=_all_weights(weights, rows, frame),
            weights_name=_weights_name(weights),
            periods=period_order(rows.index, frame, time),
        )


def choose_sample(
    rows: Rows, gaps: Mapping[str, Bools], rule: SampleRule, eligible: Bools | None = None
) -> Rows:
    """Keep the rows in the subset that have no missing value, among the ``eligible`` ones.

    ``gaps`` marks where each variable is missing.
    """
    if rule.subset is None:
        is_kept = np.ones(rows.size, dtype=bool)
    else:
        is_kept = _subset_mask(rows, rule.subset)
    if eligible is not None:
        is_kept &= eligible

    if rule.weights is not None:
        gaps = {**gaps, "sample_weights": np.isnan(rule.weights)}
    if rule.missing == "raise":
        _require_no_gaps(rows, gaps, is_kept)
    else:
        for gap in gaps.values():
            is_kept &= ~gap
    if not is_kept.any():
        raise InputError("No row is left in the sample. Check subset= and the missing values.")

    kept = None
    if not is_kept.all():
        kept = np.flatnonzero(is_kept)
    may_cut = rule.missing == "drop" or rule.subset is not None
    return replace(rows, kept=kept, may_cut=may_cut)


def _require_no_gaps(rows: Rows, gaps: Mapping[str, Bools], is_kept: Bools) -> None:
    places = []
    for name, gap in gaps.items():
        is_missing = gap & is_kept
        if is_missing.any():
            labels = rows.labels[is_missing]
            places.append(f"{name!r} in {len(labels):,} rows ({some(labels, 3)})")
    if places:
        raise InputError(
            f"Values are missing: {'; '.join(places)}. Fill them in, or pass missing='drop' to cut "
            "those units and their links from the network."
        )


def _subset_mask(rows: Rows, subset: Any) -> Bools:
    """Mark the rows that ``subset`` selects, by a mask, by labels or by a slice of labels."""
    subset = _zeros_and_ones_as_mask(subset, rows.size)
    positions = pd.Series(np.arange(rows.size), rows.index)
    name = getattr(subset, "name", None)
    is_mask = np.ndim(subset) == 1 and pd.api.types.infer_dtype(subset) == "boolean"
    if rows.ids is not None and name is not None and name == rows.ids.name and not is_mask:
        positions.index = rows.ids  # Part of the id column names units, and not rows of the index.
    try:
        chosen = positions.loc[subset]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise InputError(
            f"subset must be a boolean mask of the rows, or labels in the data's index ({error})."
        ) from None
    mask = np.zeros(rows.size, dtype=bool)
    mask[np.asarray(chosen)] = True
    return mask


def _zeros_and_ones_as_mask(subset: Any, size: int) -> Any:
    """Read a 0 or 1 for each row as a mask. As labels, they would name two rows many times."""
    if np.ndim(subset) != 1 or len(subset) != size or size <= 2:
        return subset
    if isinstance(subset, pd.Series):
        if subset.isin([0, 1]).all():
            return subset.astype(bool)
        return subset
    values = pd.Series(np.asarray(subset))
    if values.isin([0, 1]).all():
        return values.to_numpy(dtype=bool)
    return subset


def usable_rows(rows: Rows, gaps: Iterable[Bools]) -> Ints | None:
    """List the sample's rows and the others that could be their peers; ``None`` if none could.

    ``gaps`` marks where each lagged variable is unknown.
    """
    if rows.kept is None:
        return None
    is_usable = np.ones(rows.size, dtype=bool)
    for gap in gaps:
        is_usable &= ~gap
    if rows.times is not None:
        sample_periods = rows.keep(rows.times).unique()
        is_usable &= rows.times.isin(sample_periods)
    if is_usable.sum() <= rows.nobs:
        return None
    return np.flatnonzero(is_usable)


def node_rows(rows: Rows, usable: Ints | None, rule: SampleRule) -> Ints | None:
    """Return the positions of the rows that are the network's nodes, or ``None`` for all."""
    if rule.keep_peers and usable is not None:
        return usable
    return rows.kept


def _weights_name(given: Any) -> str:
    if given is None:
        return ""
    if isinstance(given, str):
        return str(given)
    return str(getattr(given, "name", None) or "given")


def _all_weights(given: Any, rows: Rows, frame: pd.DataFrame | None) -> Floats | None:
    """Return the sample weights of all rows, with NaN where they are missing."""
    if given is None:
        return None
    if np.ndim(given) == 0:
        if frame is None:
            raise InputError(f"sample_weights={given!r} must be the values themselves, one a row.")
        if given not in column_names(frame):
            raise no_such_column("sample_weights", given, frame)
        given = column_named(frame, given)
    table = pd.DataFrame(rows.take(given, "sample_weights"))
    if table.shape[1] != 1:
        raise InputError("sample_weights must be a single column.")
    return numeric_column(table.iloc[:, 0], "sample_weights")


def kept_weights(weights: Floats | None, rows: Rows) -> Floats | None:
    """Check the sample weights of the kept rows, and scale them to a mean of one."""
    if weights is None:
        return None
    kept = rows.keep(weights)
    is_valid = (kept > 0) & np.isfinite(kept)
    if not is_valid.all():
        bad = rows.labels[~is_valid]
        raise InputError(
            f"sample_weights must be positive and finite, but are not in {len(bad):,} rows "
            f"({some(bad)}). Leave those rows out with subset=; keep_peers=True keeps "
            "them in the network."
        )
    return kept / kept.mean()
