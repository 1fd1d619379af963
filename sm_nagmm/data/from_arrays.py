"""Turn arrays and pandas objects into named columns on the rows of the sample."""

from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Floats, Ints, on_rows
from sm_nagmm.data.chosen_columns import chosen_lags, chosen_names
from sm_nagmm.data.row_labels import label_rows
from sm_nagmm.data.sample_rows import (
    SampleRule,
    choose_sample,
    kept_weights,
    node_rows,
    usable_rows,
)
from sm_nagmm.data.variables import (
    Columns,
    Variables,
    columns_on_rows,
    is_constant,
    numeric_column,
    require_finite,
)
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.groups import group_codes


def array_rows(endog: Any, exog: Any, ids: Any, time: Any, align: Align, w: Any) -> Rows:
    """Label the rows of arrays, with the index of the first that is a pandas object."""
    if isinstance(endog, str) or np.ndim(endog) == 0:
        raise InputError("endog must be the outcome's values. For a formula, use from_formula.")
    index = None
    if isinstance(endog, pd.Series | pd.DataFrame):
        index = endog.index
    elif isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == len(endog):
        index = exog.index
    return label_rows(len(endog), index, None, ids, time, align, w)


def array_variables(
    endog: Any, exog: Any, rows: Rows, rule: SampleRule, roles: dict[str, Any], lags_outcome: bool
) -> Variables:
    """Read the arrays. ``roles`` holds the model's arguments that say what each column is."""
    groups = None
    group_gaps = {}
    if roles["absorb"] is not None:
        groups = _table(roles["absorb"], rows, "absorb")
        group_gaps["absorb"] = groups.isna().any(axis=1).to_numpy()
    outcome = outcome_of(endog, rows)
    outcome_name = next(iter(outcome))
    outcome_values = outcome[outcome_name]
    regressors = named_columns(exog, rows, "exog", "x")
    instruments = named_columns(roles["instruments"], rows, "instruments", "z")
    instruments = _told_apart(instruments, outcome | regressors)
    rows = complete_rows(rows, [outcome, regressors, instruments], rule, group_gaps)
    _require_no_outcome(outcome_name, outcome_values, regressors)

    lags = chosen_lags(roles["lagged"], list(regressors), outcome_name, roles["networks"] or ())
    if not lags_outcome and any(lag.feeds != "no" for lag in lags):
        raise IdentificationError("A lag of the outcome needs SARNAGMM.")
    endogenous = set(chosen_names(roles["instrumented"], list(regressors), "instrumented"))
    to_lag = _lag_instruments(roles["lag_instruments"], regressors | instruments, rows.size)
    _require_exogenous([*instruments, *(to_lag or ())], endogenous | {outcome_name})
    endogenous |= {lag.name for lag in lags if lag.source in endogenous}

    sources = {lag.source: regressors[lag.source] for lag in lags if lag.feeds == "no"}
    needed_of_peers = list(sources.values())
    if lags_outcome:
        needed_of_peers.append(outcome_values)
    usable = usable_rows(rows, (~np.isfinite(column) for column in needed_of_peers))
    nodes = node_rows(rows, usable, rule)
    if to_lag is not None:
        to_lag = columns_on_rows(to_lag, nodes)

    absorbed = {}
    if groups is not None:
        regressors = _without_constants(regressors, rows)
        absorbed = _absorbed_codes(groups, rows)
    return Variables(
        rows=rows,
        usable=usable,
        outcome=outcome_name,
        endog=on_rows(outcome_values, nodes),
        regressors=columns_on_rows(regressors, nodes),
        lags=lags,
        sources=columns_on_rows(sources, nodes),
        endogenous=endogenous,
        instruments=columns_on_rows(instruments, nodes),
        lag_instruments=to_lag,
        absorbed=absorbed,
        weights=kept_weights(rule.weights, rows),
    )


def named_columns(values: Any, rows: Rows, argument: str, prefix: str) -> Columns:
    """Match a vector or a matrix to the rows, and name its columns as statsmodels does.

    Without names of their own, the first constant is "const" and the rest are x1, x2 and so on.
    """
    if values is None:
        return {}
    table = _table(values, rows, argument)
    is_named = isinstance(values, pd.DataFrame) or getattr(values, "name", None) is not None
    columns: Columns = {}
    number = 1
    for label, cells in table.items():
        if is_named:
            name = str(label)
        else:
            name = f"{prefix}{number}"
        column = numeric_column(cells, name)
        if not is_named and "const" not in columns and is_constant(column):
            name = "const"
        else:
            number += 1
        if name in columns:
            raise InputError(f"{argument} has several columns named {name!r}. Rename or drop one.")
        columns[name] = column
    return columns


def outcome_of(endog: Any, rows: Rows) -> Columns:
    """Return the outcome as one column, which is named "y" unless it has a name of its own."""
    columns = named_columns(endog, rows, "endog", "y")
    if len(columns) != 1:
        raise InputError(f"endog must be one column, but has {len(columns)}.")
    name, values = columns.popitem()
    if name == "y1" or not isinstance(endog, pd.Series | pd.DataFrame):
        name = "y"
    return {name: values}


def complete_rows(
    rows: Rows, parts: list[Columns], rule: SampleRule, other_gaps: dict[str, Bools]
) -> Rows:
    """Keep the rows on which nothing is missing, and refuse an infinite value in them."""
    gaps = dict(other_gaps)
    for part in parts:
        for name, column in part.items():
            gap = np.isnan(column)
            if name in gaps:
                gap |= gaps[name]
            gaps[name] = gap
    rows = choose_sample(rows, gaps, rule)
    for part in parts:
        require_finite(columns_on_rows(part, rows.kept), rows.labels)
    return rows


def _table(values: Any, rows: Rows, argument: str) -> pd.DataFrame:
    """Return a vector or a matrix as a table in the order of the rows."""
    if np.ndim(values) not in (1, 2):
        raise InputError(f"{argument} must be an array with one row a unit, not {values!r}.")
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    table = pd.DataFrame(rows.take(values, argument))
    return table.set_axis(rows.labels)


def _told_apart(instruments: Columns, others: Columns) -> Columns:
    """Rename the instruments that share a name, but not their values, with another column."""
    renamed: Columns = {}
    for name, column in instruments.items():
        new_name = name
        if name in others and not np.array_equal(column, others[name], equal_nan=True):
            while new_name in others or new_name in instruments or new_name in renamed:
                new_name = f"z_{new_name}"
        renamed[new_name] = column
    return renamed


def _lag_instruments(choice: Any, columns: Columns, size: int) -> Columns | None:
    """Return the columns that ``lag_instruments`` chooses. In text, a 1 is the constant."""
    if choice is None:
        return None
    if isinstance(choice, str) and "1" not in columns:
        columns = columns | {"1": np.ones(size)}
    names = chosen_names(choice, list(columns), "lag_instruments")
    return {name: columns[name] for name in names}


def _without_constants(columns: Columns, rows: Rows) -> Columns:
    return {name: column for name, column in columns.items() if not is_constant(rows.keep(column))}


def _absorbed_codes(groups: pd.DataFrame, rows: Rows) -> dict[str, Ints]:
    """Code the sample's groups in each column, and number the columns that share a name."""
    names = [str(label) for label in groups.columns]
    codes = {}
    for position, name in enumerate(names):
        if names.count(name) > 1:
            name = f"{name} ({position + 1})"
        column = groups.iloc[:, position].to_numpy()
        codes[name] = group_codes(rows.keep(column), "absorb")
    return codes


def _require_exogenous(instruments: list[str], endogenous: set[str]) -> None:
    circular = endogenous & set(instruments)
    if circular:
        raise IdentificationError(
            f"{some(circular)} is endogenous, and a variable cannot instrument itself. Remove it "
            "from the instruments."
        )


def _require_no_outcome(name: str, outcome: Floats, regressors: Columns) -> None:
    for regressor, column in regressors.items():
        if np.array_equal(column, outcome, equal_nan=True) and not is_constant(outcome):
            raise IdentificationError(
                f"The outcome stands among the regressors, as {regressor!r}. Remove it: SARNAGMM "
                "adds the outcome's lag by itself."
            )
    if name in regressors:
        raise IdentificationError(
            f"The outcome and a regressor are both named {name!r}. Rename one."
        )
