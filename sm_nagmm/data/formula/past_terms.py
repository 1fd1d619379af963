"""Rewrite the terms that call ``past``: mark their columns, or bring them to the present."""

import ast
from collections.abc import Collection
from typing import Any

import patsy

from sm_nagmm.data.formula import terms
from sm_nagmm.exceptions import InputError


def with_pasts_marked(term: patsy.Term, columns: Collection[Any]) -> patsy.Term:
    """Rename each column inside ``past(..., k)`` to that of its values k periods before."""
    return patsy.Term([_marked(factor, columns) for factor in term.factors])


def in_the_present(term: patsy.Term, columns: Collection[Any]) -> tuple[patsy.Term, int]:
    """Return what a term is an earlier value of, and by how many periods.

    A term that uses the present, or mixes periods, is returned as it is, with zero.
    """
    steps = {terms.periods_back(name) for name in terms.columns_in([term], columns)}
    if len(steps) != 1 or 0 in steps:
        return term, 0
    factors = []
    for factor in term.factors:
        code = _without_past_calls(terms.shown(factor.code))
        tree = ast.parse(code, mode="eval").body
        factors += terms.term_of(code, tree).factors
    return patsy.Term(factors), steps.pop()


def _marked(factor: patsy.EvalFactor, columns: Collection[Any]) -> patsy.EvalFactor:
    steps_back: dict[ast.expr, int] = {}
    for call in terms.calls_in(terms.tree_of(factor), "past"):
        steps = _past_steps(call, factor.code)
        variables = terms.variables_of(call.args[0])
        inside = [node for node in variables if terms.name_of(node) in columns]
        if not inside or terms.calls_in(call, "lag"):
            raise InputError(
                f"In {factor.code!r}, past() needs columns of the data, and no lag() "
                "inside it. For the peers' earlier values write lag(past(x))."
            )
        for node in inside:  # The steps of nested calls add up.
            steps_back[node] = steps_back.get(node, 0) + steps
    if not steps_back:
        return factor

    edits = {}
    for node, steps in steps_back.items():
        mark = terms.past_mark(steps)
        if isinstance(node, ast.Call):  # In Q("a name"), the mark goes before the closing quote.
            quoted = str(ast.get_source_segment(factor.code, node.args[0]))
            edits[node.args[0]] = quoted[:-1] + mark + quoted[-1]
        else:
            edits[node] = f"{terms.name_of(node)}{mark}"
    return patsy.EvalFactor(_spliced(factor.code, edits))


def _past_steps(call: ast.Call, code: str) -> int:
    """Return the k of ``past(x, k)``, and refuse a call of any other form."""
    options = call.args[1:] + [keyword.value for keyword in call.keywords]
    has_other_keywords = any(keyword.arg != "k" for keyword in call.keywords)
    if call.args and len(options) <= 1 and not has_other_keywords:
        if not options:
            return 1
        steps = getattr(options[0], "value", None)
        if type(steps) is int and steps >= 1:
            return steps
    raise InputError(f"In {code!r}, write past(x), or past(x, k) with a whole k of at least 1.")


def _without_past_calls(code: str) -> str:
    """Replace each ``past(x, k)`` by its x."""
    while True:
        calls = terms.calls_in(ast.parse(code), "past")
        if not calls:
            return code
        argument = str(ast.get_source_segment(code, calls[0].args[0]))
        code = _spliced(code, {calls[0]: argument})


def _spliced(code: str, edits: dict[ast.expr, str]) -> str:
    """Replace the text of some nodes, from the right, so that the other offsets stay valid."""
    text = code.encode()  # The parser counts bytes.
    for node in sorted(edits, key=lambda node: -node.col_offset):
        text = text[: node.col_offset] + edits[node].encode() + text[node.end_col_offset :]
    return text.decode()
