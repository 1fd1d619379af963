"""Turn a formula, its fragments and a data frame into the variables of a linear model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data import recipe, terms
from sm_nagmm.data.frames import plain_columns, used_columns
from sm_nagmm.data.rows import choose_sample
from sm_nagmm.data.variables import (
    Columns,
    Missing,
    Variables,
    lag_name,
    require_finite,
    text_error,
)
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.uncertainty import group_codes

Terms = list[patsy.Term]


@dataclass(frozen=True)
class Specification:
    """The terms of a model, by role."""

    outcome: Terms
    regressors: Terms
    lagged: Terms
    instrumented: Terms
    instrumented_lags: Terms
    instruments: Terms
    lag_instruments: Terms | None
    absorbed: Terms

    @classmethod
    def read(
        cls, formula: str, instrumented: Any, instruments: Any, lag_instruments: Any, absorb: Any
    ) -> "Specification":
        description = terms.parse(formula, "the formula")
        if len(description.lhs_termlist) != 1:
            raise InputError(f"The formula {formula!r} needs one outcome, as in 'y ~ x1 + x2'.")
        regressors, lagged = terms.split_lags(description.rhs_termlist)
        endogenous, endogenous_lags = terms.split_lags(terms.fragment(instrumented, "instrumented"))
        others = [
            terms.fragment(text, name)
            for name, text in {
                "instruments": instruments,
                "lag_instruments": lag_instruments,
                "absorb": absorb,
            }.items()
        ]
        if any(terms.has_lag(t) for part in [description.lhs_termlist, *others] for t in part):
            raise InputError(
                "lag() belongs among the regressors only. Instruments are lagged for you; "
                "lag_instruments= and w_lags= choose which, and how far."
            )
        if others[2] and patsy.INTERCEPT not in regressors:
            regressors.insert(0, patsy.INTERCEPT)  # For the coding of categories; dropped later.
        return cls(
            description.lhs_termlist,
            regressors,
            lagged + [term for term in endogenous_lags if term not in lagged],
            endogenous,
            endogenous_lags,
            others[0],
            None if lag_instruments is None else others[1],
            others[2],
        )


def formula_variables(
    spec: Specification,
    data: pd.DataFrame,
    rows: Rows,
    missing: Missing,
    subset: Any,
    env: patsy.EvalEnvironment,
) -> tuple[Variables, recipe.Recipe]:
    def involves(term: patsy.Term, suspect: patsy.Term) -> bool:
        used = terms.columns_in([suspect], data.columns)
        shares_columns = bool(used) and used <= terms.columns_in([term], data.columns)
        return shares_columns or set(suspect.factors) <= set(term.factors)

    def is_endogenous(term: patsy.Term) -> bool:
        return any(involves(term, suspect) for suspect in spec.instrumented)

    in_formula = [*spec.regressors, *spec.lagged]
    added = [s for s in spec.instrumented if not any(involves(term, s) for term in in_formula)]
    for term in [*spec.instruments, *(spec.lag_instruments or [])]:
        if is_endogenous(term) or involves(term, spec.outcome[0]):
            raise IdentificationError(
                f"{term.name()!r} is endogenous, and a variable cannot instrument itself. "
                "Remove it from the instruments."
            )
    termlists = [
        spec.outcome,
        spec.regressors + added,
        *(
            [patsy.INTERCEPT, *part] if part else []
            for part in (spec.lagged, spec.instruments, spec.lag_instruments)
        ),
    ]
    evaluated = [term for part in termlists for term in part]
    in_design = terms.columns_in(evaluated, data.columns)
    columns = used_columns(data, in_design | terms.columns_in(spec.absorbed, data.columns))
    gaps = {name: column.isna().to_numpy() for name, column in columns.items()}
    rows = choose_sample(rows, gaps, missing, subset)
    if rows.kept is not None:
        columns = {name: column.iloc[rows.kept] for name, column in columns.items()}
    plain = plain_columns({x: columns[x] for x in in_design}, evaluated, learn_levels=True)
    designs = recipe.learn(termlists, plain, env, data.columns)
    values = recipe.evaluate(designs, plain, rows.keep(data.index), data.columns)
    for part, design in zip(values, designs, strict=True):
        if design is not designs[1] or spec.absorbed:
            part.pop("Intercept", None)
        require_finite(part, rows.labels)

    named = {term: _columns_of(designs[1], term) for term in termlists[1]}
    lags = {term: [lag_name(x) for x in _columns_of(designs[2], term)] for term in spec.lagged}
    endogenous = {x for term, names in named.items() if is_endogenous(term) for x in names}
    for term, names in lags.items():
        if is_endogenous(term) or term in spec.instrumented_lags:
            endogenous.update(names)
    variables = Variables(
        rows=rows,
        outcome=spec.outcome[0].name(),
        endog=outcome_column(designs[0], values[0], columns),
        regressors=values[1],
        lagged=values[2],
        endogenous=endogenous,
        instruments=values[3],
        lag_instruments=None if spec.lag_instruments is None else values[4],
        absorbed={term.name(): _groups(term, columns, env) for term in spec.absorbed},
        terms={term.name(): names for term, names in named.items() if names[0] in values[1]}
        | {lag_name(term.name()): names for term, names in lags.items()},
        frame=data.copy(deep=False),
    )
    return variables, recipe.Recipe(designs[:3], sorted(in_design))


def _columns_of(design: patsy.DesignInfo, term: patsy.Term) -> list[str]:
    names = design.column_names[design.term_slices[term]]
    if not names:
        raise IdentificationError(
            f"The term {term.name()!r} has a single category in the sample, so it is collinear "
            "with the constant. Remove it."
        )
    return names


def outcome_column(design: patsy.DesignInfo, values: Columns, raw: dict[str, pd.Series]) -> Floats:
    kinds = [info.categories for info in design.factor_infos.values()]
    if kinds == [(False, True)] or (kinds == [None] * len(kinds) and len(values) == 1):
        return list(values.values())[-1]
    name = design.term_names[0]
    if name in raw:
        raise text_error(raw[name], name, "The outcome must be numeric")
    raise InputError(f"The outcome {name!r} must be one numeric column.")


def _groups(term: patsy.Term, columns: dict[str, pd.Series], env: patsy.EvalEnvironment) -> Ints:
    parts = []
    for factor in term.factors:
        name = terms.bare_name(factor, through="C")
        try:
            parts.append(columns[name] if name else env.eval(factor.code, inner_namespace=columns))
        except (KeyError, NameError) as error:
            raise InputError(f"absorb names {error}, which is not a column of the data.") from None
    table = pd.DataFrame({i: np.asarray(part) for i, part in enumerate(parts)})
    return group_codes(table, f"the effects {term.name()!r}")
