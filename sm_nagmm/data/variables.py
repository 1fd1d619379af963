"""Named columns, as formulas and arrays both deliver them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.description import LagTerm
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.align.rows import Rows

Columns = dict[str, Floats]
Missing = Literal["raise", "drop"]
_ALWAYS_TRIED = 1000
_MOST_CELLS = 5e8
_BY_ROW_ORDER = re.compile(r"\.(shift|diff|pct_change|rolling)\(")


@dataclass(frozen=True)
class Variables:
    """The columns of a linear model on the network's nodes, with NaN for what a peer lacks.

    Attributes
    ----------
    rows, usable
        The rows of the regression; and the positions of those and of the other rows whose lagged
        variables are known, if there are any. With ``keep_peers`` the latter are the nodes.
    lags, sources, factors
        The lag terms, the outcome's own aside, and the columns that they name.
    endogenous
        The names of the endogenous regressors, lags and factors.
    lag_instruments
        The variables to lag into instruments, or ``None`` for the model's default.
    absorbed, weights
        Group codes and sample weights, on the rows of the regression.
    terms
        The regressors' names by formula term.
    described
        Fields of the description that only a formula can know.
    """

    rows: Rows
    usable: Ints | None
    outcome: str
    endog: Floats
    regressors: Columns
    lags: list[LagTerm]
    sources: Columns
    endogenous: set[str]
    instruments: Columns
    lag_instruments: Columns | None
    absorbed: dict[str, Ints]
    weights: Floats | None
    factors: Columns = field(default_factory=dict)
    terms: dict[str, list[str]] = field(default_factory=dict)
    described: dict[str, Any] = field(default_factory=dict)
    frame: pd.DataFrame | None = None


def require_room_for(n: int, columns: float, cause: str) -> None:
    """Refuse a design that cannot be fitted, before it is allocated."""
    if columns > _ALWAYS_TRIED and (columns >= n or n * columns > _MOST_CELLS):
        raise IdentificationError(
            f"The model would have {columns:,.0f} columns for {n:,} rows, which cannot be fitted. "
            + cause
        )


def on_rows(columns: Columns, kept: Ints | None) -> Columns:
    return {name: x if kept is None else x[kept] for name, x in columns.items()}


def is_constant(column: Floats) -> bool:
    return bool(column[0] == column[-1] and np.all(column == column[0]))


def stacked(columns: Iterable[Floats], n: int) -> Floats:
    """Join columns into a matrix in which each stays contiguous."""
    return np.array(list(columns), dtype=float).reshape(-1, n).T


def require_finite(columns: Columns, labels: Any) -> None:
    for name, column in columns.items():
        if not np.isfinite(column).all():
            bad = ~np.isfinite(column)
            cause = "The logarithm of zero or less, or a value that a mapping lacks, would do that"
            if _BY_ROW_ORDER.search(name):
                cause = "It takes values from neighbouring rows; in a panel, write past(x) instead"
            raise InputError(
                f"{name!r} is infinite or undefined in {bad.sum():,} rows ({some(labels[bad])}). "
                f"{cause}. Change the variable, or leave those rows out: make it a column of the "
                "data, with NaN there, and pass missing='drop'."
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
    if len(unreadable):
        shown = unreadable
    else:
        shown = present
    return InputError(
        f"The column {name!r} holds text rather than numbers: row {some(shown.index[:1])} is "
        f"{shown.iloc[0]!r}. {remedy}."
    )
