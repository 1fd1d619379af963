"""Read formulas and their fragments into patsy terms, and look inside their factors."""

import ast
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

import patsy

from sm_nagmm.exceptions import InputError

Fragment: TypeAlias = str | Sequence[str] | None
_R_HABITS = (
    (
        r"~.*[\w)]\s*~",
        "For linearmodels' [t ~ z], or pyfixest's | t ~ z, write t among the regressors, and pass "
        "instrumented='t' and instruments='z'.",
    ),
    (r"(^|[~+])\s*\.\s*($|[+-])", "There is no '.' for all columns; join their names with ' + '."),
    (
        r"\blag\([^()]*:",
        "Write lag(x * z) for the lag of a product, or lag(x):z for a receiver's z.",
    ),
    (r"%in%", "Write R's a %in% b as a:b between terms, or as a.isin(b) inside I()."),
    (r"%%|%/%", "Write R's %% as %, and %/% as //."),
    (r"\^", "Write a power as I(x**2), and all pairs of terms as (a + b)**2."),
    (r"&&|\|\||!(?!=)", "Write R's logic as I((a > 0) & ~(b > 0)), with | for 'or'."),
    (r"\bas\.factor\(", "Write as.factor(x) as C(x)."),
)
_PAST_MARK = re.compile(r"__past([0-9]+)_")


def parse(text: Any, name: str) -> patsy.ModelDesc:
    if not isinstance(text, str):
        raise InputError(f"{name} must be text such as 'x1 + x2', not {type(text).__name__}.")
    try:
        description = patsy.ModelDesc.from_formula(text)
        for term in [*description.lhs_termlist, *description.rhs_termlist]:
            for factor in term.factors:
                tree_of(factor)
    except (patsy.PatsyError, SyntaxError) as error:
        hint = 'Write names with spaces as Q("a name").'
        hint = next((words for pattern, words in _R_HABITS if re.search(pattern, text)), hint)
        raise InputError(f"Cannot read {name} {text!r}. {hint}\n{error}") from None
    return description


def fragment(text: Any, name: str, keep_one: bool = False) -> list[patsy.Term]:
    """Read the terms of ``"a + b"``, or of a list of such texts. A 1 counts if ``keep_one``."""
    if isinstance(text, list | tuple) and all(isinstance(part, str) for part in text):
        text = " + ".join(text)
    if text is None or (isinstance(text, str) and not text.strip()):
        return []
    description = parse(text, name)
    if description.lhs_termlist:
        raise InputError(f"{name} takes terms such as 'z1 + z2', without a '~'.")
    if keep_one:
        written = parse(f"0 + {text}", name).rhs_termlist
    else:
        written = []
    return [term for term in description.rhs_termlist if term.factors or term in written]


def tree_of(factor: patsy.EvalFactor) -> ast.expr:
    return ast.parse(factor.code, mode="eval").body


def is_call(node: ast.AST, function: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == function


def name_of(node: ast.AST) -> str | None:
    """Return the name that a node spells, bare or as ``Q("...")``."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and is_call(node, "Q") and node.args:
        return getattr(node.args[0], "value", None)
    return None


def bare_name(factor: patsy.EvalFactor, through: str | None = None) -> str | None:
    """Return the factor's name if it is no more than that, perhaps inside ``through(...)``."""
    tree = tree_of(factor)
    if through and isinstance(tree, ast.Call) and is_call(tree, through) and tree.args:
        tree = tree.args[0]
    return name_of(tree)


def names_in(factor: patsy.EvalFactor) -> set[str]:
    return {name for node in ast.walk(tree_of(factor)) if (name := name_of(node))}


def variables_of(tree: ast.AST) -> list[ast.expr]:
    """Return the nodes that name something other than a function."""
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.expr)]
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return [node for node in nodes if id(node) not in functions and name_of(node) is not None]


def columns_in(terms: Iterable[patsy.Term], columns: Collection[Any]) -> set[str]:
    """Return the data columns that the terms use, with the marks of any earlier period."""
    nodes = (x for term in terms for factor in term.factors for x in variables_of(tree_of(factor)))
    return {name for name in map(str, map(name_of, nodes)) if shown(name) in columns}


def term_of(code: str, node: ast.expr) -> patsy.Term:
    """Make a term of a part of a factor's code."""
    part = ast.get_source_segment(code, node)
    is_operation = isinstance(node, ast.BinOp | ast.Compare | ast.UnaryOp)
    return patsy.Term([patsy.EvalFactor(f"I({part})" if is_operation else part)])


def shown(name: str) -> str:
    """Remove the marks by which the columns inside ``past(...)`` are told from today's."""
    return _PAST_MARK.sub("", name)


def periods_back(name: str) -> int:
    mark = _PAST_MARK.search(name)
    if mark:
        return int(mark[1])
    return 0


def _spliced(code: str, edits: dict[ast.expr, str]) -> str:
    text = code.encode()  # The parser counts bytes.
    for node in sorted(edits, key=lambda node: -node.col_offset):
        text = text[: node.col_offset] + edits[node].encode() + text[node.end_col_offset :]
    return text.decode()


def _past_steps(call: ast.Call, code: str) -> int:
    options = [*call.args[1:], *(keyword.value for keyword in call.keywords if keyword.arg == "k")]
    if options:
        steps = getattr(options[0], "value", None)
    else:
        steps = 1
    is_valid = len(call.args) >= 1 and len(call.args) + len(call.keywords) == len(options) + 1 <= 2
    if not (is_valid and type(steps) is int and steps >= 1):
        raise InputError(f"In {code!r}, write past(x), or past(x, k) with a whole k of at least 1.")
    return steps


def with_pasts_marked(term: patsy.Term, columns: Collection[Any]) -> patsy.Term:
    """Rename each column inside ``past(..., k)`` to that of its values k periods before."""
    factors = []
    for factor in term.factors:
        tree = tree_of(factor)
        back: dict[ast.expr, int] = {}
        for call in ast.walk(tree):
            if isinstance(call, ast.Call) and is_call(call, "past"):
                steps = _past_steps(call, factor.code)
                inside = [x for x in variables_of(call.args[0]) if name_of(x) in columns]
                if not inside or any(is_call(x, "lag") for x in ast.walk(call)):
                    raise InputError(
                        f"In {factor.code!r}, past() needs columns of the data, and no lag() "
                        "inside it. For the peers' earlier values write lag(past(x))."
                    )
                back |= {node: back.get(node, 0) + steps for node in inside}
        edits = {}
        for node, steps in back.items():
            if isinstance(node, ast.Call):
                quoted = str(ast.get_source_segment(factor.code, node.args[0]))
                edits[node.args[0]] = f"{quoted[:-1]}__past{steps}_{quoted[-1]}"
            else:
                edits[node] = f"{name_of(node)}__past{steps}_"
        factors.append(patsy.EvalFactor(_spliced(factor.code, edits)) if edits else factor)
    return patsy.Term(factors)


def in_the_present(term: patsy.Term, columns: Collection[Any]) -> tuple[patsy.Term, int] | None:
    """Return what a term is an earlier value of, and by how many periods, if it is no more."""
    steps = {periods_back(name) for name in columns_in([term], columns)}
    if len(steps) != 1 or 0 in steps:
        return None
    factors = []
    for factor in term.factors:
        code = shown(factor.code)
        while calls := [x for x in ast.walk(ast.parse(code)) if is_call(x, "past")]:
            assert isinstance(calls[0], ast.Call)
            code = _spliced(code, {calls[0]: str(ast.get_source_segment(code, calls[0].args[0]))})
        factors += term_of(code, ast.parse(code, mode="eval").body).factors
    return patsy.Term(factors), steps.pop()


def has_lag(term: patsy.Term) -> bool:
    return any(is_call(node, "lag") for f in term.factors for node in ast.walk(tree_of(f)))
