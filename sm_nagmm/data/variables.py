"""Named columns, as formulas and arrays both deliver them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.matching import Rows

Columns = dict[str, Floats]
Missing = Literal["raise", "drop"]


@dataclass(frozen=True)
class Variables:
    """The columns of a linear model on the rows of the sample.

    Attributes
    ----------
    lagged
        The variables whose lags are regressors, the outcome aside.
    endogenous
        The names of the endogenous regressors, lags included.
    lag_instruments
        The variables to lag into instruments, or ``None`` for the model's default.
    terms
        The regressors' names by formula term.
    """

    rows: Rows
    outcome: str
    endog: Floats
    regressors: Columns
    lagged: Columns
    endogenous: set[str]
    instruments: Columns
    lag_instruments: Columns | None
    absorbed: dict[str, Ints]
    terms: dict[str, list[str]] = field(default_factory=dict)
    frame: pd.DataFrame | None = None


def lag_name(name: str, order: int = 1) -> str:
    return f"W{order if order > 1 else ''}_{name}"


def is_constant(column: Floats) -> bool:
    return bool(column[0] == column[-1] and np.all(column == column[0]))


def stacked(columns: Iterable[Floats], n: int) -> Floats:
    """Join columns into a matrix in which each stays contiguous."""
    return np.array(list(columns), dtype=float).reshape(-1, n).T


def require_finite(columns: Columns, labels: Any) -> None:
    for name, column in columns.items():
        if not np.isfinite(column).all():
            bad = ~np.isfinite(column)
            raise InputError(
                f"{name!r} is infinite or undefined in {bad.sum():,} rows ({some(labels[bad])}), "
                "as the logarithm of zero would be. Change the variable, or leave those rows out."
            )


def numeric_column(column: pd.Series, name: str) -> Floats:
    """Convert any numeric dtype to float64, with NaN for what is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    present = column.dropna()
    if column.dtype.kind in "mMc" or any(isinstance(cell, str | bytes) for cell in present):
        raise text_error(column, name, "Convert it with pd.to_numeric")
    values = np.full(len(column), np.nan)
    values[column.notna().to_numpy()] = [float(cell) for cell in present]
    return values


def text_error(column: pd.Series, name: str, remedy: str) -> InputError:
    present = column.dropna().astype(object)
    unreadable = present[pd.to_numeric(present, errors="coerce").isna()]
    shown = unreadable if len(unreadable) else present
    return InputError(
        f"The column {name!r} holds text rather than numbers: row {some(shown.index[:1])} is "
        f"{shown.iloc[0]!r}. {remedy}."
    )
