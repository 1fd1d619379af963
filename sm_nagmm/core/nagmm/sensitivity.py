"""What link errors of a given size could do to the true coefficient of a one-lag model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue
from sm_nagmm.core.basis import profile_directions, whitening
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.core.variance.influence import gls_gain
from sm_nagmm.exceptions import InputError


@dataclass(frozen=True)
class AndersonRubin:
    """The moments ``a - x b`` left when the coefficient is set to x and the rest are profiled.

    Their covariance is a quadratic in x with the coefficients ``covariance``, and link errors of
    norm one move them within the ellipsoid ``x^2 reach``.
    """

    a: Floats
    b: Floats
    covariance: Floats
    reach: Floats

    @classmethod
    def of(cls, system: LinearSystem, dependence: Dependence, inflation: float) -> "AndersonRubin":
        """Set up the test, with the covariance of the moments multiplied by ``inflation``."""
        moments = system.moments
        directions = profile_directions(system.profiled_slopes, np.eye(len(moments.intercept)))
        projected = np.column_stack([moments.intercept, moments.slopes[:, system.searched_params]])
        a, b = (directions.T @ projected).T
        reach = directions.T @ moments.pairs[0, 0] @ directions / system.exposure.uncertain.count

        outcome, lag = _profiled_residuals(system, projected)
        instruments = system.basis.values @ directions

        def covariance_at(x: float) -> Floats:
            return dependence.moment_covariance(instruments, outcome - x * lag) / len(lag)

        # Three values fix a quadratic.
        step = outcome.std() / lag.std()
        below = covariance_at(-step)
        middle = covariance_at(0)
        above = covariance_at(step)
        on_x = (above - below) / (2 * step)
        on_square = (above + below - 2 * middle) / (2 * step**2)
        return cls(a, b, inflation * np.array([middle, on_x, on_square]), reach)

    @property
    def estimate(self) -> float:
        """The 2SLS estimate of the coefficient."""
        return float(self.a @ self.b / (self.b @ self.b))

    @property
    def standard_error(self) -> float:
        """The standard error of ``estimate``."""
        covariance = self._covariance_at(np.array([self.estimate]))[0]
        return float(np.sqrt(abs(self.b @ covariance @ self.b)) / (self.b @ self.b))

    def shortfall(self, values: Floats, level: float) -> Floats:
        r"""Return the norm of the least adjustment under which each value x is not rejected.

        .. math:: \min \|d\| \quad \text{such that} \quad
                  (a - x b + H d)' S(x)^{-1} (a - x b + H d) \le \chi^2_{1 - \text{level}}

        Where none is needed the result is negative, so that it crosses zero continuously.
        """
        whiten = self._whitenings(values)
        # On these axes the covariance is the identity, and the ellipsoid is diagonal.
        reach, axes = np.linalg.eigh(whiten @ self.reach @ whiten.transpose(0, 2, 1))
        reach = np.where(reach > 1e-12 * reach[:, -1:], reach, 0) * values[:, None] ** 2
        means = self.a - values[:, None] * self.b
        misfit = np.einsum("vji,vjk,vk->vi", axes, whiten, means) ** 2
        critical = special.chdtri(len(self.a), level)
        result = misfit.sum(axis=1) / critical - 1
        is_impossible = np.sum(misfit * (reach == 0), axis=1) >= critical
        is_solvable = (result > 0) & ~is_impossible
        result[is_solvable] = _least_norm(misfit[is_solvable], reach[is_solvable], critical)
        result[is_impossible] = np.inf
        return result

    def accepted(self, budget: float, level: float) -> list[tuple[float, float]]:
        """Return the intervals of values that link errors of norm at most ``budget`` explain."""

        def excess_at(values: Floats) -> Floats:
            # The arctangent keeps the sign, and makes an infinite shortfall finite.
            return np.arctan(self.shortfall(values, level) - budget)

        def excess(value: float) -> float:
            return float(excess_at(np.array([value]))[0])

        size = abs(self.estimate) + self.standard_error
        offsets = self.standard_error * np.sinh(np.linspace(-1, 1, 801) * np.arcsinh(1e8))
        near_zero = size * np.geomspace(1e-8, 1e7, 151)
        grid = np.unique(np.concatenate([self.estimate + offsets, near_zero, -near_zero, [0]]))
        heights = excess_at(grid)
        points = list(zip(grid, heights, strict=True))
        for value in _turning_points(excess, grid, heights):
            points.append((value, excess(value)))
        points.sort()

        edges = []
        _, first_height = points[0]
        if first_height <= 0:
            edges.append(-np.inf)
        for (left, left_height), (right, right_height) in pairwise(points):
            if (left_height <= 0) != (right_height <= 0):
                edges.append(float(optimize.brentq(excess, left, right, xtol=1e-14 * size)))
        if len(edges) % 2 == 1:
            edges.append(np.inf)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _covariance_at(self, values: Floats) -> Floats:
        powers = values[:, None] ** np.arange(3)
        return np.einsum("vp,pij->vij", powers, self.covariance)

    def _whitenings(self, values: Floats) -> Floats:
        """Whiten the covariance at each value, or refuse if one is singular."""
        covariances = self._covariance_at(values)
        if any(smallest_scaled_eigenvalue(matrix) < 1e-12 for matrix in covariances[::50]):
            raise _singular_covariance()
        try:
            return whitening(covariances)
        except np.linalg.LinAlgError:
            raise _singular_covariance() from None


def _profiled_residuals(system: LinearSystem, projected: Floats) -> tuple[Floats, Floats]:
    """Return what the other regressors leave of the outcome and of its lag, fitted by 2SLS."""
    coefficients = system.profiled_solver @ projected
    for_outcome = np.zeros(system.exog.shape[1])
    for_outcome[system.profiled_params] = coefficients[:, 0]
    for_lag = np.ones(system.exog.shape[1])
    for_lag[system.profiled_params] = -coefficients[:, 1]
    outcome = system.residuals(for_outcome, for_outcome, np.inf)
    return outcome, system.exog @ (system.to_reported @ for_lag)


def _turning_points(
    function: Callable[[float], float], grid: Floats, heights: Floats
) -> list[float]:
    """Locate the points at which a function turns back just short of zero on the grid.

    A piece or a gap of the confidence set that is narrower than the grid shows in that way.
    """
    distances = np.abs(heights)
    is_turning = distances[1:-1] * (1 + 1e-9) < np.minimum(distances[:-2], distances[2:])
    points = []
    for i in np.flatnonzero(is_turning) + 1:
        found = optimize.minimize_scalar(
            lambda value, sign: sign * function(value),
            args=(np.sign(heights[i]),),
            bounds=(grid[i - 1], grid[i + 1]),
            method="bounded",
            options={"xatol": 1e-9 * (grid[i + 1] - grid[i - 1])},
        )
        points.append(found.x)
    return points


def _singular_covariance() -> InputError:
    return InputError(
        "The covariance of the moments is not positive definite, so they cannot be tested. "
        "Use more clusters, fewer instruments, or another cov_type."
    )


def _least_norm(misfit: Floats, reach: Floats, critical: float) -> Floats:
    """Solve each row's trust-region problem by Newton's method on its secular equation.

    With the Lagrange multiplier ``effort``, the statistic is ``sum misfit / (1 + effort reach)^2``.
    """
    effort = np.zeros((len(misfit), 1))
    for _ in range(200):
        shrinkage = 1 / (1 + effort * reach)
        statistic = np.sum(misfit * shrinkage**2, axis=1, keepdims=True)
        slope = np.sum(misfit * reach * shrinkage**3, axis=1, keepdims=True)
        step = statistic / slope * (np.sqrt(statistic / critical) - 1)
        effort += step
        if np.all(np.abs(step) <= 1e-13 * effort + 1e-15 * statistic / slope):
            break
    squared_changes = misfit * reach * (effort / (1 + effort * reach)) ** 2
    return np.sqrt(np.sum(squared_changes, axis=1))


def bias_covariance(system: LinearSystem, kappa: float) -> Floats:
    r"""Return :math:`K \Phi K'`, which bounds the bias of the fixed-weight estimator.

    K is that estimator's gain, and :math:`\Phi = H H' / \alpha^2`. Under link errors of norm at
    most c, the bias of a contrast v is at most :math:`c |\alpha| \sqrt{v' K \Phi K' v}`.
    Source: Proposition 3.1 of Hoshino, *Network-Adjusted GMM Estimation under Network Uncertainty*.
    """
    moments = system.moments
    spread = moments.pairs[0, 0]
    gain = gls_gain(system, np.zeros(system.exog.shape[1]), moments.omega_inv + spread / kappa)
    return gain @ spread @ gain.T / system.exposure.uncertain.count
