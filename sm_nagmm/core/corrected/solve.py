"""Solve the corrected moments, which are linear in the coefficients."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.corrected.equation import LinkResidual, SecondLag
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.exceptions import IdentificationError

# Returns the covariance of the summed moments of a residual.
Meat: TypeAlias = Callable[[CorrectedMoments, LinkResidual], Floats]
_RANK_TOLERANCE = 1e-13
# The step of the finite difference that gives the moments' slope in the rate of missed links.
_RATE_STEP = 1e-6


def inverse_root(gram: Floats) -> Floats:
    """Return T with ``T gram T' = I``, leaving out the directions in which gram is null."""
    scale = np.sqrt(np.abs(np.diag(gram)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * len(values)
    return (vectors[:, kept] / np.sqrt(values[kept])).T / scale


def left_inverse(jacobian: Floats) -> Floats:
    """Return :math:`(D'D)^{-1} D'`, whatever the units of the columns of D."""
    scale = np.linalg.norm(jacobian, axis=0)
    if len(jacobian) >= len(scale) and scale.all():
        left, values, right = np.linalg.svd(jacobian / scale, full_matrices=False)
        if values[-1] > 1e-11:
            return (right.T / values) @ left.T / scale[:, None]
    raise IdentificationError(
        "The corrected moments do not identify the coefficients. Their instruments go no further "
        "than second lags, and no further than first lags with first_lags=True or p_unsampled. "
        "With row-standardised weights they also use only the rows that have a link. Remove a "
        "regressor that does not vary on those rows, or add an instrument, such as a covariate "
        "whose lag is not a regressor."
    )


@dataclass(frozen=True)
class CorrectedSolution:
    """The estimate, its covariance, and Hansen's J with its degrees of freedom.

    ``bread`` turns a change in the summed moments into the change in the estimate.
    """

    params: Floats
    covariance: Floats
    hansen: float
    surplus: int
    bread: Floats


class CorrectedSystem:
    r"""The summed moments :math:`b - D \theta`, with the weighting matrix :math:`(Z'Z)^{-1}`.

    The work is done in a basis in which that matrix is the identity.
    """

    def __init__(self, moments: CorrectedMoments, meat: Meat) -> None:
        self.moments = moments
        self._meat = meat
        self._gram = moments.gram()
        self._basis = inverse_root(self._gram)
        self._raw_totals = moments.totals()
        self._totals = self._basis @ self._raw_totals

    def _spread(self, residual: LinkResidual) -> Floats:
        """Estimate the covariance of the summed moments of a residual."""
        return symmetric(self._basis @ self._meat(self.moments, residual) @ self._basis.T)

    def solve(self) -> CorrectedSolution:
        r"""Return the GMM estimate and its sandwich covariance.

        .. math::

            \hat\theta = B b, \qquad B = (D' (Z'Z)^{-1} D)^{-1} D' (Z'Z)^{-1}, \qquad
            \operatorname{Var}(\hat\theta) = B S B'

        S is the covariance of the summed moments at the estimate. If the rate of missed links was
        estimated, S gains :math:`h h'`, where h is the change that one standard error of the rate
        makes in the summed moments. Hansen's J is the least value of
        :math:`(b - D \theta)' S^{-1} (b - D \theta)`.
        """
        jacobian = self._totals[:, :-1]
        target = self._totals[:, -1]
        bread = left_inverse(jacobian)
        params = bread @ target
        residual = self.moments.equation.residual(params)
        spread = self._spread(residual)
        for change in self._changes_with_the_rate(residual, target - jacobian @ params):
            spread = spread + np.outer(change, change)
        return CorrectedSolution(
            params=params,
            covariance=symmetric(bread @ spread @ bread.T),
            hansen=_least_misfit(jacobian, target, spread),
            surplus=len(jacobian) - len(params),
            bread=bread @ self._basis,
        )

    def _changes_with_the_rate(self, residual: LinkResidual, misfit: Floats) -> Iterable[Floats]:
        """Give the change in the summed moments that each sampling error of the rate makes."""
        moments = self.moments
        use_islands = moments.islands is not None
        for sampling_error in moments.errors.sampling_errors:
            steps = np.abs(sampling_error).max() / _RATE_STEP
            if not steps:
                continue
            errors = moments.errors.moved_by(sampling_error / steps)
            moved = type(moments)(moments.equation, moments.links, errors, use_islands)
            moved_misfit = self._basis @ moved.scores(residual).sum(axis=1)
            yield steps * (moved_misfit - misfit)

    def first_lags_estimate(self) -> Floats | None:
        """Return the estimate without the second lags, if there are any and it is identified."""
        kept = np.ones(len(self._gram), dtype=bool)
        for position, instrument in enumerate(self.moments.rows.instruments):
            kept[position] = not isinstance(instrument, SecondLag)
        if kept.all() or not kept.any():
            return None
        totals = inverse_root(self._gram[np.ix_(kept, kept)]) @ self._raw_totals[kept]
        try:
            return left_inverse(totals[:, :-1]) @ totals[:, -1]
        except IdentificationError:
            return None

    def strength(self, position: int) -> float:
        """Return a robust first-stage F for one regressor, given all the others.

        It tests whether the instruments explain what the other regressors leave of this one, in
        the manner of Sanderson and Windmeijer's conditional F. The link errors count as noise.
        """
        others = np.delete(self._totals[:, :-1], position, 1)
        column = self._totals[:, position]
        on_others = np.zeros(0)
        if others.size:
            on_others = left_inverse(others) @ column
        multipliers = np.append(np.insert(-on_others, position, 1), 0)
        left_over = self.moments.equation.combination(multipliers)

        own = -self._explained_by_instruments(left_over)
        if left_over.own is not None:
            own += left_over.own
        spread = self._spread(replace(left_over, own=own))
        tested = len(others) - others.shape[1]
        return _least_misfit(others, column, spread) / tested

    def _explained_by_instruments(self, residual: LinkResidual) -> Floats:
        """Return the least-squares fit of a residual on the instruments, both as observed."""
        moments = self.moments
        count = len(moments.instruments)
        root = inverse_root(self._gram[:count, :count])
        products = moments.instruments @ (moments.row_weights * moments.as_observed(residual))
        return root.T @ (root @ products) @ moments.instruments


def _least_misfit(jacobian: Floats, target: Floats, spread: Floats) -> float:
    """Minimise ``(b - D theta)' S^-1 (b - D theta)``, or return NaN if S cannot tell.

    Only the moments that no theta can move matter, so S may be singular in the others, as it is
    with a dummy for one row.
    """
    orthogonal = np.linalg.qr(jacobian, mode="complete")[0]
    unmoved = orthogonal[:, jacobian.shape[1] :].T
    if not len(unmoved):
        return np.nan
    root = inverse_root(unmoved @ spread @ unmoved.T)
    if len(root) < len(unmoved):
        return np.nan
    return float(np.sum((root @ unmoved @ target) ** 2))
