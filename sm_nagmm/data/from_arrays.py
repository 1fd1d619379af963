"""Turn arrays and pandas objects into named columns on the rows of the sample."""

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.rows import choose_sample, label_rows
from sm_nagmm.data.variables import (
    Columns,
    Missing,
    Variables,
    is_constant,
    lag_name,
    numeric_column,
    require_finite,
)
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.matching import Align, Rows
from sm_nagmm.network.uncertainty import group_codes

# Names or positions of columns, or a mask of them.
Chosen: TypeAlias = str | int | Sequence[str | int] | Floats | None


def array_rows(endog: Any, exog: Any, ids: Any, time: Any, align: Align) -> Rows:
    if isinstance(endog, str) or np.ndim(endog) == 0:
        raise InputError("endog must be the outcome's values. For a formula, use from_formula.")
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
    index = labelled[0].index if labelled and len(labelled[0]) == len(endog) else None
    return label_rows(len(endog), index, None, ids, time, align)


def _table(values: Any, rows: Rows, role: str) -> pd.DataFrame:
    if np.ndim(values) not in (1, 2):
        raise InputError(f"{role} must be an array with one row a unit, not {values!r}.")
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    table = pd.DataFrame(rows.take(values, role))
    return table.set_axis(rows.labels)


def named_columns(values: Any, rows: Rows, role: str, prefix: str) -> Columns:
    """Match a vector or a matrix to the rows, and name its columns as statsmodels does."""
    if values is None:
        return {}
    table = _table(values, rows, role)
    is_named = isinstance(values, pd.DataFrame) or getattr(values, "name", None) is not None
    columns: Columns = {}
    for label, column in table.items():
        count = len(columns) + ("const" not in columns)
        name = str(label) if is_named else f"{prefix}{count}"
        numbers_ = numeric_column(column, name)
        if not is_named and "const" not in columns and is_constant(numbers_):
            name = "const"
        if name in columns:
            raise InputError(f"{role} has several columns named {name!r}. Rename or drop one.")
        columns[name] = numbers_
    return columns


def outcome_of(endog: Any, rows: Rows) -> Columns:
    columns = named_columns(endog, rows, "endog", "y")
    if len(columns) != 1:
        raise InputError(f"endog must be one column, but has {len(columns)}.")
    ((name, values),) = columns.items()
    return {name if isinstance(endog, pd.Series | pd.DataFrame) and name != "y1" else "y": values}


def complete_rows(
    rows: Rows, parts: list[Columns], missing: Missing, other_gaps: dict[str, Any]
) -> tuple[Rows, list[Columns]]:
    """Cut every part down to the rows on which nothing is missing."""
    gaps = dict(other_gaps)
    for name, column in (item for part in parts for item in part.items()):
        gaps[name] = gaps.get(name, False) | np.isnan(column)
    rows = choose_sample(rows, gaps, missing)
    parts = [{name: rows.keep(column) for name, column in part.items()} for part in parts]
    for part in parts:
        require_finite(part, rows.labels)
    return rows, parts


def _chosen(choice: Any, columns: Columns, role: str) -> list[str]:
    """Read names or positions of columns."""
    if choice is None:
        return []
    names, found = list(columns), []
    if isinstance(choice, str) and choice not in columns:
        choice = [part.strip() for part in choice.split("+") if part.strip()]
    for item in [choice] if np.ndim(choice) == 0 else choice:
        if isinstance(item, str) and item in columns:
            found.append(item)
        elif isinstance(item, numbers.Integral) and -len(names) <= int(item) < len(names):
            found.append(names[int(item)])
        else:
            raise InputError(
                f"{role} takes names or positions of columns, and {item!r} is neither. "
                f"The columns: {some(names, 30)}."
            )
    return found


def array_variables(
    endog: Any,
    exog: Any,
    rows: Rows,
    missing: Missing,
    lagged: Any,
    instrumented: Any,
    instruments: Any,
    lag_instruments: Any,
    absorb: Any,
) -> Variables:
    groups = pd.DataFrame() if absorb is None else _table(absorb, rows, "absorb")
    rows, (outcome, regressors, excluded) = complete_rows(
        rows,
        [
            outcome_of(endog, rows),
            named_columns(exog, rows, "exog", "x"),
            named_columns(instruments, rows, "instruments", "z"),
        ],
        missing,
        {f"absorb {name}": column.isna().to_numpy() for name, column in groups.items()},
    )
    sources = {name: regressors[name] for name in _chosen(lagged, regressors, "lagged")}
    endogenous = set(_chosen(instrumented, regressors, "instrumented"))
    candidates = regressors | excluded
    to_lag = _chosen(lag_instruments, candidates, "lag_instruments")
    if circular := (endogenous | set(outcome)) & {*to_lag, *excluded}:
        raise IdentificationError(
            f"{some(circular)} is endogenous, and a variable cannot instrument itself. Remove it "
            "from the instruments."
        )
    if absorb is not None:
        regressors = {name: x for name, x in regressors.items() if not is_constant(x)}
    ((name, values),) = outcome.items()
    return Variables(
        rows=rows,
        outcome=name,
        endog=values,
        regressors=regressors,
        lagged=sources,
        endogenous=endogenous | {lag_name(name) for name in endogenous & set(sources)},
        instruments=excluded,
        lag_instruments=None if lag_instruments is None else {x: candidates[x] for x in to_lag},
        absorbed={
            str(name): group_codes(rows.keep(column.to_numpy()), "absorb")
            for name, column in groups.items()
        },
    )
