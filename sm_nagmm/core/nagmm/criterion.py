"""The continuously updated criterion ``Q = q' Psi q`` and its exact derivatives."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.moments import Moments, inverse_psi, weighted_mean


def criterion(moments: Moments, params: Floats, rho: float) -> float:
    """Evaluate the NA-GMM criterion, with the link adjustments minimised out.

    ``Q = q' Psi q``, where ``Psi = (Omega^-1 + (m / rho) H H')^-1``. It is the minimum over d of
    ``|q + H d|^2_Omega + (rho / m) |d|^2``. Source: Lemma 2.1 of Hoshino, *Network-Adjusted GMM
    Estimation under Network Uncertainty*.
    """
    mean = moments.mean(params)
    return float(mean @ np.linalg.solve(inverse_psi(moments, params, rho), mean))


def weight_drift(moments: Moments, anchor: Floats, multiplier: Floats, rho: float) -> Floats:
    """Return the derivative of ``Psi^-1 multiplier`` in each parameter, as columns."""
    drift = np.zeros((len(multiplier), len(anchor)))
    if np.isfinite(rho):
        drift[:, moments.network_params] = (moments.spread_slopes(anchor) @ multiplier).T / rho
    return drift


def value_and_score(moments: Moments, params: Floats, rho: float) -> tuple[float, Floats]:
    """Return Q and its gradient, ``-l' (2 Pi + d(Psi^-1) l)`` with ``l = Psi q``."""
    mean = moments.mean(params)
    multiplier = np.linalg.solve(inverse_psi(moments, params, rho), mean)
    slopes = 2 * moments.jacobian(params) + weight_drift(moments, params, multiplier, rho)
    return float(mean @ multiplier), -multiplier @ slopes


def hessian(moments: Moments, params: Floats, rho: float) -> Floats:
    """Return the Hessian of Q."""
    multiplier = weighted_mean(moments, params, params, rho)
    slopes = moments.jacobian(params) + weight_drift(moments, params, multiplier, rho)
    result = 2 * slopes.T @ np.linalg.solve(inverse_psi(moments, params, rho), slopes)
    result += 2 * moments.mean_curvature(params, multiplier)
    if np.isfinite(rho):
        block = np.ix_(moments.network_params, moments.network_params)
        result[block] -= moments.spread_curvature(params, multiplier) / rho
    return result
