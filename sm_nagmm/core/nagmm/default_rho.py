"""Place rho from the data: the default value, the default grid, and the risky region."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import profile_directions, triangular_inverse, whitening
from sm_nagmm.core.nagmm.moments import Moments, System

GRID_POINTS = 30
_GRID_MARGIN = 300
_CLEAR_T_SQUARED = 1.96**2


@dataclass(frozen=True)
class PenaltyScale:
    """Values of rho that matter for one data set.

    Attributes
    ----------
    unguarded
        The default rule's, before its guard; infinite when nothing can be adjusted.
    lowest, highest
        The ends of the default grid.
    risky_below
        Below this, noise can carry the estimate away from zero. Zero with a clear spillover.
    moving
        Positions of the parameters on which the link effects depend.
    """

    unguarded: float
    lowest: float
    highest: float
    risky_below: float
    moving: list[int] = field(default_factory=list)

    def grid(self) -> Floats:
        """Return the default grid of a path, which rises and ends at infinity."""
        if np.isinf(self.highest):
            return np.array([np.inf])
        return np.append(np.geomspace(self.lowest, self.highest, GRID_POINTS), np.inf)


def smallest_accurate_rho(moments: Moments, params: Floats) -> float:
    """Return the rho below which rounding would swamp Omega's part of the weighting matrix."""
    whiten = whitening(moments.omega_inv)
    eigenvalues = np.linalg.eigvalsh(whiten @ moments.spread(params) @ whiten.T)
    largest = float(eigenvalues[-1])
    if eigenvalues[0] > 1e-12 * largest:
        # Link errors can move every moment, so that part is not needed, and only underflow limits.
        return largest * 1e-80
    return largest * 1e-13


def default_rho(noise: float, critical: float, t_squared: float) -> float:
    r"""Return the default penalty.

    .. math:: \rho = \frac{\lambda \, \mathrm{se}^2 c^2}{2 t^2}

    ``noise`` is :math:`\lambda \, \mathrm{se}^2`: the link errors' variance in the informative
    moment, per unit of alpha squared, times the variance of 2SLS. The ``critical`` value c is the
    0.99 quantile of chi-square, and t is the 2SLS t ratio. Source: this project; Hoshino gives no
    rule for rho.
    """
    return float(noise * critical**2 / (2 * t_squared))


def penalty_scale(system: System, naive: Floats) -> PenaltyScale:
    """Measure the scale of rho at the unbounded naive estimate, in internal parameters."""
    moments = system.moments
    nothing_to_adjust = PenaltyScale(np.inf, np.inf, np.inf, 0.0)
    jacobian = moments.jacobian(naive)
    if len(jacobian) == len(naive):  # A just-identified model meets its moments as they are.
        return nothing_to_adjust
    pairs = moments.spread_pairs(naive)
    is_moving = np.einsum("aaii->a", pairs) > 0
    moving = moments.network_params[is_moving]
    directions = profile_directions(np.delete(jacobian, moving, axis=1), moments.omega_inv)
    spread = moments.spread(naive)
    eigenvalues = np.linalg.eigvalsh(directions.T @ spread @ directions)
    largest = eigenvalues[-1]
    if largest <= 0:
        return nothing_to_adjust
    smallest = eigenvalues[eigenvalues > 1e-8 * largest][0]
    if not is_moving.any():
        return PenaltyScale(eigenvalues.mean(), smallest / _GRID_MARGIN, largest * _GRID_MARGIN, 0)

    df = directions.shape[1]
    moment_variance = system.residual_variance(naive, naive, np.inf) / system.exposure.nobs
    moment_variance *= np.sum(directions**2) / df
    moving_pairs = pairs[np.ix_(is_moving, is_moving)]
    informative = _informative_spread(directions, jacobian[:, moving], spread, moving_pairs)
    signal = max(informative.at_estimate, 1e-10 * largest)
    noise = moment_variance * informative.per_unit_of_misfit
    if noise <= 1e-24 * signal:  # An exact fit.
        return nothing_to_adjust

    t_squared = signal / noise
    critical = special.chdtri(df, 0.01)
    j_statistic = np.sum((directions.T @ moments.mean(naive)) ** 2) / moment_variance
    # As rho falls the estimate grows by a multiple of 1 + J/t^2, and the spread grows with it.
    growth = 1 + j_statistic / t_squared
    if t_squared >= max(_CLEAR_T_SQUARED, min(j_statistic, critical / 2)):
        risky_below = 0.0
    else:
        risky_below = float(noise * critical)
    return PenaltyScale(
        unguarded=default_rho(noise, critical, t_squared),
        lowest=float(smallest * max(1, growth / 1e4) / _GRID_MARGIN),
        highest=float(largest * growth * _GRID_MARGIN),
        risky_below=risky_below,
        moving=moving.tolist(),
    )


class _InformativeSpread(NamedTuple):
    r"""The spread of the moments that identify the lag coefficients.

    With one lag and the 2SLS weighting matrix, ``at_estimate`` is :math:`\lambda \alpha^2`, and
    ``per_unit_of_misfit`` times the moments' variance is :math:`\lambda \, \mathrm{se}^2`. With
    several lags, the second is taken in the direction in which it is largest.
    """

    at_estimate: float
    per_unit_of_misfit: float


def _informative_spread(
    directions: Floats, lag_slopes: Floats, spread: Floats, pairs: Floats
) -> _InformativeSpread:
    """Average the spread over those ``directions`` of the moments that the lags move."""
    orthogonal, triangle = np.linalg.qr(directions.T @ lag_slopes)
    informative = directions @ orthogonal
    averaging = informative @ informative.T / lag_slopes.shape[1]
    by_lags = np.einsum("abij,ij->ab", pairs, averaging)
    lags_per_moment = triangular_inverse(triangle)
    by_moments = lags_per_moment.T @ by_lags @ lags_per_moment
    return _InformativeSpread(float(np.sum(spread * averaging)), np.linalg.eigvalsh(by_moments)[-1])
