"""Read formulas and their fragments into patsy terms, and look inside their factors."""

import ast
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias, TypeGuard

import patsy

from sm_nagmm.exceptions import InputError

Fragment: TypeAlias = str | Sequence[str] | None
Terms: TypeAlias = list[patsy.Term]
# What an unreadable formula may contain, and what to write instead.
_R_HABITS = (
    (
        r"~.*[\w)]\s*~",
        "For linearmodels' [t ~ z], or pyfixest's | t ~ z, write t among the regressors, and pass "
        "instrumented='t' and instruments='z'.",
    ),
    (r"(^|[~+])\s*\.\s*($|[+-])", "There is no '.' for all columns; join their names with ' + '."),
    (
        r"\blag\([^()]*:",
        "Write lag(x * z) for the lag of a product, or lag(x):z for the focal unit's z.",
    ),
    (r"%in%", "Write R's a %in% b as a:b between terms, or as a.isin(b) inside I()."),
    (r"%%|%/%", "Write R's %% as %, and %/% as //."),
    (r"\^", "Write a power as I(x**2), and all pairs of terms as (a + b)**2."),
    (r"&&|\|\||!(?!=)", "Write R's logic as I((a > 0) & ~(b > 0)), with | for 'or'."),
    (r"\bas\.factor\(", "Write as.factor(x) as C(x)."),
)
# A column inside past(..., k) is renamed, so that patsy sees it as another column.
_PAST_MARK = re.compile(r"__past([0-9]+)_")


def parse(text: Any, argument: str) -> patsy.ModelDesc:
    """Read a formula, and check that each of its factors is valid Python."""
    if not isinstance(text, str):
        raise InputError(f"{argument} must be text such as 'x1 + x2', not {type(text).__name__}.")
    try:
        parsed = patsy.ModelDesc.from_formula(text)
        for factor in factors_of([*parsed.lhs_termlist, *parsed.rhs_termlist]):
            tree_of(factor)
    except (patsy.PatsyError, SyntaxError) as error:
        raise InputError(f"Cannot read {argument} {text!r}. {_hint(text)}\n{error}") from None
    return parsed


def _hint(text: str) -> str:
    for pattern, hint in _R_HABITS:
        if re.search(pattern, text):
            return hint
    return 'Write names with spaces as Q("a name").'


def fragment(text: Any, argument: str, keep_one: bool = False) -> Terms:
    """Read the terms of ``"a + b"``, or of a list of such texts. A 1 counts if ``keep_one``."""
    if isinstance(text, list | tuple) and all(isinstance(part, str) for part in text):
        text = " + ".join(text)
    if text is None or (isinstance(text, str) and not text.strip()):
        return []
    parsed = parse(text, argument)
    if parsed.lhs_termlist:
        raise InputError(f"{argument} takes terms such as 'z1 + z2', without a '~'.")
    # patsy adds an intercept by itself, but after "0 +" only one that the user wrote remains.
    if keep_one and patsy.INTERCEPT in parse(f"0 + {text}", argument).rhs_termlist:
        return list(parsed.rhs_termlist)
    return [term for term in parsed.rhs_termlist if term != patsy.INTERCEPT]


def factors_of(terms: Iterable[patsy.Term]) -> list[patsy.EvalFactor]:
    """List the factors of all the terms, in order and with any repeats."""
    factors = []
    for term in terms:
        factors += term.factors
    return factors


def tree_of(factor: patsy.EvalFactor) -> ast.expr:
    """Return the syntax tree of a factor's code."""
    return ast.parse(factor.code, mode="eval").body


def term_of(code: str, node: ast.expr) -> patsy.Term:
    """Make a term of a part of a factor's code."""
    part = ast.get_source_segment(code, node)
    if isinstance(node, ast.BinOp | ast.Compare | ast.UnaryOp):
        part = f"I({part})"
    return patsy.Term([patsy.EvalFactor(part)])


def is_call(node: ast.AST, function: str) -> TypeGuard[ast.Call]:
    """Say whether a node is a call of the function with the given name."""
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == function


def calls_in(tree: ast.AST, function: str) -> list[ast.Call]:
    """List the calls of a function in a syntax tree, the outermost first."""
    return [node for node in ast.walk(tree) if is_call(node, function)]


def has_lag(term: patsy.Term) -> bool:
    """Say whether a term calls ``lag`` anywhere."""
    return any(calls_in(tree_of(factor), "lag") for factor in term.factors)


def name_of(node: ast.AST) -> str | None:
    """Return the name that a node spells, bare or as ``Q("...")``."""
    if isinstance(node, ast.Name):
        return node.id
    if is_call(node, "Q") and node.args:
        return getattr(node.args[0], "value", None)
    return None


def bare_name(factor: patsy.EvalFactor, through: str | None = None) -> str | None:
    """Return the factor's name if it is no more than that, perhaps inside ``through(...)``."""
    tree = tree_of(factor)
    if through and is_call(tree, through) and tree.args:
        return name_of(tree.args[0])
    return name_of(tree)


def names_in(factor: patsy.EvalFactor) -> set[str]:
    """Return every name in a factor, those of functions too."""
    names = map(name_of, ast.walk(tree_of(factor)))
    return {name for name in names if name}


def value_nodes(tree: ast.AST) -> list[ast.expr]:
    """List the expressions in a syntax tree, without those that stand for a called function."""
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.expr)]
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    return [node for node in nodes if node not in functions]


def variables_of(tree: ast.AST) -> list[ast.expr]:
    """Return the nodes that name something other than a function."""
    return [node for node in value_nodes(tree) if name_of(node) is not None]


def columns_in(terms: Iterable[patsy.Term], columns: Collection[Any]) -> set[str]:
    """Return the data columns that the terms use, with the marks of any earlier period."""
    used = set()
    for factor in factors_of(terms):
        for node in variables_of(tree_of(factor)):
            name = str(name_of(node))
            if shown(name) in columns:
                used.add(name)
    return used


def past_mark(steps: int) -> str:
    """Return what is added to a column's name for its values ``steps`` periods before."""
    return f"__past{steps}_"


def periods_back(name: str) -> int:
    """Read the number of periods from a marked name; an unmarked one gives zero."""
    mark = _PAST_MARK.search(name)
    if mark:
        return int(mark[1])
    return 0


def shown(name: str) -> str:
    """Remove the marks by which the columns inside ``past(...)`` are told from today's."""
    return _PAST_MARK.sub("", name)


def shown_name(term: patsy.Term) -> str:
    """Return a term's name as the user wrote it."""
    return shown(term.name())
