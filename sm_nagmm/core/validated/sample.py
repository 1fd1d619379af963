"""The arrays of a model with validated rows, and the instruments that are built from them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.core.basis import Factor
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.exceptions import InputError


@dataclass(frozen=True)
class TrueLag:
    """A regressor ``factor * (G source)`` whose network G is known on the validated rows only.

    Attributes
    ----------
    position
        Its column among the regressors.
    source
        What is lagged, on the network's nodes.
    factor
        What multiplies the lag, on the rows.
    source_is_endogenous, factor_is_endogenous
        What is endogenous is replaced by its fit in the instruments.
    """

    position: int
    source: Floats
    source_is_endogenous: bool
    factor: Floats | None = None
    factor_is_endogenous: bool = False


@dataclass(frozen=True)
class ValidatedSample:
    """A linear model's raw columns: neither weighted nor demeaned.

    Attributes
    ----------
    outcome, regressors
        On the rows. The lags among the regressors are those under the reported network.
    instruments
        The model's usual instruments, on the nodes. Peers outside the regression may have NaN.
    own_instruments
        The columns of ``instruments`` that do not involve the reported network.
    validated
        Marks the rows whose true peers are known.
    true_weights
        One row for each validated row, in their order, and one column for each node.
    nodes
        Each row's node, if the network also holds peers outside the regression.
    absorbed, sample_weights
        On the rows: the codes of each set of fixed effects, and the weights of least squares.
    """

    outcome: Floats
    regressors: Floats
    instruments: Floats
    own_instruments: list[int]
    lags: list[TrueLag]
    validated: Bools
    true_weights: sparse.csr_array
    nodes: Ints | None = None
    absorbed: tuple[Ints, ...] = ()
    sample_weights: Floats | None = None

    def on_rows(self, values: Floats) -> Floats:
        """Select the rows of the regression from values on the nodes."""
        if self.nodes is None:
            return values
        return values[self.nodes]

    def prepared(self, columns: Floats, rows: Ints | slice) -> tuple[Floats, FixedEffects | None]:
        """Weight the columns of some rows, and remove effects estimated on those rows alone."""
        roots = None
        if self.sample_weights is not None:
            roots = np.sqrt(self.sample_weights[rows])
            columns = columns * roots[:, None]
        if not self.absorbed or len(columns) == 0:
            return columns, None
        effects = FixedEffects(tuple(_without_gaps(codes[rows]) for codes in self.absorbed), roots)
        return effects.residualise(columns), effects


def _without_gaps(codes: Ints) -> Ints:
    is_present = np.bincount(codes) > 0
    return (np.cumsum(is_present) - 1)[codes]


def side_by_side(*blocks: Floats) -> Floats:
    """Join columns and blocks of columns, with each column contiguous in memory."""
    return np.vstack([block.T for block in blocks]).T


def _fits(sample: ValidatedSample, targets: list[Floats]) -> Floats:
    """Return ``fit(v) = Q (Q'Q)^-1 Q'v`` on the nodes, for each v on the rows.

    Q holds the usual instruments. With absorbed effects the slopes are the within ones, and one
    constant stands for the effects, whose estimates would carry each row's own disturbance. An
    instrument that an outside peer lacks takes its mean.
    """
    on_nodes = sample.instruments
    on_rows = sample.on_rows(on_nodes)
    width = on_rows.shape[1]
    columns, effects = sample.prepared(side_by_side(on_rows, *targets), slice(None))
    factor = Factor.of(columns)
    kept = factor.independent(range(width))
    rotated = factor.rotated(kept)[: len(kept)]
    slopes = np.zeros((width, len(targets)))
    slopes[kept] = np.linalg.solve(np.triu(rotated[:, kept]), rotated[:, width:])
    if sample.nodes is not None:
        means = np.average(on_rows, axis=0, weights=sample.sample_weights)
        on_nodes = np.where(np.isfinite(on_nodes), on_nodes, means)
    fits = (slopes.T @ on_nodes.T).T
    if effects is not None:
        gaps = side_by_side(*targets) - sample.on_rows(fits)
        fits += np.average(gaps, axis=0, weights=sample.sample_weights)
    return fits


def lag_instruments(sample: ValidatedSample) -> tuple[Floats, Floats]:
    """Return ``Z = [own instruments, fit(G v)]`` on all rows, and ``Z* = G* fit(v)`` on V.

    Each lag term, with source v, gives one column of each. A factor multiplies both lags. An
    exogenous source or factor is its own fit.
    """
    targets = {}
    for lag in sample.lags:
        targets["lag", lag.position] = sample.regressors[:, lag.position]
        if lag.source_is_endogenous:
            targets["source", lag.position] = sample.on_rows(lag.source)
        if lag.factor is not None and lag.factor_is_endogenous:
            targets["factor", lag.position] = lag.factor
    fits = dict(zip(targets, _fits(sample, list(targets.values())).T, strict=True))
    reported = []
    true = []
    for lag in sample.lags:
        reported.append(sample.on_rows(fits["lag", lag.position]))
        source = fits.get(("source", lag.position), lag.source)
        factor = lag.factor
        if ("factor", lag.position) in fits:
            factor = sample.on_rows(fits["factor", lag.position])
        true.append(_true_lag(sample, source, factor))
    own = sample.on_rows(sample.instruments[:, sample.own_instruments])
    return side_by_side(own, *reported), side_by_side(*true)


def true_regressors(sample: ValidatedSample) -> Floats:
    """Return R*, the regressors of the validated rows with ``factor * (G* v)`` for each lag."""
    regressors = np.array(sample.regressors[sample.validated], dtype=float)
    for lag in sample.lags:
        regressors[:, lag.position] = _true_lag(sample, lag.source, lag.factor)
    return regressors


def _true_lag(sample: ValidatedSample, source: Floats, factor: Floats | None) -> Floats:
    column = sample.true_weights @ source
    lacking = np.count_nonzero(~np.isfinite(column))
    if lacking:
        raise InputError(
            f"{lacking} validated rows have a true peer with no value of a lagged variable, so "
            "their true lag is unknown. Supply the values of those peers."
        )
    if factor is None:
        return column
    return factor[sample.validated] * column
