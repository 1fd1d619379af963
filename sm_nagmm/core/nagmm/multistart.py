"""Search the criterion in several dimensions from many starts. The result is not certified."""

import numpy as np
from scipy import linalg, optimize

from sm_nagmm.core.arrays import Bools, Floats
from sm_nagmm.core.nagmm import criterion
from sm_nagmm.core.nagmm.moments import Moments, inverse_psi

_SCREENED = 256
_BEST_SCREENED = 5
_OTHER_SCREENED = 3
# A Newton step that lowers the criterion by less than this share has come to rest.
_AT_REST = 1e-8
_NEWTON_STEPS = 4


def search(
    moments: Moments, rho: float, bounds: Floats, naive: Floats, start: Floats | None
) -> tuple[Floats, bool]:
    """Return the lowest local minimum found, and whether nothing lower was seen.

    Descents begin at the naive estimate, at the user's ``start``, at the solutions of a simpler
    problem, and at the best and a few others of many scattered points.
    """
    omega = np.linalg.inv(moments.omega_inv)
    jacobian = moments.jacobian(naive)
    # Up to a multiple, this is a square root of the naive estimate's covariance.
    root = np.linalg.cholesky(np.linalg.inv(jacobian.T @ omega @ jacobian))
    misfit = np.sqrt(criterion.criterion(moments, naive, np.inf))
    if misfit == 0:
        return naive, True
    scales = np.linalg.norm(root, axis=1) * misfit
    lower, upper = bounds.T

    # Starts far from the estimate may leave the domain of a user's function.
    with np.errstate(all="ignore"):
        screened = np.clip(naive + _scatter(root, misfit, naive), lower, upper)
        ranking = np.argsort([_safe_value(moments, point, rho) for point in screened])
        starts = [naive]
        if start is not None:
            starts.append(start)
        starts.extend(_isotropic_solutions(moments, rho, naive, omega, root * misfit))
        starts.extend(screened[ranking[:_BEST_SCREENED]])
        starts.extend(screened[:_OTHER_SCREENED])
        inside = np.clip(starts, lower, upper)
        ends = [_descend(moments, rho, bounds, point, scales) for point in inside]
        ends.sort(key=lambda point: _safe_value(moments, point, rho))
        lowest = _safe_value(moments, ends[0], rho)
        # A descent that runs off without coming to rest is no estimate, however low it gets.
        for end in ends:
            point, at_rest = _polish(moments, rho, bounds, end, scales)
            if at_rest:
                is_lowest = _safe_value(moments, point, rho) <= lowest * (1 + 1e-8)
                return point, is_lowest
        return ends[0], False


def follow(moments: Moments, rhos: Floats, bounds: Floats, naive: Floats) -> list[Floats] | None:
    """Follow the minimum that starts at the naive estimate, along falling rhos.

    It is ``None`` if the minimum is lost, and need not be the global one.
    """
    jacobian = moments.jacobian(naive)
    information = jacobian.T @ np.linalg.solve(moments.omega_inv, jacobian)
    squared_misfit = criterion.criterion(moments, naive, np.inf)
    scales = np.sqrt(np.diag(np.linalg.inv(information)) * squared_misfit)
    points = []
    previous = naive
    with np.errstate(all="ignore"):
        for rho in rhos:
            point, at_rest = _polish(moments, rho, bounds, previous, scales, enough=_AT_REST)
            if not at_rest:
                end = _descend(moments, rho, bounds, previous, scales)
                point, at_rest = _polish(moments, rho, bounds, end, scales)
            if not at_rest:
                return None
            points.append(point)
            previous = point
    return points


def _safe_value(moments: Moments, point: Floats, rho: float) -> float:
    """Evaluate the criterion, or return infinity where rounding leaves nothing of it."""
    inverse_weight = inverse_psi(moments, point, rho)
    mean = moments.mean(point)
    if not (np.isfinite(inverse_weight).all() and np.isfinite(mean).all()):
        return np.inf
    eigenvalues, axes = np.linalg.eigh(inverse_weight)
    if eigenvalues[0] > 1e-15 * eigenvalues[-1]:
        return float((mean @ axes) ** 2 @ (1 / eigenvalues))
    return np.inf


def _scatter(root: Floats, misfit: float, naive: Floats) -> Floats:
    """Draw fixed offsets, from the scale of the sampling noise to far beyond the estimate."""
    directions = np.random.default_rng(0).standard_normal((_SCREENED, len(root)))
    distance_to_zero = np.linalg.norm(linalg.solve_triangular(root, naive, lower=True))
    far = 30 * (misfit + distance_to_zero)
    radii = np.random.default_rng(1).permutation(np.geomspace(misfit / 3, far, _SCREENED))
    return radii[:, None] * directions @ root.T


def _isotropic_solutions(
    moments: Moments, rho: float, naive: Floats, omega: Floats, root: Floats
) -> list[Floats]:
    """Solve the problem in which link errors disturb every moment alike.

    The criterion is then a ratio of quadratics, and its minima are eigenvectors.
    """

    def average(spreads: Floats) -> Floats:
        return np.einsum("...ij,ji->...", spreads, omega) / (len(omega) * rho)

    # Both quadratics are forms in [1, offset], where the point is naive + root @ offset.
    size = len(naive) + 1
    positions = moments.network_params + 1
    denominator = np.zeros((size, size))
    denominator[0, 0] = 1 + average(moments.spread(naive))
    denominator[0, positions] = average(moments.spread_slopes(naive)) / 2
    denominator[positions, 0] = denominator[0, positions]
    denominator[np.ix_(positions, positions)] = average(moments.spread_pairs(naive))
    change = linalg.block_diag(1, root)
    columns = np.column_stack([moments.mean(naive), -moments.jacobian(naive)]) @ change
    numerator = columns.T @ omega @ columns
    try:
        _, vectors = linalg.eigh(change.T @ denominator @ change, numerator)
    except np.linalg.LinAlgError:
        return []
    solutions = []
    for vector in vectors.T[-3:]:
        if vector[0] != 0:
            step = root @ vector[1:] / vector[0]
            solutions.extend([naive + step, naive - step])
    return solutions


def _descend(moments: Moments, rho: float, bounds: Floats, start: Floats, scales: Floats) -> Floats:
    """Run a quasi-Newton search, with the parameters in units of ``scales``."""
    start_value = _safe_value(moments, start, rho)
    if not 0 < start_value < np.inf:
        return start

    def objective(scaled: Floats) -> tuple[float, Floats]:
        # Where the criterion is undefined, a high plateau sends the line search back.
        plateau = (10.0, np.zeros_like(scaled))
        try:
            value, score = criterion.value_and_score(moments, scaled * scales, rho)
        except np.linalg.LinAlgError:
            return plateau
        if not (value > 0 and np.isfinite(score).all()):
            return plateau
        return value / start_value, score * scales / start_value

    limits = bounds / scales[:, None]
    options = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 300, "maxcor": 20}
    found = optimize.minimize(
        objective, start / scales, jac=True, method="L-BFGS-B", bounds=limits, options=options
    )
    # A point on a bound is given the bound itself, which scaling back would only round to.
    on_bounds = [found.x <= limits[:, 0], found.x >= limits[:, 1]]
    return np.select(on_bounds, list(bounds.T), found.x * scales)


def _movable(point: Floats, score: Floats, bounds: Floats) -> Bools:
    """Mark the parameters that the criterion does not press against a bound."""
    pressed_down = (point <= bounds[:, 0]) & (score > 0)
    pressed_up = (point >= bounds[:, 1]) & (score < 0)
    return ~(pressed_down | pressed_up)


def _polish(
    moments: Moments, rho: float, bounds: Floats, point: Floats, scales: Floats, enough: float = 0
) -> tuple[Floats, bool]:
    """Take Newton steps until one gains less than ``enough``, and say whether they came to rest."""
    if not 0 < _safe_value(moments, point, rho) < np.inf:
        return point, False
    for _ in range(_NEWTON_STEPS):
        value, score = criterion.value_and_score(moments, point, rho)
        scaled_hessian = criterion.hessian(moments, point, rho) * np.outer(scales, scales)
        if not np.isfinite(scaled_hessian).all():
            return point, False
        free = _movable(point, score, bounds)
        inverse_hessian = np.linalg.pinv(scaled_hessian[np.ix_(free, free)])
        step = np.zeros_like(point)
        step[free] = -inverse_hessian @ (score * scales)[free]
        step *= scales
        relative_gain = abs(score @ step) / value
        trial = np.clip(point + step, bounds[:, 0], bounds[:, 1])
        if _safe_value(moments, trial, rho) > value * (1 + 1e-10):
            break
        point = trial
        if relative_gain < enough:
            break
    return point, bool(relative_gain < _AT_REST)
