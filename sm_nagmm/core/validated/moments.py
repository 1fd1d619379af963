"""The moments of the validated rows V and of the other rows N, and their covariance.

    m1 = [Z, Z*]_V' (y - R* theta)_V
    m2 = Z_N' (y - Rhat theta)_N

``Rhat`` has ``Z Pi`` for each lag, where Pi is the regression of the true lags on Z over V. Its
other columns are as observed. With absorbed effects, the leading Z_N of m2 and of H is multiplied
by the balancing weights. Each set of instruments is replaced by an orthonormal basis, which changes
no estimate, drops the redundant moments and removes the variables' units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.basis import REDUNDANT_SIZE, Factor
from sm_nagmm.core.fixed_effects import FixedEffects
from sm_nagmm.core.validated.balance import balancing_weights
from sm_nagmm.core.validated.sample import (
    ValidatedSample,
    lag_instruments,
    side_by_side,
    true_regressors,
)
from sm_nagmm.exceptions import IdentificationError


@dataclass(frozen=True)
class SamplePart:
    """The weighted and demeaned columns of V or of N. ``basis' basis`` is the identity."""

    rows: Ints
    outcome: Floats
    regressors: Floats
    basis: Floats
    effects: FixedEffects | None

    @cached_property
    def free_rows(self) -> int:
        """The number of rows, less the effects that were estimated on them."""
        if self.effects is None:
            return len(self.rows)
        return len(self.rows) - self.effects.rank

    @cached_property
    def slopes(self) -> Floats:
        """The regressors' coordinates in the basis."""
        return self.basis.T @ self.regressors

    def residuals(self, params: Floats) -> Floats:
        """Return e on V, and u on N."""
        return self.outcome - self.regressors @ params


@dataclass(frozen=True)
class ValidatedMoments:
    """The moments ``intercept - slopes @ theta``, with m1 above m2.

    Attributes
    ----------
    unexplained
        ``R* - Rhat`` on V, so that ``f = unexplained @ theta``.
    transfer
        ``H = Z_N'Z_N (Z_V'Z_V)^-1`` in the two bases. Z spans the first columns of V's basis.
    """

    validated: SamplePart
    others: SamplePart
    unexplained: Floats
    transfer: Floats

    @cached_property
    def intercept(self) -> Floats:
        """The moments at ``theta = 0``."""
        parts = (self.validated, self.others)
        return np.concatenate([part.basis.T @ part.outcome for part in parts])

    @cached_property
    def slopes(self) -> Floats:
        """The fall in the moments as each parameter rises by one."""
        return np.vstack([self.validated.slopes, self.others.slopes])

    @property
    def shared_basis(self) -> Floats:
        """The basis of Z on V."""
        return self.validated.basis[:, : self.transfer.shape[1]]

    def homoskedastic_covariance(self, params: Floats) -> Floats:
        """Return the moments' covariance if e, f and u have the same variances in every row.

        In the bases, ``S11 = s_ee I``, ``S21 = -s_ef [H, 0]`` and ``S22 = s_ff H H' + s_uu I``.
        Each s divides a sum of products by the rows of its part, less the absorbed effects.
        """
        e = self.validated.residuals(params)
        f = self.unexplained @ params
        u = self.others.residuals(params)
        # The floor keeps the matrix invertible when the model fits exactly.
        floor = REDUNDANT_SIZE**2 * np.mean(self.validated.outcome**2)
        s_ee = e @ e / self.validated.free_rows + floor
        s_ef = e @ f / self.validated.free_rows
        s_ff = f @ f / self.validated.free_rows
        s_uu = u @ u / max(self.others.free_rows, 1) + floor
        first = self.validated.basis.shape[1]
        second, shared = self.transfer.shape
        cross = np.zeros((second, first))
        cross[:, :shared] = -s_ef * self.transfer
        lower = s_ff * self.transfer @ self.transfer.T + s_uu * np.eye(second)
        return np.block([[s_ee * np.eye(first), cross.T], [cross, lower]])

    def scores(self, params: Floats) -> tuple[Floats, Floats]:
        """Return ``([Z, Z*]_i e_i, -H Z_i f_i)`` for the rows of V, and ``Z_i u_i`` for N."""
        e = self.validated.residuals(params)
        f = self.unexplained @ params
        u = self.others.residuals(params)
        own = self.validated.basis * e[:, None]
        passed_on = -(self.shared_basis @ self.transfer.T) * f[:, None]
        return np.hstack([own, passed_on]), self.others.basis * u[:, None]


def _orthonormal(columns: Floats) -> tuple[Floats, list[int], Floats]:
    """Return a basis, the independent columns, and the triangle that maps those to the basis."""
    kept: list[int] = []
    if len(columns):
        factor = Factor.of(columns)
        kept = factor.independent(range(columns.shape[1]))
    if not kept:
        return np.empty((len(columns), 0)), kept, np.empty((0, 0))
    triangle = np.triu(factor.rotated(kept)[: len(kept), kept])
    to_basis = np.linalg.inv(triangle) / np.sqrt(len(columns))
    return (to_basis.T @ columns[:, kept].T).T, kept, to_basis


def _require_enough_rows(free_rows: int, instruments: int) -> None:
    if free_rows <= instruments:
        raise IdentificationError(
            f"Only {free_rows} validated rows remain after any absorbed effects, for "
            f"{instruments} instruments. Validate more rows, or use a smaller model."
        )


def _require_identification(part: SamplePart) -> None:
    width = part.regressors.shape[1]
    if len(_orthonormal(part.basis @ part.slopes)[1]) < width:
        raise IdentificationError(
            "The validated rows do not identify the coefficients: among them a regressor does "
            "not vary, repeats others or has no instrument. Validate more rows, merge rare "
            "categories, or drop the regressor."
        )


def _require_same_span(on_validated: Floats, on_others: Floats, rank: int) -> None:
    """Refuse a Z with a direction that only N has, since Pi is unknown in that direction."""
    if rank == on_validated.shape[1]:
        return
    if len(_orthonormal(np.vstack([on_validated, on_others]))[1]) > rank:
        raise IdentificationError(
            "An instrument varies among the other rows but not among the validated ones, so "
            "these cannot stand for the rest. Validate more rows, chosen at random."
        )


def validated_moments(sample: ValidatedSample) -> ValidatedMoments:
    """Build the moments, with V and N demeaned separately."""
    shared, starred = lag_instruments(sample)
    count = sample.regressors.shape[1]
    width = shared.shape[1]
    lags = [lag.position for lag in sample.lags]

    rows = np.flatnonzero(sample.validated)
    _require_enough_rows(len(rows), width + len(lags))
    columns = side_by_side(sample.outcome[rows], true_regressors(sample), shared[rows], starred)
    columns, effects = sample.prepared(columns, rows)
    instruments = columns[:, 1 + count :]
    basis, kept, to_basis = _orthonormal(instruments)
    validated = SamplePart(rows, columns[:, 0], columns[:, 1 : 1 + count], basis, effects)
    _require_enough_rows(validated.free_rows, width + len(lags))
    _require_identification(validated)

    kept = [position for position in kept if position < width]
    rank = len(kept)
    projection = validated.slopes[:rank, lags]
    unexplained = np.zeros((len(rows), count))
    unexplained[:, lags] = validated.regressors[:, lags] - basis[:, :rank] @ projection

    rows = np.flatnonzero(~sample.validated)
    columns = side_by_side(sample.outcome, sample.regressors, shared).T.take(rows, axis=1).T
    columns, effects = sample.prepared(columns, rows)
    shared = columns[:, 1 + count :]
    _require_same_span(instruments[:, :width], shared, rank)
    in_validated_basis = (to_basis[:rank, :rank].T @ shared[:, kept].T).T
    regressors = columns[:, 1 : 1 + count]
    regressors[:, lags] = in_validated_basis @ projection
    if effects is not None:
        finest = max(sample.absorbed, key=np.max)
        shared = shared * balancing_weights(finest, sample.validated)[rows, None]
    others = SamplePart(rows, columns[:, 0], regressors, _orthonormal(shared)[0], effects)
    return ValidatedMoments(validated, others, unexplained, others.basis.T @ in_validated_basis)
