"""Turn a formula's terms and a data frame into the variables of a linear model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.description import LagTerm
from sm_nagmm.data.formula import patsy_eval, terms
from sm_nagmm.data.formula.frame_columns import FormulaColumns, column_types, plain_columns
from sm_nagmm.data.formula.r_operators import checked_operators
from sm_nagmm.data.formula.saved_coding import Recipe
from sm_nagmm.data.formula.specification import Specification, Terms, WrittenLag
from sm_nagmm.data.formula.spellings import Respelt, respelt_columns
from sm_nagmm.data.sample_rows import SampleRule, choose_sample, kept_weights, usable_rows
from sm_nagmm.data.variables import (
    Columns,
    Variables,
    columns_on_rows,
    require_finite,
    require_room_for,
    text_error,
)
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import MAIN, among_nodes
from sm_nagmm.network.uncertainty.uncertainty_set import group_codes

_ONE = patsy.INTERCEPT


class _Designs:
    """A model's terms, learnt on its data and evaluated on the network's nodes.

    The parts are keyed by role, and the factors of each lagged variable by it and its network.
    """

    def __init__(self, spec: Specification, lags_outcome: bool) -> None:
        self.spec = spec
        self.senders = {lag.source: spec.sender(lag.source) for lag in spec.lags}
        sources = [term for term, sender in self.senders.items() if sender is None]
        self.termlists: dict[Any, Terms] = {
            "outcome": [spec.outcome],
            "regressors": spec.regressors,
            "sources": _after_one(sources),
            "senders": _after_one([x for x in self.senders.values() if x is not None]),
        }
        for lag in (lag for lag in spec.lags if lag.factor != _ONE):
            plain = lag._replace(factor=_ONE)
            # Beside the plain lag, a categorical factor leaves out its first category.
            is_there = plain in spec.lags or (lags_outcome and plain[:2] == (spec.outcome, MAIN))
            self.termlists.setdefault(lag[:2], [_ONE] * is_there).append(lag.factor)
        self.in_prediction = list(self.termlists)
        self.termlists["instruments"] = _after_one(spec.instruments)
        self.termlists["lag_instruments"] = _after_one(spec.lag_instruments or [])
        self.all_terms = [term for part in self.termlists.values() for term in part]

    def evaluate(
        self, nodes: FormulaColumns, fitted: Ints | None, env: patsy.EvalEnvironment
    ) -> None:
        used = terms.columns_in(self.all_terms, self.spec.columns)
        plain = plain_columns({x: nodes.columns[x] for x in sorted(used)}, self.all_terms, None)
        self.plain = checked_operators(plain, (x for t in self.all_terms for x in t.factors), env)
        self.infos: dict[Any, patsy.DesignInfo] = {}
        own = {factor for term in self.spec.regressors for factor in term.factors}
        for shared in (None, own):
            keys = [x for x in self.termlists if (x in ("sources", "senders")) == (shared is own)]
            parts = [self.termlists[key] for key in keys]
            found = patsy_eval.learn(parts, self.plain, env, self.spec.columns, fitted, shared)
            self.infos |= zip(keys, found, strict=True)
        self.values: dict[Any, Columns] = {}
        for key, info in self.infos.items():
            require_room_for(len(nodes.index), len(info.column_names), "Use fewer interactions.")
            if fitted is None:
                required = slice(None)
            else:
                required = fitted
            self.values[key] = patsy_eval.evaluate(
                info, self.plain, nodes.index, nodes.gaps, required
            )

    def names(self, key: Any, term: patsy.Term) -> list[str]:
        info = self.infos[key]
        names = info.column_names[info.term_slices[term]]
        if not names:
            raise IdentificationError(
                f"The term {terms.shown(term.name())!r} has a single category in the sample, so it "
                "is collinear with the constant. Remove it."
            )
        return [terms.shown(name) for name in names]

    def without_one(self, key: Any) -> Columns:
        return {name: x for name, x in self.values[key].items() if name != "Intercept"}

    def lag_terms(self, lag: WrittenLag) -> list[LagTerm]:
        sender = self.senders[lag.source]
        if lag.factor == _ONE:
            factors = [None]
        else:
            factors = self.names(lag[:2], lag.factor)
        if sender is None:
            feeds: Any = "other" if self.spec.uses_outcome(lag.source) else "no"
            sources = self.names("sources", lag.source)
            return [LagTerm(-1, x, lag.network, z, feeds) for z in factors for x in sources]
        if sender == _ONE:
            name = None
        else:
            name = self.names("senders", sender)[0]
        source = terms.shown(lag.source.name())
        return [LagTerm(-1, source, lag.network, z, "linear", name) for z in factors]

    def ordered_lags(self) -> list[WrittenLag]:
        """Order the lags as patsy orders their sources, with the outcome's last."""
        order = [*self.infos["sources"].terms, *self.senders]
        return sorted(self.spec.lags, key=lambda lag: (order.index(lag.source), lag.factor != _ONE))

    def pasts(self) -> dict[str, Any]:
        """Describe the terms that use earlier periods."""
        spec = self.spec
        pasts = {}
        kinds = {"no"}
        codings: dict[str, set[Any]] = {}
        for key, term in ((k, term) for k in self.in_prediction[1:] for term in self.termlists[k]):
            present, steps = terms.in_the_present(term, spec.columns) or (term, 0)
            is_variable = key in ("regressors", "sources") and term != _ONE
            if is_variable:
                codings.setdefault(present.name(), set()).add(self._coding(key, term, steps))
            for name in self.names(key, term) if is_variable and steps else ():
                pasts[name] = name.replace(terms.shown(term.name()), present.name()), steps
            if spec.uses_past_outcome(term):
                kinds.add("linear" if is_variable and present == spec.outcome else "other")
        codings.setdefault(spec.outcome.name(), set()).add(self._coding("outcome", spec.outcome, 0))
        recoded = [name for name, found in codings.items() if len(found) > 1]
        return {
            "pasts": pasts,
            "has_past_outcome": max(kinds - {"no"}, default="no"),
            "recoded": recoded,
        }

    def respelt(self, nodes: FormulaColumns, env: patsy.EvalEnvironment) -> Respelt:
        """Find the regressors, lagged variables and past values that spell one variable."""
        by_columns: dict[frozenset[str], list[Columns]] = {}
        earlier = []
        for key in ("regressors", "sources"):
            for term in self.termlists[key]:
                used = frozenset(terms.columns_in([term], self.spec.columns))
                if not used:
                    continue
                values = {name: self.values[key][name] for name in self.names(key, term)}
                by_columns.setdefault(used, []).append(values)
                found = terms.in_the_present(term, self.spec.columns)
                # A scale that was learnt on the earlier periods is not that of the present.
                if found is not None and not self._coding(key, term, found[1])[-1]:
                    earlier.append(found[0])
        # Long-run impacts add a past value to its present, which may be spelt otherwise.
        for term in earlier:
            used = frozenset(terms.columns_in([term], self.spec.columns))
            if used in by_columns and term not in self.all_terms:
                (info,) = patsy_eval.learn([[_ONE, term]], self.plain, env, self.spec.columns)
                values = patsy_eval.evaluate(info, self.plain, nodes.index, nodes.gaps)
                del values["Intercept"]
                by_columns[used].append(values)
        respelt: Respelt = {}
        for spellings in by_columns.values():
            respelt |= respelt_columns(spellings)
        return respelt

    def _coding(self, key: Any, term: patsy.Term, steps: int) -> Any:
        """Say what sets a term's scale: its base categories, and the period if it learns one."""
        infos = [self.infos[key].factor_infos[factor] for factor in term.factors]
        learnt = (type(x).__name__ for info in infos for x in info.state["transforms"].values())
        bases = (info.categories[0] for info in infos if info.categories and key != "outcome")
        return *bases, steps * any(name != "Center" for name in learnt)


def _after_one(part: Terms) -> Terms:
    """Put an intercept first, so that categories are coded as beside a constant."""
    if part:
        return list(dict.fromkeys([_ONE, *part]))
    return []


def formula_variables(
    spec: Specification,
    data: pd.DataFrame,
    rows: Rows,
    rule: SampleRule,
    lags_outcome: bool,
    env: patsy.EvalEnvironment,
) -> tuple[Variables, Recipe]:
    spec.check(lags_outcome)
    designs = _Designs(spec, lags_outcome)
    used = terms.columns_in(designs.all_terms, spec.columns)
    table = FormulaColumns.of(
        data, used | terms.columns_in(spec.absorbed, spec.columns), rows, rule.periods
    )
    rows = choose_sample(rows, table.named_gaps, rule, table.has_past)
    lagged = [lag.source for lag in spec.lags] + [spec.outcome] * lags_outcome
    usable = usable_rows(rows, (table.gaps[x] for x in terms.columns_in(lagged, spec.columns)))
    while True:
        if rule.keep_peers:
            with_peers = usable
        else:
            with_peers = None
        fitted = among_nodes(rows, with_peers)
        nodes = table.on(rows.kept if with_peers is None else with_peers)
        designs.evaluate(nodes, fitted, env)
        for part in designs.values.values():
            require_finite(columns_on_rows(part, fitted), rows.labels)
        sent = [designs.values[key] for key in ("sources", "senders", *["outcome"] * lags_outcome)]
        if (
            with_peers is None
            or (known := np.isfinite([x for p in sent for x in p.values()]).all(0)).all()
        ):
            break
        # A transform, such as the logarithm of zero, leaves some peers' values unknown.
        if known.sum() > rows.nobs:
            usable = with_peers[known]
        else:
            usable = None
    if spec.absorbed:
        sample = table.on(rows.kept)
    else:
        sample = table
    variables = replace(
        _variables(designs, rows, usable),
        absorbed={terms.shown(x.name()): _groups(x, sample, rows, env) for x in spec.absorbed},
        weights=kept_weights(rule.weights, rows),
        frame=data.copy(deep=False),
        described=designs.pasts() | {"respelt": designs.respelt(nodes, env)},
    )
    learnt = [designs.infos[key] for key in designs.in_prediction], column_types(designs.plain)
    return variables, Recipe(learnt, sorted(map(terms.shown, used)))


def _variables(designs: _Designs, rows: Rows, usable: Ints | None) -> Variables:
    spec = designs.spec
    values = designs.values
    endog = outcome_column(designs.infos["outcome"], values["outcome"], designs.plain)
    if spec.absorbed:
        regressors = designs.without_one("regressors")
    else:
        regressors = values["regressors"]
    named = {
        x: designs.names("regressors", x) for x in spec.regressors if x != _ONE or not spec.absorbed
    }
    endogenous = {x for term, names in named.items() if spec.is_instrumented(term) for x in names}
    by_term = {terms.shown(term.name()): names for term, names in named.items()}
    lags: list[LagTerm] = []
    factors: Columns = {}
    for key in designs.in_prediction[3:]:
        factors |= designs.without_one(key)
    for lag in designs.ordered_lags():
        found = designs.lag_terms(lag)
        lags += found
        if lag.factor == _ONE:
            factor = None
        else:
            factor = lag.factor.name()
        title = LagTerm(-1, lag.source.name(), lag.network, factor).name
        by_term[terms.shown(title)] = [x.name for x in found]
        if spec.is_instrumented(lag.factor):
            endogenous |= {str(x.factor) for x in found}
        if lag in spec.instrumented_lags or any(map(spec.is_instrumented, lag[::2])):
            endogenous |= {x.name for x in found}
        if found[0].sender and spec.is_instrumented(designs.senders[lag.source]):
            endogenous.add(found[0].sender)
    if spec.lag_instruments is None:
        to_lag = None
    else:
        to_lag = values["lag_instruments"]
    if to_lag and _ONE not in (spec.lag_instruments or []):
        to_lag = designs.without_one("lag_instruments")
    return Variables(
        rows=rows,
        usable=usable,
        outcome=terms.shown(spec.outcome.name()),
        endog=endog,
        regressors=regressors,
        lags=lags,
        sources=designs.without_one("sources"),
        endogenous=endogenous,
        instruments=designs.without_one("instruments"),
        lag_instruments=to_lag,
        absorbed={},
        weights=None,
        factors=factors,
        terms=by_term,
    )


def outcome_column(design: patsy.DesignInfo, values: Columns, raw: dict[str, pd.Series]) -> Floats:
    kinds = [info.categories for info in design.factor_infos.values()]
    if kinds == [(False, True)] or (kinds == [None] * len(kinds) and len(values) == 1):
        return list(values.values())[-1]
    name = terms.shown(design.term_names[0])
    if name in raw:
        raise text_error(raw[name], name, "The outcome must be numeric")
    raise InputError(f"The outcome {name!r} must be one numeric column.")


def _groups(
    term: patsy.Term, sample: FormulaColumns, rows: Rows, env: patsy.EvalEnvironment
) -> Ints:
    owner = f"the effects {terms.shown(term.name())!r}"
    parts = []
    names = {**sample.columns, "C": lambda values, *_, **__: values}
    checked_operators(sample.columns, term.factors, env)
    for factor in term.factors:
        try:
            name = terms.bare_name(factor, through="C")
            if name in sample.columns:
                values = sample.columns[name]
            else:
                values = env.with_outer_namespace(patsy_eval.BUILTINS).eval(factor.code, "", names)
        except NameError as error:
            raise InputError(
                f"absorb names {error.name!r}, which is not a column of the data."
            ) from None
        is_in_order = isinstance(values, pd.Series) and values.index.equals(sample.index)
        parts.append(np.asarray(values if is_in_order else rows.take(values, owner)))
    return group_codes(pd.DataFrame(dict(enumerate(parts)), rows.labels), owner)
