"""Catch operators that would run on whole numbers, and give something that nobody meant."""

import ast
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.patsy_eval import BUILTINS
from sm_nagmm.exceptions import InputError

_WATCHED = (ast.BitOr, ast.BitAnd, ast.BitXor, ast.Invert, ast.Add, ast.USub)
_LOGIC = "On numbers, Python's {} works on bits. Compare first, as in I((a != 0) {} (b != 0))."


def value_of(node: ast.expr, columns: dict[str, pd.Series], env: patsy.EvalEnvironment) -> Any:
    """Evaluate a part of a factor, or return ``None``; patsy reports what is wrong with it."""
    try:
        with np.errstate(all="ignore"):
            found = env.with_outer_namespace(BUILTINS).eval(ast.unparse(node), "<formula>", columns)
            return np.asarray(getattr(found, "data", found) if np.ndim(found) == 0 else found)
    except Exception:  # A user's function can fail in any way.
        return None


def _misread(node: ast.AST, is_whole_factor: bool, values: list[Any]) -> str | None:
    """Say what to write instead of an operator, if it is one of R's."""
    operator = type(getattr(node, "op", None))
    are_logical = all(value is not None and value.dtype == bool for value in values)
    if operator in (ast.Add, ast.USub):
        if are_logical:
            return "On True and False, + means 'or' and - 'not'. To count, write 1 * (a > 0)."
        return None
    if are_logical:
        return None
    if operator is ast.BitOr and is_whole_factor:
        return (
            "Give fixed effects as absorb='group', and instruments as instrumented= and "
            "instruments=. For a logical 'or', write I((a != 0) | (b != 0))."
        )
    if operator is ast.BitXor:
        return "In Python ^ is not a power. Write I(x**2), or (a + b)**2 for all pairs of terms."
    if any(value is None for value in values):
        return None
    if operator is ast.Invert:
        return "On numbers, Python's ~x is -x - 1. For 'not x', write I(x == 0)."
    is_bit_mask = any(value.ndim == 0 for value in values)
    if is_bit_mask or all(np.isin(value, (0, 1)).all() for value in values):
        return None
    return _LOGIC.format(*["|" if operator is ast.BitOr else "&"] * 2)


def checked_operators(
    columns: dict[str, pd.Series], factors: Iterable[patsy.EvalFactor], env: patsy.EvalEnvironment
) -> dict[str, pd.Series]:
    """Refuse R's operators, and return the columns with those that would overflow as floats."""
    columns = dict(columns)
    for factor in dict.fromkeys(factors):
        if terms.bare_name(factor, through="C"):
            continue
        tree = terms.tree_of(factor)
        for node in ast.walk(tree):
            if isinstance(getattr(node, "op", None), _WATCHED):
                operands = [x for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
                remedy = _misread(node, node is tree, [value_of(x, columns, env) for x in operands])
                if remedy:
                    raise InputError(f"{terms.shown(factor.code)!r} reads like R. {remedy}")
        whole = [x for x in terms.names_in(factor) if x in columns and columns[x].dtype == np.int64]
        floats = {name: columns[name].astype(float) for name in whole}
        if floats and _overflows(
            value_of(tree, columns, env), value_of(tree, columns | floats, env)
        ):
            columns |= floats
    return columns


def _overflows(exact: Any, rounded: Any) -> bool:
    if rounded is None or rounded.dtype.kind not in "bf":
        return False
    if exact is None:
        return True
    is_comparable = exact.dtype.kind in "bif" and exact.shape == rounded.shape
    return is_comparable and not np.allclose(exact, rounded, rtol=1e-9, equal_nan=True)
