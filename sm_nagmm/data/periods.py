"""The order of a panel's periods, and each row's earlier self."""

import re

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import AlignmentWarning, InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.ids import canonical

_STATE_THE_ORDER = "give time as pd.Categorical(values, categories=every_period, ordered=True)"
_PARTS_A_YEAR = {"Q": 4, "M": 12, "": 12, "W": 52}


def period_numbers(times: pd.Index, order: pd.Index | None, seen: pd.Index | None = None) -> Ints:
    """Number each row's period, so that the period before it is one less.

    New data are numbered among the periods that the model has ``seen``, which set the step.
    """
    if seen is not None and order is None:
        with keeping([]), muted():
            return period_numbers(canonical(times).append(canonical(seen)), None)[: len(times)]
    codes, periods = pd.factorize(times)
    if order is not None:
        numbers = order.get_indexer(periods)
        if (numbers < 0).any():
            raise InputError(f"The periods {some(periods[numbers < 0])} are not the model's.")
        return numbers[codes]
    places = _on_a_line(periods)
    steps = np.diff(np.sort(places))
    if not steps.all():
        raise InputError(f"Two of the periods {some(periods)} are one. Spell each in one way.")
    numbers = (places - places.min()) / (steps.min() if len(steps) else 1)
    is_regular = np.abs(numbers - np.rint(numbers)).max() < 1e-3
    if not is_regular or numbers.max() > len(periods) - 0.5:
        reading = "each follows the one before it"
        if is_regular:
            reading = "the gaps count as periods, so that past() loses the period after each gap"
        warn(
            AlignmentWarning(
                f"The periods ({some(periods[np.argsort(places)], 8)}) are not evenly spaced, and "
                f"{reading}. If each follows the one before it, as 202001 follows 201912 and a "
                "Monday a Friday, give time as pd.Categorical(values, ordered=True). For any other "
                f"calendar, {_STATE_THE_ORDER}."
            )
        )
    return (np.rint(numbers).astype(np.int64) if is_regular else places.argsort().argsort())[codes]


def _on_a_line(periods: pd.Index) -> np.ndarray:
    if pd.api.types.infer_dtype(periods) in ("date", "datetime", "datetime64"):
        dates = pd.DatetimeIndex(periods).tz_localize(None)
        months = np.asarray(dates.year * 12 + dates.month, dtype=float)
        is_monthly = dates.day.nunique() == 1 or dates.is_month_end.all()
        if is_monthly and len(set(months)) == len(dates):
            return months
        return np.asarray((dates - dates.min()).total_seconds())
    if isinstance(periods, pd.PeriodIndex | pd.TimedeltaIndex):
        return (periods.asi8 - periods.asi8.min()).astype(float)
    numbers = pd.to_numeric(periods.to_series(), errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isnan(numbers).any():
        return numbers
    texts = [re.split(r"([0-9]+)", str(period)) for period in periods]
    if len({tuple(parts[::2]) for parts in texts}) == 1 and len(texts[0]) > 1:
        digits = np.array([parts[1::2] for parts in texts], dtype=float)
        words = texts[0][::2]
        first = digits[:, 0]
        is_dated = digits[:, 0].min() >= 1000
        # As in "wave 2" or "2013/14". In "t-2" the dash may be a minus.
        if len(set(first)) == len(first) and (
            is_dated or (len(words) == 2 and words[0][-1:] != "-")
        ):
            return first
        if is_dated and len(words) == 3:  # As in "2020Q1" or "2020-03".
            cycle = _PARTS_A_YEAR.get(words[1].strip("-/ ").upper(), 0)
            return first * max(cycle, digits[:, 1].max()) + digits[:, 1]
        dates = pd.to_datetime(periods, format="ISO8601", errors="coerce")
        if is_dated and not dates.hasnans:
            return _on_a_line(dates)
    raise InputError(
        f"The order of the periods {some(periods)} cannot be told from their names. Use numbers "
        f"or dates, or {_STATE_THE_ORDER}."
    )


def earlier_rows(rows: Rows, numbers: Ints, steps: int) -> tuple[Ints, Bools]:
    """Find each row's unit ``steps`` periods before, or -1; and say whether that period exists."""
    units = pd.factorize(rows.ids)[0].astype(np.int64)
    cells = pd.Index(numbers * (units.max() + 1) + units)
    return cells.get_indexer(cells - steps * (units.max() + 1)), np.isin(numbers - steps, numbers)
