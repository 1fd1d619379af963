"""The terms of a formula and its fragments, sorted by role."""

import ast
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import patsy

from sm_nagmm._checks import some, valid_choices
from sm_nagmm._notices import warn
from sm_nagmm.data.formula import terms
from sm_nagmm.exceptions import FormulaWarning, IdentificationError, InputError
from sm_nagmm.network.align.sample import MAIN

Terms = list[patsy.Term]


class WrittenLag(NamedTuple):
    """``lag(source, network):factor``. Without a factor, that is patsy's intercept."""

    source: patsy.Term
    network: str
    factor: patsy.Term


def _split_lags(
    found: Iterable[patsy.Term], networks: Collection[str]
) -> tuple[Terms, list[WrittenLag]]:
    found = list(found)
    lags = [_read_lag(term, networks) for term in found if terms.has_lag(term)]
    return [term for term in found if not terms.has_lag(term)], lags


def _read_lag(term: patsy.Term, networks: Collection[str]) -> WrittenLag:
    lagged, *more = (factor for factor in term.factors if terms.has_lag(patsy.Term([factor])))
    call = terms.tree_of(lagged)
    options = []
    if isinstance(call, ast.Call) and terms.is_call(call, "lag") and call.args and not more:
        source = terms.term_of(lagged.code, call.args[0])
        options = [getattr(x, "value", None) for x in call.args[1:]]
        options += [x.arg == "network" and getattr(x.value, "value", None) for x in call.keywords]
        options = options or [MAIN]
    if len(options) != 1 or not isinstance(options[0], str) or terms.has_lag(source):
        raise InputError(
            f"The term {terms.shown(term.name())!r} is not a plain lag. The model must be linear "
            "in "
            'the network, so write lag(x), lag(x):z, or lag(x, "name") for one of networks=. '
            "Transform inside it, as in lag(np.log(x)). For an earlier period, write past(x, k)."
        )
    if options[0] not in (MAIN, *networks):
        if networks:
            choices = valid_choices(options[0], networks)
        else:
            choices = ""
        raise InputError(
            f"{terms.shown(lagged.code)} names a network that was not given. Pass networks="
            f"{{{options[0]!r}: weights}}. {choices}"
        )
    return WrittenLag(source, options[0], patsy.Term([x for x in term.factors if x is not lagged]))


def _variables(node: ast.AST, columns: Collection[Any]) -> set[str]:
    """Return the columns in an expression, those written as ``frame.y`` or ``frame["y"]`` too."""
    found = {str(terms.name_of(x)) for x in terms.variables_of(node)}
    functions = {id(x.func) for x in ast.walk(node) if isinstance(x, ast.Call)}
    for x in (x for x in ast.walk(node) if id(x) not in functions):
        if (
            isinstance(x, ast.Attribute | ast.Subscript)
            and isinstance(x.value, ast.Name)
            and x.value.id not in columns
        ):
            found.add(
                x.attr if isinstance(x, ast.Attribute) else str(getattr(x.slice, "value", ""))
            )
    return {name for name in found if terms.shown(name) in columns}


def _numerator(node: ast.expr) -> ast.expr:
    """Look through functions and scaling for the top of a ratio."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _numerator(node.left)
    if isinstance(node, ast.BinOp) and isinstance(node.right, ast.Constant):
        return _numerator(node.left)
    if isinstance(node, ast.BinOp) and isinstance(node.left, ast.Constant):
        return _numerator(node.right)
    is_function = isinstance(node, ast.Call) and len(node.args) == 1 and not terms.name_of(node)
    if (
        is_function
        and isinstance(node, ast.Call)
        and not isinstance(node.args[0], ast.Name | ast.Constant)
    ):
        return _numerator(node.args[0])
    return node


@dataclass(frozen=True)
class Specification:
    """The terms of a model. ``columns`` are the names in the data."""

    columns: Collection[Any]
    outcome: patsy.Term
    regressors: Terms
    lags: list[WrittenLag]
    instrumented: Terms
    instrumented_lags: list[WrittenLag]
    instruments: Terms
    lag_instruments: Terms | None
    absorbed: Terms

    @classmethod
    def read(
        cls,
        formula: str,
        fragments: dict[str, terms.Fragment],
        columns: Collection[Any],
        networks: Collection[str],
        reads_past: bool,
    ) -> "Specification":
        description = terms.parse(formula, "the formula")
        if len(description.lhs_termlist) != 1:
            raise InputError(f"The formula {formula!r} needs one outcome, as in 'y ~ x1 + x2'.")
        parts = {"outcome": description.lhs_termlist, "formula": description.rhs_termlist}
        parts |= {
            x: terms.fragment(text, x, x == "lag_instruments") for x, text in fragments.items()
        }
        if reads_past:
            parts = {x: [terms.with_pasts_marked(t, columns) for t in parts[x]] for x in parts}
        regressors, lags = _split_lags(parts.pop("formula"), networks)
        instrumented, instrumented_lags = _split_lags(parts.pop("instrumented"), networks)
        if any(terms.has_lag(term) for part in parts.values() for term in part):
            raise InputError(
                "lag() belongs among the regressors only. Instruments are lagged for you; "
                "lag_instruments= and w_lags= choose which, and how far."
            )
        if parts["absorb"] and patsy.INTERCEPT not in regressors:
            regressors.insert(0, patsy.INTERCEPT)  # For the coding of categories; dropped later.
        in_formula = [*regressors, *(x for lag in lags for x in (lag.source, lag.factor))]
        added = [s for s in instrumented if not any(_uses(t, s, columns) for t in in_formula)]
        return cls(
            columns,
            parts["outcome"][0],
            regressors + added,
            lags + [lag for lag in instrumented_lags if lag not in lags],
            instrumented,
            instrumented_lags,
            parts["instruments"],
            None if fragments["lag_instruments"] is None else parts["lag_instruments"],
            parts["absorb"],
        )

    @cached_property
    def outcome_variables(self) -> set[str]:
        """The variables that make the outcome what it is: in ``cases / people``, the cases."""
        tops = (_numerator(terms.tree_of(factor)) for factor in self.outcome.factors)
        return {x for top in tops for x in _variables(top, self.columns)} or self._in(self.outcome)

    def _in(self, term: patsy.Term) -> set[str]:
        return {
            x for factor in term.factors for x in _variables(terms.tree_of(factor), self.columns)
        }

    def uses_outcome(self, term: patsy.Term) -> bool:
        if self.outcome_variables:
            return self.outcome_variables <= self._in(term)
        return _uses(term, self.outcome, self.columns)

    def uses_past_outcome(self, term: patsy.Term) -> bool:
        """Say whether a term holds an earlier value of something that the model explains.

        That is any variable of the outcome which is no regressor: in ``y - past(y)``, it is y.
        """
        used = terms.columns_in([term], self.columns)
        earlier = {terms.shown(name) for name in used if terms.periods_back(name)}
        present = {name for name in self.outcome_variables if not terms.periods_back(name)}
        if present and present <= earlier:
            return True
        given = terms.columns_in(self.regressors, self.columns)
        return bool((present - given) & earlier)

    def is_instrumented(self, term: patsy.Term) -> bool:
        return any(_uses(term, suspect, self.columns) for suspect in self.instrumented)

    def sender(self, source: patsy.Term) -> patsy.Term | None:
        """Return z if the source is the outcome times z, and the intercept if it is the outcome."""
        if source == self.outcome:
            return patsy.INTERCEPT
        code = source.factors[0].code
        tree = terms.tree_of(source.factors[0])
        if isinstance(tree, ast.Call) and terms.is_call(tree, "I"):
            product = tree.args[0]
        else:
            product = tree
        if isinstance(product, ast.BinOp) and isinstance(product.op, ast.Mult):
            for own, other in ((product.left, product.right), (product.right, product.left)):
                text = ast.get_source_segment(code, other)
                sender = patsy.Term([patsy.EvalFactor(f"I(1.0 * ({text}))")])
                is_data = terms.columns_in([sender], self.columns) and not self.uses_outcome(sender)
                if is_data and terms.term_of(code, own) == self.outcome:
                    return sender
        return None

    def check(self, lags_outcome: bool) -> None:
        """Refuse a function of the outcome that would pass for exogenous."""
        for term in [*self.instruments, *(self.lag_instruments or [])]:
            if self.is_instrumented(term) or self.uses_outcome(term):
                raise IdentificationError(
                    f"{terms.shown(term.name())!r} is endogenous, and a variable cannot instrument "
                    "itself. Remove it from the instruments."
                )
        own = WrittenLag(self.outcome, MAIN, patsy.INTERCEPT)
        varies = any(lag[:2] == own[:2] and lag != own for lag in self.lags)
        suspects = [*self.regressors, *self.absorbed, *(lag.factor for lag in self.lags)]
        if not lags_outcome:
            suspects += [lag.source for lag in self.lags if lag not in self.instrumented_lags]
        refused = [x for x in suspects if self.uses_outcome(x) and not self.is_instrumented(x)]
        if self.outcome in [*suspects, *[lag.source for lag in self.lags if not lags_outcome]]:
            refused = [self.outcome]
        if refused or (own in self.lags and not varies):
            name = terms.shown((refused or [self.outcome])[0].name())
            raise IdentificationError(
                f"The outcome stands among the regressors, as {name!r}. Remove it: SARNAGMM adds "
                "the outcome's lag by itself, and instruments lag(y):z and lag(y * z). For an "
                "earlier period write past(y). Name any other function of the outcome in "
                "instrumented=."
            )
        controls = {name for term in self.regressors for name in self._in(term)}
        for lag in (x for x in self.lags if x not in self.instrumented_lags):
            shared = self._in(lag.source) & self._in(self.outcome) - controls
            if shared and not (self.uses_outcome(lag.source) or self.is_instrumented(lag.source)):
                source = terms.shown(lag.source.name())
                warn(
                    FormulaWarning(
                        f"lag({source}) was taken as exogenous, although the outcome is made from "
                        f"{some(sorted(shared))}. If it is not, pass "
                        f"instrumented='lag({source})'. If it is, make the outcome a column of "
                        "the data."
                    )
                )


def _uses(term: patsy.Term, suspect: patsy.Term, columns: Collection[Any]) -> bool:
    used = terms.columns_in([suspect], columns)
    if used:
        return used <= terms.columns_in([term], columns)
    # A variable from outside the data, or a function of one.
    names = {terms.bare_name(factor) for factor in suspect.factors}
    inside = {name for factor in term.factors for name in terms.names_in(factor)}
    return names <= inside or set(suspect.factors) <= set(term.factors)
