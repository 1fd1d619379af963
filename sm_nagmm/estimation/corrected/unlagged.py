"""Write a model's columns as the corrected moments need them: unlagged, on all the nodes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.moments import Lag, SecondLag, times
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.instruments import LaggedInstrument, lagged_instruments
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.sample import MAIN, SampleNetwork


@dataclass(frozen=True)
class Nodes:
    """The network's nodes, with their periods and units in a panel.

    ``fitted`` is the node of each row of the regression, or None if every node is a row.
    """

    matrix: sparse.csr_array
    fitted: Ints | None
    periods: Ints | None
    units: Ints | None

    @classmethod
    def of(cls, sample: SampleNetwork) -> "Nodes":
        periods = sample.nodes.periods
        if periods is None:
            units = None
        else:
            units = sample.nodes.labels.factorize()[0]
        return cls(sample.network.matrix, sample.fitted, periods, units)

    def on_rows(self, values: Floats) -> Floats:
        if self.fitted is None:
            return values
        return values[..., self.fitted]

    def on_nodes(self, values: Floats, for_peers: float = 0) -> Floats:
        if self.fitted is None:
            return values
        result = np.full(self.matrix.shape[0], for_peers, dtype=values.dtype)
        result[self.fitted] = values
        return result


@dataclass(frozen=True)
class ModelColumns:
    """None stands for an instrument that cannot be used, or for the islands' intercept."""

    nodes: Nodes
    outcome: Floats
    regressors: list[Floats | Lag | None]
    instruments: dict[str, Floats | Lag | SecondLag | None]
    weights: Floats | None
    absorbed: list[Ints]


def model_columns(inputs: Inputs) -> ModelColumns:
    description = inputs.description
    data = inputs
    design = data.design
    nodes = Nodes.of(data.sample)
    if description.error_moments:
        raise InputError(
            "The correction does not extend to error_w, whose filter mixes the rows' link errors. "
            "Leave it out, which costs only precision, and use cov_type='HAC' or 'cluster'."
        )
    if design.to_lag is None:
        raise InputError(
            "This model was saved by release 1.0, which did not keep the variables behind its "
            "instruments. Build it again from the data."
        )
    # A factor may be unknown for a peer, whose row has no weight.
    factors = {name: np.nan_to_num(column) for name, column in design.factors.items()}
    lags = {
        lag.name: Lag(design.sources[lag.source], factors.get(lag.factor or ""))
        for lag in description.lags
        if lag.network == MAIN
    }
    planned = {x.name: x for x in design.plan if MAIN in x.path}

    def column(name: str) -> Floats | Lag | None:
        if name in lags or name == description.island:
            return lags.get(name)
        return nodes.on_nodes(design.columns[:, design.names.index(name)])

    instruments = {
        name: _lagged(planned[name], data, factors) if name in planned else column(name)
        for name in description.instruments
        if name != description.island
    }
    weights = design.weights
    if nodes.fitted is not None:
        weights = nodes.on_nodes(np.ones(description.nobs) if weights is None else weights)
    regressors = [column(name) for name in description.params]
    outcome = nodes.on_nodes(data.endog)
    return ModelColumns(nodes, outcome, regressors, instruments, weights, design.absorbed)


def _lagged(
    instrument: LaggedInstrument, data: Inputs, factors: dict[str, Floats]
) -> Lag | SecondLag | None:
    """Read an instrument whose first one or two steps, and no others, are on the uncertain network.

    A longer walk can come back through a returned link, and then depends on the row's own errors.
    """
    steps = instrument.path.count(MAIN)
    if steps > 2 or MAIN in instrument.path[steps:]:
        return None
    assert data.design.to_lag is not None
    rest = [LaggedInstrument(instrument.source, instrument.path[steps:])]
    (source,) = lagged_instruments(rest, data.design.to_lag, factors, data.sample.matrices)
    factor, sender = (factors.get(x or "") for x in (instrument.factor, instrument.sender))
    if steps == 1:
        return Lag(times(source, sender), factor)
    return SecondLag(Lag(source, sender), factor)
