"""What network errors of a given size could do to the true coefficient of a one-lag model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue
from sm_nagmm.core.basis import profile_directions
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
    def of(cls, system: LinearSystem, errors: Dependence, factor: float) -> "AndersonRubin":
        """Set up the test, with the covariance of the moments multiplied by ``factor``."""
        moments = system.moments
        links = system.exposure.uncertain
        directions = profile_directions(system.profiled_slopes, np.eye(len(moments.intercept)))
        targets = np.column_stack([moments.intercept, moments.slopes[:, system.searched_params]])
        at_zero, per_unit = points = np.zeros((2, system.exog.shape[1]))
        points[:, system.profiled_params] = (system.profiled_solver @ targets).T
        per_unit[system.searched_params] = -1
        outcome = system.residuals(at_zero, at_zero, np.inf)
        lag = -system.exog @ (system.to_reported @ per_unit)
        instruments = system.basis.values @ directions
        step = outcome.std() / lag.std()
        below, middle, above = (
            errors.moment_covariance(instruments, outcome - x * lag) / len(lag)
            for x in (-step, 0, step)
        )
        slope = (above - below) / (2 * step)
        bend = (above + below - 2 * middle) / (2 * step**2)
        a, b = (directions.T @ targets).T
        reach = directions.T @ moments.pairs[0, 0] @ directions / links.count
        return cls(a, b, factor * np.array([middle, slope, bend]), reach)

    @property
    def estimate(self) -> float:
        return float(self.a @ self.b / (self.b @ self.b))

    @property
    def standard_error(self) -> float:
        covariance = self._covariance_at(np.array([self.estimate]))[0]
        return float(np.sqrt(abs(self.b @ covariance @ self.b)) / (self.b @ self.b))

    def _covariance_at(self, values: Floats) -> Floats:
        return np.einsum("vp,pij->vij", values[:, None] ** np.arange(3), self.covariance)

    def shortfall(self, values: Floats, level: float) -> Floats:
        """Return the norm of the least adjustment under which each value is not rejected.

        Where none is needed the result is negative, so that it crosses zero continuously.
        """
        covariance = self._covariance_at(values)
        if any(smallest_scaled_eigenvalue(matrix) < 1e-12 for matrix in covariance[::50]):
            raise _singular_covariance()
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            raise _singular_covariance() from None
        reach, axes = np.linalg.eigh(whiten @ self.reach @ whiten.transpose(0, 2, 1))
        reach = np.where(reach > 1e-12 * reach[:, -1:], reach, 0) * values[:, None] ** 2
        misfit = np.einsum("vji,vjk,vk->vi", axes, whiten, self.a - values[:, None] * self.b) ** 2
        critical = special.chdtri(len(self.a), level)
        result = misfit.sum(axis=1) / critical - 1
        impossible = np.sum(misfit * (reach == 0), axis=1) >= critical
        solvable = (result > 0) & ~impossible
        result[solvable] = _least_norm(misfit[solvable], reach[solvable], critical)
        result[impossible] = np.inf
        return result

    def accepted(self, budget: float, level: float) -> list[tuple[float, float]]:
        """Return the intervals of values that errors of norm ``budget`` or less could explain."""

        def excess(value: float) -> float:
            return float(np.arctan(self.shortfall(np.array([value]), level)[0] - budget))

        size = abs(self.estimate) + self.standard_error
        offsets = self.standard_error * np.sinh(np.linspace(-1, 1, 801) * np.arcsinh(1e8))
        near_zero = size * np.geomspace(1e-8, 1e7, 151)
        grid = np.unique(np.concatenate([self.estimate + offsets, near_zero, -near_zero, [0]]))
        heights = np.arctan(self.shortfall(grid, level) - budget)
        # A piece or a gap narrower than the grid shows as a turning point on the wrong side.
        gaps = np.abs(heights)
        turning = np.flatnonzero(gaps[1:-1] * (1 + 1e-9) < np.minimum(gaps[:-2], gaps[2:])) + 1
        extremes = [
            optimize.minimize_scalar(
                lambda value, sign: sign * excess(value),
                args=(np.sign(heights[i]),),
                bounds=(grid[i - 1], grid[i + 1]),
                method="bounded",
                options={"xatol": 1e-9 * (grid[i + 1] - grid[i - 1])},
            ).x
            for i in turning
        ]
        points = sorted([*zip(grid, heights, strict=True), *((x, excess(x)) for x in extremes)])
        if points[0][1] <= 0:
            edges = [-np.inf]
        else:
            edges = []
        for (left, before), (right, after) in pairwise(points):
            if (before <= 0) != (after <= 0):
                edges.append(optimize.brentq(excess, left, right, xtol=1e-14 * size))
        edges += [np.inf] * (len(edges) % 2)
        return [
            (float(low), float(high)) for low, high in zip(edges[::2], edges[1::2], strict=True)
        ]


def _singular_covariance() -> InputError:
    return InputError(
        "The covariance of the moments is not positive definite, so they cannot be tested. "
        "Use more clusters, fewer instruments, or another cov_type."
    )


def _least_norm(misfit: Floats, reach: Floats, critical: float) -> Floats:
    """Solve each row's trust-region problem by Newton's method on its secular equation."""
    effort = np.zeros((len(misfit), 1))
    for _ in range(200):
        shrink = 1 / (1 + effort * reach)
        left = np.sum(misfit * shrink**2, axis=1, keepdims=True)
        slope = np.sum(misfit * reach * shrink**3, axis=1, keepdims=True)
        step = left / slope * (np.sqrt(left / critical) - 1)
        effort += step
        if np.all(np.abs(step) <= 1e-13 * effort + 1e-15 * left / slope):
            break
    return np.sqrt(np.sum(misfit * reach * (effort / (1 + effort * reach)) ** 2, axis=1))


def bias_covariance(system: LinearSystem, kappa: float) -> Floats:
    """Return ``K Phi K'``, which bounds the bias of the fixed-weight estimator.

    Source: Proposition 3.1 of Hoshino, *Network-Adjusted GMM Estimation under Network Uncertainty*.
    """
    moments = system.moments
    spread = moments.pairs[0, 0]
    gain = gls_gain(system, np.zeros(system.exog.shape[1]), moments.omega_inv + spread / kappa)
    return gain @ spread @ gain.T / system.exposure.uncertain.count
