r"""The continuously updated criterion :math:`Q = q' \Psi q` and its exact derivatives."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.moments import Moments, inverse_psi, weighted_mean


def criterion(moments: Moments, params: Floats, rho: float) -> float:
    r"""Evaluate the NA-GMM criterion, with the link adjustments d minimised out.

    .. math:: Q = \min_d \|q + H d\|^2_\Omega + \frac{\rho}{m} \|d\|^2 = q' \Psi q,
              \qquad \Psi = \Big(\Omega^{-1} + \frac{m}{\rho} H H'\Big)^{-1}

    Source: Lemma 2.1 of Hoshino, *Network-Adjusted GMM Estimation under Network Uncertainty*.
    """
    mean = moments.mean(params)
    return float(mean @ np.linalg.solve(inverse_psi(moments, params, rho), mean))


def weight_drift(moments: Moments, anchor: Floats, multiplier: Floats, rho: float) -> Floats:
    r"""Return the derivative of :math:`\Psi^{-1} \ell` in each parameter, at a fixed multiplier."""
    drift = np.zeros((len(multiplier), len(anchor)))
    if np.isfinite(rho):
        drift[:, moments.network_params] = (moments.spread_slopes(anchor) @ multiplier).T / rho
    return drift


def value_and_score(moments: Moments, params: Floats, rho: float) -> tuple[float, Floats]:
    r"""Return Q and its gradient :math:`-\ell' (2 \Pi + D)`, where D is :func:`weight_drift`."""
    mean = moments.mean(params)
    multiplier = np.linalg.solve(inverse_psi(moments, params, rho), mean)
    slopes = 2 * moments.jacobian(params) + weight_drift(moments, params, multiplier, rho)
    return float(mean @ multiplier), -multiplier @ slopes


def hessian(moments: Moments, params: Floats, rho: float) -> Floats:
    r"""Return the Hessian of Q. With D the :func:`weight_drift` and :math:`\ell` held fixed, it is

    .. math:: 2 (\Pi + D)' \Psi (\Pi + D) + 2 \nabla^2 (\ell' q) - \nabla^2 (\ell' \Psi^{-1} \ell).
    """
    multiplier = weighted_mean(moments, params, params, rho)
    slopes = moments.jacobian(params) + weight_drift(moments, params, multiplier, rho)
    result = 2 * slopes.T @ np.linalg.solve(inverse_psi(moments, params, rho), slopes)
    result += 2 * moments.mean_curvature(params, multiplier)
    if np.isfinite(rho):
        block = np.ix_(moments.network_params, moments.network_params)
        result[block] -= moments.spread_curvature(params, multiplier) / rho
    return result
