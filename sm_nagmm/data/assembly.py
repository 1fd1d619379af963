"""Put a linear model's variables and its network together into the inputs of an estimator."""

from dataclasses import dataclass
from typing import TypeAlias, get_args

import pandas as pd

from sm_nagmm._checks import check_count, check_flag, check_option
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import Description, LagTerm
from sm_nagmm.data.facts import counted
from sm_nagmm.data.inputs import Inputs, LinearData
from sm_nagmm.data.layout import LinearDesign, factor_regression, lay_out, leading
from sm_nagmm.data.recipe import Coding, Recipe
from sm_nagmm.data.variables import Variables, is_constant, lag_name, stacked
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.matching import Rows
from sm_nagmm.network.sample import Doubts, SampleNetwork, align_network
from sm_nagmm.network.types import Weights
from sm_nagmm.network.weights import Transform

Omega: TypeAlias = str | Floats | pd.DataFrame | list[list[float]]


@dataclass(frozen=True)
class NetworkOptions:
    """The arguments that say how the network enters."""

    w: Weights
    transform: Transform
    uncertainty: Doubts
    link_scales: Weights | None
    keep_row_sums: bool
    w_lags: int
    omega: Omega

    def __post_init__(self) -> None:
        check_option("transform", self.transform, get_args(Transform))
        check_flag("keep_row_sums", self.keep_row_sums)
        check_count("w_lags", self.w_lags, least=0)
        if self.omega is None:
            raise InputError("omega must be '2sls', 'identity' or a matrix.")

    @property
    def omega_kind(self) -> str:
        return self.omega if isinstance(self.omega, str) else "given"

    def aligned(self, rows: Rows) -> SampleNetwork:
        return align_network(self.w, rows, self.transform, self.uncertainty, self.link_scales)


def linear_inputs(
    variables: Variables,
    options: NetworkOptions,
    lags_outcome: bool,
    recipe: Recipe | None,
    notices: list[NAGMMWarning],
) -> Inputs:
    if not (lags_outcome or variables.lagged):
        raise InputError(
            "The model has no spillover. Mark it with lag(t) in the formula, or with lagged= "
            "for arrays."
        )
    rows, sample = variables.rows, options.aligned(variables.rows)
    design = lay_out(variables, sample.network.matrix, lags_outcome, options.w_lags)
    data, kept = linear_data(design, sample, variables.frame)
    names = [None if labels is None else labels.name for labels in (rows.ids, rows.times)]
    description = _describe(variables, options, lags_outcome, data, kept, notices)
    return Inputs(description, Coding(recipe, options.transform, *names), data)


def linear_data(
    design: LinearDesign, sample: SampleNetwork, frame: pd.DataFrame | None
) -> tuple[LinearData, list[int]]:
    """Factor a design, and return its data and the instruments kept."""
    regression, kept = factor_regression(design)
    columns, exog = design.columns, regression.exog
    if regression.fixed_effects is not None:
        exog = stacked((columns[:, i] for i in design.regressors), len(columns))
    data = LinearData(
        sample, columns[:, -1], exog, leading(columns, kept), frame, design, regression
    )
    return data, kept


def _describe(
    variables: Variables,
    options: NetworkOptions,
    lags_outcome: bool,
    data: LinearData,
    kept: list[int],
    notices: list[NAGMMWarning],
) -> Description:
    design, fixed_effects = data.design, data.regression.fixed_effects
    params = [design.names[i] for i in design.regressors]
    position = {name: i for i, name in enumerate(params)}
    terms = {term: [position[x] for x in names] for term, names in variables.terms.items()}
    covered = {i for positions in terms.values() for i in positions}
    terms |= {name: [i] for name, i in position.items() if i not in covered}
    lags = [*variables.lagged, *[variables.outcome] * lags_outcome]
    absorbed = ", ".join(
        f"{name} ({counted(codes.max() + 1, 'group')})"
        for name, codes in variables.absorbed.items()
    )
    if fixed_effects is not None and not fixed_effects.rank_is_exact:
        absorbed += "; their degrees of freedom may be slightly overcounted"
    title = "spatial autoregressive model" if lags_outcome else "spillover model"
    return Description(
        title=title + " with contextual effects" * (lags_outcome and len(lags) > 1),
        outcome=variables.outcome,
        params=params,
        terms=terms,
        lead=position[lag_name(lags[-1 if lags_outcome else 0])],
        lags=[LagTerm(position[lag_name(x)], x) for x in lags],
        lags_outcome=lags_outcome,
        endogenous=design.names[design.candidates : -1],
        instruments=[design.names[i] for i in kept],
        dropped_instruments=[design.names[i] for i in range(design.candidates) if i not in kept],
        omega=options.omega_kind,
        nobs=len(variables.endog),
        constant=next((x for x, v in variables.regressors.items() if is_constant(v)), None),
        is_pandas=variables.rows.index is not None,
        absorbed=absorbed,
        absorbed_rank=0 if fixed_effects is None else fixed_effects.rank,
        warnings=notices,
    )
