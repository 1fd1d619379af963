"""Predict from a linear model: in sample, for changed covariates, or on another network."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option
from sm_nagmm.core.arrays import Floats, on_rows
from sm_nagmm.data.description import Description
from sm_nagmm.data.design import lag_column, lag_sources
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.outcome_loop import OutcomeLoop
from sm_nagmm.data.predict.new_data import Coded
from sm_nagmm.data.predict.scenario import Kind, Request, overwritten, scenario_for, stored_columns
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.sample import MAIN
from sm_nagmm.network.transform import Network

__all__ = ["Kind", "Request", "predict"]


def predict(inputs: Inputs, params: Floats, absorbed: Floats | None, request: Request) -> Any:
    r"""Predict at given parameters. ``absorbed`` is the sum of each row's fixed effects.

    Let :math:`Ay` be the terms that lag the outcome, and the trend :math:`t` be all the others,
    with the fixed effects. The structural prediction is :math:`t + Ay`, at the observed outcome,
    and the reduced one is :math:`(I - A)^{-1} t`.
    """
    description = inputs.description
    description.require_linear("predict")
    check_option("kind", request.kind, get_args(Kind))
    scenario = scenario_for(inputs, request, absorbed)
    coded = scenario.coded
    networks = scenario.networks
    node_count = networks[MAIN].matrix.shape[0]

    parts = _trend_parts(description, params, coded, networks)
    values = sum(parts, np.zeros(node_count))
    if scenario.absorbed is not None:  # A peer outside the regression has no known effect.
        unknown_effects = np.full(node_count, np.nan)
        values += overwritten(unknown_effects, scenario.absorbed, scenario.fitted)

    if request.kind == "structural":
        values += _feedback(description, params, coded, networks)
    elif request.kind == "reduced" and description.feedback_terms:
        loop = OutcomeLoop(description, networks, coded.for_lags)
        loop.require(params, "Reduced-form predictions")
        is_unknown = ~np.isfinite(values)
        if is_unknown.any():
            values[is_unknown] = _implied_trend(inputs, params, parts)[is_unknown]
        values = loop.reduced_form(params).dot(values)

    values = on_rows(values, scenario.fitted)
    if scenario.index is None:
        return on_rows(values, scenario.order)
    labelled = pd.Series(values, scenario.index)
    if scenario.order is None:
        return labelled
    return labelled.iloc[scenario.order]


def _trend_parts(
    description: Description, params: Floats, coded: Coded, networks: dict[str, Network]
) -> list[Floats]:
    """Return each term that does not lag the outcome, times its coefficient."""
    columns = dict(coded.regressors)
    if description.island:
        columns[description.island] = np.diff(networks[MAIN].matrix.indptr) == 0
    for lag in description.lags:
        if lag.feeds == "no":
            matrix = networks[lag.network].matrix
            columns[lag.name] = lag_column(lag, coded.for_lags, coded.for_lags, matrix)
    feeding = {lag.position for lag in description.feedback_terms}
    parts = []
    for position, name in enumerate(description.params):
        if position not in feeding:
            parts.append(params[position] * columns[name])
    return parts


def _feedback(
    description: Description, params: Floats, coded: Coded, networks: dict[str, Network]
) -> Floats | float:
    """Return the sum of the terms that lag the outcome, taken as observed."""
    lags = description.feedback_terms
    if not lags:
        return 0.0
    if coded.outcome is None:
        raise InputError(
            f"A structural prediction needs the outcome {description.outcome!r} of the new "
            "units. Add it, or pass kind='reduced'."
        )
    sources = lag_sources(lags, coded.for_lags, coded.for_lags, coded.outcome)
    total = np.zeros(len(coded.outcome))
    for lag in lags:
        column = lag_column(lag, sources, coded.for_lags, networks[lag.network].matrix)
        total += params[lag.position] * column
    return total


def _implied_trend(inputs: Inputs, params: Floats, parts: list[Floats]) -> Floats:
    """Stand in for a peer's unknown trend: its outcome less the feedback, plus any change."""
    description = inputs.description
    stored = stored_columns(inputs)
    assert stored.outcome is not None
    networks = inputs.sample.networks
    before = _trend_parts(description, params, stored, networks)
    with np.errstate(invalid="ignore"):
        change = np.nansum(np.subtract(parts, before), axis=0)
    return stored.outcome - _feedback(description, params, stored, networks) + change
