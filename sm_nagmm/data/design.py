"""Lay out the columns of a linear model, and reduce them to the core's system."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.core.absorb import FixedEffects
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import Factor, InstrumentBasis
from sm_nagmm.core.exposure import Exposure
from sm_nagmm.core.linear import LinearSystem
from sm_nagmm.data import instruments as checks
from sm_nagmm.data.variables import Columns, Variables, lag_name, stacked
from sm_nagmm.exceptions import IdentificationError, InputError
from sm_nagmm.network.sample import SampleNetwork


@dataclass(frozen=True)
class LinearDesign:
    """The raw columns: candidate instruments, then endogenous regressors, then the outcome.

    The exogenous regressors are the first instruments. ``regressors`` gives each parameter's
    column, with the lags of ``sources`` last.
    """

    columns: Floats
    names: list[str]
    candidates: int
    regressors: list[int]
    sources: Floats
    effects: list[Ints]
    omega: Any
    keep_row_sums: bool


def lay_out(
    variables: Variables,
    sample: SampleNetwork,
    lags_outcome: bool,
    w_lags: int,
    omega: Any,
    keep_row_sums: bool,
) -> LinearDesign:
    network, outcome, n = sample.network.matrix, variables.outcome, len(variables.endog)
    if outcome in variables.regressors or outcome in variables.lagged:
        raise IdentificationError(
            f"The outcome {outcome!r} stands among the regressors. Remove it: SARNAGMM adds the "
            "outcome's lag by itself."
        )
    sources = variables.lagged | ({outcome: variables.endog} if lags_outcome else {})
    lags = {lag_name(name): network @ column for name, column in sources.items()}
    if clashes := set(lags) & set(variables.regressors):
        raise InputError(f"The names {some(clashes)} are those of the model's lags. Rename them.")
    regressors = variables.regressors | lags
    suspect = variables.endogenous | ({lag_name(outcome)} if lags_outcome else set())
    exogenous = {name: x for name, x in regressors.items() if name not in suspect}
    endogenous = {name: x for name, x in regressors.items() if name in suspect}
    to_lag = variables.lag_instruments
    if to_lag is None:
        to_lag = _default_lag_instruments(variables, exogenous, lags_outcome)
    exogenous_lags = {name: x for name, x in lags.items() if name in exogenous}
    candidates = [
        *exogenous.items(),
        *variables.instruments.items(),
        *checks.lagged_instruments(to_lag, network, w_lags, exogenous_lags),
    ]
    position = {name: i for i, name in enumerate(exogenous)}
    position |= {name: len(candidates) + i for i, name in enumerate(endogenous)}
    named = [*candidates, *endogenous.items(), (outcome, variables.endog)]
    return LinearDesign(
        columns=stacked((column for _, column in named), n),
        names=[name for name, _ in named],
        candidates=len(candidates),
        regressors=[position[name] for name in regressors],
        sources=stacked(sources.values(), n),
        effects=list(variables.absorbed.values()),
        omega=omega,
        keep_row_sums=keep_row_sums,
    )


def _default_lag_instruments(
    variables: Variables, exogenous: Columns, lags_outcome: bool
) -> Columns:
    # The lags of a control predict the outcome's lag, but not a treatment's.
    controls = {x: exogenous[x] for x in variables.regressors if lags_outcome and x in exogenous}
    contextual = {x: v for x, v in variables.lagged.items() if lag_name(x) in exogenous}
    return controls | contextual | variables.instruments


def reduce(
    design: LinearDesign, sample: SampleNetwork
) -> tuple[LinearDesign, LinearSystem, list[int]]:
    """Check the design, and return it with Omega read, its system, and the instruments kept."""
    names, regressors = design.names, design.regressors
    effects = FixedEffects(tuple(design.effects)) if design.effects else None
    columns = design.columns if effects is None else effects.residualise(design.columns)
    rank = 0 if effects is None else effects.rank
    checks.require_enough_rows(len(columns), len(regressors) + rank)
    factor = Factor.of(columns)
    if np.linalg.norm(factor.columns[1:, -1]) <= factor.noise[-1]:
        raise IdentificationError(
            f"The outcome {names[-1]!r} does not vary{' within the groups' * bool(rank)}, so "
            "there is nothing to explain. Check the variable."
        )
    checks.require_independent_regressors(factor, regressors, names, effects is not None)
    kept = checks.independent_instruments(factor, names[: design.candidates])
    checks.require_enough_rows(len(columns), len(kept) + rank)
    exogenous = np.flatnonzero(np.array(regressors) < design.candidates)
    endogenous = range(design.candidates, len(names) - 1)
    checks.require_identification(factor, kept, len(exogenous), endogenous, names)
    rotated = factor.rotated(kept)
    basis = InstrumentBasis.of(leading(columns, kept), rotated[: len(kept), kept])
    omega = (
        None
        if design.omega is None
        else checks.read_omega(design.omega, [names[i] for i in kept], basis)
    )
    system = LinearSystem(
        endog=columns[:, -1],
        exog=stacked((columns[:, i] for i in regressors), len(columns)),
        sources=design.sources,
        basis=basis,
        coordinates=rotated[:, [*regressors, -1]],
        exogenous=exogenous,
        exposure=Exposure(sample.links, design.keep_row_sums),
        omega=omega,
        effects=effects,
    )
    return replace(design, omega=omega), system, kept


def leading(columns: Floats, kept: list[int]) -> Floats:
    """Select columns, without a copy if they are the first ones."""
    return columns[:, : len(kept)] if kept == list(range(len(kept))) else columns[:, kept]
