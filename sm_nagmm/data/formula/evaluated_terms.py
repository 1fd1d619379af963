"""Sort a model's terms into the groups that patsy codes together, and evaluate them."""

from collections.abc import Sequence
from itertools import chain
from typing import Literal, TypeAlias

import pandas as pd
import patsy

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.description import UNPLACED, LagTerm
from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.column_types import column_types, plain_columns
from sm_nagmm.data.formula.frame_columns import FormulaColumns
from sm_nagmm.data.formula.learn_coding import learn
from sm_nagmm.data.formula.patsy_eval import evaluate
from sm_nagmm.data.formula.r_operators import checked_operators
from sm_nagmm.data.formula.saved_coding import Learnt
from sm_nagmm.data.formula.specification import Specification, WrittenLag
from sm_nagmm.data.formula.terms import Terms
from sm_nagmm.data.variables import Columns, require_room_for, text_error
from sm_nagmm.exceptions import IdentificationError, InputError

# A role; or a plain lag, which stands for the group of its focal multipliers.
Group: TypeAlias = str | WrittenLag
# The groups whose values are read at the peers, and not at the focal unit.
OF_PEERS = ("sources", "peer_multipliers")
INSTRUMENTS = ("instruments", "lag_instruments")


def group_terms(spec: Specification, lags_outcome: bool) -> dict[Group, Terms]:
    """Sort the terms into groups. Saved codings rely on the outcome and regressors being first."""
    sources = [lag.source for lag in spec.lags if lag.source not in spec.peer_multipliers]
    groups: dict[Group, Terms] = {
        "outcome": [spec.outcome],
        "regressors": spec.regressors,
        "sources": _after_intercept(sources),
        "peer_multipliers": _after_intercept(list(spec.peer_multipliers.values())),
    }
    for lag in spec.lags:
        if not lag.has_multiplier:
            continue
        if lag.plain not in groups:
            groups[lag.plain] = []
            # Beside the plain lag, a categorical multiplier leaves out its first category.
            if lag.plain in spec.lags or (lags_outcome and lag.plain == spec.outcome_lag):
                groups[lag.plain].append(patsy.INTERCEPT)
        groups[lag.plain].append(lag.multiplier)
    groups["instruments"] = _after_intercept(spec.instruments)
    groups["lag_instruments"] = _after_intercept(spec.lag_instruments or [])
    return groups


def _after_intercept(part: Terms) -> Terms:
    """Put an intercept first, so that categories are coded as beside a constant."""
    if not part:
        return []
    return list(dict.fromkeys([patsy.INTERCEPT, *part]))


class EvaluatedTerms:
    """A model's terms, learnt on its data and evaluated on the network's nodes.

    Attributes
    ----------
    data
        The columns that the terms use, as patsy sees them.
    designs, values
        patsy's coding of each group of terms, and the group's columns.
    """

    def __init__(
        self,
        spec: Specification,
        groups: dict[Group, Terms],
        nodes: FormulaColumns,
        fitted: Ints | None,
        env: patsy.EvalEnvironment,
    ) -> None:
        self.spec = spec
        self.groups = groups
        self.nodes = nodes
        self.env = env
        self.all_terms = list(chain.from_iterable(groups.values()))

        used = sorted(terms.columns_in(self.all_terms, spec.columns))
        data = plain_columns({name: nodes.columns[name] for name in used}, self.all_terms, None)
        self.data = checked_operators(data, terms.factors_of(self.all_terms), env)

        of_focal_unit = [group for group in groups if group not in OF_PEERS]
        self.designs = self._learn(of_focal_unit, fitted, shared=None)
        self.designs |= self._learn(OF_PEERS, fitted, set(terms.factors_of(spec.regressors)))

        self.values: dict[Group, Columns] = {}
        for group, design in self.designs.items():
            require_room_for(len(nodes.index), len(design.column_names), "Use fewer interactions.")
            self.values[group] = evaluate(design, self.data, nodes.index, nodes.gaps, fitted)

    def _learn(
        self, groups: Sequence[Group], fitted: Ints | None, shared: set[patsy.EvalFactor] | None
    ) -> dict[Group, patsy.DesignInfo]:
        termlists = [self.groups[group] for group in groups]
        designs = learn(termlists, self.data, self.env, self.spec.columns, fitted, shared)
        return dict(zip(groups, designs, strict=True))

    def learnt(self) -> Learnt:
        """Return what a prediction needs, which is all but the instruments."""
        designs = [self.designs[group] for group in self.groups if group not in INSTRUMENTS]
        return Learnt(designs, column_types(self.data))

    def names(self, group: Group, term: patsy.Term) -> list[str]:
        """Return the names of a term's columns, and refuse a term that has none."""
        design = self.designs[group]
        names = design.column_names[design.term_slices[term]]
        if not names:
            raise IdentificationError(
                f"The term {terms.shown_name(term)!r} has a single category in the sample, so it "
                "is collinear with the constant. Remove it."
            )
        return [terms.shown(name) for name in names]

    def without_intercept(self, group: Group) -> Columns:
        """Return a group's columns, all but the intercept."""
        return {name: column for name, column in self.values[group].items() if name != "Intercept"}

    def multipliers(self) -> Columns:
        """Return the columns that the lags are multiplied by, at the peer or at the focal unit."""
        columns = self.without_intercept("peer_multipliers")
        for group in self.groups:
            if isinstance(group, WrittenLag):
                columns |= self.without_intercept(group)
        return columns

    def columns_of_another(self, term: patsy.Term) -> Columns:
        """Evaluate a term that is not the model's, but uses only its columns."""
        (design,) = learn([[patsy.INTERCEPT, term]], self.data, self.env, self.spec.columns)
        columns = evaluate(design, self.data, self.nodes.index, self.nodes.gaps)
        del columns["Intercept"]
        return columns

    def ordered_lags(self) -> list[WrittenLag]:
        """Order the lags as patsy orders their sources, with the outcome's last."""
        order = [*self.designs["sources"].terms, *self.spec.peer_multipliers]
        return sorted(self.spec.lags, key=lambda lag: (order.index(lag.source), lag.has_multiplier))

    def lag_terms(self, lag: WrittenLag) -> list[LagTerm]:
        """Expand a written lag into one lag term for each of its columns."""
        focal_names: Sequence[str | None] = [None]
        if lag.has_multiplier:
            focal_names = self.names(lag.plain, lag.multiplier)

        feeds: Literal["no", "linear", "other"] = "no"
        peer_name = None
        if lag.source in self.spec.peer_multipliers:
            feeds = "linear"
            sources = [terms.shown_name(lag.source)]
            peer_multiplier = self.spec.peer_multipliers[lag.source]
            if peer_multiplier != patsy.INTERCEPT:
                peer_name = self.names("peer_multipliers", peer_multiplier)[0]
        else:
            sources = self.names("sources", lag.source)
            if self.spec.uses_outcome(lag.source):
                feeds = "other"

        expanded = []
        for focal_name in focal_names:
            for source in sources:
                expanded.append(
                    LagTerm(UNPLACED, source, lag.network, focal_name, feeds, peer_name)
                )
        return expanded


def outcome_column(design: patsy.DesignInfo, values: Columns, data: dict[str, pd.Series]) -> Floats:
    """Return the outcome's one column, which for True and False is the dummy of True."""
    categories = [info.categories for info in design.factor_infos.values()]
    is_logical = categories == [(False, True)]
    is_numeric = all(each is None for each in categories)
    if is_logical or (is_numeric and len(values) == 1):
        return list(values.values())[-1]
    name = terms.shown(design.term_names[0])
    if name in data:
        raise text_error(data[name], name, "The outcome must be numeric")
    raise InputError(f"The outcome {name!r} must be one numeric column.")
