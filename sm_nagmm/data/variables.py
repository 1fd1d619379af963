"""Named columns, as formulas and arrays both deliver them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints, on_rows
from sm_nagmm.data.description import LagTerm
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.align.rows import Rows

Columns = dict[str, Floats]
Missing = Literal["raise", "drop"]
# A design with no more columns than this is never refused for its size.
_ALWAYS_TRIED = 1000
_MOST_CELLS = 5e8
_BY_ROW_ORDER = re.compile(r"\.(shift|diff|pct_change|rolling)\(")


@dataclass(frozen=True)
class Variables:
    """The columns of a linear model on the network's nodes, with NaN for what a peer lacks.

    Attributes
    ----------
    rows
        The rows of the regression.
    usable
        The positions of those rows and of the others whose lagged variables are known, or ``None``
        if there are no others. With ``keep_peers`` these are the network's nodes.
    outcome, endog
        The outcome's name and its values.
    regressors, instruments
        The regressors that are not lags, and the excluded instruments.
    lags
        The lag terms, without the lag of the outcome that the model adds by itself.
    sources, factors
        The columns that the lag terms take the lag of, and those that they multiply by.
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
    frame
        The user's table, if the model has a formula.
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


def require_room_for(n: int, columns: float, advice: str) -> None:
    """Refuse a design that cannot be fitted, before it is allocated."""
    if columns <= _ALWAYS_TRIED:
        return
    if columns >= n or n * columns > _MOST_CELLS:
        raise IdentificationError(
            f"The model would have {columns:,.0f} columns for {n:,} rows, which cannot be fitted. "
            f"{advice}"
        )


def columns_on_rows(columns: Columns, positions: Ints | None) -> Columns:
    """Keep the rows at the given positions in each column; ``None`` keeps all."""
    return {name: on_rows(column, positions) for name, column in columns.items()}


def is_constant(column: Floats) -> bool:
    """Say whether all values of a column are equal."""
    # Comparing the ends first settles most columns at no cost.
    return bool(column[0] == column[-1] and np.all(column == column[0]))


def stacked(columns: Iterable[Floats], n: int) -> Floats:
    """Join columns of length n into a matrix in which each stays contiguous."""
    return np.array(list(columns), dtype=float).reshape(-1, n).T


def require_finite(columns: Columns, labels: pd.Index) -> None:
    """Refuse a column with an infinite or undefined value, naming the rows by their labels."""
    for name, column in columns.items():
        is_finite = np.isfinite(column)
        if is_finite.all():
            continue
        if _BY_ROW_ORDER.search(name):
            cause = "It takes values from neighbouring rows; in a panel, write past(x) instead"
        else:
            cause = "The logarithm of zero or less, or a value that a mapping lacks, would do that"
        bad = labels[~is_finite]
        raise InputError(
            f"{name!r} is infinite or undefined in {len(bad):,} rows ({some(bad)}). "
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
    is_time_or_complex = column.dtype.kind in "mMc"
    if is_time_or_complex or any(isinstance(cell, str | bytes) for cell in present):
        raise text_error(column, name, "Convert it with pd.to_numeric")
    values = np.full(len(column), np.nan)
    values[column.notna().to_numpy()] = [float(cell) for cell in present]
    return values


def text_error(column: pd.Series, name: str, remedy: str) -> InputError:
    """Return the error for a column of text, with a cell that is no number if there is one."""
    examples = column.dropna().astype(object)
    is_unreadable = pd.to_numeric(examples, errors="coerce").isna()
    if is_unreadable.any():
        examples = examples[is_unreadable]
    return InputError(
        f"The column {name!r} holds text rather than numbers: row {some(examples.index[:1])} is "
        f"{examples.iloc[0]!r}. {remedy}."
    )
