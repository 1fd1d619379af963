"""Write a model's columns as the corrected moments need them: unlagged, on all the nodes."""

from dataclasses import replace

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.equation import (
    Equation,
    FirstLag,
    Instrument,
    Regressor,
    SecondLag,
    times,
)
from sm_nagmm.core.corrected.groups import group_mean
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.instruments import LaggedInstrument, lagged_instruments
from sm_nagmm.estimation.corrected.nodes import Nodes
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.sample import MAIN


def model_equation(inputs: Inputs, nodes: Nodes, first_lags: bool) -> Equation:
    """Return the model's equation, with the instruments that stay valid under link errors.

    These go as far as second lags or, with ``first_lags``, as far as first lags.
    """
    _require_a_correctable_model(inputs)
    description = inputs.description
    design = inputs.design
    # A factor may be unknown for a peer, whose row has no weight.
    factors = {name: np.nan_to_num(column) for name, column in design.factors.items()}

    columns: dict[str, Regressor] = {}
    for lag in description.lags:
        if lag.network == MAIN:
            columns[lag.name] = FirstLag(design.sources[lag.source], factors.get(lag.factor or ""))
    if description.island is not None:
        columns[description.island] = None

    def column_named(name: str) -> Regressor:
        if name in columns:
            return columns[name]
        return nodes.on_nodes(design.columns[:, design.names.index(name)])

    planned = {lagged.name: lagged for lagged in design.plan if MAIN in lagged.path}
    instruments: dict[str, Instrument] = {}
    for name in description.instruments:
        instrument: Instrument | None
        if name in planned:
            instrument = _lagged_instrument(planned[name], inputs, factors)
        else:
            instrument = column_named(name)
        if instrument is None or (first_lags and isinstance(instrument, SecondLag)):
            continue
        instruments[name] = instrument

    weights = design.weights
    if nodes.fitted is not None:
        weights = nodes.on_nodes(times(np.ones(description.nobs), weights))
    regressors = [column_named(name) for name in description.params]
    return Equation(nodes.on_nodes(inputs.endog), regressors, instruments, weights)


def _require_a_correctable_model(inputs: Inputs) -> None:
    if inputs.description.error_moments:
        raise InputError(
            "The correction does not extend to error_w, whose filter mixes the rows' link errors. "
            "Leave it out, which costs only precision, and use cov_type='HAC' or 'cluster'."
        )
    if inputs.design.to_lag is None:
        raise InputError(
            "This model was saved by release 1.0, which did not keep the variables behind its "
            "instruments. Build it again from the data."
        )


def _lagged_instrument(
    instrument: LaggedInstrument, inputs: Inputs, factors: dict[str, Floats]
) -> FirstLag | SecondLag | None:
    """Read an instrument whose first one or two steps, and no others, are on the uncertain network.

    Return None for any other. A longer walk can come back through a returned link, and then
    depends on the row's own link errors.
    """
    steps = instrument.path.count(MAIN)
    further_steps = instrument.path[steps:]
    if steps > 2 or MAIN in further_steps:
        return None
    variables = inputs.design.to_lag
    assert variables is not None
    rest = LaggedInstrument(instrument.source, further_steps)
    (source,) = lagged_instruments([rest], variables, factors, inputs.sample.matrices)
    of_focal = factors.get(instrument.factor or "")
    of_peer = factors.get(instrument.sender or "")
    if steps == 1:
        return FirstLag(times(source, of_peer), of_focal)
    return SecondLag(FirstLag(source, of_peer), of_focal)


def with_centred_instruments(equation: Equation, has_level: bool, averages: bool) -> Equation:
    """Centre each variable before it is lagged, without changing what the instruments span.

    Otherwise a second lag would mostly measure how many peers seem to be islands. ``has_level``
    says that the model has an intercept or absorbed effects.
    """
    centred = dict(equation.instruments)
    for name, instrument in equation.instruments.items():
        if isinstance(instrument, np.ndarray):
            if has_level and np.ptp(instrument):
                centred[name] = instrument - instrument.mean()
        elif averages:
            centred[name] = _centred_lag(instrument, has_level, equation.groups)
    return replace(equation, instruments=centred)


def _centred_lag(
    instrument: FirstLag | SecondLag, has_level: bool, groups: Ints | None
) -> FirstLag | SecondLag:
    if isinstance(instrument, SecondLag):
        lag = instrument.inner
    else:
        lag = instrument
    if not np.ptp(lag.source):
        return instrument
    centre = lag.source.mean()
    if has_level and instrument.factor is None and lag.factor is None:
        lag = FirstLag(lag.source - centre)
        centre = 0.0
    if isinstance(instrument, FirstLag):
        return lag
    if groups is not None:
        centre = group_mean(groups, lag.source, np.ones(len(groups)))
    return SecondLag(lag, instrument.factor, centre)
