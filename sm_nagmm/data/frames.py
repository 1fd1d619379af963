"""Prepare the columns of a data frame so that a formula cannot misread them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm._checks import some
from sm_nagmm.data.terms import bare_name
from sm_nagmm.data.variables import numeric_column, text_error
from sm_nagmm.exceptions import InputError

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise InputError(f"The data must be a DataFrame, not a {type(data).__name__}.")


def used_columns(data: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    columns = {name: data[name] for name in sorted(names)}
    if repeated := [name for name, column in columns.items() if column.ndim > 1]:
        raise InputError(f"The data have several columns named {some(repeated)}. Keep one.")
    return columns


def plain_columns(
    columns: dict[str, pd.Series], used_in: Iterable[patsy.Term], learn_levels: bool
) -> dict[str, pd.Series]:
    """Give complete columns the dtypes that patsy reads correctly and fast."""
    factors = [factor for term in used_in for factor in term.factors]
    bare = {bare_name(factor) for factor in factors}
    categories = {bare_name(factor, through="C") for factor in factors} - bare
    return {
        name: _plain(column, name, name in bare, name in categories, learn_levels)
        for name, column in columns.items()
    }


def _plain(
    column: pd.Series, name: str, is_bare: bool, is_category: bool, learn_levels: bool
) -> pd.Series:
    if column.dtype == np.float64:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        if learn_levels:
            return column.cat.remove_unused_categories()
        return column.astype(object).infer_objects()
    kind = pd.api.types.infer_dtype(column) if column.dtype.kind == "O" else column.dtype.kind
    if kind in ("b", "boolean"):
        return column.astype(bool)
    # Squares and products of larger whole numbers would overflow without a word.
    if kind in ("i", "u", "integer") and (is_category or column.astype(float).abs().max() < 2**15):
        return column.astype(np.int64)
    if kind in ("i", "u", "f", *_NUMBER_KINDS):
        return pd.Series(numeric_column(column, name), column.index)
    if kind in ("m", "M", "date", "datetime") and is_bare:
        raise InputError(
            f"The column {name!r} holds dates, which a formula would turn into dummies. Convert "
            f"it to numbers for a trend, or write C({name}) for dummies."
        )
    if kind in ("m", "M"):
        return column
    codes, levels = pd.factorize(column.astype(object))
    if is_bare and learn_levels:
        digits = (
            pd.Series(levels)
            .astype(str)
            .str.fullmatch(r"[\s$€£+-]*[.,]?\d[\d.,\s']*([eE][+-]?\d+)?[\s%€]*")
        )
        looks_numeric = digits.to_numpy(dtype=bool)
        if looks_numeric[codes].mean() >= 0.5 or looks_numeric.mean() > 0.5:
            remedy = f"Convert it with pd.to_numeric, or write C({name}) if these are categories"
            raise text_error(column, name, remedy)
    return column.astype(object).astype("category") if learn_levels else column.astype(object)
