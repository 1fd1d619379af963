"""Read formulas and their fragments into patsy terms, setting ``lag(...)`` apart."""

import ast
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

import patsy

from sm_nagmm.exceptions import InputError

Fragment: TypeAlias = str | Sequence[str] | None


def parse(text: Any, name: str) -> patsy.ModelDesc:
    if not isinstance(text, str):
        raise InputError(f"{name} must be text such as 'x1 + x2', not {type(text).__name__}.")
    try:
        description = patsy.ModelDesc.from_formula(text)
        for term in [*description.lhs_termlist, *description.rhs_termlist]:
            for factor in term.factors:
                _tree(factor)
    except (patsy.PatsyError, SyntaxError) as error:
        raise InputError(
            f'Cannot read {name} {text!r}. Write names with spaces as Q("a name").\n{error}'
        ) from None
    return description


def fragment(text: Any, name: str) -> list[patsy.Term]:
    """Read the terms of ``"a + b"``, or of a list of such texts."""
    if isinstance(text, list | tuple) and all(isinstance(part, str) for part in text):
        text = " + ".join(text)
    if text is None or (isinstance(text, str) and not text.strip()):
        return []
    description = parse(text, name)
    if description.lhs_termlist:
        raise InputError(f"{name} takes terms such as 'z1 + z2', without a '~'.")
    return [term for term in description.rhs_termlist if term.factors]


def _tree(factor: patsy.EvalFactor) -> ast.expr:
    return ast.parse(factor.code, mode="eval").body


def _is_call(node: ast.AST, function: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == function


def _name(node: ast.AST) -> str | None:
    """Return the name that a node spells, bare or as ``Q("...")``."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _is_call(node, "Q") and node.args:
        return getattr(node.args[0], "value", None)
    return None


def bare_name(factor: patsy.EvalFactor, through: str | None = None) -> str | None:
    """Return the factor's name if it is no more than that, perhaps inside ``through(...)``."""
    tree = _tree(factor)
    if through and isinstance(tree, ast.Call) and _is_call(tree, through) and tree.args:
        tree = tree.args[0]
    return _name(tree)


def names_in(factor: patsy.EvalFactor) -> set[str]:
    return {name for node in ast.walk(_tree(factor)) if (name := _name(node))}


def columns_in(terms: Iterable[patsy.Term], columns: Collection[Any]) -> set[str]:
    """Return the data columns that the terms use."""
    used = set()
    for factor in (factor for term in terms for factor in term.factors):
        nodes = list(ast.walk(_tree(factor)))
        functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        names = (_name(node) for node in nodes if id(node) not in functions)
        used |= {name for name in names if name is not None and name in columns}
    return used


def has_lag(term: patsy.Term) -> bool:
    return any(_is_call(node, "lag") for f in term.factors for node in ast.walk(_tree(f)))


def split_lags(terms: Iterable[patsy.Term]) -> tuple[list[patsy.Term], list[patsy.Term]]:
    """Return the terms without a lag, and what stands inside each ``lag(...)``."""
    plain, lagged = [], []
    for term in terms:
        if not has_lag(term):
            plain.append(term)
            continue
        tree, inner = _tree(term.factors[0]), None
        if isinstance(tree, ast.Call) and len(tree.args) == 1 and not tree.keywords:
            code = ast.get_source_segment(term.factors[0].code, tree.args[0])
            code = f"I({code})" if isinstance(tree.args[0], ast.BinOp | ast.Compare) else code
            inner = patsy.Term([patsy.EvalFactor(code)])
        if len(term.factors) > 1 or not _is_call(tree, "lag") or inner is None or has_lag(inner):
            raise InputError(
                f"The term {term.name()!r} is not a plain lag. lag() takes one variable and must "
                "stand alone, because the method needs a model that is linear in the network. "
                "Transform inside it instead, as in lag(np.log(x)) or lag(x * z)."
            )
        lagged.append(inner)
    return plain, lagged
