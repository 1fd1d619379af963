"""The order of a panel's periods, and each row's earlier self."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.exceptions import AlignmentWarning, InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import canonical

_STATE_THE_ORDER = "give time as pd.Categorical(values, categories=every_period, ordered=True)"
_PARTS_A_YEAR = {"Q": 4, "M": 12, "": 12, "W": 52}


def period_order(index: pd.Index | None, frame: pd.DataFrame | None, time: Any) -> pd.Index | None:
    """Return the periods in the user's own order, if they were given as an ordered categorical."""
    if np.ndim(time) == 0:
        if frame is not None and time in frame.columns:
            time = frame[time]
        elif time is not None and index is not None and time in index.names:
            time = index.get_level_values(time)
    dtype = getattr(time, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return dtype.categories
    return None


def period_numbers(times: pd.Index, order: pd.Index | None, seen: pd.Index | None = None) -> Ints:
    """Number each row's period, so that the period before it is one less.

    ``order`` is the user's own order of the periods, if any. New data are numbered among the
    periods that the model has ``seen``, which set the step.
    """
    if seen is not None and order is None:
        together = canonical(times).append(canonical(seen))
        with keeping([]), muted():
            return period_numbers(together, None)[: len(times)]
    codes, periods = pd.factorize(times)
    if order is None:
        return _numbers_by_spacing(periods)[codes]
    numbers = order.get_indexer(periods)
    if (numbers < 0).any():
        raise InputError(f"The periods {some(periods[numbers < 0])} are not the model's.")
    return numbers[codes]


def _numbers_by_spacing(periods: pd.Index) -> Ints:
    """Count distinct periods in their smallest step, or rank them if they follow no step."""
    places = _on_a_line(periods)
    steps = np.diff(np.sort(places))
    if not steps.all():
        raise InputError(f"Two of the periods {some(periods)} are one. Spell each in one way.")
    numbers = places - places.min()
    if len(steps):
        numbers = numbers / steps.min()
    whole_numbers = np.rint(numbers)
    order = np.argsort(places)
    is_regular = np.abs(numbers - whole_numbers).max() < 1e-3
    if not is_regular:
        _warn_of_uneven_periods(periods[order], "each follows the one before it")
        return np.argsort(order)
    if numbers.max() > len(periods) - 0.5:
        reading = "the gaps count as periods, so that past() loses the period after each gap"
        _warn_of_uneven_periods(periods[order], reading)
    return whole_numbers.astype(np.int64)


def _warn_of_uneven_periods(periods: pd.Index, reading: str) -> None:
    warn(
        AlignmentWarning(
            f"The periods ({some(periods, 8)}) are not evenly spaced, and "
            f"{reading}. If each follows the one before it, as 202001 follows 201912 and a "
            "Monday a Friday, give time as pd.Categorical(values, ordered=True). For any other "
            f"calendar, {_STATE_THE_ORDER}."
        )
    )


def _on_a_line(periods: pd.Index) -> Floats:
    """Give each period a number that says when it was."""
    if pd.api.types.infer_dtype(periods) in ("date", "datetime", "datetime64"):
        return _places_of_dates(periods)
    if isinstance(periods, pd.PeriodIndex | pd.TimedeltaIndex):
        return (periods.asi8 - periods.asi8.min()).astype(float)
    numbers = pd.to_numeric(periods.to_series(), errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isnan(numbers).any():
        return numbers
    places = _places_of_names(periods)
    if places is None:
        raise InputError(
            f"The order of the periods {some(periods)} cannot be told from their names. Use "
            f"numbers or dates, or {_STATE_THE_ORDER}."
        )
    return places


def _places_of_dates(periods: pd.Index) -> Floats:
    """Count months if the dates are whole months apart, and seconds otherwise."""
    dates = pd.DatetimeIndex(periods).tz_localize(None)
    months = np.asarray(dates.year * 12 + dates.month, dtype=float)
    is_monthly = dates.day.nunique() == 1 or dates.is_month_end.all()
    if is_monthly and len(set(months)) == len(dates):
        return months
    return np.asarray((dates - dates.min()).total_seconds())


def _places_of_names(periods: pd.Index) -> Floats | None:
    """Read names that differ only in their digits, or return ``None``."""
    # Each name becomes words and numbers in turn, with a word, perhaps empty, at either end.
    pieces = [re.split(r"([0-9]+)", str(period)) for period in periods]
    words = pieces[0][::2]
    if len(words) == 1 or any(parts[::2] != words for parts in pieces):
        return None
    numbers = np.array([parts[1::2] for parts in pieces], dtype=float)
    number_count = numbers.shape[1]
    first = numbers[:, 0]
    starts_with_year = first.min() >= 1000

    # As in "wave 2" or "2013/14". In "t-2" the dash may be a minus.
    is_counter = number_count == 1 and not words[0].endswith("-")
    if len(set(first)) == len(first) and (starts_with_year or is_counter):
        return first
    if not starts_with_year:
        return None

    if number_count == 2:  # As in "2020Q1" or "2020-03".
        second = numbers[:, 1]
        letter = words[1].strip("-/ ").upper()
        parts_a_year = max(_PARTS_A_YEAR.get(letter, 0), second.max())
        return first * parts_a_year + second
    dates = pd.to_datetime(periods, format="ISO8601", errors="coerce")
    if dates.hasnans:
        return None
    return _on_a_line(dates)


def earlier_rows(rows: Rows, numbers: Ints, steps: int) -> tuple[Ints, Bools]:
    """Find each row's unit ``steps`` periods before, or -1; and say whether that period exists."""
    units = pd.factorize(rows.ids)[0].astype(np.int64)
    unit_count = units.max() + 1
    cells = pd.Index(numbers * unit_count + units)
    earlier = cells.get_indexer(cells - steps * unit_count)
    period_exists = np.isin(numbers - steps, numbers)
    return earlier, period_exists
