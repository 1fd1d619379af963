"""The criterion of a model whose lags depend on the network, minimised over its coefficients."""

from typing import NamedTuple

import numpy as np

from sm_nagmm.core.arrays import Floats


class ProfilePoint(NamedTuple):
    """What a profile keeps of one network.

    Holding a lag coefficient at a distance d from its best value raises the criterion by d
    squared over its entry in ``breads``.
    """

    criterion: float
    coefficients: Floats
    breads: Floats


class LagFit(NamedTuple):
    """The least value of the criterion on one network, and the lag coefficients that give it."""

    criterion: float
    coefficients: Floats
    residuals: Floats
    columns: Floats

    def point(self) -> ProfilePoint:
        """Keep the few numbers that a profile needs."""
        cross_products = self.columns.T @ self.columns
        squares = np.diag(cross_products).copy()
        squares[squares == 0] = 1
        correlations = cross_products / np.sqrt(np.outer(squares, squares))
        breads = np.diag(np.linalg.pinv(correlations, hermitian=True)) / squares
        return ProfilePoint(self.criterion, self.coefficients, breads)


def least_squares(columns: Floats, target: Floats) -> LagFit:
    """Regress the target on the columns, whatever their scales."""
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1
    coefficients = np.linalg.lstsq(columns / sizes, target, rcond=1e-12)[0] / sizes
    residuals = target - columns @ coefficients
    return LagFit(float(residuals @ residuals), coefficients, residuals, columns)


class ConcentratedCriterion:
    r"""The criterion :math:`\min_\theta u'Pu`, where :math:`u = y - R(g) \theta`.

    P projects on the instruments ``basis``, whose mean cross-products are the identity. Without
    instruments P is the identity. The ``fixed`` regressors, which do not depend on the network,
    are removed once.
    """

    def __init__(self, outcome: Floats, fixed: Floats, basis: Floats | None) -> None:
        self._basis = basis
        self._fixed_span = np.linalg.qr(self._projected(fixed))[0]
        self.target = self.reduced(outcome)

    def _projected(self, columns: Floats) -> Floats:
        if self._basis is None:
            return columns
        return self._basis.T @ columns / np.sqrt(len(columns))

    def reduced(self, columns: Floats) -> Floats:
        """Project columns on the instruments, and remove the fixed regressors from them."""
        projected = self._projected(columns)
        return projected - self._fixed_span @ (self._fixed_span.T @ projected)

    def fit(self, lags: Floats) -> LagFit:
        """Minimise the criterion, given the lags on one network."""
        return least_squares(self.reduced(lags), self.target)
