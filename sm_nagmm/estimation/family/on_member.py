"""Move a model's inputs to another network, without evaluating its formula again."""

from dataclasses import replace

from scipy import sparse

from sm_nagmm._notices import keeping, muted
from sm_nagmm.data.design import factor_regression, lag_column
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.instruments import lagged_instruments
from sm_nagmm.network.align.sample import main_network
from sm_nagmm.network.families.labelling import labelled_sample_network


def inputs_on(inputs: Inputs, matrix: sparse.csr_array) -> Inputs:
    """Return the inputs that the same model would have on these weights among its nodes."""
    before = inputs.sample
    design = inputs.design
    description = inputs.description
    assert design.to_lag is not None and inputs.coding is not None
    w = labelled_sample_network(matrix, before.nodes)
    keeps_peers = before.with_peers is not None
    with keeping([]), muted():
        sample = main_network(w, before.rows, "auto", None, None, before.with_peers, keeps_peers)
    sample.trusted.update(before.trusted)

    columns = design.columns.copy(order="F")
    for lag in description.lags:
        column = lag_column(lag, design.sources, design.factors, sample.matrices[lag.network])
        columns[:, design.regressors[lag.position]] = sample.on_rows(column)
    planned = lagged_instruments(design.plan, design.to_lag, design.factors, sample.matrices)
    for position, column in enumerate(planned, design.candidates - len(planned)):
        columns[:, position] = sample.on_rows(column)
    design = replace(design, columns=columns)
    with keeping([]), muted():
        regression = factor_regression(design, description.lags)

    candidates = design.names[: design.candidates]
    kept = regression.kept_instruments
    description = replace(
        description,
        instruments=[candidates[i] for i in kept],
        dropped_instruments=[name for i, name in enumerate(candidates) if i not in kept],
    )
    coding = replace(inputs.coding, transform=sample.network.transform)
    return Inputs(description, coding, sample, design, regression, inputs.frame)
