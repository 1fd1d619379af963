"""Learn the coding of a formula's terms with patsy, and turn data into their columns."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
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
from sm_nagmm.data.formula.frame_columns import positions_among
from sm_nagmm.data.formula.terms import names_in, shown
from sm_nagmm.data.row_labels import column_names
from sm_nagmm.data.variables import Columns, require_room_for
from sm_nagmm.exceptions import AlignmentError, InputError

Environment: TypeAlias = int | Mapping[str, Any] | patsy.EvalEnvironment | None
Data: TypeAlias = Mapping[str, pd.Series]
# Missing values are dealt with before patsy sees the data.
_KEEP_ALL = patsy.NAAction(on_NA="raise", NA_types=[])
_BOX = type(patsy.builtins.C([]))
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
    shape = (len(data),)
    names = env.namespace
    return [
        x for x in column_names(data) if x in data or getattr(names.get(x), "shape", None) != shape
    ]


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
def _evaluating(data: Data, available: Any) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        text = {
            shown(name): column.iloc[0]
            for name, column in data.items()
            if isinstance(column.iloc[0], str) and name in error.message + str(error.origin)
        }
        hint = f"Every variable should be a column of the data: {list(available)[:30]}."
        if isinstance(error.__cause__, NameError):
            unknown = str(error.__cause__.name)
            source = str(error.origin and error.origin.code)
            if unknown == "poly":
                hint = "Write poly(x, 2) as x + I(x**2)."
            elif f"{unknown}(" in source and (unknown in _FROM_R or hasattr(np, unknown)):
                hint = f"Write {_FROM_R.get(unknown, f'np.{unknown}')}(...) for {unknown}(...)."
            elif dotted := [x for x in available if str(x).startswith(f"{unknown}.")]:
                hint = f'Write a name with a dot as Q("{dotted[0]}").'
        elif text:
            hint = f"These columns hold text, such as: {text}."
        message = shown(error.message)
        raise InputError(f"The formula cannot be evaluated. {message}\n{hint}") from error


class _LearningFactor(patsy.EvalFactor):
    """A factor whose categories are those that occur, and are never a missing value.

    Those in the rows ``fitted`` come first. The others count only if ``with_peers``.
    """

    fitted: Ints | None = None
    with_peers = False
    count: Callable[[patsy.EvalFactor, int, int], None]

    def eval(self, memorize_state: dict[str, Any], data: Data) -> Any:
        found = super().eval(memorize_state, data)
        is_box = isinstance(found, _BOX)
        if is_box:
            values = found.data
        else:
            values = found
        kind = getattr(getattr(values, "dtype", None), "kind", None)
        if is_box:
            is_open = found.levels is None and kind != "b"
        else:
            is_open = kind in ("O", "U")
        if not is_open or np.ndim(values) != 1:
            return found
        if not isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            values = np.asarray(values, dtype=None if kind in ("i", "f") else object)
        categories = pd.Categorical(values).remove_unused_categories()
        if self.fitted is not None and len(categories) > self.fitted[-1]:
            own = categories[self.fitted].remove_unused_categories()
            levels = categories.categories
            others = levels[~levels.isin(own.categories)]
            if self.with_peers:
                categories = own.add_categories(others)
            else:
                categories = own
        self.count(self, len(categories.categories), len(categories))
        if is_box:
            return _BOX(categories, found.contrast, None)
        return categories


def learn(
    termlists: list[list[patsy.Term]],
    data: Data,
    env: patsy.EvalEnvironment,
    available: Any,
    fitted: Ints | None = None,
    shared: Collection[patsy.EvalFactor] | None = None,
) -> list[patsy.DesignInfo]:
    """Learn the codings on the network's nodes, with the categories of the ``fitted`` rows.

    For lagged variables, pass the factors that they share with the regressors. They then take the
    peers' categories too, and the shared ones keep the regressors' base category.
    """

    levels: dict[patsy.EvalFactor, int] = {}

    def count(factor: patsy.EvalFactor, categories: int, n: int) -> None:
        """Refuse too many dummies before patsy lists them."""
        levels[factor] = categories
        for term in (term for part in termlists for term in part if factor in term.factors):
            require_room_for(
                n,
                math.prod(levels.get(x, 1) for x in term.factors),
                f"{shown(term.name())!r} has that many categories. If it names the units, pass it "
                "as ids=; for group effects, use absorb=.",
            )

    def learning(factor: patsy.EvalFactor) -> _LearningFactor:
        twin = _LearningFactor(factor.code, factor.origin)
        twin.with_peers = shared is not None
        twin.count = count
        if shared is None or factor in shared:
            twin.fitted = fitted
        else:
            twin.fitted = None
        return twin

    for part in termlists:
        if len({shown(term.name()) for term in part}) < len(part):
            raise InputError(
                "The constant and the column 'Intercept' share a name. Rename the column."
            )
    twins = [[patsy.Term(list(map(learning, x.factors))) for x in part] for part in termlists]
    with _evaluating(data, available):
        return patsy.design_matrix_builders(twins, lambda: iter([data]), env, _KEEP_ALL)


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


def _factor_values(info: patsy.FactorInfo, data: Data, index: pd.Index, required: Any) -> Floats:
    """Return a factor's numeric columns; or its categories' positions, with -1 for none."""
    found = patsy.EvalFactor.eval(info.factor, info.state, data)
    name = shown(info.factor.code)
    values = in_row_order(found.data if isinstance(found, _BOX) else found, index, repr(name))
    if info.type == "numerical":
        try:
            if isinstance(values, pd.Series | pd.DataFrame) and np.any(values.dtypes != np.float64):
                values = values.to_numpy(dtype=float, na_value=np.nan)
            return np.asarray(values, dtype=float).reshape(len(index), info.num_columns)
        except (TypeError, ValueError):
            raise InputError(f"{name!r} must hold numbers, as in the model's own data.") from None
    values = pd.Series(values.ravel() if isinstance(values, np.ndarray) else values)
    codes = positions_among(values, info.categories)
    unseen = values.iloc[required][codes[required] < 0].dropna()
    if len(unseen):
        raise InputError(
            f"{name!r} has the categories {some(unseen.unique())}, which the model has not seen. "
            f"Its own are {some(info.categories, 12)}."
        )
    return codes


def evaluate(
    design: patsy.DesignInfo,
    data: Data,
    index: pd.Index,
    gaps: Mapping[str, Bools],
    required: Any = slice(None),
) -> Columns:
    """Return a design's columns, with NaN where the data have gaps.

    patsy's own builder cannot leave a row unknown, as a peer outside the regression may be. Only
    the ``required`` rows must have categories that the design knows.
    """
    values = {}
    with _evaluating(data, data):
        for factor, info in design.factor_infos.items():
            values[factor] = _factor_values(info, data, index, required)
            for gap in (gaps[x] for x in names_in(factor) if x in gaps and gaps[x].any()):
                if info.type == "numerical":
                    unknown = np.nan
                else:
                    unknown = -1
                values[factor] = np.where(gap, unknown, values[factor].T).T
    columns = []
    for subterm in (x for subterms in design.term_codings.values() for x in subterms):
        parts = []
        for factor in subterm.factors:
            contrast = subterm.contrast_matrices.get(factor)
            if contrast:
                padded = np.vstack([contrast.matrix, np.full(contrast.matrix.shape[1], np.nan)])
                parts.append(padded.T[:, values[factor]])
            else:
                parts.append(values[factor].T)
        # In patsy's order of columns the first factor varies fastest.
        for chosen in product(*reversed(parts)):
            with np.errstate(all="ignore"):
                columns.append(reduce(np.multiply, chosen) if chosen else np.ones(len(index)))
    return dict(zip(map(shown, design.column_names), columns, strict=True))
