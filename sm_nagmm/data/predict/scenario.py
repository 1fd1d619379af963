"""Turn the arguments of ``predict`` into the columns and the networks to predict from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.arrays import Floats, Ints, on_rows
from sm_nagmm.data.formula.frame_columns import as_frame
from sm_nagmm.data.formula.saved_coding import Coding
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.predict import forecast, new_data
from sm_nagmm.data.predict.new_data import Coded
from sm_nagmm.data.variables import Columns, columns_on_rows, require_finite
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
class Scenario:
    """What a prediction is made from, and how it is to be reported.

    Attributes
    ----------
    coded, networks
        The columns on the nodes, and the networks among the nodes.
    fitted
        The positions of the nodes to report, or ``None`` for all.
    absorbed, index
        The sum of the fixed effects of each of those, and its label, if there are any.
    order
        The order in which to report them, which is that of the new data.
    """

    coded: Coded
    networks: dict[str, Network]
    fitted: Ints | None
    absorbed: Floats | None
    index: pd.Index | None
    order: Ints | None = None


def scenario_for(inputs: Inputs, request: Request, absorbed: Floats | None) -> Scenario:
    """Read a request. ``absorbed`` is the sum of the fixed effects of each row of the sample."""
    coding = inputs.coding
    assert coding is not None
    if request.exog is None:
        sample = inputs.sample
        stored = stored_columns(inputs)
        networks = _sample_networks(inputs, coding, request)
        return Scenario(stored, networks, sample.fitted, absorbed, sample.rows.sample_index)
    if not request.transform:
        coding = replace(coding, recipe=None)
    if coding.recipe is not None:
        request = replace(request, exog=as_frame(request.exog))
    if request.w is not None or _is_forecast(inputs, coding, request):
        return _for_new_rows(inputs, coding, request, absorbed)
    return _for_changed_sample(inputs, coding, request, absorbed)


def stored_columns(inputs: Inputs) -> Coded:
    """Return the model's own columns, on the network's nodes."""
    description = inputs.description
    design = inputs.design
    exog = design.peers_exog
    if exog is None:
        exog = inputs.exog
    regressors = {description.params[i]: exog[:, i] for i in description.unlagged}
    outcome = design.sources.get(description.outcome)
    return Coded(regressors, design.sources | design.factors, outcome)


def overwritten(old: Floats, new: Floats, positions: Ints | None) -> Floats:
    """Return the old values with the new ones at the given positions; ``None`` replaces all."""
    if positions is None:
        return new
    result = old.copy()
    result[positions] = new
    return result


def _given_networks(
    coding: Coding, request: Request, rows: Rows, with_peers: Ints | None
) -> dict[str, Network]:
    """Match the weights that the request gives, and treat them as the model's were."""
    given = dict(request.networks or {})
    for name in given:
        check_option("networks", name, coding.trusted_transforms)
    if request.w is not None:
        given[MAIN] = request.w
    align = request.align
    if align == "auto":
        align = coding.align
    rows = replace(rows, align=align)
    transforms = {MAIN: coding.transform} | coding.trusted_transforms
    networks = {}
    for name, w in given.items():
        networks[name] = further_network(w, rows, transforms[name], with_peers)
    return networks


def _sample_networks(inputs: Inputs, coding: Coding, request: Request) -> dict[str, Network]:
    """Return the model's networks, with any that the request gives in their place."""
    sample = inputs.sample
    return sample.networks | _given_networks(coding, request, sample.rows, sample.with_peers)


def _is_forecast(inputs: Inputs, coding: Coding, request: Request) -> bool:
    """Say whether the new data are for periods that the model has not seen."""
    if inputs.description.periods_seen is None or not isinstance(request.exog, pd.DataFrame):
        return False
    try:
        with keeping([]), muted():
            rows = new_data.labelled_rows(request.exog, coding, request.ids, request.time, "auto")
    except AlignmentError:  # Matching them to the sample then names the fault.
        return False
    return forecast.has_new_periods(inputs, rows)


def _for_new_rows(
    inputs: Inputs, coding: Coding, request: Request, absorbed: Floats | None
) -> Scenario:
    """Prepare a prediction for other units, with their own weights, or for other periods."""
    description = inputs.description
    exog = request.exog
    recipe = coding.recipe
    lacking = set(coding.trusted_transforms) - set(request.networks or {})
    if lacking and request.w is not None:
        raise InputError(f"New units need their own {some(lacking)} too. Pass them in networks=.")
    rows = new_data.labelled_rows(exog, coding, request.ids, request.time, request.align)
    if recipe is None:
        coded = new_data.by_name(exog, description)
        require_finite(coded.regressors, rows.labels)
    else:
        with_outcome = request.kind == "structural"
        table, designs = new_data.needed_columns(recipe, exog, rows, description, with_outcome)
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
    networks |= _given_networks(coding, request, rows, None)
    return Scenario(coded, networks, None, absorbed, rows.sample_index)


def _for_changed_sample(
    inputs: Inputs, coding: Coding, request: Request, absorbed: Floats | None
) -> Scenario:
    """Prepare a prediction for the model's own units and periods, with new covariates."""
    description = inputs.description
    sample = inputs.sample
    exog: Any = request.exog
    recipe = coding.recipe
    stored = stored_columns(inputs)
    networks = _sample_networks(inputs, coding, request)
    if len(exog) not in (sample.rows.size, sample.nodes.nobs, sample.rows.nobs):
        raise AlignmentError(
            f"The new data have {len(exog):,} rows, and the model {sample.rows.nobs:,}. A "
            "prediction needs every unit of the network: pass them all, or new weights as w=."
        )

    # ``reported`` finds the regression's rows among the wanted ones, and ``replaced`` finds the
    # wanted ones among the nodes. Peers that the new data leave out keep their old values.
    if len(exog) > sample.rows.nobs:
        wanted = sample.nodes
        reported = sample.fitted
        replaced = None
    else:
        wanted = sample.rows
        reported = None
        replaced = sample.fitted
    rows, positions = new_data.same_units(exog, coding, wanted, request.ids, request.time)

    if recipe is not None:
        with_outcome = request.kind == "structural" and description.lags_outcome
        table, designs = new_data.needed_columns(recipe, exog, rows, description, with_outcome)
        new = new_data.by_formula(recipe, table.on(positions), designs, reported)
    elif isinstance(exog, pd.Series | pd.DataFrame):
        new = new_data.by_name(exog.iloc[positions], description)
    else:
        new = new_data.by_name(np.asarray(exog)[positions], description)
    coded = _updated(stored, new, replaced)
    _require_finite_where_used(inputs, coded)

    positions = on_rows(positions, reported)
    index = None
    if rows.index is not None:
        index = rows.index[positions]
    return Scenario(coded, networks, sample.fitted, absorbed, index, np.argsort(positions))


def _updated(stored: Coded, new: Coded, positions: Ints | None) -> Coded:
    """Write the new data over the model's own columns, at the given nodes."""
    outcome = stored.outcome
    if outcome is not None and new.outcome is not None:
        outcome = overwritten(outcome, new.outcome, positions)
    regressors = _updated_columns(stored.regressors, new.regressors, positions)
    for_lags = _updated_columns(stored.for_lags, new.for_lags, positions)
    return Coded(regressors, for_lags, outcome)


def _updated_columns(stored: Columns, new: Columns, positions: Ints | None) -> Columns:
    columns = dict(stored)
    for name, column in stored.items():
        if name in new:
            columns[name] = overwritten(column, new[name], positions)
    return columns


def _require_finite_where_used(inputs: Inputs, coded: Coded) -> None:
    """Check what is lagged at every node, and the regressors on the regression's rows."""
    description = inputs.description
    sample = inputs.sample
    lagged = {}
    for lag in description.lags:
        if lag.feeds != "linear":
            lagged[lag.source] = coded.for_lags[lag.source]
    if coded.outcome is not None:
        lagged[description.outcome] = coded.outcome
    require_finite(lagged, sample.nodes.labels)
    require_finite(columns_on_rows(coded.regressors, sample.fitted), sample.rows.labels)
