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
from sm_nagmm.data import identification as checks
from sm_nagmm.data.description import LagTerm
from sm_nagmm.data.instruments import (
    LaggedInstrument,
    completed,
    lagged_instruments,
    plan_instruments,
)
from sm_nagmm.data.variables import Columns, Variables, is_constant, stacked
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.align.sample import MAIN, SampleNetwork

ISLAND = "Island"


@dataclass(frozen=True)
class LinearDesign:
    """The raw columns: candidate instruments, then endogenous regressors, then the outcome.

    Attributes
    ----------
    columns, names, candidates
        On the rows of the regression. The exogenous regressors are the first instruments, and
        the lags in ``plan`` are the last.
    regressors
        Each parameter's column.
    sources, factors, to_lag
        On the network's nodes: the columns that the lag terms name, and those that ``plan`` does.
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
        if self.weights is None:
            roots = None
        else:
            roots = np.sqrt(self.weights)
        if self.absorbed:
            return FixedEffects(tuple(self.absorbed), roots)
        return None


@dataclass(frozen=True)
class GeneralDesign:
    """The data of a user-defined model, with independent instruments."""

    endog: Floats
    exog: Floats
    instrument: Floats


def lag_sources(
    lags: Sequence[LagTerm], given: Columns, factors: Columns, endog: Floats
) -> Columns:
    """Add the sources that are the outcome, or its product with a sender's column."""
    own = {x.source: x.sender for x in lags if x.feeds == "linear"}
    return given | {name: endog if z is None else endog * factors[z] for name, z in own.items()}


def lag_column(
    lag: LagTerm, sources: Columns, factors: Columns, network: sparse.csr_array
) -> Floats:
    column = network @ sources[lag.source]
    if lag.factor is None:
        return column
    return factors[lag.factor] * column


def lay_out(
    variables: Variables, sample: SampleNetwork, lags_outcome: bool, w_lags: int
) -> tuple[LinearDesign, list[LagTerm]]:
    """Return the design, and its lag terms with their positions."""
    outcome = variables.outcome
    factors = variables.factors
    networks = sample.matrices
    own = [LagTerm(-1, outcome, feeds="linear")] * lags_outcome
    lags = (
        sorted((x for x in variables.lags if x not in own), key=lambda x: x.network == MAIN) + own
    )
    lags = [replace(x, position=i) for i, x in enumerate(lags, len(variables.regressors))]
    names = [*variables.regressors, *(lag.name for lag in lags)]
    clashes = {name for name in names[len(variables.regressors) :] if names.count(name) > 1}
    if clashes:
        raise InputError(f"The names {some(clashes)} are those of the model's lags. Rename them.")
    sources = lag_sources(lags, variables.sources, factors, variables.endog)
    lagged = {x.name: lag_column(x, sources, factors, networks[x.network]) for x in lags}
    regressors = variables.regressors | lagged
    suspect = variables.endogenous | {lag.name for lag in lags if lag.feeds != "no"}
    exogenous = {name: x for name, x in regressors.items() if name not in suspect}
    endogenous = {name: x for name, x in regressors.items() if name in suspect}
    to_lag = variables.lag_instruments
    if to_lag is None:
        to_lag = _default_lag_instruments(variables, lags, suspect, lags_outcome)
    to_lag = completed(to_lag, centre=False)
    plan = plan_instruments(to_lag, lags, suspect, w_lags, sample.rows.nobs)
    built = lagged_instruments(plan, to_lag, factors, networks)
    candidates = [
        *exogenous.items(),
        *variables.instruments.items(),
        *zip((x.name for x in plan), built, strict=True),
    ]
    position = {name: i for i, name in enumerate(exogenous)}
    position |= {name: len(candidates) + i for i, name in enumerate(endogenous)}
    named = [*candidates, *endogenous.items(), (outcome, variables.endog)]
    size = len(variables.endog)
    design = LinearDesign(
        columns=stacked((sample.on_rows(column) for _, column in named), sample.rows.nobs),
        names=[name for name, _ in named],
        candidates=len(candidates),
        regressors=[position[name] for name in regressors],
        sources=_copied(sources),
        absorbed=list(variables.absorbed.values()),
        factors=_copied(factors),
        to_lag=_copied(to_lag),
        plan=plan,
        weights=variables.weights,
        peers_exog=None if sample.fitted is None else stacked(variables.regressors.values(), size),
    )
    return design, lags


def _copied(columns: Columns) -> Columns:
    # A column may be a view of the caller's frame, which the caller may change later.
    return {name: np.array(x, dtype=float) for name, x in columns.items()}


def _default_lag_instruments(
    variables: Variables, lags: list[LagTerm], suspect: set[str], lags_outcome: bool
) -> Columns:
    # The lags of a control predict the outcome's lag, but not a treatment's.
    controls = {x: v for x, v in variables.regressors.items() if lags_outcome and x not in suspect}
    spilled = [x for x in lags if x.name not in suspect and (lags_outcome or x.network == MAIN)]
    found = (
        controls | {x.source: variables.sources[x.source] for x in spilled} | variables.instruments
    )
    return {name: column for name, column in found.items() if not is_constant(column)}


def with_island_intercept(
    design: LinearDesign, sample: SampleNetwork, unlagged: int
) -> LinearDesign:
    """Centre what is lagged into instruments, and give islands an intercept if they lack one.

    The intercept follows the ``unlagged`` regressors.
    """
    assert design.to_lag is not None
    to_lag = completed(design.to_lag, centre=True)
    columns = design.columns.copy(order="F")
    built = lagged_instruments(design.plan, to_lag, design.factors, sample.matrices)
    for position, column in enumerate(built, design.candidates - len(built)):
        columns[:, position] = sample.on_rows(column)
    design = replace(design, columns=columns, to_lag=to_lag)
    own = [i for i in design.regressors[:unlagged] if i < design.candidates]
    island = sample.is_island.astype(float)
    known = _prepared(design, stacked([*columns.T[own], island], len(island)))[0]
    if len(own) not in Factor.of(known).independent(range(len(own) + 1)):
        return design
    if ISLAND in design.names:
        raise InputError(
            f"The name {ISLAND!r} is that of the islands' intercept. Rename the column."
        )
    regressors = [i + (i >= len(own)) for i in design.regressors]
    peers = design.peers_exog
    is_alone = np.diff(sample.network.matrix.indptr) == 0
    return replace(
        design,
        columns=stacked([*columns.T[: len(own)], island, *columns.T[len(own) :]], len(island)),
        names=[*design.names[: len(own)], ISLAND, *design.names[len(own) :]],
        candidates=design.candidates + 1,
        regressors=[*regressors[:unlagged], len(own), *regressors[unlagged:]],
        peers_exog=None if peers is None else np.column_stack([peers, is_alone]),
    )


def _prepared(design: LinearDesign, columns: Floats) -> tuple[Floats, FixedEffects | None]:
    """Weight columns, and remove the fixed effects from them."""
    if design.weights is not None:
        columns = columns * np.sqrt(design.weights)[:, None]
    fixed_effects = design.fixed_effects
    return columns if fixed_effects is None else fixed_effects.residualise(columns), fixed_effects


def factor_regression(design: LinearDesign, lags: Sequence[LagTerm]) -> Regression:
    """Check the design, and return its regression."""
    names = design.names
    regressors = design.regressors
    outcome = design.columns[:, -1]
    columns, fixed_effects = _prepared(design, design.columns)
    if fixed_effects is None:
        rank = 0
    else:
        rank = fixed_effects.rank
    checks.require_enough_rows(len(columns), len(regressors) + rank)
    factor = Factor.of(columns)
    if np.linalg.norm(factor.columns[1:, -1]) <= factor.noise[-1] or is_constant(outcome):
        raise IdentificationError(
            f"The outcome {names[-1]!r} does not vary{' within the groups' * bool(rank)}, so "
            "there is nothing to explain. Check the variable."
        )
    for lag in (x for x in lags if rank and x.source in names):
        checks.require_varying_peers(factor, names.index(lag.name), names.index(lag.source), names)
    checks.require_independent_regressors(factor, regressors, names, fixed_effects is not None)
    # Products of factors and networks often repeat each other, and the user could not help it.
    is_plain = all(lag.operator == (MAIN, None, None) for lag in lags)
    reported = design.candidates - (0 if is_plain else len(design.plan))
    kept = checks.independent_instruments(factor, names[: design.candidates], reported)
    checks.require_enough_rows(len(columns), len(kept) + rank)
    exogenous = np.flatnonzero(np.array(regressors) < design.candidates)
    endogenous = range(design.candidates, len(names) - 1)
    checks.require_identification(factor, kept, len(exogenous), endogenous, names)
    weights = design.weights
    return Regression(
        endog=columns[:, -1],
        exog=stacked((columns[:, i] for i in regressors), len(columns)),
        basis=factor.basis(leading(columns, kept), kept),
        coordinates=factor.rotated(kept)[:, [*regressors, -1]],
        kept_instruments=kept,
        exogenous=exogenous,
        fixed_effects=fixed_effects,
        rounding=REDUNDANT_SIZE**2 * (outcome @ outcome) / len(outcome),
        row_map=None if weights is None else sparse.csr_array(sparse.diags(np.sqrt(weights))),
    )


def leading(columns: Floats, kept: list[int]) -> Floats:
    """Select columns, without a copy if they are the first ones."""
    if kept == list(range(len(kept))):
        return columns[:, : len(kept)]
    return columns[:, kept]
