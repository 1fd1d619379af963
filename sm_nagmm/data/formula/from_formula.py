"""Turn a formula's terms and a data frame into the variables of a linear model."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.data.description import UNPLACED, LagTerm
from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.evaluated_terms import (
    OF_PEERS,
    EvaluatedTerms,
    Group,
    group_terms,
    outcome_column,
)
from sm_nagmm.data.formula.exogeneity import check_exogeneity
from sm_nagmm.data.formula.frame_columns import FormulaColumns
from sm_nagmm.data.formula.patsy_eval import BUILTINS
from sm_nagmm.data.formula.r_operators import checked_operators
from sm_nagmm.data.formula.related_terms import describe_relations
from sm_nagmm.data.formula.saved_coding import Recipe
from sm_nagmm.data.formula.specification import Specification, WrittenLag
from sm_nagmm.data.sample_rows import SampleRule, choose_sample, kept_weights, usable_rows
from sm_nagmm.data.variables import Columns, Variables, columns_on_rows, require_finite
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import among_nodes
from sm_nagmm.network.groups import group_codes


def formula_variables(
    spec: Specification,
    data: pd.DataFrame,
    rows: Rows,
    rule: SampleRule,
    lags_outcome: bool,
    env: patsy.EvalEnvironment,
) -> tuple[Variables, Recipe]:
    """Choose the sample and evaluate the formula; the recipe does the same for new data."""
    check_exogeneity(spec, lags_outcome)
    groups = group_terms(spec, lags_outcome)
    used = terms.columns_in(chain.from_iterable(groups.values()), spec.columns)
    in_effects = terms.columns_in(spec.absorbed, spec.columns)
    table = FormulaColumns.of(data, used | in_effects, rows, rule.periods)
    rows = choose_sample(rows, table.named_gaps, rule, table.has_past)

    lagged = [lag.source for lag in spec.lags]
    if lags_outcome:
        lagged.append(spec.outcome)
    peers_gaps = [table.gaps[name] for name in terms.columns_in(lagged, spec.columns)]
    usable = usable_rows(rows, peers_gaps)

    # A transform, such as the logarithm of zero, may leave some peers' values unknown. Those
    # peers are cut, and the formula is learnt again without them.
    while True:
        if not rule.keep_peers or usable is None:
            evaluated = _evaluated(spec, groups, table, rows, None, env)
            break
        evaluated = _evaluated(spec, groups, table, rows, usable, env)
        is_known = _has_lagged_values(evaluated, lags_outcome)
        if is_known.all():
            break
        usable = usable[is_known]
        if len(usable) <= rows.nobs:
            usable = None

    variables = _variables(evaluated, table, data, rows, usable, rule)
    recipe = Recipe(evaluated.learnt(), sorted(map(terms.shown, used)))
    return variables, recipe


def _evaluated(
    spec: Specification,
    groups: dict[Group, terms.Terms],
    table: FormulaColumns,
    rows: Rows,
    with_peers: Ints | None,
    env: patsy.EvalEnvironment,
) -> EvaluatedTerms:
    """Evaluate the terms on the sample and any peers, and refuse infinite values in the sample."""
    if with_peers is None:
        nodes = table.on(rows.kept)
    else:
        nodes = table.on(with_peers)
    fitted = among_nodes(rows, with_peers)
    evaluated = EvaluatedTerms(spec, groups, nodes, fitted, env)
    for columns in evaluated.values.values():
        require_finite(columns_on_rows(columns, fitted), rows.labels)
    return evaluated


def _has_lagged_values(evaluated: EvaluatedTerms, lags_outcome: bool) -> Bools:
    """Mark the nodes at which everything that is lagged is finite."""
    groups = list(OF_PEERS)
    if lags_outcome:
        groups.append("outcome")
    is_known = np.ones(len(evaluated.nodes.index), dtype=bool)
    for group in groups:
        for column in evaluated.values[group].values():
            is_known &= np.isfinite(column)
    return is_known


def _variables(
    evaluated: EvaluatedTerms,
    table: FormulaColumns,
    data: pd.DataFrame,
    rows: Rows,
    usable: Ints | None,
    rule: SampleRule,
) -> Variables:
    spec = evaluated.spec
    endog = outcome_column(
        evaluated.designs["outcome"], evaluated.values["outcome"], evaluated.data
    )
    regressors = evaluated.values["regressors"]
    regressor_terms = spec.regressors
    if spec.absorbed:
        regressors = evaluated.without_intercept("regressors")
        regressor_terms = [term for term in spec.regressors if term != patsy.INTERCEPT]

    names_by_term = {}
    endogenous = set()
    for term in regressor_terms:
        names = evaluated.names("regressors", term)
        names_by_term[terms.shown_name(term)] = names
        if spec.is_instrumented(term):
            endogenous.update(names)
    lags = []
    for written in evaluated.ordered_lags():
        expanded = evaluated.lag_terms(written)
        lags += expanded
        names_by_term[_title(written)] = [lag.name for lag in expanded]
        endogenous |= _endogenous_names(spec, written, expanded)

    return Variables(
        rows=rows,
        usable=usable,
        outcome=terms.shown_name(spec.outcome),
        endog=endog,
        regressors=regressors,
        lags=lags,
        sources=evaluated.without_intercept("sources"),
        endogenous=endogenous,
        instruments=evaluated.without_intercept("instruments"),
        lag_instruments=_lag_instruments(evaluated),
        absorbed=_absorbed_codes(spec.absorbed, table, rows, evaluated.env),
        weights=kept_weights(rule.weights, rows),
        factors=evaluated.multipliers(),
        terms=names_by_term,
        described=describe_relations(evaluated),
        frame=data.copy(deep=False),
    )


def _title(written: WrittenLag) -> str:
    """Name a written lag as a whole, in the way that each of its columns is named."""
    multiplier = None
    if written.has_multiplier:
        multiplier = terms.shown_name(written.multiplier)
    return LagTerm(UNPLACED, terms.shown_name(written.source), written.network, multiplier).name


def _endogenous_names(
    spec: Specification, written: WrittenLag, expanded: list[LagTerm]
) -> set[str]:
    """Name the columns of a written lag, and its multipliers, that the user made endogenous."""
    names = set()
    if spec.is_instrumented(written.multiplier):
        names |= {lag.name for lag in expanded}
        names |= {str(lag.factor) for lag in expanded}
    if written in spec.instrumented_lags or spec.is_instrumented(written.source):
        names |= {lag.name for lag in expanded}
    peer_name = expanded[0].sender
    if peer_name and spec.is_instrumented(spec.peer_multipliers[written.source]):
        names.add(peer_name)
    return names


def _lag_instruments(evaluated: EvaluatedTerms) -> Columns | None:
    """Return the columns that the user chose to lag, with the constant only if it was written."""
    written = evaluated.spec.lag_instruments
    if written is None:
        return None
    if patsy.INTERCEPT in written:
        return evaluated.values["lag_instruments"]
    return evaluated.without_intercept("lag_instruments")


def _absorbed_codes(
    absorbed: terms.Terms, table: FormulaColumns, rows: Rows, env: patsy.EvalEnvironment
) -> dict[str, Ints]:
    """Code the sample's groups for each absorbed term."""
    if not absorbed:
        return {}
    sample = table.on(rows.kept)
    codes = {}
    for term in absorbed:
        name = terms.shown_name(term)
        owner = f"the effects {name!r}"
        checked_operators(sample.columns, term.factors, env)
        labels = {}
        for position, factor in enumerate(term.factors):
            values = _group_labels(factor, sample, env)
            is_in_order = isinstance(values, pd.Series) and values.index.equals(sample.index)
            if not is_in_order:
                values = rows.take(values, owner)
            labels[position] = np.asarray(values)
        codes[name] = group_codes(pd.DataFrame(labels, rows.labels), owner)
    return codes


def _group_labels(
    factor: patsy.EvalFactor, sample: FormulaColumns, env: patsy.EvalEnvironment
) -> Any:
    """Evaluate a factor of an absorbed term. Its values are groups, so ``C`` changes nothing."""
    name = terms.bare_name(factor, through="C")
    if name in sample.columns:
        return sample.columns[name]
    names = {**sample.columns, "C": lambda values, *_, **__: values}
    try:
        return env.with_outer_namespace(BUILTINS).eval(factor.code, "", names)
    except NameError as error:
        raise InputError(
            f"absorb names {error.name!r}, which is not a column of the data."
        ) from None
