"""Put a linear model's variables and its network together into the inputs of an estimator."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_count, check_option, counted
from sm_nagmm._notices import about, keeping, muted, warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.core.regression import Regression
from sm_nagmm.core.spatial_error.quadratic_moments import LambdaMoments
from sm_nagmm.data.description import Description, LagTerm
from sm_nagmm.data.design import (
    ISLAND,
    LinearDesign,
    factor_regression,
    lay_out,
    with_island_intercept,
)
from sm_nagmm.data.formula.saved_coding import Coding, Recipe
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.row_labels import column_named, own_ids
from sm_nagmm.data.sample_rows import SampleRule
from sm_nagmm.data.variables import Variables, is_constant
from sm_nagmm.exceptions import DynamicPanelWarning, InputError, NAGMMWarning
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.align.sample import (
    MAIN,
    Doubts,
    SampleNetwork,
    count_lost_peers,
    further_network,
    main_network,
    match_network,
)
from sm_nagmm.network.ids import as_labels, joined
from sm_nagmm.network.input_types import Weights
from sm_nagmm.network.transform import Transform

Islands = Literal["keep", "intercept"]
# From this many periods on, the bias of about 1 / T is a few hundredths at most.
SHORT_PANEL = 30


@dataclass(frozen=True)
class NetworkOptions:
    """The arguments that say how the network enters."""

    w: Weights
    transform: Transform
    uncertainty: Doubts
    link_scales: Weights | None
    w_lags: int
    networks: Mapping[str, Weights] | None = None
    islands: Islands = "keep"
    error_w: Weights | None = None
    error_moments: LambdaMoments = "het"

    def __post_init__(self) -> None:
        check_option("transform", self.transform, get_args(Transform))
        check_option("islands", self.islands, get_args(Islands))
        check_option("error_moments", self.error_moments, get_args(LambdaMoments))
        check_count("w_lags", self.w_lags, least=0)
        if self.networks is not None and not _names_further_networks(self.networks):
            raise InputError(
                "networks must map names to weights, as in {'road': w2}. The names W, W2, ... "
                "are taken by the lags on w."
            )

    def aligned(
        self, rows: Rows, usable: Ints | None = None, keep_peers: bool = False
    ) -> SampleNetwork:
        """Bring ``w`` and the uncertainty set into the order of the rows."""
        return main_network(
            self.w, rows, self.transform, self.uncertainty, self.link_scales, usable, keep_peers
        )


def _names_further_networks(networks: object) -> bool:
    if not isinstance(networks, Mapping):
        return False
    for name in networks:
        if not isinstance(name, str) or not name or re.fullmatch(r"W\d*", name):
            return False
    return True


def linear_inputs(
    variables: Variables,
    options: NetworkOptions,
    rule: SampleRule,
    lags_outcome: bool,
    recipe: Recipe | None,
    notices: list[NAGMMWarning],
) -> Inputs:
    """Match the networks, build the lags and instruments, and factor the regression."""
    if not (lags_outcome or any(lag.network == MAIN for lag in variables.lags)):
        raise InputError(
            "The model has no spillover on w. Mark it with lag(t) in the formula, or with lagged= "
            "for arrays."
        )
    rows = variables.rows
    sample = _networks(variables, options, rule.keep_peers)
    design, lags = lay_out(variables, sample, lags_outcome, options.w_lags)
    if options.islands == "intercept":
        design = with_island_intercept(design, sample, len(variables.regressors))
    added = len(design.regressors) - len(variables.regressors) - len(lags)
    lags = [replace(lag, position=lag.position + added) for lag in lags]
    regression = factor_regression(design, lags)

    details = dict(variables.described)
    if rows.times is not None:
        details["periods_seen"] = rows.times.unique()
    if added:
        details["island"] = ISLAND
    if options.error_w is not None:
        details["error_moments"] = options.error_moments
    description = replace(
        _describe(variables, lags, lags_outcome, sample, design, regression),
        warnings=notices,  # The very list, so that later warnings reach it too.
        periods=rule.periods,
        sample_weights=rule.weights_name,
        **details,
    )
    if description.has_past_outcome != "no":
        _warn_of_a_short_panel(variables, regression)

    id_name = _column_name(rows.ids, variables.frame)
    time_name = _column_name(rows.times, variables.frame)
    trusted = {name: network.transform for name, network in sample.trusted.items()}
    coding = Coding(recipe, sample.network.transform, id_name, time_name, rows.align, trusted)
    return Inputs(description, coding, sample, design, regression, variables.frame)


def _networks(variables: Variables, options: NetworkOptions, keep_peers: bool) -> SampleNetwork:
    sample = options.aligned(variables.rows, variables.usable, keep_peers)
    for name, w in (options.networks or {}).items():
        if any(lag.network == name for lag in variables.lags):
            with about(f"networks[{name!r}]"):
                sample.trusted[name] = further_network(
                    w, sample.rows, options.transform, sample.with_peers
                )
    if options.error_w is not None:
        with about("error_w"):
            _require_no_outside_disturbances(options.error_w, sample)
            sample.error_network = further_network(options.error_w, sample.rows, options.transform)
    return sample


def _require_no_outside_disturbances(error_w: Weights, sample: SampleNetwork) -> None:
    if sample.with_peers is None:
        return
    with keeping([]), muted():
        links, rows, _ = match_network(error_w, sample.rows)
    count = count_lost_peers(links, rows, sample.with_peers)
    if count:
        raise InputError(
            f"The rows of the regression link to {counted(count, 'peer')} outside it. keep_peers "
            "keeps their variables, but their disturbances are unknown, and cutting them would "
            "bias lambda. Leave out error_w, and use cov_type='HAC' or 'cluster'."
        )


def _column_name(labels: pd.Index | None, frame: pd.DataFrame | None) -> Hashable:
    """Return the name under which new data would hold these labels."""
    if labels is None:
        return None
    ids = own_ids(labels.name, frame)
    if frame is None or ids is None:
        return labels.name
    if isinstance(ids, pd.DataFrame):
        held = joined([as_labels(column) for _, column in ids.items()])
    else:
        held = as_labels(column_named(frame, labels.name))
    # Values computed from a column, as in data.id + 1, keep its name.
    if held.equals(labels):
        return labels.name
    return None


def _warn_of_a_short_panel(variables: Variables, regression: Regression) -> None:
    rows = variables.rows
    fixed_effects = regression.fixed_effects
    units = pd.factorize(rows.labels)[0]
    periods = rows.nobs / (units.max() + 1)
    if periods >= SHORT_PANEL:
        return
    # Unit effects, however they are written, explain any variable that is constant for a unit.
    probe = np.random.default_rng(0).normal(size=units.max() + 1)[units]
    if variables.weights is not None:
        probe *= np.sqrt(variables.weights)
    rest = probe
    if fixed_effects is not None:
        try:
            rest = fixed_effects.residual(probe)
        except InputError:  # A check made for a warning never stops a fit.
            return
    exog = regression.exog
    unexplained = rest - exog @ np.linalg.lstsq(exog, rest, rcond=None)[0]
    if np.linalg.norm(unexplained) < 1e-6 * len(rest) ** 0.5:
        warn(
            DynamicPanelWarning(
                f"With unit effects and {periods:.3g} periods a unit, the coefficient on the past "
                f"outcome is biased downward by about (1 + its value) / {periods:.3g} (the "
                "Nickell bias), and the others and the long-run impacts with it. More units do "
                "not help. Use more periods, or difference the model and instrument the past "
                "outcome by earlier ones."
            )
        )


def _terms(variables: Variables, params: list[str]) -> dict[str, list[int]]:
    """Give each term of the formula the positions of its columns. Any other column is a term."""
    position_of = {name: position for position, name in enumerate(params)}
    terms = {}
    covered = set()
    for term, names in variables.terms.items():
        terms[term] = [position_of[name] for name in names]
        covered.update(names)
    for name in params:
        if name not in covered:
            terms[name] = [position_of[name]]
    return terms


def _absorbed_words(variables: Variables, regression: Regression) -> str:
    sets = []
    for name, codes in variables.absorbed.items():
        sets.append(f"{name} ({counted(codes.max() + 1, 'group')})")
    words = ", ".join(sets)
    effects = regression.fixed_effects
    if effects is not None and not effects.rank_is_exact:
        words += "; their degrees of freedom may be slightly overcounted"
    return words


def _title(lags: list[LagTerm], lags_outcome: bool) -> str:
    if not lags_outcome:
        return "spillover model"
    if any(lag.feeds == "no" for lag in lags):
        return "spatial autoregressive model with contextual effects"
    return "spatial autoregressive model"


def _constant(variables: Variables, sample: SampleNetwork) -> str | None:
    for name, column in variables.regressors.items():
        if is_constant(sample.on_rows(column)):
            return name
    return None


def _describe(
    variables: Variables,
    lags: list[LagTerm],
    lags_outcome: bool,
    sample: SampleNetwork,
    design: LinearDesign,
    regression: Regression,
) -> Description:
    kept = regression.kept_instruments
    params = [design.names[i] for i in design.regressors]
    main_lags = [lag for lag in lags if lag.network == MAIN]
    lead = main_lags[0]
    if lags_outcome:
        lead = main_lags[-1]
    absorbed_rank = 0
    if regression.fixed_effects is not None:
        absorbed_rank = regression.fixed_effects.rank
    return Description(
        title=_title(lags, lags_outcome),
        outcome=variables.outcome,
        params=params,
        terms=_terms(variables, params),
        lead=lead.position,
        lags=lags,
        lags_outcome=lags_outcome,
        endogenous=design.names[design.candidates : -1],
        instruments=[design.names[i] for i in kept],
        dropped_instruments=[design.names[i] for i in range(design.candidates) if i not in kept],
        omega="2sls",  # The model replaces this if NA-GMM is to use another.
        nobs=sample.rows.nobs,
        constant=_constant(variables, sample),
        is_pandas=variables.rows.index is not None,
        absorbed=_absorbed_words(variables, regression),
        absorbed_rank=absorbed_rank,
        warnings=[],
        peers=sample.nodes.nobs - sample.rows.nobs,
    )
