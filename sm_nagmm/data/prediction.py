"""Predict from a linear model: in sample, for changed covariates, or on another network."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.reduced_form import ReducedForm
from sm_nagmm.data import recipe, terms
from sm_nagmm.data.frames import as_frame, plain_columns, used_columns
from sm_nagmm.data.from_arrays import named_columns
from sm_nagmm.data.from_formula import outcome_column
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.rows import label_rows
from sm_nagmm.data.variables import Columns, require_finite, stacked
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.labels import Units, as_labels
from sm_nagmm.network.matching import Align, Rows
from sm_nagmm.network.sample import match_network
from sm_nagmm.network.weights import Network, sample_network

KINDS = ("structural", "reduced", "trend")


class Predictor:
    """The predictions of one linear model."""

    def __init__(self, inputs: Inputs) -> None:
        inputs.description.require_linear("predict")
        assert inputs.coding is not None
        self.inputs, self.description, self.coding = inputs, inputs.description, inputs.coding
        self._unlagged = [self.description.params[i] for i in self.description.unlagged]
        self._contextual = [
            lag.source for lag in self.description.lags if lag.source != self.description.outcome
        ]

    def predict(
        self,
        params: Floats,
        effects: Floats | None,
        exog: Any,
        transform: bool,
        kind: str,
        w: Any,
        ids: Any,
        align: Align,
    ) -> Any:
        check_option("kind", kind, KINDS)
        by_formula = self.coding.recipe is not None and transform and exog is not None
        exog = as_frame(exog) if by_formula else exog
        order: Ints | slice = slice(None)
        if exog is not None and w is not None:
            if effects is not None:
                raise NotImplementedError(
                    "Prediction for new units does not extend to absorbed effects, which are "
                    "known only for the sample. Put the effects in the formula, as C(group)."
                )
            index = Units.of_column(exog).labels
            network, endog = self._network(w, self._new_rows(exog, index, ids, align)), None
        else:
            problem = self.inputs.linear
            rows, endog = problem.sample.rows, problem.endog
            network = problem.sample.network
            if w is not None:
                network = self._network(w, replace(rows, align=align))
            index = rows.sample_index
            if exog is not None:
                positions = self._same_units(exog, rows, ids)
                is_pandas = isinstance(exog, pd.Series | pd.DataFrame)
                exog = exog.iloc[positions] if is_pandas else np.asarray(exog)[positions]
                index, order = (exog.index if is_pandas else None), np.argsort(positions)

        needs_outcome = kind == "structural" and self.description.lags_outcome
        if exog is None:
            regressors = problem.exog[:, : len(self._unlagged)]
            sources = problem.design.sources[:, : len(self._contextual)]
        else:
            own, lagged, outcome = (self._evaluated if by_formula else self._given)(
                exog, needs_outcome
            )
            regressors, sources = (
                stacked(own.values(), len(exog)),
                stacked(lagged.values(), len(exog)),
            )
            endog = endog if outcome is None else outcome

        first_lag = len(self._unlagged)
        values = regressors @ params[:first_lag] + (0 if effects is None else effects)
        values += network.matrix @ (sources @ params[first_lag : first_lag + sources.shape[1]])
        if needs_outcome:
            if endog is None:
                raise InputError(
                    f"A structural prediction needs the outcome {self.description.outcome!r} of "
                    "the new units. Add it, or pass kind='reduced'."
                )
            values += params[-1] * (network.matrix @ endog)
        elif kind == "reduced" and self.description.lags_outcome:
            network.require_stable(params[-1], "Reduced-form predictions")
            values = ReducedForm(network.matrix, params[-1]).dot(values)
        return values[order] if index is None else pd.Series(values, index).iloc[order]

    def _network(self, w: Any, rows: Rows) -> Network:
        links, rows, _ = match_network(w, rows)
        return sample_network(links, rows, self.coding.transform)

    def _new_rows(self, exog: Any, index: pd.Index | None, ids: Any, align: Align) -> Rows:
        frame = exog if isinstance(exog, pd.DataFrame) else None
        if ids is None and frame is not None and self.coding.id_name in frame.columns:
            ids = self.coding.id_name
        return label_rows(len(exog), index, frame, ids, self.coding.time_name, align)

    def _same_units(self, exog: Any, rows: Rows, ids: Any) -> Ints:
        """Find the sample's rows among the new ones."""
        if len(exog) not in (rows.size, rows.nobs):
            raise AlignmentError(
                f"The new data have {len(exog):,} rows, and the model {rows.nobs:,}. A prediction "
                "needs every unit of the network: pass them all, or new weights as w=."
            )
        units, name = Units.of_column(exog), self.coding.id_name if ids is None else ids
        columns = exog.columns if isinstance(exog, pd.DataFrame) else ()
        if rows.times is not None and rows.ids is not None:
            if name in columns and self.coding.time_name in columns:
                cells = pd.MultiIndex.from_arrays([rows.ids, rows.times])
                rows = Rows(rows.size, index=cells, kept=rows.kept)
                units = replace(
                    units, labels=pd.MultiIndex.from_frame(exog[[name, self.coding.time_name]])
                )
        elif np.ndim(name) or name in columns:
            labels = as_labels(name if np.ndim(name) else exog[name]).rename(self.coding.id_name)
            units, rows = replace(units, labels=labels), replace(rows, align="label")
        elif ids is not None:
            raise InputError(f"ids={ids!r} is not a column of the new data.")
        return rows.positions(units, "the new data")

    def _evaluated(self, frame: pd.DataFrame, with_outcome: bool) -> tuple[Columns, Columns, Any]:
        assert self.coding.recipe is not None
        outcome, *designs = self.coding.recipe.designs
        known = self.coding.recipe.columns
        if with_outcome and terms.columns_in(outcome.terms, known) <= set(frame.columns):
            designs.append(outcome)
        used = [term for design in designs for term in design.terms]
        needed = terms.columns_in(used, known)
        if absent := sorted(needed - set(frame.columns)):
            raise InputError(f"The new data lack the columns {some(absent)}. Add them.")
        columns = used_columns(frame, needed)
        if gaps := [name for name, column in columns.items() if column.isna().any()]:
            raise InputError(
                f"The new data have missing values in {some(gaps)}, which would spread through "
                "the network. Fill them in."
            )
        plain = plain_columns(columns, used, learn_levels=False)
        own, lagged, *rest = recipe.evaluate(designs, plain, frame.index, frame.columns)
        for part in (own, lagged, *rest):
            require_finite(part, frame.index)
        return (
            {name: own[name] for name in self._unlagged},
            {name: lagged[name] for name in self._contextual},
            outcome_column(outcome, rest[0], columns) if rest else None,
        )

    def _given(self, exog: Any, with_outcome: bool) -> tuple[Columns, Columns, Any]:
        """Read the design's own columns, by name where they have names."""
        names = list(dict.fromkeys([*self._unlagged, *self._contextual]))
        rows = Rows(len(exog), Units.of_column(exog).labels)
        columns = named_columns(exog, rows, "exog", "x")
        is_named = isinstance(exog, pd.DataFrame) and self.description.is_pandas
        if not is_named and len(columns) == len(names):
            columns = dict(zip(names, columns.values(), strict=True))
        elif not (is_named and set(names) <= set(columns)):
            raise InputError(f"exog must hold the columns {some(names, 30)}, without the lags.")
        outcome = columns.get(self.description.outcome) if with_outcome else None
        require_finite({name: columns[name] for name in names}, rows.labels)
        return (
            {x: columns[x] for x in self._unlagged},
            {x: columns[x] for x in self._contextual},
            outcome,
        )
