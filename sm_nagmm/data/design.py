"""Lay out the columns of a linear model, and reduce them to the core's regression."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import REDUNDANT_SIZE, Factor
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.core.regression import Regression
from sm_nagmm.data import identification
from sm_nagmm.data.description import PLAIN, UNPLACED, LagTerm
from sm_nagmm.data.instruments import (
    LaggedInstrument,
    centred,
    lagged_instruments,
    plan_instruments,
    with_gaps_filled,
)
from sm_nagmm.data.variables import Columns, Variables, is_constant, stacked
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.sample import MAIN, SampleNetwork

ISLAND = "Island"


@dataclass(frozen=True)
class LinearDesign:
    """The raw columns: the instruments, then the endogenous regressors, then the outcome.

    Attributes
    ----------
    columns, names
        The columns on the rows of the regression, and their names.
    candidates
        The number of instruments, before any redundant one is dropped. The exogenous regressors
        are the first of them, and the lags in ``plan`` are the last.
    regressors
        The position of each parameter's column.
    sources, factors
        The columns that the lag terms take the lag of and multiply by, on the network's nodes.
    absorbed, weights
        The group codes of each set of fixed effects, and the sample weights.
    to_lag, plan
        The columns that are lagged into instruments, on the nodes, and the lags taken of them.
    peers_exog
        The unlagged regressors of the nodes, with NaN for the unknown, if there are outside peers.
    """

    columns: Floats
    names: list[str]
    candidates: int
    regressors: list[int]
    sources: Columns
    absorbed: list[Ints]
    factors: Columns = field(default_factory=dict)
    to_lag: Columns | None = None
    plan: list[LaggedInstrument] = field(default_factory=list)
    weights: Floats | None = None
    peers_exog: Floats | None = None

    @property
    def fixed_effects(self) -> FixedEffects | None:
        """The fixed effects to absorb, if there are any."""
        if not self.absorbed:
            return None
        root_weights = None
        if self.weights is not None:
            root_weights = np.sqrt(self.weights)
        return FixedEffects(tuple(self.absorbed), root_weights)


@dataclass(frozen=True)
class GeneralDesign:
    """The data of a user-defined model, with independent instruments."""

    endog: Floats
    exog: Floats
    instrument: Floats


def lag_sources(
    lags: Sequence[LagTerm], given: Columns, factors: Columns, endog: Floats
) -> Columns:
    """Add to the given sources those that are the outcome, or its product with a peer's column."""
    sources = dict(given)
    for lag in lags:
        if lag.feeds != "linear":
            continue
        if lag.sender is None:
            sources[lag.source] = endog
        else:
            sources[lag.source] = endog * factors[lag.sender]
    return sources


def lag_column(
    lag: LagTerm, sources: Columns, factors: Columns, network: sparse.csr_array
) -> Floats:
    r"""Compute a lag term on the nodes, :math:`z_i \sum_j G_{ij} x_j`."""
    column = network @ sources[lag.source]
    if lag.factor is None:
        return column
    return factors[lag.factor] * column


def lay_out(
    variables: Variables, sample: SampleNetwork, lags_outcome: bool, w_lags: int
) -> tuple[LinearDesign, list[LagTerm]]:
    """Build the lags and the instruments, and return the design with its placed lag terms."""
    factors = variables.factors
    networks = sample.matrices
    nobs = sample.rows.nobs

    lags = _placed_lags(variables, lags_outcome)
    sources = lag_sources(lags, variables.sources, factors, variables.endog)
    regressors = dict(variables.regressors)
    for lag in lags:
        regressors[lag.name] = lag_column(lag, sources, factors, networks[lag.network])
    endogenous = variables.endogenous | {lag.name for lag in lags if lag.feeds != "no"}

    to_lag = variables.lag_instruments
    if to_lag is None:
        to_lag = _default_lag_instruments(variables, lags, endogenous, lags_outcome)
    to_lag = with_gaps_filled(to_lag)
    plan = plan_instruments(to_lag, lags, endogenous, w_lags, nobs)

    # These are lists, because an instrument may share its name with another column.
    names = [name for name in regressors if name not in endogenous]
    columns = [regressors[name] for name in names]
    position_of = {name: position for position, name in enumerate(names)}
    names += variables.instruments.keys()
    columns += variables.instruments.values()
    names += [instrument.name for instrument in plan]
    columns += lagged_instruments(plan, to_lag, factors, networks)
    instrument_count = len(names)
    for name, column in regressors.items():
        if name in endogenous:
            position_of[name] = len(names)
            names.append(name)
            columns.append(column)
    names.append(variables.outcome)
    columns.append(variables.endog)

    peers_exog = None
    if sample.fitted is not None:
        peers_exog = stacked(variables.regressors.values(), len(variables.endog))
    design = LinearDesign(
        columns=stacked(map(sample.on_rows, columns), nobs),
        names=names,
        candidates=instrument_count,
        regressors=[position_of[name] for name in regressors],
        sources=_copied(sources),
        absorbed=list(variables.absorbed.values()),
        factors=_copied(factors),
        to_lag=_copied(to_lag),
        plan=plan,
        weights=variables.weights,
        peers_exog=peers_exog,
    )
    return design, lags


def _placed_lags(variables: Variables, lags_outcome: bool) -> list[LagTerm]:
    """Number the lags: those on further networks, those on W, and last the outcome's own."""
    lags = [lag for lag in variables.lags if lag.network != MAIN]
    lags += [lag for lag in variables.lags if lag.network == MAIN]
    if lags_outcome:
        outcome_lag = LagTerm(UNPLACED, variables.outcome, feeds="linear")
        lags = [lag for lag in lags if lag != outcome_lag]
        lags.append(outcome_lag)
    lag_names = [lag.name for lag in lags]
    all_names = [*variables.regressors, *lag_names]
    clashes = {name for name in lag_names if all_names.count(name) > 1}
    if clashes:
        raise InputError(f"The names {some(clashes)} are those of the model's lags. Rename them.")
    first = len(variables.regressors)
    return [replace(lag, position=position) for position, lag in enumerate(lags, first)]


def _copied(columns: Columns) -> Columns:
    # A column may be a view of the caller's frame, which the caller may change later.
    return {name: np.array(column, dtype=float) for name, column in columns.items()}


def _default_lag_instruments(
    variables: Variables, lags: list[LagTerm], endogenous: set[str], lags_outcome: bool
) -> Columns:
    """Choose the columns to lag into instruments, when the user names none."""
    chosen: Columns = {}
    # The lags of a control predict the outcome's lag, but not a treatment's.
    if lags_outcome:
        for name, column in variables.regressors.items():
            if name not in endogenous:
                chosen[name] = column
    for lag in lags:
        if lag.name not in endogenous and (lags_outcome or lag.network == MAIN):
            chosen[lag.source] = variables.sources[lag.source]
    chosen |= variables.instruments
    return {name: column for name, column in chosen.items() if not is_constant(column)}


def with_island_intercept(
    design: LinearDesign, sample: SampleNetwork, unlagged: int
) -> LinearDesign:
    """Centre what is lagged into instruments, and give islands an intercept if they lack one.

    Among the parameters, the intercept follows the first ``unlagged`` regressors.
    """
    design = _with_centred_instruments(design, sample)
    nobs = len(design.columns)
    columns = list(design.columns.T)
    island = sample.is_island.astype(float)

    # The intercept's column follows those of the exogenous regressors that are not lags.
    controls = [columns[i] for i in design.regressors[:unlagged] if i < design.candidates]
    place = len(controls)
    trial = _weighted_within(stacked([*controls, island], nobs), design, design.fixed_effects)
    if place not in Factor.of(trial).independent(range(place + 1)):
        return design
    if ISLAND in design.names:
        raise InputError(
            f"The name {ISLAND!r} is that of the islands' intercept. Rename the column."
        )

    columns.insert(place, island)
    names = list(design.names)
    names.insert(place, ISLAND)
    regressors = []
    for position in design.regressors:
        if position >= place:
            position += 1
        regressors.append(position)
    regressors.insert(unlagged, place)
    peers_exog = design.peers_exog
    if peers_exog is not None:
        has_no_peers = np.diff(sample.network.matrix.indptr) == 0
        peers_exog = np.column_stack([peers_exog, has_no_peers])
    return replace(
        design,
        columns=stacked(columns, nobs),
        names=names,
        candidates=design.candidates + 1,
        regressors=regressors,
        peers_exog=peers_exog,
    )


def _with_centred_instruments(design: LinearDesign, sample: SampleNetwork) -> LinearDesign:
    """Build the lagged instruments again, from centred columns."""
    assert design.to_lag is not None
    to_lag = centred(design.to_lag)
    instruments = lagged_instruments(design.plan, to_lag, design.factors, sample.matrices)
    columns = design.columns.copy(order="F")
    first = design.candidates - len(instruments)
    for position, instrument in enumerate(instruments, first):
        columns[:, position] = sample.on_rows(instrument)
    return replace(design, columns=columns, to_lag=to_lag)


def _weighted_within(
    columns: Floats, design: LinearDesign, fixed_effects: FixedEffects | None
) -> Floats:
    """Multiply columns by the roots of the sample weights, and remove the fixed effects."""
    if design.weights is not None:
        columns = columns * np.sqrt(design.weights)[:, None]
    if fixed_effects is not None:
        columns = fixed_effects.residualise(columns)
    return columns


def factor_regression(design: LinearDesign, lags: Sequence[LagTerm]) -> Regression:
    """Weight, absorb and decompose the design, check it, and return its regression."""
    names = design.names
    regressors = design.regressors
    nobs = len(design.columns)
    fixed_effects = design.fixed_effects
    columns = _weighted_within(design.columns, design, fixed_effects)
    absorbed_rank = 0
    if fixed_effects is not None:
        absorbed_rank = fixed_effects.rank

    identification.require_enough_rows(nobs, len(regressors) + absorbed_rank)
    qr = Factor.of(columns)
    outcome = design.columns[:, -1]
    identification.require_varying_outcome(qr, outcome, names[-1], absorbed_rank > 0)
    if absorbed_rank:
        identification.require_varying_peers(qr, lags, names)
    identification.require_independent_regressors(qr, regressors, names, fixed_effects is not None)

    reported = design.candidates
    if any(lag.operator != PLAIN for lag in lags):
        # Products of factors and networks often repeat each other, and the user could not help it.
        reported -= len(design.plan)
    kept = identification.independent_instruments(qr, names[: design.candidates], reported)
    identification.require_enough_rows(nobs, len(kept) + absorbed_rank)
    exogenous = np.flatnonzero(np.array(regressors) < design.candidates)
    endogenous = range(design.candidates, len(names) - 1)
    identification.require_identification(qr, kept, len(exogenous), endogenous, names)

    row_map = None
    if design.weights is not None:
        row_map = sparse.csr_array(sparse.diags(np.sqrt(design.weights)))
    return Regression(
        endog=columns[:, -1],
        exog=stacked((columns[:, i] for i in regressors), nobs),
        basis=qr.basis(leading(columns, kept), kept),
        coordinates=qr.rotated(kept)[:, [*regressors, -1]],
        kept_instruments=kept,
        exogenous=exogenous,
        fixed_effects=fixed_effects,
        rounding=REDUNDANT_SIZE**2 * (outcome @ outcome) / nobs,
        row_map=row_map,
    )


def leading(columns: Floats, kept: list[int]) -> Floats:
    """Select columns, without a copy if they are the first ones."""
    if kept == list(range(len(kept))):
        return columns[:, : len(kept)]
    return columns[:, kept]
