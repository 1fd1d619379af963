"""Lay out the columns of a linear model, and reduce them to the core's regression."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.absorb import FixedEffects
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import REDUNDANT_SIZE, Factor
from sm_nagmm.core.linear import Regression
from sm_nagmm.data import instruments as checks
from sm_nagmm.data.variables import Columns, Variables, lag_name, stacked
from sm_nagmm.exceptions import IdentificationError, InputError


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
    absorbed: list[Ints]


@dataclass(frozen=True)
class GeneralDesign:
    """The data of a user-defined model, with independent instruments."""

    endog: Floats
    exog: Floats
    instrument: Floats


def lay_out(
    variables: Variables,
    network: sparse.csr_array,
    lags_outcome: bool,
    w_lags: int,
) -> LinearDesign:
    outcome, n = variables.outcome, len(variables.endog)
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
        absorbed=list(variables.absorbed.values()),
    )


def _default_lag_instruments(
    variables: Variables, exogenous: Columns, lags_outcome: bool
) -> Columns:
    # The lags of a control predict the outcome's lag, but not a treatment's.
    controls = {x: exogenous[x] for x in variables.regressors if lags_outcome and x in exogenous}
    contextual = {x: v for x, v in variables.lagged.items() if lag_name(x) in exogenous}
    return controls | contextual | variables.instruments


def factor_regression(design: LinearDesign) -> tuple[Regression, list[int]]:
    """Check the design, and return its regression and the instruments kept."""
    names, regressors = design.names, design.regressors
    fixed_effects = FixedEffects(tuple(design.absorbed)) if design.absorbed else None
    columns = design.columns if fixed_effects is None else fixed_effects.residualise(design.columns)
    rank = 0 if fixed_effects is None else fixed_effects.rank
    checks.require_enough_rows(len(columns), len(regressors) + rank)
    factor = Factor.of(columns)
    if np.linalg.norm(factor.columns[1:, -1]) <= factor.noise[-1]:
        raise IdentificationError(
            f"The outcome {names[-1]!r} does not vary{' within the groups' * bool(rank)}, so "
            "there is nothing to explain. Check the variable."
        )
    checks.require_independent_regressors(factor, regressors, names, fixed_effects is not None)
    kept = checks.independent_instruments(factor, names[: design.candidates])
    checks.require_enough_rows(len(columns), len(kept) + rank)
    exogenous = np.flatnonzero(np.array(regressors) < design.candidates)
    endogenous = range(design.candidates, len(names) - 1)
    checks.require_identification(factor, kept, len(exogenous), endogenous, names)
    rotated = factor.rotated(kept)
    basis = factor.basis(leading(columns, kept), kept)
    outcome = design.columns[:, -1]
    regression = Regression(
        endog=columns[:, -1],
        exog=stacked((columns[:, i] for i in regressors), len(columns)),
        basis=basis,
        coordinates=rotated[:, [*regressors, -1]],
        exogenous=exogenous,
        fixed_effects=fixed_effects,
        rounding=REDUNDANT_SIZE**2 * (outcome @ outcome) / len(outcome),
    )
    return regression, kept


def leading(columns: Floats, kept: list[int]) -> Floats:
    """Select columns, without a copy if they are the first ones."""
    return columns[:, : len(kept)] if kept == list(range(len(kept))) else columns[:, kept]
