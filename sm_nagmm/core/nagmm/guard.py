"""Keep the default rho from carrying the estimate far from the naive one."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.solvers import Solution

GUARD_ERRORS = 2
_POINTS_A_DECADE = 4
_MOST_POINTS = 60
_REFINEMENTS = 6
_POINTS_A_REFINEMENT = 10


class Obstacle(NamedTuple):
    """Why the guard rejects an estimate. For "band", ``param`` names the one that left it."""

    kind: Literal["band", "bound", "unstable"]
    param: str = ""


class GuardedRho(NamedTuple):
    """The default rho, and what kept it above the rule's, if anything did."""

    rho: float
    obstacle: Obstacle | None = None


def guarded_rho(
    rule: float,
    highest: float,
    trace: Callable[[Floats], list[Solution]],
    obstacle_at: Callable[[Solution], Obstacle | None],
) -> GuardedRho:
    """Follow the path from ``inf`` down to the rule's rho, and stop at the first obstacle.

    At the edge of the band of two classical standard errors around the naive estimate, the last
    rho inside is taken. The path moves alpha by about ``J / t^2`` of itself, so without this guard
    any fault of the model that inflates J would be blamed on the network. At a bound, or at the
    edge of stability, rho is infinite: a point just short of those only repeats them, and its
    impacts explode. ``trace`` estimates at falling rhos, and above ``highest`` the path is flat.
    """
    top = max(highest, rule)
    count = min(int(_POINTS_A_DECADE * np.log10(top / rule)) + 2, _MOST_POINTS)
    rhos = np.append(np.geomspace(top, rule, count)[:-1], rule)
    accepted = np.inf
    rejected = 0.0
    obstacle = None
    for _ in range(_REFINEMENTS + 1):
        for solution in trace(rhos):
            found = obstacle_at(solution)
            if found is not None:
                obstacle = found
                rejected = solution.rho
                break
            accepted = solution.rho
        if obstacle is None:
            return GuardedRho(rule)
        if np.isinf(accepted):
            break
        # Look again, more finely, between the last rho accepted and the first one rejected.
        rhos = np.geomspace(accepted, rejected, _POINTS_A_REFINEMENT + 1)[1:-1]
    assert obstacle is not None
    if obstacle.kind != "band":
        return GuardedRho(np.inf, obstacle)
    return GuardedRho(float(accepted), obstacle)
