"""Find the shares of several candidate networks, which are not negative and sum to one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.family.criterion import LagFit, least_squares

_STARTS_REFINED = 4


@dataclass(frozen=True)
class ShareCriterion:
    r"""The criterion :math:`\min_\theta |y - \sum_k s_k L_k \theta|^2` of the shares s.

    ``lags`` holds each candidate's :math:`L_k`, and ``target`` is y.
    """

    lags: Floats
    target: Floats

    @classmethod
    def of(cls, lags: Sequence[Floats], target: Floats) -> "ShareCriterion":
        """Shorten the columns, keeping their cross-products, so that a trial costs nothing."""
        short = np.asarray(np.linalg.qr(np.column_stack([*lags, target]), mode="r"))
        return cls(np.array(np.hsplit(short[:, :-1], len(lags))), short[:, -1])

    def fit(self, shares: Floats) -> LagFit:
        """Minimise over the lag coefficients at given shares."""
        return least_squares(np.tensordot(shares, self.lags, axes=1), self.target)

    def best_shares(self) -> Floats:
        """Return the shares with the least criterion."""
        # Only the proportions matter, so the candidates can be put on one scale for the search.
        sizes = np.linalg.norm(self.lags, axis=(1, 2))
        sizes[sizes == 0] = 1
        levelled = ShareCriterion(self.lags / sizes[:, None, None], self.target)
        count = len(sizes)
        shares = levelled._best(np.zeros(count), np.eye(count), _STARTS_REFINED) / sizes
        return shares / shares.sum()

    def best_given(self, candidate: int, share: float) -> Floats:
        """Return the best shares among those that give one candidate the stated share."""
        identity = np.eye(len(self.lags))
        others = np.delete(identity, candidate, axis=1)
        return self._best(share * identity[candidate], (1 - share) * others, 1)

    def _best(self, given: Floats, spread: Floats, refined: int) -> Floats:
        """Search among ``given + spread @ parts``, where the parts sum to one."""
        count = spread.shape[1]
        starts = np.vstack([np.full(count, 1 / count), np.eye(count)])
        if count == 1:
            return given + spread[:, 0]
        values = np.array([self.fit(given + spread @ start).criterion for start in starts])
        unit = np.ptp(values)
        if unit <= 1e-12 * values.max():
            return given + spread @ starts[0]

        def objective(amounts: Floats) -> tuple[float, Floats]:
            total = amounts.sum()
            if total == 0:
                return values.max() / unit + 1, -np.ones(count)
            parts = amounts / total
            fit = self.fit(given + spread @ parts)
            slopes = -2 * (self.lags @ fit.coefficients) @ fit.residuals @ spread
            return fit.criterion / unit, (slopes - slopes @ parts) / (total * unit)

        found = []
        for start in starts[np.argsort(values)[:refined]]:
            found.append(
                minimize(
                    objective,
                    start,
                    jac=True,
                    method="L-BFGS-B",
                    bounds=Bounds(0, np.inf),
                    options={"ftol": 1e-14, "gtol": 1e-8},
                )
            )
        amounts = min(found, key=lambda result: result.fun).x
        return given + spread @ (amounts / amounts.sum())
