"""Evaluate a formula's terms on data, among the names that the formula may use."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from sm_nagmm._checks import some
from sm_nagmm._notices import calling_frame
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.data.formula.column_types import positions_among
from sm_nagmm.data.formula.terms import names_in, shown
from sm_nagmm.data.row_labels import column_names
from sm_nagmm.data.variables import Columns
from sm_nagmm.exceptions import AlignmentError, InputError

Environment: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment | None
Data: TypeAlias = Mapping[str, pd.Series]
# The class in which C(...) wraps its values, their contrast and their levels.
CATEGORICAL_BOX = type(patsy.builtins.C([]))
_FROM_R = {"factor": "C", "ifelse": "np.where", "ns": "cr", "ln": "np.log"}


def _past(values: Any, k: int = 1) -> Any:
    """Stand in for ``past``, whose columns already hold the earlier period."""
    return values


BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
BUILTINS["past"] = _past


def environment(eval_env: Environment) -> patsy.EvalEnvironment:
    """Return the names that a formula may use besides the data's columns."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env, {"np": np}])
    frame = calling_frame()[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return patsy.EvalEnvironment([dict(frame.f_locals), frame.f_globals, {"np": np}])


def formula_columns(data: pd.DataFrame, env: patsy.EvalEnvironment) -> list[Any]:
    """List the data's columns, and the index's levels unless the caller has a column so named."""
    namespace = env.namespace
    names = []
    for name in column_names(data):
        if name in data or getattr(namespace.get(name), "shape", None) != (len(data),):
            names.append(name)
    return names


def with_past(
    env: patsy.EvalEnvironment, data: Any, formula: str
) -> tuple[patsy.EvalEnvironment, bool]:
    """Define ``past``, and say so, if the text calls it and it is not the user's own function."""
    if callable(env.namespace.get("past")) or not re.search(r"\bpast\s*\(", formula):
        return env, False
    if "past" in data:
        raise InputError("The column 'past' hides the function past(). Rename the column.")
    return patsy.EvalEnvironment([{"past": _past}, env.namespace], env.flags), True


@contextmanager
def explaining_failure(data: Data, available: Iterable[Any]) -> Iterator[None]:
    """Turn an error of patsy's into one with a hint. ``available`` are the data's columns."""
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        hint = _hint(error, data, list(available))
        message = shown(error.message)
        raise InputError(f"The formula cannot be evaluated. {message}\n{hint}") from error


def _hint(error: patsy.PatsyError, data: Data, available: list[Any]) -> str:
    general = f"Every variable should be a column of the data: {available[:30]}."
    if isinstance(error.__cause__, NameError):
        code = str(error.origin and error.origin.code)
        return _hint_for_name(str(error.__cause__.name), code, available) or general
    complaint = error.message + str(error.origin)
    examples = {}
    for name, column in data.items():
        if isinstance(column.iloc[0], str) and name in complaint:
            examples[shown(name)] = column.iloc[0]
    if examples:
        return f"These columns hold text, such as: {examples}."
    return general


def _hint_for_name(unknown: str, code: str, available: list[Any]) -> str | None:
    if unknown == "poly":
        return "Write poly(x, 2) as x + I(x**2)."
    is_called = f"{unknown}(" in code
    if is_called and unknown in _FROM_R:
        return f"Write {_FROM_R[unknown]}(...) for {unknown}(...)."
    if is_called and hasattr(np, unknown):
        return f"Write np.{unknown}(...) for {unknown}(...)."
    for name in available:
        if str(name).startswith(f"{unknown}."):
            return f'Write a name with a dot as Q("{name}").'
    return None


def in_row_order(values: Any, index: pd.Index, owner: str) -> Any:
    """Put a pandas object from outside the data in the order of the rows."""
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise AlignmentError(
                f"{owner} is not labelled like the data. Make it a column of them."
            )
        values = values.reindex(index)
    if np.ndim(values) == 0 or len(values) != len(index):
        raise AlignmentError(
            f"{owner} does not give one value for each of the {len(index):,} rows used. Make it a "
            "column of the data."
        )
    return values


def evaluate(
    design: patsy.DesignInfo,
    data: Data,
    index: pd.Index,
    gaps: Mapping[str, Bools],
    required: Ints | None = None,
) -> Columns:
    """Return a design's columns, with NaN where the data have gaps.

    patsy's own builder cannot leave a row unknown, as a peer outside the regression may be. Only
    the ``required`` rows, by default all, must have categories that the design knows.
    """
    values = {}
    with explaining_failure(data, data):
        for factor, info in design.factor_infos.items():
            complete = _factor_values(info, data, index, required)
            values[factor] = _with_gaps(complete, info, gaps)
    columns = []
    for subterms in design.term_codings.values():
        for subterm in subterms:
            columns += _subterm_columns(subterm, values, len(index))
    return dict(zip(map(shown, design.column_names), columns, strict=True))


def _factor_values(
    info: patsy.FactorInfo, data: Data, index: pd.Index, required: Ints | None
) -> Floats:
    """Return a factor's numeric columns; or its categories' positions, with -1 for none."""
    name = shown(info.factor.code)
    # patsy's own method, since that of a learnt factor would choose the categories again.
    values = patsy.EvalFactor.eval(info.factor, info.state, data)
    if isinstance(values, CATEGORICAL_BOX):
        values = values.data
    values = in_row_order(values, index, repr(name))
    if info.type == "numerical":
        return _as_numbers(values, name, (len(index), info.num_columns))

    if isinstance(values, np.ndarray):
        values = values.ravel()
    values = pd.Series(values)
    codes = positions_among(values, info.categories)
    if required is None:
        unseen = values[codes < 0].dropna()
    else:
        unseen = values.iloc[required][codes[required] < 0].dropna()
    if len(unseen):
        raise InputError(
            f"{name!r} has the categories {some(unseen.unique())}, which the model has not seen. "
            f"Its own are {some(info.categories, 12)}."
        )
    return codes


def _as_numbers(values: Any, name: str, shape: tuple[int, int]) -> Floats:
    try:
        if isinstance(values, pd.Series | pd.DataFrame) and np.any(values.dtypes != np.float64):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float).reshape(shape)
    except (TypeError, ValueError):
        raise InputError(f"{name!r} must hold numbers, as in the model's own data.") from None


def _with_gaps(values: Floats, info: patsy.FactorInfo, gaps: Mapping[str, Bools]) -> Floats:
    """Make a factor unknown in the rows where any column in it is missing."""
    for name in names_in(info.factor):
        if name not in gaps or not gaps[name].any():
            continue
        if info.type == "numerical":
            values = np.where(gaps[name][:, None], np.nan, values)
        else:
            values = np.where(gaps[name], -1, values)
    return values


def _subterm_columns(
    subterm: patsy.SubtermInfo, values: Mapping[patsy.EvalFactor, Floats], size: int
) -> list[Floats]:
    """Return every product that takes one column from each of a subterm's factors."""
    if not subterm.factors:
        return [np.ones(size)]
    by_factor = []
    for factor in subterm.factors:
        contrast = subterm.contrast_matrices.get(factor)
        if contrast is None:
            by_factor.append(values[factor].T)
        else:
            # The position -1, of an unknown category, picks this last row.
            unknown = np.full(contrast.matrix.shape[1], np.nan)
            coding = np.vstack([contrast.matrix, unknown])
            by_factor.append(coding.T[:, values[factor]])
    # In patsy's order of columns the first factor varies fastest.
    with np.errstate(all="ignore"):
        return [reduce(np.multiply, chosen) for chosen in product(*reversed(by_factor))]
