"""Prepare the columns of a data frame so that a formula cannot misread them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.data.formula.terms import bare_name, periods_back, shown
from sm_nagmm.data.periods import earlier_rows, period_numbers
from sm_nagmm.data.row_labels import column_named
from sm_nagmm.data.variables import numeric_column, text_error
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise InputError(f"The data must be a DataFrame, not a {type(data).__name__}.")


@dataclass(frozen=True)
class FormulaColumns:
    """The columns that a formula uses, with earlier periods looked up.

    Attributes
    ----------
    gaps
        Where each column is missing.
    has_past
        The rows whose earlier periods exist in the data, if any are used.
    """

    columns: dict[str, pd.Series]
    gaps: dict[str, Bools]
    index: pd.Index
    has_past: Bools | None = None

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        names: Iterable[str],
        rows: Rows,
        order: pd.Index | None,
        seen: pd.Index | None = None,
    ) -> "FormulaColumns":
        columns = {name: column_named(data, shown(name)) for name in sorted(names)}
        gaps = {name: column.isna().to_numpy() for name, column in columns.items()}
        steps = {periods_back(name) for name in columns} - {0}
        if not steps:
            return cls(columns, gaps, data.index)
        if rows.times is None:
            raise InputError(
                "past() needs a panel. Pass ids= for the unit and time= for the period."
            )
        numbers = period_numbers(rows.times, order, seen)
        has_past = np.ones(len(data), dtype=bool)
        for step in steps:
            earlier, exists = earlier_rows(rows, numbers, step)
            has_past &= exists
            for name in (name for name in columns if periods_back(name) == step):
                columns[name] = columns[name].iloc[earlier].set_axis(data.index)
                gaps[name] = gaps[name][earlier] | (earlier < 0)
        if not has_past.any():
            raise InputError(
                f"No row has a period {max(steps)} before it. Use a smaller k in past()."
            )
        return cls(columns, gaps, data.index, has_past)

    @property
    def named_gaps(self) -> dict[str, Bools]:
        """The gaps, under names that the user would recognise."""
        return {
            f"past({shown(x)}, {periods_back(x)})" if periods_back(x) else x: gap
            for x, gap in self.gaps.items()
        }

    def on(self, kept: Ints | None) -> "FormulaColumns":
        """Keep some rows. A typical value fills each gap, so that types stay plain."""
        if kept is None:
            return self
        columns = {}
        index = self.index[kept]
        for name, column in self.columns.items():
            gap = self.gaps[name][kept]
            if gap.any() and not gap.all():
                filler = _typical(column, kept[~gap])
            else:
                filler = 0
            columns[name] = column.iloc[
                np.where(gap, filler, kept) if gap.any() else kept
            ].set_axis(index)
        return FormulaColumns(columns, {name: gap[kept] for name, gap in self.gaps.items()}, index)


def _typical(column: pd.Series, present: Ints) -> int:
    """Return the position of the median, which does not depend on the order of the rows."""
    if column.dtype.kind not in "iuf":
        return int(present[0])
    return int(present[np.argsort(column.iloc[present].to_numpy(float))[len(present) // 2]])


def column_types(columns: dict[str, pd.Series]) -> dict[str, Any]:
    """Note what new data must be converted to: floats, or the same categories."""
    return {
        name: "float"
        if column.dtype == float
        else (list(column.cat.categories), column.cat.ordered)
        for name, column in columns.items()
        if column.dtype == float or isinstance(column.dtype, pd.CategoricalDtype)
    }


def plain_columns(
    columns: dict[str, pd.Series], used_in: Iterable[patsy.Term], learnt: dict[str, Any] | None
) -> dict[str, pd.Series]:
    """Give complete columns the dtypes that a formula reads correctly.

    ``learnt`` holds the types of the model's own data, when these are new data.
    """
    factors = [factor for term in used_in for factor in term.factors]
    bare = {bare_name(factor, through="past") for factor in factors}
    categories = {bare_name(factor, through="C") for factor in factors} - bare
    if learnt is not None:
        columns = {x: _as_learnt(column, x, learnt.get(x)) for x, column in columns.items()}
    return {
        name: _plain(column, shown(name), name in bare, name in categories, learnt is None)
        for name, column in columns.items()
    }


def _as_learnt(column: pd.Series, name: str, kind: Any) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if kind == "float":
        return pd.Series(numeric_column(column, shown(name)), column.index)
    if kind is None:
        return column
    codes = positions_among(column, kind[0])
    if (codes < 0).any():
        raise InputError(
            f"The column {shown(name)!r} has the categories {some(column[codes < 0].unique())}, "
            "which the model has not seen. Use its own categories."
        )
    return pd.Series(pd.Categorical.from_codes(codes, *kind), column.index)


def positions_among(values: Any, categories: Sequence[Any]) -> Ints:
    """Return the position of each value among the categories, or -1."""
    codes, seen = pd.factorize(values)
    known = {category: position for position, category in enumerate(categories)}
    return np.array([*(known.get(value, -1) for value in seen), -1])[codes]


def _plain(
    column: pd.Series, name: str, is_bare: bool, is_category: bool, learn_levels: bool
) -> pd.Series:
    if column.dtype == np.float64 or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind == "O":
        kind = pd.api.types.infer_dtype(column)
    else:
        kind = column.dtype.kind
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
    if is_bare and learn_levels:
        codes, levels = pd.factorize(column.astype(object))
        digits = (
            pd.Series(levels)
            .astype(str)
            .str.fullmatch(r"[\s$€£+-]*[.,]?\d[\d.,\s']*([eE][+-]?\d+)?[\s%€]*")
        )
        looks_numeric = digits.to_numpy(dtype=bool)
        if looks_numeric[codes].mean() >= 0.5 or looks_numeric.mean() > 0.5:
            remedy = f"Convert it with pd.to_numeric, or write C({name}) if these are categories"
            raise text_error(column, name, remedy)
    return column.astype(object)
