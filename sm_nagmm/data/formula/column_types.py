"""Give columns the dtypes that a formula cannot misread, and new data those of the model's."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Ints
from sm_nagmm.data.formula.terms import bare_name, factors_of, shown
from sm_nagmm.data.variables import numeric_column, text_error
from sm_nagmm.exceptions import InputError

# Kinds of columns, by numpy's letters and by pandas' words for what an object column holds.
_WHOLE_NUMBERS = {"i", "u", "integer"}
_NUMBERS = _WHOLE_NUMBERS | {"f", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"m", "M", "date", "datetime"}
# Squares and products of larger whole numbers would overflow without a word.
_LARGEST_WHOLE = 2**15
# As in "1,200", "$ 3.5" or "12 %".
_NUMBER_AS_TEXT = r"[\s$€£+-]*[.,]?\d[\d.,\s']*([eE][+-]?\d+)?[\s%€]*"


def column_types(columns: dict[str, pd.Series]) -> dict[str, Any]:
    """Note what new data must be converted to: "float", or the categories and if ordered."""
    types: dict[str, Any] = {}
    for name, column in columns.items():
        if column.dtype == float:
            types[name] = "float"
        elif isinstance(column.dtype, pd.CategoricalDtype):
            types[name] = (list(column.cat.categories), column.cat.ordered)
    return types


def plain_columns(
    columns: dict[str, pd.Series], used_in: Iterable[patsy.Term], learnt: dict[str, Any] | None
) -> dict[str, pd.Series]:
    """Give complete columns the dtypes that a formula reads correctly.

    ``learnt`` holds the types of the model's own data, when these are new data.
    """
    factors = factors_of(used_in)
    bare = {bare_name(factor, through="past") for factor in factors}
    inside_c = {bare_name(factor, through="C") for factor in factors} - bare
    if learnt is not None:
        columns = {
            name: _as_learnt(column, shown(name), learnt.get(name))
            for name, column in columns.items()
        }
    plain = {}
    for name, column in columns.items():
        plain[name] = _plain(
            column,
            shown(name),
            is_bare=name in bare,
            is_category=name in inside_c,
            is_new=learnt is not None,
        )
    return plain


def positions_among(values: Any, categories: Sequence[Any]) -> Ints:
    """Return the position of each value among the categories, or -1."""
    codes, distinct = pd.factorize(values)
    position_of = {category: position for position, category in enumerate(categories)}
    positions = [position_of.get(value, -1) for value in distinct]
    positions.append(-1)  # A missing value has the code -1, which picks this entry.
    return np.array(positions)[codes]


def _as_learnt(column: pd.Series, name: str, learnt_type: Any) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if learnt_type is None:
        return column
    if learnt_type == "float":
        return pd.Series(numeric_column(column, name), column.index)
    categories, ordered = learnt_type
    codes = positions_among(column, categories)
    if (codes < 0).any():
        raise InputError(
            f"The column {name!r} has the categories {some(column[codes < 0].unique())}, "
            "which the model has not seen. Use its own categories."
        )
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered), column.index)


def _plain(
    column: pd.Series, name: str, is_bare: bool, is_category: bool, is_new: bool
) -> pd.Series:
    """Convert one column. It is bare if it is a factor by itself, and a category if in C()."""
    if column.dtype == np.float64 or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind = column.dtype.kind
    if kind == "O":
        kind = pd.api.types.infer_dtype(column)
    if kind in ("b", "boolean"):
        return column.astype(bool)
    if kind in _WHOLE_NUMBERS and (is_category or _is_small(column)):
        return column.astype(np.int64)
    if kind in _NUMBERS:
        return pd.Series(numeric_column(column, name), column.index)
    if kind in _DATES and is_bare:
        raise InputError(
            f"The column {name!r} holds dates, which a formula would turn into dummies. Convert "
            f"it to numbers for a trend, or write C({name}) for dummies."
        )
    if kind in ("m", "M"):
        return column
    if is_bare and not is_new and _looks_like_numbers(column):
        remedy = f"Convert it with pd.to_numeric, or write C({name}) if these are categories"
        raise text_error(column, name, remedy)
    return column.astype(object)


def _is_small(column: pd.Series) -> bool:
    return column.astype(float).abs().max() < _LARGEST_WHOLE


def _looks_like_numbers(column: pd.Series) -> bool:
    """Say whether half of the rows, or most of the distinct values, are numbers as text."""
    codes, distinct = pd.factorize(column.astype(object))
    texts = pd.Series(distinct).astype(str)
    is_number = texts.str.fullmatch(_NUMBER_AS_TEXT).to_numpy(dtype=bool)
    return is_number[codes].mean() >= 0.5 or is_number.mean() > 0.5
