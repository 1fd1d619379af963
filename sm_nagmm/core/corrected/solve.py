"""Solve the corrected moments, which are linear in the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sm_nagmm.core.arrays import Floats, symmetric
from sm_nagmm.core.corrected.moments import CorrectedMoments, Residual
from sm_nagmm.exceptions import IdentificationError

# Returns the covariance of the summed moments of a residual.
Meat: TypeAlias = Callable[[CorrectedMoments, Residual], Floats]
_RANK_TOLERANCE = 1e-13


def inverse_root(gram: Floats) -> Floats:
    """Return T with ``T gram T' = I``, leaving out the directions in which gram is null."""
    scale = np.sqrt(np.abs(np.diag(gram)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * len(values)
    return (vectors[:, kept] / np.sqrt(values[kept])).T / scale


def left_inverse(jacobian: Floats) -> Floats:
    """Return ``(D'D)^-1 D'``, whatever the units of the columns of D."""
    scale = np.linalg.norm(jacobian, axis=0)
    if len(jacobian) >= len(scale) and scale.all():
        left, values, right = np.linalg.svd(jacobian / scale, full_matrices=False)
        if values[-1] > 1e-11:
            return (right.T / values) @ left.T / scale[:, None]
    raise IdentificationError(
        "The corrected moments do not identify the coefficients. They use no lag beyond the "
        "second (the first, with p_unsampled) and, with row-standardised weights, only the rows "
        "that have a link. Remove a regressor that does not vary there, or add an instrument."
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
    """The summed moments ``b - D theta``, in a basis in which the 2SLS weight is the identity."""

    def __init__(self, moments: CorrectedMoments, meat: Meat) -> None:
        self.moments = moments
        self._meat = meat
        self._gram = moments.gram()
        self._basis = inverse_root(self._gram)
        self._totals = self._basis @ moments.totals()

    def _spread(self, residual: Residual) -> Floats:
        """Estimate the covariance of the summed moments of a residual."""
        return symmetric(self._basis @ self._meat(self.moments, residual) @ self._basis.T)

    def solve(
        self, shifted: CorrectedMoments | None = None, steps: float = 0.0
    ) -> CorrectedSolution:
        """Return ``theta = (D'WD)^-1 D'W b`` and its sandwich covariance, with ``W = (Z'Z)^-1``.

        With S the covariance of the summed moments at that estimate, J is the least value of
        ``(b - D theta)' S^-1 (b - D theta)`` (Hansen 1982). If the rate was estimated, ``shifted``
        holds the moments at a rate a small step away, and its standard error is ``steps`` such
        steps: the square of the change that this makes in the moments is added to S.
        """
        jacobian = self._totals[:, :-1]
        target = self._totals[:, -1]
        bread = left_inverse(jacobian)
        params = bread @ target
        residual = Residual.combining(self.moments.equation, np.append(-params, 1))
        spread = self._spread(residual)
        misfit = target - jacobian @ params
        if shifted is not None:
            change = steps * (self._basis @ shifted.scores(residual).sum(axis=1) - misfit)
            spread = spread + np.outer(change, change)
        hansen = _least_misfit(jacobian, target, spread)
        covariance = symmetric(bread @ spread @ bread.T)
        surplus = len(jacobian) - len(params)
        return CorrectedSolution(params, covariance, hansen, surplus, bread @ self._basis)

    def strength(self, position: int) -> float:
        """Return a robust first-stage F for one regressor, given all the others.

        It tests whether the instruments explain what the other regressors leave of this one, in
        the manner of Sanderson and Windmeijer's conditional F. The link errors count as noise.
        """
        others = np.delete(self._totals[:, :-1], position, 1)
        column = self._totals[:, position]
        if others.size:
            fitted = left_inverse(others) @ column
        else:
            fitted = np.zeros(0)
        moments = self.moments
        count = len(self.moments.instruments)
        mix = Residual.combining(moments.equation, np.append(np.insert(-fitted, position, 1), 0))
        root = inverse_root(self._gram[:count, :count])
        products = moments.instruments @ (moments.row_weights * moments.as_observed(mix))
        explained = root.T @ (root @ products) @ moments.instruments
        spread = self._spread(replace(mix, own=(0 if mix.own is None else mix.own) - explained))
        return _least_misfit(others, column, spread) / (len(others) - others.shape[1])


def _least_misfit(jacobian: Floats, target: Floats, spread: Floats) -> float:
    """Minimise ``(b - D theta)' S^-1 (b - D theta)``; NaN if S cannot tell.

    Only the moments that no theta can move matter, so S may be singular in the others, as it is
    with a dummy for one row.
    """
    free = np.linalg.qr(jacobian, mode="complete")[0][:, jacobian.shape[1] :].T
    if not len(free):
        return np.nan
    root = inverse_root(free @ spread @ free.T)
    if len(root) == len(free):
        return float(np.sum((root @ free @ target) ** 2))
    return np.nan
