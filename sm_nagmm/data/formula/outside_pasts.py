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


def with_outside_pasts(
    data: pd.DataFrame,
    formula: str,
    fragments: dict[str, terms.Fragment],
    env: patsy.EvalEnvironment,
) -> pd.DataFrame:
    """Add a column for each outside variable inside ``past(...)`` that has a value for each row."""
    description = terms.parse(formula, "the formula")
    found = [*description.lhs_termlist, *description.rhs_termlist]
    for role, text in fragments.items():
        found += terms.fragment(text, role)
    added = {}
    for node in _outside_parts(found, formula_columns(data, env)):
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


def _outside_parts(found: list[patsy.Term], columns: Collection[Any]) -> list[ast.expr]:
    """List the names, attributes, items and calls inside ``past(...)`` that use no column."""
    parts = []
    for call in _past_calls(found):
        pending: list[ast.AST] = list(call.args[:1])
        while pending:
            node = pending.pop()
            uses_data = any(terms.name_of(x) in columns for x in terms.variables_of(node))
            is_value = isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call)
            if isinstance(node, ast.expr) and is_value and not uses_data:
                parts.append(node)
            elif not _looks_up(node):
                pending += ast.iter_child_nodes(node)
            else:
                assert isinstance(node, ast.Call)
                pending.append(node.func)
    return parts


def _looks_up(node: ast.AST) -> bool:
    """Say whether a call's arguments are a table of values, as in ``x.map(prices)``."""
    return isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("map", "isin")


def _past_calls(found: list[patsy.Term]) -> list[ast.Call]:
    calls = []
    for term in found:
        for factor in term.factors:
            nodes = ast.walk(terms.tree_of(factor))
            calls += [x for x in nodes if isinstance(x, ast.Call) and terms.is_call(x, "past")]
    return calls


def _follows_the_rows(values: Any, index: pd.Index) -> bool:
    if isinstance(values, pd.Series) and index.isin(values.index).all():
        return True
    is_sequence = isinstance(values, np.ndarray | pd.Series | list)
    return is_sequence and np.shape(values)[:1] == (len(index),)
