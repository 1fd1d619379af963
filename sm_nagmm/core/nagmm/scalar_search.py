"""The certified global minimum of the criterion in one coefficient.

With the other coefficients profiled out, ``Q(x) = sum_k (a_k - x b_k)^2 / (1 + c_k x^2)``. On an
interval each denominator lies below its chord, and a square over a positive line is convex. So a
tangent of that convex minorant is a floor for Q, tight to second order in the interval's width.
Branch and bound discards every interval whose floor is above the best value seen.
"""

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.nagmm.moments import LinearMoments

RELATIVE_GAP = 1e-10
# An open side is searched out to this multiple of the coefficient's natural size.
_REACH = 1e8
_FIRST_PIECES = 32
_PIECES = 8
_BATCH = 2048


def global_minima(moments: LinearMoments, rhos: Floats, lower: float, upper: float) -> Floats:
    """Minimise whitened one-parameter moments within the bounds, for each finite rho."""
    eigenvalues, vectors = np.linalg.eigh(moments.pairs[0, 0])
    eigenvalues[eigenvalues < 1e-14 * max(eigenvalues[-1], 0)] = 0
    a = (vectors.T @ moments.intercept)[:, None]
    b = vectors.T @ moments.slopes
    curvature = eigenvalues[:, None] / rhos
    size = float(np.linalg.norm(a) / np.linalg.norm(b)) or 1.0
    reach = _REACH * max([size, *(abs(edge) for edge in (lower, upper) if np.isfinite(edge))])
    lower = max(lower, -reach)
    upper = min(upper, reach)

    seeds = np.array([np.clip(np.sum(a * b) / np.sum(b * b), lower, upper), lower, upper])
    values = np.array([_values(a, b, curvature, seed) for seed in seeds])
    best_point = seeds[values.argmin(axis=0)]
    best = values.min(axis=0)

    # Intervals are even in asinh(x / width): linear across the spike at zero, geometric beyond.
    width = 1 / np.maximum(1 / size, np.sqrt(curvature[-1]))
    left = np.arcsinh(lower / width)
    pending = [(np.arange(len(rhos)), left, np.arcsinh(upper / width) - left, _FIRST_PIECES)]
    while pending:
        owner, left, span, pieces = pending.pop()
        knots = left[:, None] + span[:, None] * (np.arange(pieces + 1) / pieces)
        edges = np.clip(width[owner, None] * np.sinh(knots), lower, upper)
        owner = owner.repeat(pieces)
        left = knots[:, :-1].ravel()
        span = span.repeat(pieces) / pieces
        middle = (edges[:, 1:] + edges[:, :-1]).ravel() / 2
        half = (edges[:, 1:] - edges[:, :-1]).ravel() / 2
        values, floors = _values_and_floors(a, b, curvature[:, owner], middle, half)
        _keep_best(best, best_point, owner, values, middle)
        resolved = span < 1e-14 * np.maximum(np.abs(left), 1e-3)
        alive = np.flatnonzero((floors < best[owner] * (1 - RELATIVE_GAP)) & ~resolved)
        for start in range(0, len(alive), _BATCH):
            batch = alive[start : start + _BATCH]
            pending.append((owner[batch], left[batch], span[batch], _PIECES))

    polished = _newton(a, b, curvature, best_point, lower, upper)
    no_worse = _values(a, b, curvature, polished) <= best * (1 + RELATIVE_GAP)
    return np.where(no_worse, polished, best_point)


def _values(a: Floats, b: Floats, curvature: Floats, points: Floats) -> Floats:
    return np.sum((a - b * points) ** 2 / (1 + curvature * points**2), axis=0)


def _values_and_floors(
    a: Floats, b: Floats, curvature: Floats, middle: Floats, half: Floats
) -> tuple[Floats, Floats]:
    misfit = a - b * middle
    bend = curvature * middle
    denominator = 1 + bend * middle
    ratio = misfit / (denominator + curvature * half**2)
    slope = 2 * np.sum(ratio * (b + ratio * bend), axis=0)
    floors = np.sum(misfit * ratio, axis=0) - half * np.abs(slope)
    return np.sum(misfit * misfit / denominator, axis=0), np.maximum(floors, 0)


def _keep_best(
    best: Floats, best_point: Floats, owner: Ints, values: Floats, points: Floats
) -> None:
    np.minimum.at(best, owner, values)
    winners = values == best[owner]
    best_point[owner[winners]] = points[winners]


def _newton(
    a: Floats, b: Floats, curvature: Floats, points: Floats, lower: float, upper: float
) -> Floats:
    """Refine to full precision, which values alone cannot give near a minimum."""
    for _ in range(3):
        denominator = 1 + curvature * points**2
        ratio = (a - b * points) / denominator
        bend = curvature * points * ratio
        descent = np.sum(ratio * (b + bend), axis=0)
        second = np.sum((b + 2 * bend) ** 2 / denominator - curvature * ratio**2, axis=0)
        step = np.divide(descent, second, out=np.zeros_like(descent), where=second > 0)
        points = np.clip(points + step, lower, upper)
    return points
