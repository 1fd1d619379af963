"""Write a model's columns as the validated moments need them, and refuse what they cannot use."""

import numpy as np

from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.core.validated.sample import TrueLag, ValidatedSample, side_by_side
from sm_nagmm.data.description import LagTerm
from sm_nagmm.data.design import lag_column
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.instruments import lagged_instruments
from sm_nagmm.estimation.validated.true_network import TrueNetwork
from sm_nagmm.exceptions import InputError


def require_supported_model(inputs: Inputs) -> None:
    """Refuse the options of a model to which the validated moments do not extend."""
    description = inputs.description
    sample = inputs.sample
    if sample.rows.times is not None:
        raise InputError(
            "fit_validated does not extend to panels. Build the model on one period, without time=."
        )
    if sample.trusted:
        raise InputError(
            "fit_validated does not extend to networks=. Add the lags on a trusted network to the "
            "data as columns, and name any that is endogenous in instrumented=."
        )
    if description.error_moments:
        raise InputError(
            "fit_validated does not extend to error_w, whose filter mixes validated rows with "
            "others. Leave it out, which costs only precision, and use cov_type='HAC' or 'cluster'."
        )
    if description.island is not None:
        raise InputError(
            "fit_validated does not extend to islands='intercept', since a unit that names nobody "
            "need not be a true island. Use islands='keep': such units do not bias this estimate."
        )
    if inputs.coding is not None and inputs.coding.transform == "spectral":
        raise InputError(
            "fit_validated does not extend to transform='spectral', since a part of the rows does "
            "not give the true network's spectral radius. Use transform='r' or 'o'."
        )
    if inputs.design.to_lag is None:
        raise InputError(
            "This model was saved by release 1.0, which did not keep the variables behind its "
            "instruments. Build it again from the data."
        )


def validated_sample(inputs: Inputs, validated: Bools, true: TrueNetwork) -> ValidatedSample:
    """Gather the model's raw columns, with the true weights of the validated rows."""
    design = inputs.design
    names = inputs.description.instruments
    lagged = {lag.name for lag in inputs.description.lags}
    lagged |= {instrument.name for instrument in design.plan}
    own = [position for position, name in enumerate(names) if name not in lagged]
    return ValidatedSample(
        outcome=inputs.endog,
        regressors=inputs.exog,
        instruments=_instruments_on_nodes(inputs),
        own_instruments=own,
        lags=[_true_lag(inputs, lag) for lag in inputs.description.lags],
        validated=validated,
        true_weights=true.matrix,
        nodes=inputs.sample.fitted,
        absorbed=tuple(design.absorbed),
        sample_weights=design.weights,
    )


def _true_lag(inputs: Inputs, lag: LagTerm) -> TrueLag:
    """Describe a lag term. In an endogenous one, only a known instrument counts as exogenous."""
    design = inputs.design
    is_endogenous = lag.name in inputs.description.endogenous
    exogenous = set(design.names[: design.candidates])
    exogenous |= {instrument.factor for instrument in design.plan if instrument.factor}
    factor = None
    if lag.factor is not None:
        factor = inputs.sample.on_rows(design.factors[lag.factor])
    return TrueLag(
        position=lag.position,
        source=design.sources[lag.source],
        source_is_endogenous=is_endogenous and lag.source not in exogenous,
        factor=factor,
        factor_is_endogenous=is_endogenous and lag.factor not in exogenous,
    )


def _instruments_on_nodes(inputs: Inputs) -> Floats:
    """Extend the instruments to the peers outside the regression, with NaN where unknown."""
    sample = inputs.sample
    if sample.fitted is None:
        return inputs.instruments
    design = inputs.design
    description = inputs.description
    assert design.to_lag is not None and design.peers_exog is not None
    known = dict(design.to_lag)
    for position, column in zip(description.unlagged, design.peers_exog.T, strict=True):
        known[description.params[position]] = column
    for lag in description.lags:
        known[lag.name] = lag_column(lag, design.sources, design.factors, sample.network.matrix)
    built = lagged_instruments(design.plan, design.to_lag, design.factors, sample.matrices)
    for instrument, column in zip(design.plan, built, strict=True):
        known[instrument.name] = column
    unknown = np.full(sample.nodes.nobs, np.nan)
    columns = side_by_side(*(known.get(name, unknown) for name in description.instruments))
    columns[sample.fitted] = inputs.instruments
    return columns
