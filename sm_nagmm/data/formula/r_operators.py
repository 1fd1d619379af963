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


def checked_operators(
    columns: dict[str, pd.Series], factors: Iterable[patsy.EvalFactor], env: patsy.EvalEnvironment
) -> dict[str, pd.Series]:
    """Refuse R's operators, and return the columns with those that would overflow as floats."""
    columns = dict(columns)
    for factor in dict.fromkeys(factors):
        if terms.bare_name(factor, through="C"):
            continue
        _refuse_r_operators(factor, columns, env)
        as_floats = {}
        for name in terms.names_in(factor):
            if name in columns and columns[name].dtype == np.int64:
                as_floats[name] = columns[name].astype(float)
        if not as_floats:
            continue
        tree = terms.tree_of(factor)
        from_integers = value_of(tree, columns, env)
        from_floats = value_of(tree, columns | as_floats, env)
        if _overflows(from_integers, from_floats):
            columns |= as_floats
    return columns


def value_of(node: ast.expr, columns: dict[str, pd.Series], env: patsy.EvalEnvironment) -> Any:
    """Evaluate a part of a factor, or return ``None``; patsy reports what is wrong with it."""
    try:
        with np.errstate(all="ignore"):
            value = env.with_outer_namespace(BUILTINS).eval(ast.unparse(node), "<formula>", columns)
            if np.ndim(value) == 0:  # C(...) gives a box, which holds the values as its data.
                value = getattr(value, "data", value)
            return np.asarray(value)
    except Exception:  # A user's function can fail in any way.
        return None


def _refuse_r_operators(
    factor: patsy.EvalFactor, columns: dict[str, pd.Series], env: patsy.EvalEnvironment
) -> None:
    tree = terms.tree_of(factor)
    for node in ast.walk(tree):
        operator = getattr(node, "op", None)
        if not isinstance(operator, _WATCHED):
            continue
        children = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        operands = [value_of(child, columns, env) for child in children]
        remedy = _remedy(operator, operands, is_whole_factor=node is tree)
        if remedy:
            raise InputError(f"{terms.shown(factor.code)!r} reads like R. {remedy}")


def _remedy(operator: ast.AST, operands: list[Any], is_whole_factor: bool) -> str | None:
    """Say what to write instead of an operator, if it is one of R's."""
    are_logical = all(operand is not None and operand.dtype == bool for operand in operands)
    if isinstance(operator, ast.Add | ast.USub):
        if are_logical:
            return "On True and False, + means 'or' and - 'not'. To count, write 1 * (a > 0)."
        return None
    if are_logical:
        return None
    if isinstance(operator, ast.BitOr) and is_whole_factor:
        return (
            "Give fixed effects as absorb='group', and instruments as instrumented= and "
            "instruments=. For a logical 'or', write I((a != 0) | (b != 0))."
        )
    if isinstance(operator, ast.BitXor):
        return "In Python ^ is not a power. Write I(x**2), or (a + b)**2 for all pairs of terms."
    if any(operand is None for operand in operands):
        return None
    if isinstance(operator, ast.Invert):
        return "On numbers, Python's ~x is -x - 1. For 'not x', write I(x == 0)."
    is_bit_mask = any(operand.ndim == 0 for operand in operands)
    if is_bit_mask or all(np.isin(operand, (0, 1)).all() for operand in operands):
        return None
    if isinstance(operator, ast.BitOr):
        sign = "|"
    else:
        sign = "&"
    return (
        f"On numbers, Python's {sign} works on bits. Compare first, as in "
        f"I((a != 0) {sign} (b != 0))."
    )


def _overflows(from_integers: Any, from_floats: Any) -> bool:
    """Say whether whole numbers failed, or gave something else than the same numbers as floats."""
    if from_floats is None or from_floats.dtype.kind not in "bf":
        return False
    if from_integers is None:
        return True
    if from_integers.dtype.kind not in "bif" or from_integers.shape != from_floats.shape:
        return False
    return not np.allclose(from_integers, from_floats, rtol=1e-9, equal_nan=True)
