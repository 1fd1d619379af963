"""Predict from a linear model: in sample, for changed covariates, or on another network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.design import lag_column, lag_sources
from sm_nagmm.data.formula.frame_columns import as_frame
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.outcome_loop import OutcomeLoop
from sm_nagmm.data.predict import forecast, new_data
from sm_nagmm.data.predict.new_data import Coded
from sm_nagmm.data.variables import require_finite
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.align.sample import MAIN, further_network
from sm_nagmm.network.input_types import Column, Values, Weights
from sm_nagmm.network.transform import Network

Kind = Literal["structural", "reduced", "trend"]


@dataclass(frozen=True)
class Request:
    """The arguments of ``predict``."""

    exog: Values | None
    transform: bool
    kind: Kind
    w: Weights | None
    ids: Column
    align: Align
    time: Column
    networks: Mapping[str, Weights] | None


@dataclass(frozen=True)
class _Scenario:
    """The columns on the nodes, the networks among them, and the rows to report."""

    coded: Coded
    networks: dict[str, Network]
    fitted: Ints | None
    index: pd.Index | None
    order: Ints | slice
    absorbed: Floats | None


def predict(inputs: Inputs, params: Floats, absorbed: Floats | None, request: Request) -> Any:
    """Predict at given parameters. ``absorbed`` is the sum of each row's fixed effects."""
    description = inputs.description
    kind = request.kind
    description.require_linear("predict")
    check_option("kind", kind, get_args(Kind))
    if request.exog is not None and (request.w is not None or _is_forecast(inputs, request)):
        setting = _for_new_rows(inputs, request, absorbed)
    else:
        setting = _for_the_sample(inputs, request, absorbed)
    absorbed = setting.absorbed
    coded = setting.coded
    networks = setting.networks
    fitted = setting.fitted
    parts = _exogenous_parts(inputs, params, coded, networks)
    values = sum(parts, np.zeros(networks[MAIN].matrix.shape[0]))
    if absorbed is not None:  # A peer outside the regression has no known effect.
        values += _over(np.full(len(values), np.nan), absorbed, fitted)
    if kind == "structural":
        values += _through_outcome(inputs, params, coded, networks)
    elif kind == "reduced" and description.feedback_terms:
        loop = OutcomeLoop(description, networks, coded.others)
        loop.require(params, "Reduced-form predictions")
        unknown = ~np.isfinite(values)
        if unknown.any():
            values[unknown] = _own_parts(inputs, params, parts)[unknown]
        values = loop.reduced_form(params).dot(values)
    if fitted is not None:
        values = values[fitted]
    index = setting.index
    if index is None:
        return values[setting.order]
    return pd.Series(values, index).iloc[setting.order]


def _exogenous_parts(
    inputs: Inputs, params: Floats, coded: Coded, networks: dict[str, Network]
) -> list[Floats]:
    """Return each term that does not lag the outcome, times its coefficient."""
    description = inputs.description
    columns = dict(coded.regressors)
    if description.island:
        columns[description.island] = np.diff(networks[MAIN].matrix.indptr) == 0
    for lag in (lag for lag in description.lags if lag.feeds == "no"):
        columns[lag.name] = lag_column(
            lag, coded.others, coded.others, networks[lag.network].matrix
        )
    feeding = {lag.position for lag in description.feedback_terms}
    return [params[i] * columns[x] for i, x in enumerate(description.params) if i not in feeding]


def _through_outcome(
    inputs: Inputs, params: Floats, coded: Coded, networks: dict[str, Network]
) -> Any:
    """Return the sum of the terms that lag the outcome, taken as observed."""
    terms = inputs.description.feedback_terms
    if not terms:
        return 0.0
    if coded.outcome is None:
        raise InputError(
            f"A structural prediction needs the outcome {inputs.description.outcome!r} of the new "
            "units. Add it, or pass kind='reduced'."
        )
    sources = lag_sources(terms, coded.others, coded.others, coded.outcome)
    return sum(
        params[x.position] * lag_column(x, sources, coded.others, networks[x.network].matrix)
        for x in terms
    )


def _own_parts(inputs: Inputs, params: Floats, parts: list[Floats]) -> Floats:
    """Stand in for a peer's unknown equation: its outcome less the feedback, plus any change."""
    coded = _stored(inputs)
    networks = inputs.sample.networks
    before = _exogenous_parts(inputs, params, coded, networks)
    with np.errstate(invalid="ignore"):
        change = np.nansum(np.subtract(parts, before), axis=0)
    return coded.outcome - _through_outcome(inputs, params, coded, networks) + change


def _stored(inputs: Inputs) -> Coded:
    description = inputs.description
    data = inputs
    if data.design.peers_exog is None:
        exog = data.exog
    else:
        exog = data.design.peers_exog
    regressors = {description.params[i]: exog[:, i] for i in description.unlagged}
    sources = data.design.sources
    return Coded(regressors, sources | data.design.factors, sources.get(description.outcome))


def _networks(
    inputs: Inputs, request: Request, rows: Rows, with_peers: Ints | None
) -> dict[str, Network]:
    """Match the weights that the request gives, and treat them as the model's were."""
    assert inputs.coding is not None
    transforms = {MAIN: inputs.coding.transform} | inputs.coding.trusted_transforms
    given = dict(request.networks or {}) | ({} if request.w is None else {MAIN: request.w})
    for name in request.networks or {}:
        check_option("networks", name, inputs.coding.trusted_transforms)
    rows = replace(rows, align=inputs.coding.align if request.align == "auto" else request.align)
    return {
        name: further_network(w, rows, transforms[name], with_peers) for name, w in given.items()
    }


def _exog(inputs: Inputs, request: Request) -> tuple[Any, Any]:
    """Return the new data, and the recipe if they go through the formula."""
    assert inputs.coding is not None
    if request.transform:
        recipe = inputs.coding.recipe
    else:
        recipe = None
    return as_frame(request.exog) if recipe else request.exog, recipe


def _is_forecast(inputs: Inputs, request: Request) -> bool:
    """Say whether the new data are for periods that the model has not seen."""
    assert inputs.coding is not None
    exog = _exog(inputs, request)[0]
    if inputs.description.periods_seen is None or not isinstance(exog, pd.DataFrame):
        return False
    try:
        with keeping([]), muted():
            rows = new_data.labelled_rows(exog, inputs.coding, request.ids, request.time, "auto")
    except AlignmentError:  # Matching them to the sample then names the fault.
        return False
    return forecast.has_new_periods(inputs, rows)


def _for_new_rows(inputs: Inputs, request: Request, absorbed: Floats | None) -> _Scenario:
    assert inputs.coding is not None
    exog, recipe = _exog(inputs, request)
    description = inputs.description
    lacking = set(inputs.coding.trusted_transforms) - set(request.networks or {})
    if lacking and request.w is not None:
        raise InputError(f"New units need their own {some(lacking)} too. Pass them in networks=.")
    rows = new_data.labelled_rows(exog, inputs.coding, request.ids, request.time, request.align)
    if recipe is None:
        coded = new_data.by_name(exog, description)
        require_finite(coded.regressors, rows.labels)
    else:
        with_outcome = request.kind == "structural"
        table, designs = new_data.gathered(recipe, exog, rows, description, with_outcome)
        if table.has_past is not None:
            rows = replace(rows, kept=np.flatnonzero(table.has_past))
        coded = new_data.by_formula(recipe, table.on(rows.kept), designs, None)
    if absorbed is not None:
        absorbed = forecast.unit_effects(inputs, absorbed, rows)
    networks = {}
    if request.w is None:
        by_label = replace(rows, align="label")
        for name, w in forecast.lasting_networks(inputs).items():
            networks[name] = further_network(w, by_label, "o")
    networks |= _networks(inputs, request, rows, None)
    return _Scenario(coded, networks, None, rows.sample_index, slice(None), absorbed)


def _for_the_sample(inputs: Inputs, request: Request, absorbed: Floats | None) -> _Scenario:
    assert inputs.coding is not None
    description = inputs.description
    sample = inputs.sample
    stored = _stored(inputs)
    networks = sample.networks | _networks(inputs, request, sample.rows, sample.with_peers)
    if request.exog is None:
        index = sample.rows.sample_index
        return _Scenario(stored, networks, sample.fitted, index, slice(None), absorbed)
    exog, recipe = _exog(inputs, request)
    if len(exog) not in (sample.rows.size, sample.nodes.nobs, sample.rows.nobs):
        raise AlignmentError(
            f"The new data have {len(exog):,} rows, and the model {sample.rows.nobs:,}. A "
            "prediction needs every unit of the network: pass them all, or new weights as w=."
        )
    # Peers that the new data leave out keep their old values.
    has_peers = len(exog) > sample.rows.nobs
    if has_peers:
        wanted = sample.nodes
        fitted = sample.fitted
    else:
        wanted = sample.rows
        fitted = None
    rows, positions = new_data.same_units(exog, inputs.coding, wanted, request.ids, request.time)
    if recipe is None:
        is_pandas = isinstance(exog, pd.Series | pd.DataFrame)
        coded = new_data.by_name(
            exog.iloc[positions] if is_pandas else np.asarray(exog)[positions], description
        )
    else:
        with_outcome = request.kind == "structural" and description.lags_outcome
        table, designs = new_data.gathered(recipe, exog, rows, description, with_outcome)
        coded = new_data.by_formula(recipe, table.on(positions), designs, fitted)
    if has_peers:
        places = None
    else:
        places = sample.fitted
    if coded.outcome is None or stored.outcome is None:
        outcome = stored.outcome
    else:
        outcome = _over(stored.outcome, coded.outcome, places)
    parts = (
        {x: _over(old, new[x], places) if x in new else old for x, old in before.items()}
        for before, new in ((stored.regressors, coded.regressors), (stored.others, coded.others))
    )
    coded = Coded(next(parts), next(parts), outcome)
    sent = {x.source: coded.others[x.source] for x in description.lags if x.feeds != "linear"}
    require_finite(
        sent | ({} if outcome is None else {description.outcome: outcome}), sample.nodes.labels
    )
    require_finite({x: sample.on_rows(v) for x, v in coded.regressors.items()}, sample.rows.labels)
    if fitted is None:
        shown = positions
    else:
        shown = positions[fitted]
    if rows.index is None:
        index = None
    else:
        index = rows.index[shown]
    return _Scenario(coded, networks, sample.fitted, index, np.argsort(shown), absorbed)


def _over(old: Floats, new: Floats, places: Ints | None) -> Floats:
    if places is None:
        return new
    result = old.copy()
    result[places] = new
    return result
