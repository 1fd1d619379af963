"""Have patsy learn how to code a formula's terms: their categories, centres, knots and so on."""

import math
from collections.abc import Collection
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_nagmm.core.arrays import Ints
from sm_nagmm.data.formula.patsy_eval import CATEGORICAL_BOX, Data, explaining_failure
from sm_nagmm.data.formula.terms import Terms, shown_name
from sm_nagmm.data.variables import require_room_for
from sm_nagmm.exceptions import InputError

# Missing values are dealt with before patsy sees the data.
_KEEP_ALL = patsy.NAAction(on_NA="raise", NA_types=[])


def learn(
    termlists: list[Terms],
    data: Data,
    env: patsy.EvalEnvironment,
    available: Collection[Any],
    fitted: Ints | None = None,
    shared: Collection[patsy.EvalFactor] | None = None,
) -> list[patsy.DesignInfo]:
    """Learn the codings on the network's nodes, with the categories of the ``fitted`` rows.

    For lagged variables, pass the factors that they share with the regressors. They then take the
    peers' categories too, and the shared ones keep the regressors' base category.
    """
    for part in termlists:
        names = {shown_name(term) for term in part}
        if len(names) < len(part):
            raise InputError(
                "The constant and the column 'Intercept' share a name. Rename the column."
            )
    limit = _DummyLimit(termlists)

    def learning(factor: patsy.EvalFactor) -> _LearningFactor:
        if shared is None:
            return _LearningFactor(factor, limit, fitted, with_peers=False)
        if factor in shared:
            return _LearningFactor(factor, limit, fitted, with_peers=True)
        return _LearningFactor(factor, limit, None, with_peers=True)

    learning_termlists = []
    for part in termlists:
        learning_termlists.append([patsy.Term(map(learning, term.factors)) for term in part])
    with explaining_failure(data, available):
        return patsy.design_matrix_builders(
            learning_termlists, lambda: iter([data]), env, _KEEP_ALL
        )


class _DummyLimit:
    """Refuses a term with too many dummies, before patsy lists them."""

    def __init__(self, termlists: list[Terms]) -> None:
        self.terms = list(chain.from_iterable(termlists))
        self.category_counts: dict[patsy.EvalFactor, int] = {}

    def check(self, factor: patsy.EvalFactor, values: pd.Categorical) -> None:
        """Note a factor's categories, and check each term that has the factor."""
        self.category_counts[factor] = len(values.categories)
        for term in self.terms:
            if factor not in term.factors:
                continue
            dummies = math.prod(self.category_counts.get(each, 1) for each in term.factors)
            advice = (
                f"{shown_name(term)!r} has that many categories. If it names the units, pass it "
                "as ids=; for group effects, use absorb=."
            )
            require_room_for(len(values), dummies, advice)


class _LearningFactor(patsy.EvalFactor):
    """A factor whose categories are those that occur, and are never a missing value.

    Those in the rows ``fitted`` come first. The others count only if ``with_peers``.
    """

    def __init__(
        self, factor: patsy.EvalFactor, limit: _DummyLimit, fitted: Ints | None, with_peers: bool
    ) -> None:
        super().__init__(factor.code, factor.origin)
        self.limit = limit
        self.fitted = fitted
        self.with_peers = with_peers

    def eval(self, memorize_state: dict[str, Any], data: Data) -> Any:
        result = super().eval(memorize_state, data)
        if isinstance(result, CATEGORICAL_BOX):
            has_own_levels = result.levels is not None or _kind(result.data) == "b"
            if has_own_levels or np.ndim(result.data) != 1:
                return result
            return CATEGORICAL_BOX(self._as_categorical(result.data), result.contrast, None)
        if _kind(result) in ("O", "U") and np.ndim(result) == 1:
            return self._as_categorical(result)
        return result

    def _as_categorical(self, values: Any) -> pd.Categorical:
        if _kind(values) in ("i", "f"):
            values = np.asarray(values)
        elif not isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            values = np.asarray(values, dtype=object)
        categorical = pd.Categorical(values).remove_unused_categories()
        if self.fitted is not None and len(categorical) > self.fitted[-1]:
            of_all_nodes = categorical.categories
            categorical = categorical[self.fitted].remove_unused_categories()
            if self.with_peers:
                of_peers_only = of_all_nodes[~of_all_nodes.isin(categorical.categories)]
                categorical = categorical.add_categories(of_peers_only)
        self.limit.check(self, categorical)
        return categorical


def _kind(values: Any) -> str | None:
    """Return numpy's letter for the kind of the values, if they have a dtype."""
    dtype = getattr(values, "dtype", None)
    return getattr(dtype, "kind", None)
