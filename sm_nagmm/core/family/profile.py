"""The criterion along one parameter of the network, and the interval that it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.family.criterion import ProfilePoint

# Points are added at these many standard errors on each side of the estimate.
_NEAR_STEPS = np.array([0.5, 1, 1.5, 2, 2.6, 3.3])
_LIMIT_REFINEMENTS = 3
_SUBDIVISIONS = 32


@dataclass(frozen=True)
class Profile:
    """The criterion at rising values of one parameter, minimised over all the others.

    Attributes
    ----------
    statistics
        The rise of the criterion above its minimum, scaled to be chi-square with one degree of
        freedom at the true value.
    coefficients, breads
        A row for each value and a column for each lag on the network, as in ``ProfilePoint``.
    """

    values: Floats
    criteria: Floats
    statistics: Floats
    coefficients: Floats
    breads: Floats

    def interval(self, level: float) -> tuple[float, float]:
        """Return the least and the greatest value that a test at this level does not reject.

        The root of the statistic is close to linear in the parameter, so that is interpolated.
        """
        excess = np.sqrt(self.statistics) - critical_value(level)
        accepted = np.flatnonzero(excess <= 0)
        if not len(accepted):
            return np.nan, np.nan
        low = self._crossing(excess, accepted[0], accepted[0] - 1)
        high = self._crossing(excess, accepted[-1], accepted[-1] + 1)
        return low, high

    def coefficient_interval(self, lag: int, rise: float) -> tuple[float, float]:
        r"""Return the range of a lag coefficient over all fits within ``rise`` of the best.

        On one member that is :math:`\hat\alpha(g) \pm \sqrt{B(g) (\text{rise} - Q(g) + \hat Q)}`.
        """
        room = rise - self._fine_rises
        is_near = room >= 0
        if not is_near.any():
            return np.nan, np.nan
        centres = _finer(self.coefficients[:, lag])[is_near]
        margins = _finer(np.sqrt(self.breads[:, lag]))[is_near] * np.sqrt(room[is_near])
        return float((centres - margins).min()), float((centres + margins).max())

    def rise_at_zero(self, lag: int) -> float:
        """Return the least rise of the criterion at which a lag coefficient can be zero."""
        ratios = _finer(self.coefficients[:, lag]) / _finer(np.sqrt(self.breads[:, lag]))
        return float(np.min(self._fine_rises + ratios**2))

    @property
    def _fine_rises(self) -> Floats:
        return _finer(np.sqrt(self.criteria - self.criteria.min())) ** 2

    def _crossing(self, excess: Floats, inside: int, outside: int) -> float:
        if not 0 <= outside < len(self.values):
            return float(self.values[inside])
        pair = [inside, outside]
        return float(np.interp(0, excess[pair], self.values[pair]))


def _finer(curve: Floats) -> Floats:
    """Interpolate between the points of a profile."""
    count = len(curve)
    steps = np.linspace(0, count - 1, _SUBDIVISIONS * (count - 1) + 1)
    return np.interp(steps, np.arange(count), curve)


def trace_profile(
    evaluate: Callable[[float], ProfilePoint],
    grid: Floats,
    estimate: float,
    standard_error: float,
    divisor: float,
) -> Profile:
    """Trace a profile on a grid, near the estimate, and at the limits of the 95% interval.

    ``evaluate`` fits the model at a value. The statistic is the criterion's rise over ``divisor``.
    """
    evaluate = cache(evaluate)
    least = evaluate(estimate).criterion

    def profile_at(points: Floats) -> Profile:
        values = np.unique(points[(grid[0] <= points) & (points <= grid[-1])])
        fits = [evaluate(float(value)) for value in values]
        criteria = np.array([fit.criterion for fit in fits])
        return Profile(
            values=values,
            criteria=criteria,
            statistics=np.maximum(criteria - least, 0) / divisor,
            coefficients=np.array([fit.coefficients for fit in fits]),
            breads=np.array([fit.breads for fit in fits]),
        )

    steps = standard_error * _NEAR_STEPS
    points = np.concatenate([grid, [estimate], estimate - steps, estimate + steps])
    profile = profile_at(points)
    for _ in range(_LIMIT_REFINEMENTS):
        profile = profile_at(np.append(points, profile.interval(0.05)))
    return profile
