"""Keep the default rho from carrying the estimate far from the naive one."""

from collections.abc import Callable

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.solvers import Solution

GUARD_ERRORS = 2
_POINTS_A_DECADE, _MOST_POINTS = 4, 60
_REFINEMENTS, _POINTS_A_REFINEMENT = 6, 10


def guarded_rho(
    rule: float,
    highest: float,
    trace: Callable[[Floats], list[Solution]],
    is_acceptable: Callable[[Solution], bool],
) -> float:
    """Return the least rho, from the rule's upward, whose path to ``inf`` is acceptable.

    Acceptable means off the bounds, and within two classical standard errors of the naive
    estimate. The path moves alpha by about ``J / t^2`` of itself, so without this guard any fault
    of the model that inflates J would be blamed on the network. ``trace`` estimates at falling
    rhos, and above ``highest`` the path is flat. Source: this project.
    """
    top = max(highest, rule)
    count = min(int(_POINTS_A_DECADE * np.log10(top / rule)) + 2, _MOST_POINTS)
    accepted, rhos = np.inf, np.append(np.geomspace(top, rule, count)[:-1], rule)
    for refinement in range(_REFINEMENTS + 1):
        rejected = next((i for i, x in enumerate(trace(rhos)) if not is_acceptable(x)), None)
        if rejected is None and refinement == 0:
            return rule
        rejected = len(rhos) - 1 if rejected is None else rejected
        accepted = rhos[rejected - 1] if rejected else accepted
        if np.isinf(accepted):
            break
        rhos = np.geomspace(accepted, rhos[rejected], _POINTS_A_REFINEMENT + 1)[1:]
    return float(accepted)
