"""Find the least value of a function of one variable."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from sm_nagmm.core.arrays import Floats

_MOST_DIPS = 3
# Differences below this share of the values are rounding.
_FLAT = 1e-11


def minimise_from_grid(function: Callable[[float], float], grid: Floats) -> float:
    """Evaluate the function on a rising grid, refine its deepest dips, and return the best point.

    A minimum on an end of the grid is returned exactly. A flat function gives the middle point.
    """
    values = np.array([function(point) for point in grid])
    if np.ptp(values) <= _FLAT * values.max():
        return float(grid[len(grid) // 2])
    padded = np.concatenate([[np.inf], values, [np.inf]])
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    deepest = dips[np.argsort(values[dips], kind="stable")][:_MOST_DIPS]
    refined = [_refined(function, grid, values[dip], dip) for dip in deepest]
    return min(refined)[1]


def _refined(
    function: Callable[[float], float], grid: Floats, value: float, dip: int
) -> tuple[float, float]:
    """Return the least value between the neighbours of a grid point, and where it lies."""
    point = float(grid[dip])
    left = grid[max(dip - 1, 0)]
    right = grid[min(dip + 1, len(grid) - 1)]
    if dip in (0, len(grid) - 1):
        just_inside = point + 1e-4 * ((left + right) / 2 - point)
        if function(just_inside) >= value:
            return value, point
    tolerance = {"xatol": 1e-8 * (right - left)}
    found = minimize_scalar(function, bounds=(left, right), method="bounded", options=tolerance)
    if found.fun < value:
        return float(found.fun), float(found.x)
    return value, point
