"""Bring what ``past(...)`` uses from outside the data into them, where it can be shifted."""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.patsy_eval import formula_columns, in_row_order
from sm_nagmm.data.formula.r_operators import value_of
from sm_nagmm.exceptions import InputError

_VALUES = (ast.Name, ast.Attribute, ast.Subscript, ast.Call)
# Methods whose argument is a table of values and not a column, as in x.map(prices).
_LOOK_UPS = ("map", "isin")


def with_outside_pasts(
    data: pd.DataFrame,
    formula: str,
    fragments: dict[str, terms.Fragment],
    env: patsy.EvalEnvironment,
) -> pd.DataFrame:
    """Add a column for each outside variable inside ``past(...)`` that has a value for each row."""
    parsed = terms.parse(formula, "the formula")
    all_terms = [*parsed.lhs_termlist, *parsed.rhs_termlist]
    for argument, text in fragments.items():
        all_terms += terms.fragment(text, argument)
    added = {}
    for node in _outside_parts(all_terms, formula_columns(data, env)):
        name = terms.name_of(node)
        if name is not None:
            values = env.namespace.get(name)
        else:
            values = value_of(node, {}, env)
        if not _follows_the_rows(values, data.index):
            continue
        if name is None or np.ndim(values) != 1:
            raise InputError(
                f"past() can look up earlier periods only in columns, and {ast.unparse(node)!r} is "
                "not one. Make it a column of the data."
            )
        added[name] = in_row_order(values, data.index, repr(name))
    if not added:
        return data
    return data.assign(**added)


def _outside_parts(all_terms: terms.Terms, columns: Collection[Any]) -> list[ast.expr]:
    """List the names, attributes, items and calls inside ``past(...)`` that use no column."""
    calls = []
    for factor in terms.factors_of(all_terms):
        calls += terms.calls_in(terms.tree_of(factor), "past")
    parts: list[ast.expr] = []
    for call in calls:
        pending: list[ast.AST] = list(call.args[:1])
        while pending:
            node = pending.pop()
            uses_data = any(terms.name_of(inner) in columns for inner in terms.variables_of(node))
            if isinstance(node, _VALUES) and not uses_data:
                parts.append(node)
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _LOOK_UPS:
                pending.append(node.func)
            else:
                pending += ast.iter_child_nodes(node)
    return parts


def _follows_the_rows(values: Any, index: pd.Index) -> bool:
    """Say whether there is one value for each row, by label or by count."""
    if isinstance(values, pd.Series) and index.isin(values.index).all():
        return True
    is_sequence = isinstance(values, np.ndarray | pd.Series | list)
    return is_sequence and np.shape(values)[:1] == (len(index),)
