"""Turn arrays and pandas objects into named columns on the rows of the sample."""

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import LagTerm
from sm_nagmm.data.sample_rows import (
    SampleRule,
    choose_sample,
    kept_weights,
    label_rows,
    usable_rows,
)
from sm_nagmm.data.variables import (
    Columns,
    Variables,
    is_constant,
    numeric_column,
    on_rows,
    require_finite,
)
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.uncertainty.uncertainty_set import group_codes

# Names or positions of columns, or a mask of them.
Chosen: TypeAlias = str | int | Sequence[str | int | tuple[str | int, str]] | Floats | None


def array_rows(endog: Any, exog: Any, ids: Any, time: Any, align: Align, w: Any) -> Rows:
    if isinstance(endog, str) or np.ndim(endog) == 0:
        raise InputError("endog must be the outcome's values. For a formula, use from_formula.")
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
    if labelled and len(labelled[0]) == len(endog):
        index = labelled[0].index
    else:
        index = None
    return label_rows(len(endog), index, None, ids, time, align, w)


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
        if is_named:
            name = str(label)
        else:
            name = f"{prefix}{count}"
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
    rows: Rows, parts: list[Columns], rule: SampleRule, other_gaps: dict[str, Any]
) -> Rows:
    """Keep the rows on which nothing is missing."""
    gaps = dict(other_gaps)
    for name, column in (item for part in parts for item in part.items()):
        gaps[name] = gaps.get(name, False) | np.isnan(column)
    rows = choose_sample(rows, gaps, rule)
    for part in parts:
        require_finite(on_rows(part, rows.kept), rows.labels)
    return rows


def _is_mask(choice: Any, width: int) -> bool:
    """Tell a mask from positions, which would not name a column twice."""
    items = list(choice)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return True
    return len(items) == width > len(set(items)) and set(items) <= {0, 1}


def _chosen(choice: Any, columns: Columns, role: str) -> list[str]:
    """Read names or positions of columns, or a mask of them."""
    if choice is None:
        return []
    names = list(columns)
    found = []
    if isinstance(choice, str) and choice not in columns:
        choice = [part.strip() for part in choice.split("+") if part.strip()]
    if pd.api.types.is_list_like(choice):
        choice = choice
    else:
        choice = [choice]
    if _is_mask(choice, len(names)):
        if isinstance(choice, pd.Series) and set(map(str, choice.index)) == set(names):
            choice = choice.rename(str)[names]
        if len(choice) != len(names):
            raise InputError(f"As a mask, {role} needs one value for each of {some(names, 30)}.")
        return [name for name, is_chosen in zip(names, choice, strict=True) if is_chosen]
    for item in choice:
        if isinstance(item, str) and item in columns:
            found.append(item)
        elif isinstance(item, numbers.Integral) and -len(names) <= int(item) < len(names):
            if str(item) in columns and names[int(item)] != str(item):
                raise InputError(
                    f"In {role}, {item} is both a position and the label of another column. Write "
                    f"{str(item)!r} for the label, or {names[int(item)]!r} for the position."
                )
            found.append(names[int(item)])
        else:
            raise InputError(
                f"{role} takes names or positions of columns, and {item!r} is neither. "
                f"The columns: {some(names, 30)}."
            )
    return found


def _lag_terms(lagged: Any, regressors: Columns, outcome: str, networks: Any) -> list[LagTerm]:
    """Read the columns to lag. In a list, a pair (column, name) refers to a further network."""
    if isinstance(lagged, list):
        items = lagged
    else:
        items = []
    pairs = [item for item in items if isinstance(item, tuple) and len(item) == 2]
    if pairs:
        plain = [item for item in items if item not in pairs]
    else:
        plain = lagged
    found = [LagTerm(-1, name) for name in _chosen(plain, regressors, "lagged")]
    for column, network in pairs:
        check_option("the network in lagged", network, networks)
        if column == outcome:
            found.append(LagTerm(-1, outcome, network, feeds="linear"))
        else:
            found += [LagTerm(-1, x, network) for x in _chosen(column, regressors, "lagged")]
    return list(dict.fromkeys(found))


def _told_apart(excluded: Columns, others: Columns) -> Columns:
    """Rename the instruments that share a name, but not their values, with another column."""
    renamed = {}
    for name, column in excluded.items():
        new = name
        if name in others and not np.array_equal(column, others[name], equal_nan=True):
            while new in others or new in excluded or new in renamed:
                new = f"z_{new}"
        renamed[new] = column
    return renamed


def array_variables(
    endog: Any, exog: Any, rows: Rows, rule: SampleRule, roles: dict[str, Any], lags_outcome: bool
) -> Variables:
    """Read the arrays. ``roles`` holds the model's arguments that say what each column is."""
    absorb = roles["absorb"]
    lag_instruments = roles["lag_instruments"]
    if absorb is None:
        groups = pd.DataFrame()
    else:
        groups = _table(absorb, rows, "absorb")
    outcome = outcome_of(endog, rows)
    regressors = named_columns(exog, rows, "exog", "x")
    ((name, values),) = outcome.items()
    excluded = named_columns(roles["instruments"], rows, "instruments", "z")
    excluded = _told_apart(excluded, outcome | regressors)
    if absorb is not None:
        gaps = {"absorb": groups.isna().any(axis=1).to_numpy()}
    else:
        gaps = {}
    rows = complete_rows(rows, [outcome, regressors, excluded], rule, gaps)
    _require_no_outcome(name, values, regressors)
    lags = _lag_terms(roles["lagged"], regressors, name, roles["networks"] or ())
    if not lags_outcome and any(lag.feeds != "no" for lag in lags):
        raise IdentificationError("A lag of the outcome needs SARNAGMM.")
    endogenous = set(_chosen(roles["instrumented"], regressors, "instrumented"))
    candidates = regressors | excluded
    if isinstance(lag_instruments, str) and "1" not in candidates:
        candidates = {**candidates, "1": np.ones(rows.size)}
    to_lag = _chosen(lag_instruments, candidates, "lag_instruments")
    circular = (endogenous | set(outcome)) & {*to_lag, *excluded}
    if circular:
        raise IdentificationError(
            f"{some(circular)} is endogenous, and a variable cannot instrument itself. Remove it "
            "from the instruments."
        )
    sources = {lag.source: regressors[lag.source] for lag in lags if lag.feeds == "no"}
    sent = [*sources.values(), *[values] * lags_outcome]
    usable = usable_rows(rows, (~np.isfinite(column) for column in sent))
    if rule.keep_peers and usable is not None:
        nodes = usable
    else:
        nodes = rows.kept
    if absorb is not None:
        regressors = {x: v for x, v in regressors.items() if not is_constant(rows.keep(v))}
    labels = [str(x) for x in groups.columns]
    labels = [x if labels.count(x) == 1 else f"{x} ({i + 1})" for i, x in enumerate(labels)]
    return Variables(
        rows=rows,
        usable=usable,
        outcome=name,
        endog=on_rows(outcome, nodes)[name],
        regressors=on_rows(regressors, nodes),
        lags=lags,
        sources=on_rows(sources, nodes),
        endogenous=endogenous | {lag.name for lag in lags if lag.source in endogenous},
        instruments=on_rows(excluded, nodes),
        lag_instruments=(
            None if lag_instruments is None else on_rows({x: candidates[x] for x in to_lag}, nodes)
        ),
        absorbed={
            label: group_codes(rows.keep(column.to_numpy()), "absorb")
            for label, (_, column) in zip(labels, groups.items(), strict=True)
        },
        weights=kept_weights(rule.weights, rows),
    )


def _require_no_outcome(name: str, outcome: Floats, regressors: Columns) -> None:
    for other, column in regressors.items():
        if np.array_equal(column, outcome, equal_nan=True) and not is_constant(outcome):
            raise IdentificationError(
                f"The outcome stands among the regressors, as {other!r}. Remove it: SARNAGMM adds "
                "the outcome's lag by itself."
            )
    if name in regressors:
        raise IdentificationError(
            f"The outcome and a regressor are both named {name!r}. Rename one."
        )
