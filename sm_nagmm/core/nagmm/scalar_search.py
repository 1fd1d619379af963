r"""The certified global minimum of the criterion in one coefficient.

With the other coefficients profiled out,

.. math:: Q(x) = \sum_k \frac{(a_k - x b_k)^2}{1 + c_k x^2}.

On an interval each denominator lies below its chord, and a square over a positive line is convex.
So a tangent of that convex minorant is a floor for Q, tight to second order in the interval's
width. Branch and bound discards every interval whose floor is above the best value seen.

All the rhos are searched at once. Arrays have a row for each k, and a column for each rho or point.
"""

from typing import NamedTuple

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.nagmm.moments import LinearMoments

RELATIVE_GAP = 1e-10
# An open side is searched out to this multiple of the coefficient's natural size.
_REACH = 1e8
_FIRST_PIECES = 32
_PIECES = 8
_BATCH = 2048
_NEWTON_STEPS = 3


class _Criteria(NamedTuple):
    """The coefficients of Q, at each of several rhos. Only c depends on rho."""

    a: Floats
    b: Floats
    c: Floats

    def values(self, points: Floats) -> Floats:
        """Evaluate Q at one point for each rho, or at the same point for all."""
        return np.sum((self.a - self.b * points) ** 2 / (1 + self.c * points**2), axis=0)

    def values_and_floors(
        self, owners: Ints, middles: Floats, half_widths: Floats
    ) -> tuple[Floats, Floats]:
        """Return Q at the middle of each interval, and a floor for it on the whole interval."""
        c = self.c[:, owners]
        misfit = self.a - self.b * middles
        half_chord_slope = c * middles
        denominator = 1 + half_chord_slope * middles
        values = np.sum(misfit * misfit / denominator, axis=0)
        chord = denominator + c * half_widths**2
        ratio = misfit / chord
        minorant = np.sum(misfit * ratio, axis=0)
        descent = 2 * np.sum(ratio * (self.b + ratio * half_chord_slope), axis=0)
        floors = minorant - half_widths * np.abs(descent)
        return values, np.maximum(floors, 0)

    def newton_steps(self, points: Floats) -> Floats:
        """Return Newton's step from each rho's point, or zero where Q is not convex."""
        denominator = 1 + self.c * points**2
        ratio = (self.a - self.b * points) / denominator
        bend = self.c * points * ratio
        descent = np.sum(ratio * (self.b + bend), axis=0)
        curvature = np.sum((self.b + 2 * bend) ** 2 / denominator - self.c * ratio**2, axis=0)
        return np.divide(descent, curvature, out=np.zeros_like(descent), where=curvature > 0)


class _Intervals(NamedTuple):
    """Intervals on the stretched axis that wait to be cut into ``pieces``.

    ``owners`` gives the position of the rho to which each belongs.
    """

    owners: Ints
    starts: Floats
    spans: Floats
    pieces: int


def global_minima(moments: LinearMoments, rhos: Floats, lower: float, upper: float) -> Floats:
    """Minimise whitened one-parameter moments within the bounds, for each finite rho."""
    eigenvalues, vectors = np.linalg.eigh(moments.pairs[0, 0])
    eigenvalues[eigenvalues < 1e-14 * max(eigenvalues[-1], 0)] = 0
    a = (vectors.T @ moments.intercept)[:, None]
    b = vectors.T @ moments.slopes
    criteria = _Criteria(a, b, eigenvalues[:, None] / rhos)

    natural_size = float(np.linalg.norm(a) / np.linalg.norm(b)) or 1.0
    finite_bounds = [abs(bound) for bound in (lower, upper) if np.isfinite(bound)]
    reach = _REACH * max([natural_size, *finite_bounds])
    lower = max(lower, -reach)
    upper = min(upper, reach)
    points, values = _branch_and_bound(criteria, natural_size, lower, upper)

    # Near a minimum, values alone cannot place the point to full precision.
    polished = points
    for _ in range(_NEWTON_STEPS):
        polished = np.clip(polished + criteria.newton_steps(polished), lower, upper)
    is_no_worse = criteria.values(polished) <= values * (1 + RELATIVE_GAP)
    return np.where(is_no_worse, polished, points)


def _branch_and_bound(
    criteria: _Criteria, natural_size: float, lower: float, upper: float
) -> tuple[Floats, Floats]:
    """Return each rho's best point between finite bounds, and the value there."""
    a, b, c = criteria
    naive = np.clip(np.sum(a * b) / np.sum(b * b), lower, upper)
    seeds = np.array([naive, lower, upper])
    seed_values = np.array([criteria.values(seed) for seed in seeds])
    best_points = seeds[seed_values.argmin(axis=0)]
    best_values = seed_values.min(axis=0)

    # Intervals are even in asinh(x / width): linear across the spike at zero, geometric beyond.
    spike_widths = 1 / np.maximum(1 / natural_size, np.sqrt(c[-1]))
    starts = np.arcsinh(lower / spike_widths)
    spans = np.arcsinh(upper / spike_widths) - starts
    pending = [_Intervals(np.arange(c.shape[1]), starts, spans, _FIRST_PIECES)]
    while pending:
        owners, starts, spans, pieces = pending.pop()
        knots = starts[:, None] + spans[:, None] * (np.arange(pieces + 1) / pieces)
        edges = np.clip(spike_widths[owners, None] * np.sinh(knots), lower, upper)
        owners = owners.repeat(pieces)
        starts = knots[:, :-1].ravel()
        spans = spans.repeat(pieces) / pieces
        middles = (edges[:, 1:] + edges[:, :-1]).ravel() / 2
        half_widths = (edges[:, 1:] - edges[:, :-1]).ravel() / 2
        values, floors = criteria.values_and_floors(owners, middles, half_widths)

        np.minimum.at(best_values, owners, values)
        is_best = values == best_values[owners]
        best_points[owners[is_best]] = middles[is_best]

        may_be_better = floors < best_values[owners] * (1 - RELATIVE_GAP)
        is_too_narrow = spans < 1e-14 * np.maximum(np.abs(starts), 1e-3)
        alive = np.flatnonzero(may_be_better & ~is_too_narrow)
        for first in range(0, len(alive), _BATCH):
            batch = alive[first : first + _BATCH]
            pending.append(_Intervals(owners[batch], starts[batch], spans[batch], _PIECES))
    return best_points, best_values
