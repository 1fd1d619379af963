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


def search(
    moments: Moments, rho: float, bounds: Floats, naive: Floats, start: Floats | None
) -> tuple[Floats, bool]:
    """Return the lowest local minimum found, and whether nothing lower was seen."""
    omega = np.linalg.inv(moments.omega_inv)
    jacobian = moments.jacobian(naive)
    root = np.linalg.cholesky(np.linalg.inv(jacobian.T @ omega @ jacobian))
    misfit = np.sqrt(criterion.criterion(moments, naive, np.inf))
    if misfit == 0:
        return naive, True
    steps = np.linalg.norm(root, axis=1) * misfit

    # Starts far from the estimate may leave the domain of a user's function.
    with np.errstate(all="ignore"):
        screened = np.clip(naive + _scatter(root, misfit, naive), *bounds.T)
        ranking = np.argsort([_safe_value(moments, point, rho) for point in screened])
        starts = [
            naive,
            *([] if start is None else [start]),
            *_isotropic_solutions(moments, rho, naive, omega, root * misfit),
            *screened[ranking[:_BEST_SCREENED]],
            *screened[:_OTHER_SCREENED],
        ]
        ends = [_descend(moments, rho, bounds, np.clip(x, *bounds.T), steps) for x in starts]
        ends.sort(key=lambda point: _safe_value(moments, point, rho))
        lowest = _safe_value(moments, ends[0], rho)
        # A descent that runs off without coming to rest is no estimate, however low it gets.
        for end in ends:
            point, at_rest = _polish(moments, rho, bounds, end, steps)
            if at_rest:
                return point, _safe_value(moments, point, rho) <= lowest * (1 + 1e-8)
        return ends[0], False


def follow(moments: Moments, rhos: Floats, bounds: Floats, naive: Floats) -> list[Floats] | None:
    """Follow the minimum that starts at the naive estimate, along falling rhos.

    It is ``None`` if the minimum is lost, and need not be the global one.
    """
    weighted = np.linalg.solve(moments.omega_inv, jacobian := moments.jacobian(naive))
    misfit = criterion.criterion(moments, naive, np.inf)
    steps = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ weighted)) * misfit)
    points = [naive]
    with np.errstate(all="ignore"):
        for rho in rhos:
            point, at_rest = _polish(moments, rho, bounds, points[-1], steps, _AT_REST)
            if not at_rest:
                start = _descend(moments, rho, bounds, points[-1], steps)
                point, at_rest = _polish(moments, rho, bounds, start, steps)
            if not at_rest:
                return None
            points.append(point)
    return points[1:]


def _safe_value(moments: Moments, point: Floats, rho: float) -> float:
    """Evaluate the criterion, or return infinity where rounding leaves nothing of it."""
    inverse_weight = inverse_psi(moments, point, rho)
    mean = moments.mean(point)
    if not (np.isfinite(inverse_weight).all() and np.isfinite(mean).all()):
        return np.inf
    scales, axes = np.linalg.eigh(inverse_weight)
    if scales[0] > 1e-15 * scales[-1]:
        return float((mean @ axes) ** 2 @ (1 / scales))
    return np.inf


def _scatter(root: Floats, misfit: float, naive: Floats) -> Floats:
    """Draw fixed offsets, from the scale of the sampling noise to far beyond the estimate."""
    directions = np.random.default_rng(0).standard_normal((_SCREENED, len(root)))
    far = 30 * (misfit + np.linalg.norm(linalg.solve_triangular(root, naive, lower=True)))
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

    network = moments.network_params + 1
    denominator = np.zeros((len(naive) + 1,) * 2)
    denominator[0, 0] = 1 + average(moments.spread(naive))
    denominator[0, network] = denominator[network, 0] = average(moments.spread_slopes(naive)) / 2
    denominator[np.ix_(network, network)] = average(moments.spread_pairs(naive))
    change = linalg.block_diag(1, root)
    columns = np.column_stack([moments.mean(naive), -moments.jacobian(naive)]) @ change
    try:
        vectors = linalg.eigh(change.T @ denominator @ change, columns.T @ omega @ columns)[1]
    except np.linalg.LinAlgError:
        return []
    offsets = [root @ vector[1:] / vector[0] for vector in vectors.T[-3:] if vector[0] != 0]
    return [naive + sign * offset for offset in offsets for sign in (1, -1)]


def _descend(moments: Moments, rho: float, bounds: Floats, start: Floats, steps: Floats) -> Floats:
    level = _safe_value(moments, start, rho)
    if not 0 < level < np.inf:
        return start

    def objective(scaled: Floats) -> tuple[float, Floats]:
        try:
            value, score = criterion.value_and_score(moments, scaled * steps, rho)
        except np.linalg.LinAlgError:
            value = np.nan
            score = scaled
        if not (value > 0 and np.isfinite(score).all()):
            return 10.0, np.zeros_like(scaled)
        return value / level, score * steps / level

    limits = bounds / steps[:, None]
    options = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 300, "maxcor": 20}
    end = optimize.minimize(
        objective, start / steps, jac=True, method="L-BFGS-B", bounds=limits, options=options
    ).x
    return np.select([end <= limits[:, 0], end >= limits[:, 1]], list(bounds.T), end * steps)


def _movable(point: Floats, score: Floats, bounds: Floats) -> Bools:
    return ~(((point <= bounds[:, 0]) & (score > 0)) | ((point >= bounds[:, 1]) & (score < 0)))


def _polish(
    moments: Moments, rho: float, bounds: Floats, point: Floats, steps: Floats, enough: float = 0
) -> tuple[Floats, bool]:
    """Take Newton steps until one gains less than ``enough``, and say whether they came to rest."""
    gain = np.inf
    for _ in range(4 if 0 < _safe_value(moments, point, rho) < np.inf else 0):
        value, score = criterion.value_and_score(moments, point, rho)
        free = _movable(point, score, bounds)
        scaled = criterion.hessian(moments, point, rho) * np.outer(steps, steps)
        if not np.isfinite(scaled).all():
            return point, False
        move = np.zeros_like(point)
        move[free] = -np.linalg.pinv(scaled[np.ix_(free, free)]) @ (score * steps)[free]
        gain = abs(score @ (move * steps)) / value
        trial = np.clip(point + move * steps, *bounds.T)
        if _safe_value(moments, trial, rho) > value * (1 + 1e-10):
            break
        point = trial
        if gain < enough:
            break
    return point, bool(gain < _AT_REST)
