"""Place rho from the data: the default value, the default grid, and the risky region."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import profile_directions, triangular_inverse
from sm_nagmm.core.nagmm.moments import Moments, System

GRID_POINTS = 30
_GRID_MARGIN = 300
_CLEAR_T_SQUARED = 1.96**2


@dataclass(frozen=True)
class PenaltyScale:
    """Values of rho that matter for one data set.

    Attributes
    ----------
    auto
        The default rule's, before its guard; infinite when nothing can be adjusted.
    lowest, highest
        The ends of the default grid.
    risky_below
        Below this, noise can carry the estimate away from zero. Zero with a clear spillover.
    moving
        Positions of the parameters on which the link effects depend.
    """

    auto: float
    lowest: float
    highest: float
    risky_below: float
    moving: list[int] = field(default_factory=list)

    def grid(self) -> Floats:
        if np.isinf(self.highest):
            return np.array([np.inf])
        return np.append(np.geomspace(self.lowest, self.highest, GRID_POINTS), np.inf)


def smallest_accurate_rho(moments: Moments, params: Floats) -> float:
    """Return the rho below which rounding would swamp Omega's part of the weight."""
    whiten = np.linalg.inv(np.linalg.cholesky(moments.omega_inv))
    eigenvalues = np.linalg.eigvalsh(whiten @ moments.spread(params) @ whiten.T)
    # When link errors can move every moment, that part is not needed, and only underflow limits.
    is_full_rank = eigenvalues[0] > 1e-12 * eigenvalues[-1]
    return float(eigenvalues[-1] * (1e-80 if is_full_rank else 1e-13))


def default_rho(noise: float, critical: float, t_squared: float) -> float:
    """Return the default penalty, ``rho = lam se^2 c^2 / (2 t^2)``.

    ``noise`` is ``lam se^2``: the link errors' variance in the informative moment, per unit of
    alpha squared, times the variance of 2SLS. ``c`` is the 0.99 quantile of chi-square and t the
    2SLS t ratio. Source: this project; Hoshino gives no rule for rho.
    """
    return float(noise * critical**2 / (2 * t_squared))


def penalty_scale(system: System, naive: Floats) -> PenaltyScale:
    """Measure the scale of rho at the unbounded naive estimate, in internal parameters.

    With one lag and the 2SLS weight, ``signal`` is ``lam alpha^2`` and ``noise`` is ``lam se^2``.
    With several lags, ``noise`` is taken in the direction in which it is largest.
    """
    moments = system.moments
    n = system.exposure.nobs
    jacobian = moments.jacobian(naive)
    pairs = moments.spread_pairs(naive)
    active = np.einsum("aaii->a", pairs) > 0
    moving = moments.network_params[active]
    directions = profile_directions(np.delete(jacobian, moving, axis=1), moments.omega_inv)
    nothing_to_adjust = PenaltyScale(np.inf, np.inf, np.inf, 0.0)
    if len(jacobian) == len(naive):
        return nothing_to_adjust
    spread = moments.spread(naive)
    eigenvalues = np.linalg.eigvalsh(directions.T @ spread @ directions)
    if eigenvalues[-1] <= 0:
        return nothing_to_adjust
    smallest, largest = eigenvalues[eigenvalues > 1e-8 * eigenvalues[-1]][[0, -1]]
    if not active.any():
        return PenaltyScale(eigenvalues.mean(), smallest / _GRID_MARGIN, largest * _GRID_MARGIN, 0)

    slopes = directions.T @ jacobian[:, moving]
    df = directions.shape[1]
    orthogonal, triangle = np.linalg.qr(slopes)
    informative = directions @ orthogonal
    average = informative @ informative.T / len(moving)
    signal = max(float(np.sum(spread * average)), 1e-10 * largest)
    moment_variance = system.residual_variance(naive, naive, np.inf) / n
    moment_variance *= np.sum(directions**2) / df
    lam = np.einsum("abij,ij->ab", pairs[np.ix_(active, active)], average)
    per_moment = triangular_inverse(triangle)
    noise = moment_variance * np.linalg.eigvalsh(per_moment.T @ lam @ per_moment)[-1]
    if noise <= 1e-24 * signal:  # An exact fit.
        return nothing_to_adjust

    t_squared = signal / noise
    critical = special.chdtri(df, 0.01)
    j_statistic = np.sum((directions.T @ moments.mean(naive)) ** 2) / moment_variance
    # As rho falls the estimate grows by the factor 1 + J/t^2, and the spread grows with it.
    growth = 1 + j_statistic / t_squared
    is_clear = t_squared >= max(_CLEAR_T_SQUARED, min(j_statistic, critical / 2))
    return PenaltyScale(
        auto=default_rho(noise, critical, t_squared),
        lowest=float(smallest * max(1, growth / 1e4) / _GRID_MARGIN),
        highest=float(largest * growth * _GRID_MARGIN),
        risky_below=0.0 if is_clear else float(noise * critical),
        moving=moving.tolist(),
    )
