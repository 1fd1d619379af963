"""Find the terms that are one variable: in another period, or under another spelling.

Impacts need to know, because they add up everything through which a variable acts.
"""

from typing import Any, NamedTuple

import patsy

from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.evaluated_terms import INSTRUMENTS, EvaluatedTerms, Group
from sm_nagmm.data.formula.past_terms import in_the_present
from sm_nagmm.data.formula.spellings import Respelt, respelt_columns
from sm_nagmm.data.variables import Columns

# The groups whose terms have impacts.
_VARIABLES = ("regressors", "sources")


class _TermScale(NamedTuple):
    """A term's base categories, and how many periods back it learnt its scale, if it did."""

    base_categories: tuple[Any, ...]
    steps: int


def describe_relations(evaluated: EvaluatedTerms) -> dict[str, Any]:
    """Return the fields of a ``Description`` that say which columns belong together."""
    pasts, recoded = _pasts(evaluated)
    return {
        "pasts": pasts,
        "has_past_outcome": _past_outcome(evaluated),
        "recoded": recoded,
        "respelt": _respelt(evaluated),
    }


def _variable_terms(evaluated: EvaluatedTerms) -> list[tuple[str, patsy.Term]]:
    """List the regressors and the lagged variables, each with its group."""
    pairs = []
    for group in _VARIABLES:
        pairs += [(group, term) for term in evaluated.groups[group] if term != patsy.INTERCEPT]
    return pairs


def _pasts(evaluated: EvaluatedTerms) -> tuple[dict[str, tuple[str, int]], list[str]]:
    """Name the present of each past column, and list the variables whose two scales differ."""
    spec = evaluated.spec
    pasts = {}
    scales: dict[str, set[_TermScale]] = {}
    for group, term in _variable_terms(evaluated):
        present, steps = in_the_present(term, spec.columns)
        scales.setdefault(present.name(), set()).add(_scale(evaluated, group, term, steps))
        if steps:
            for name in evaluated.names(group, term):
                present_name = name.replace(terms.shown_name(term), present.name())
                pasts[name] = (present_name, steps)
    # The outcome is one column, and has no base category.
    scales.setdefault(spec.outcome.name(), set()).add(_TermScale((), 0))
    recoded = [name for name, found in scales.items() if len(found) > 1]
    return pasts, recoded


def _past_outcome(evaluated: EvaluatedTerms) -> str:
    """Say how earlier values of the outcome enter the model: "no", "linear" or "other"."""
    spec = evaluated.spec
    kind = "no"
    for group, part in evaluated.groups.items():
        if group == "outcome" or group in INSTRUMENTS:
            continue
        for term in filter(spec.uses_past_outcome, part):
            present, _ = in_the_present(term, spec.columns)
            if group not in _VARIABLES or present != spec.outcome:
                return "other"
            kind = "linear"
    return kind


def _respelt(evaluated: EvaluatedTerms) -> Respelt:
    """Find the regressors, lagged variables and past values that spell one variable."""
    columns = evaluated.spec.columns
    # The terms' values, by the data's columns that they are made from.
    spellings: dict[frozenset[str], list[Columns]] = {}
    presents = []
    for group, term in _variable_terms(evaluated):
        used = frozenset(terms.columns_in([term], columns))
        if not used:
            continue
        values = {name: evaluated.values[group][name] for name in evaluated.names(group, term)}
        spellings.setdefault(used, []).append(values)
        present, steps = in_the_present(term, columns)
        # A scale that was learnt on the earlier periods is not that of the present.
        if steps and not _scale(evaluated, group, term, steps).steps:
            presents.append(present)

    # Long-run impacts add a past value to its present, which may be spelt otherwise.
    for term in presents:
        used = frozenset(terms.columns_in([term], columns))
        if used in spellings and term not in evaluated.all_terms:
            spellings[used].append(evaluated.columns_of_another(term))

    respelt: Respelt = {}
    for of_same_columns in spellings.values():
        respelt |= respelt_columns(of_same_columns)
    return respelt


def _scale(evaluated: EvaluatedTerms, group: Group, term: patsy.Term, steps: int) -> _TermScale:
    base_categories = []
    learnt_in = 0
    for factor in term.factors:
        info = evaluated.designs[group].factor_infos[factor]
        if info.categories:
            base_categories.append(info.categories[0])
        for transform in info.state["transforms"].values():
            if type(transform).__name__ != "Center":  # Centring leaves the scale as it is.
                learnt_in = steps
    return _TermScale(tuple(base_categories), learnt_in)
