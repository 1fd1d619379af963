"""How a fit's rho was chosen, and what to tell the user when the guard chose it."""

from typing import NamedTuple

import numpy as np

from sm_nagmm.core.nagmm.guard import Obstacle
from sm_nagmm.core.nagmm.solvers import Solution
from sm_nagmm.data.description import Description
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.exceptions import GuardWarning, NAGMMWarning, UnstableWarning

AT_LIMIT = "the guard's limit"
KEPT_NAIVE = "kept naive by the guard"


class RhoChoice(NamedTuple):
    """Whether rho was "given", "auto" or "unguarded".

    If the guard raised it, ``unguarded`` is the estimate set aside, and ``obstacle`` the reason.
    Files of release 1.1 hold no reason.
    """

    how: str
    unguarded: Solution | None = None
    obstacle: Obstacle | None = None


def guard_mark(choice: RhoChoice, solution: Solution) -> str:
    """Return the words that mark a fit which the guard set, or nothing for any other fit."""
    # A naive estimate on a bound has its own mark and warning, and leaves the guard no path.
    if choice.unguarded is None or solution.on_bound:
        return ""
    if np.isfinite(solution.rho):
        return AT_LIMIT
    return KEPT_NAIVE


def model_remedies(description: Description) -> str:
    """List the changes of model that could remove a misfit which is not the network's."""
    if not description.is_linear:
        return "other moments or instruments"
    remedies = []
    if any(lag.feeds == "no" for lag in description.lags):
        remedies.append("further contextual terms (lag(x))")
    else:
        remedies.append("contextual terms (lag(x))")
    if description.absorbed_rank:
        remedies.append("further effects (absorb=)")
    else:
        remedies.append("group effects (absorb=)")
    if not description.error_moments:
        remedies.append("a spatial error (error_w=)")
    return f"{', '.join(remedies[:-1])} or {remedies[-1]}"


def guard_warnings(choice: RhoChoice, fit: Fit) -> list[NAGMMWarning]:
    """Warn if the guard, and not the data, set the default fit."""
    mark = guard_mark(choice, fit.solution)
    if not mark:
        return []
    if mark == AT_LIMIT:
        finding = _limit_words(choice.obstacle)
    else:
        finding = _naive_words(choice.obstacle)
    advice = (
        "A wrong network can pull the estimate that far, but so can weak instruments or a fault "
        f"of the model. Try {model_remedies(fit.description)}. If the pull remains, report "
        "fit(rho=np.inf) together with rho_path()."
    )
    if any(isinstance(flag, UnstableWarning) for flag in fit.flags):
        advice = "As this fit is itself unstable, check the weights, the instruments and the model."
    return [GuardWarning(f"{finding} {advice}")]


def _limit_words(obstacle: Obstacle | None) -> str:
    reason = "it off the bounds and near the naive fit"
    if obstacle is not None:
        reason = f"{obstacle.param} within two classical standard errors of its naive value"
    return (
        "This default fit is only the guard's limit, and no estimate: the adjustment would go "
        f"further, and was stopped to keep {reason}."
    )


def _naive_words(obstacle: Obstacle | None) -> str:
    event = "at once carries the estimate beyond the guard's limits"
    if obstacle is not None and obstacle.kind == "bound":
        event = "drives the estimate onto a bound, where it would mean nothing"
    if obstacle is not None and obstacle.kind == "unstable":
        event = "makes the model unstable"
    return f"This default fit is the naive one (rho=inf), because adjusting the network {event}."
