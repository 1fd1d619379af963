"""The warnings about the estimate at one rho."""

import numpy as np

from sm_nagmm.core.nagmm.solvers import Method, Solution
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.exceptions import (
    BoundWarning,
    ConvergenceWarning,
    NAGMMWarning,
    SmallRhoWarning,
    UnstableWarning,
)

# The short name of each warning in the table of a path.
FLAGS = {
    BoundWarning: "bound",
    UnstableWarning: "unstable",
    SmallRhoWarning: "small rho",
    ConvergenceWarning: "not converged",
}


def solution_flags(
    problem: Problem, method: Method, solution: Solution, is_stable: bool
) -> list[NAGMMWarning]:
    """Warn of an estimate that is on a bound, unstable, carried by noise, or not converged."""
    found: list[NAGMMWarning] = []
    if solution.on_bound:
        found.append(
            BoundWarning(
                "The estimate lies on a bound, so it is no interior minimum and its standard "
                "errors are not valid. Use a larger rho. If you set the bounds yourself, widen "
                "them."
            )
        )
    if not is_stable:
        cause = _why_unstable(problem.inputs)
        found.append(UnstableWarning(f"{cause}, so there are no impacts and no reduced form."))
    is_adjusted = np.isfinite(solution.rho)
    if method == "cu" and is_adjusted and solution.rho < problem.penalty_scale.risky_below:
        found.append(
            SmallRhoWarning(
                "The naive estimate shows no clear spillover beside its noise and misfit. With a "
                f"small rho (below {problem.penalty_scale.risky_below:.3g}) those alone can carry "
                "the estimate far from zero. Use rho='auto' or a larger rho."
            )
        )
    if not solution.converged:
        found.append(ConvergenceWarning(_why_not_converged(method, solution)))
    return found


def _why_unstable(inputs: Inputs) -> str:
    if not inputs.loop.is_single:
        return "The lags of the outcome together have a spectral radius of one or more"
    limit = inputs.sample.network.stable_limit
    return f"Alpha is not inside the stable range ({-limit:.4g}, {limit:.4g})"


def _why_not_converged(method: Method, solution: Solution) -> str:
    if method != "iterated":
        return (
            "The search did not converge: the criterion keeps falling far from the naive "
            "estimate, and the best point at rest is shown. Pass bounds, or a larger rho."
        )
    if solution.cycle_length:
        return (
            f"The iteration did not converge: it cycles among {solution.cycle_length} points, "
            "of which the last is shown. Use method='cu' or a larger rho."
        )
    return (
        f"The iteration did not converge in {solution.iterations} steps; the last is shown. "
        "Raise maxiter, or use method='cu'."
    )
