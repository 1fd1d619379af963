"""The terms of a formula and its fragments, sorted by role."""

import ast
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import patsy

from sm_nagmm._checks import valid_choices
from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.past_terms import with_pasts_marked
from sm_nagmm.data.formula.terms import Terms
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.sample import MAIN


class WrittenLag(NamedTuple):
    """The term ``lag(source, network):multiplier``. patsy's intercept stands for no multiplier."""

    source: patsy.Term
    network: str
    multiplier: patsy.Term

    @property
    def has_multiplier(self) -> bool:
        """Whether the lag differs by a variable of the focal unit."""
        return self.multiplier != patsy.INTERCEPT

    @property
    def plain(self) -> "WrittenLag":
        """The same lag without its multiplier."""
        return WrittenLag(self.source, self.network, patsy.INTERCEPT)


@dataclass(frozen=True)
class Specification:
    """The terms of a model, before any is evaluated.

    Attributes
    ----------
    columns
        The names in the data.
    regressors, lags
        The right-hand side, with any instrumented term that the formula itself leaves out.
    instrumented, instrumented_lags
        The terms that the user declared endogenous.
    lag_instruments
        The terms to lag into instruments, or ``None`` for the model's default.
    """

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
        """Read a formula and its fragments, which are keyed by the arguments that gave them."""
        parts = _parsed(formula, fragments)
        if reads_past:
            for role, part in parts.items():
                parts[role] = [with_pasts_marked(term, columns) for term in part]
        regressors, lags = _split_lags(parts.pop("formula"), networks)
        instrumented, instrumented_lags = _split_lags(parts.pop("instrumented"), networks)
        for part in parts.values():
            if any(terms.has_lag(term) for term in part):
                raise InputError(
                    "lag() belongs among the regressors only. Instruments are lagged for you; "
                    "lag_instruments= and w_lags= choose which, and how far."
                )
        if parts["absorb"] and patsy.INTERCEPT not in regressors:
            regressors.insert(0, patsy.INTERCEPT)  # For the coding of categories; dropped later.

        in_formula = list(regressors)
        for lag in lags:
            in_formula += [lag.source, lag.multiplier]
        for endogenous in instrumented:
            if not any(_uses(term, endogenous, columns) for term in in_formula):
                regressors.append(endogenous)
        lags += [lag for lag in instrumented_lags if lag not in lags]

        lag_instruments = None
        if fragments["lag_instruments"] is not None:
            lag_instruments = parts["lag_instruments"]
        return cls(
            columns=columns,
            outcome=parts["outcome"][0],
            regressors=regressors,
            lags=lags,
            instrumented=instrumented,
            instrumented_lags=instrumented_lags,
            instruments=parts["instruments"],
            lag_instruments=lag_instruments,
            absorbed=parts["absorb"],
        )

    @property
    def outcome_lag(self) -> WrittenLag:
        """The plain lag of the outcome on the uncertain network."""
        return WrittenLag(self.outcome, MAIN, patsy.INTERCEPT)

    @cached_property
    def outcome_variables(self) -> set[str]:
        """The variables that make the outcome what it is: in ``cases / people``, the cases."""
        variables = set()
        for factor in self.outcome.factors:
            variables |= _variables(_numerator(terms.tree_of(factor)), self.columns)
        return variables or self.variables_in([self.outcome])

    @cached_property
    def peer_multipliers(self) -> dict[patsy.Term, patsy.Term]:
        """The z of each lagged term that is the outcome times z; for the outcome, the intercept."""
        multipliers = {}
        for lag in self.lags:
            multiplier = self._multiplier_of_outcome(lag.source)
            if multiplier is not None:
                multipliers[lag.source] = multiplier
        return multipliers

    def _multiplier_of_outcome(self, source: patsy.Term) -> patsy.Term | None:
        if source == self.outcome:
            return patsy.INTERCEPT
        code = source.factors[0].code
        product = terms.tree_of(source.factors[0])
        if terms.is_call(product, "I"):
            product = product.args[0]
        if not (isinstance(product, ast.BinOp) and isinstance(product.op, ast.Mult)):
            return None
        for side, other_side in permutations([product.left, product.right]):
            if terms.term_of(code, side) != self.outcome:
                continue
            text = ast.get_source_segment(code, other_side)
            multiplier = patsy.Term([patsy.EvalFactor(f"I(1.0 * ({text}))")])
            if terms.columns_in([multiplier], self.columns) and not self.uses_outcome(multiplier):
                return multiplier
        return None

    def variables_in(self, part: Terms) -> set[str]:
        """Return the columns in some terms, those written as ``frame.y`` or ``frame["y"]`` too."""
        variables = set()
        for factor in terms.factors_of(part):
            variables |= _variables(terms.tree_of(factor), self.columns)
        return variables

    def uses_outcome(self, term: patsy.Term) -> bool:
        """Say whether a term is a function of the outcome."""
        if self.outcome_variables:
            return self.outcome_variables <= self.variables_in([term])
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
        explained = present - terms.columns_in(self.regressors, self.columns)
        return bool(explained & earlier)

    def is_instrumented(self, term: patsy.Term) -> bool:
        """Say whether a term uses one that the user declared endogenous."""
        return any(_uses(term, endogenous, self.columns) for endogenous in self.instrumented)


def _parsed(formula: str, fragments: dict[str, terms.Fragment]) -> dict[str, Terms]:
    """Return the terms of each side of the formula, and of each fragment."""
    parsed = terms.parse(formula, "the formula")
    if len(parsed.lhs_termlist) != 1:
        raise InputError(f"The formula {formula!r} needs one outcome, as in 'y ~ x1 + x2'.")
    parts = {"outcome": parsed.lhs_termlist, "formula": parsed.rhs_termlist}
    for argument, text in fragments.items():
        parts[argument] = terms.fragment(text, argument, keep_one=argument == "lag_instruments")
    return parts


def _split_lags(
    part: Iterable[patsy.Term], networks: Collection[str]
) -> tuple[Terms, list[WrittenLag]]:
    unlagged = []
    lags = []
    for term in part:
        if terms.has_lag(term):
            lags.append(_read_lag(term, networks))
        else:
            unlagged.append(term)
    return unlagged, lags


def _read_lag(term: patsy.Term, networks: Collection[str]) -> WrittenLag:
    lagged = [factor for factor in term.factors if terms.has_lag(patsy.Term([factor]))]
    code = lagged[0].code
    call = terms.tree_of(lagged[0])
    if len(lagged) > 1 or not terms.is_call(call, "lag") or not call.args:
        raise _not_a_plain_lag(term)
    source = terms.term_of(code, call.args[0])
    network = _network_of(call)
    if not isinstance(network, str) or terms.has_lag(source):
        raise _not_a_plain_lag(term)
    if network != MAIN and network not in networks:
        choices = ""
        if networks:
            choices = valid_choices(network, networks)
        raise InputError(
            f"{terms.shown(code)} names a network that was not given. Pass networks="
            f"{{{network!r}: weights}}. {choices}"
        )
    multiplier = patsy.Term([factor for factor in term.factors if factor not in lagged])
    return WrittenLag(source, network, multiplier)


def _network_of(call: ast.Call) -> object:
    """Return what a call of ``lag`` gives as its network, which is text if the call is valid."""
    options = call.args[1:] + [keyword.value for keyword in call.keywords]
    if not options:
        return MAIN
    if len(options) > 1 or any(keyword.arg != "network" for keyword in call.keywords):
        return None
    return getattr(options[0], "value", None)


def _not_a_plain_lag(term: patsy.Term) -> InputError:
    return InputError(
        f"The term {terms.shown_name(term)!r} is not a plain lag. The model must be linear in the "
        'network, so write lag(x), lag(x):z, or lag(x, "name") for one of networks=. '
        "Transform inside it, as in lag(np.log(x)). For an earlier period, write past(x, k)."
    )


def _variables(tree: ast.AST, columns: Collection[Any]) -> set[str]:
    """Return the columns in an expression, those written as ``frame.y`` or ``frame["y"]`` too."""
    names = {str(terms.name_of(node)) for node in terms.variables_of(tree)}
    for node in terms.value_nodes(tree):
        if not isinstance(node, ast.Attribute | ast.Subscript):
            continue
        owner = node.value
        if not isinstance(owner, ast.Name) or owner.id in columns:
            continue
        if isinstance(node, ast.Attribute):
            names.add(node.attr)
        else:
            names.add(str(getattr(node.slice, "value", "")))
    return {name for name in names if terms.shown(name) in columns}


def _numerator(node: ast.expr) -> ast.expr:
    """Look through functions and scaling for the top of a ratio."""
    if isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Div) or isinstance(node.right, ast.Constant):
            return _numerator(node.left)
        if isinstance(node.left, ast.Constant):
            return _numerator(node.right)
    if isinstance(node, ast.Call) and len(node.args) == 1 and not terms.name_of(node):
        argument = node.args[0]
        if not isinstance(argument, ast.Name | ast.Constant):
            return _numerator(argument)
    return node


def _uses(term: patsy.Term, other: patsy.Term, columns: Collection[Any]) -> bool:
    """Say whether a term uses every variable of another."""
    of_other = terms.columns_in([other], columns)
    if of_other:
        return of_other <= terms.columns_in([term], columns)
    # The other is a variable from outside the data, or a function of one.
    outside_names = {terms.bare_name(factor) for factor in other.factors}
    names_in_term = set()
    for factor in term.factors:
        names_in_term |= terms.names_in(factor)
    return outside_names <= names_in_term or set(other.factors) <= set(term.factors)
