"""The steps of an NA-GMM fit, in their order."""

from typing import get_args

import numpy as np

from sm_nagmm._checks import check_count, check_option
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.default_rho import smallest_accurate_rho
from sm_nagmm.core.nagmm.solvers import Method, Search
from sm_nagmm.estimation.covariance import read_covariance_options
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.estimation.nagmm.options import FitArguments, Options
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.estimation.nagmm.rho_choice import RhoChoice, guard_warnings
from sm_nagmm.estimation.nagmm.search import check_rho, read_bounds, read_start, stable_bounds
from sm_nagmm.exceptions import InputError, NAGMMWarning

_RULES = ("auto", "unguarded")


def fit_nagmm(problem: Problem, rho: object, arguments: FitArguments) -> tuple[Fit, RhoChoice]:
    """Estimate at the user's rho, raise the warnings, and say how rho was chosen."""
    adjusts = _is_rule(rho) or check_rho(rho) < np.inf
    analysis = analyse(problem, arguments, adjusts)
    for notice in analysis.warnings:
        warn(notice)
    penalty = read_rho(analysis, rho)
    (fit,) = fits_at(analysis, np.array([penalty]))
    choice = _choice(analysis, rho, penalty)
    for notice in fit.flags + guard_warnings(choice, fit):
        warn(notice)
    return fit, choice


def analyse(problem: Problem, arguments: FitArguments, adjusts: bool = True) -> Analysis:
    """Read the arguments and find the naive estimate. Warnings are kept, and not raised."""
    check_option("method", arguments.method, get_args(Method))
    check_count("maxiter", arguments.maxiter)
    inputs = problem.inputs
    description = inputs.description
    notices: list[NAGMMWarning] = []
    with keeping(notices), muted():
        start = read_start(
            description, arguments.method, arguments.start_params, arguments.alpha_dagger
        )
        problem = problem.started_at(start)
        if adjusts:
            inputs.sample.build_set()
        if arguments.bounds is None and description.lags_outcome:
            # The stable range depends on the other coefficients, so a naive fit comes first.
            naive_params = problem.system.to_reported @ problem.unbounded_naive
            bounds = stable_bounds(inputs, naive_params)
        else:
            bounds = read_bounds(description, arguments.bounds)
        search = Search(arguments.method, bounds, start, arguments.maxiter)
        covariance = read_covariance_options(
            inputs, arguments.cov_type, arguments.cov_kwds, arguments.pseudo_true
        )
        analysis = Analysis(problem, Options(search, covariance, notices, adjusts))
        analysis.settle_naive()
    return analysis


def with_options(old: Analysis, options: Options) -> Analysis:
    """Analyse the same problem under changed options, and raise the warnings that are new."""
    new = Analysis(old.problem, options)
    known = {str(notice) for notice in [*old.warnings, *options.warnings]}
    for notice in new.warnings:
        if str(notice) not in known:
            warn(notice)
    return new


def read_rho(analysis: Analysis, rho: object) -> float:
    """Turn the user's rho, which may name a rule, into a number."""
    if not _is_rule(rho):
        return check_rho(rho)
    if rho == "auto":
        return analysis.guarded.rho
    return analysis.problem.penalty_scale.unguarded


def fits_at(analysis: Analysis, rhos: Floats) -> list[Fit]:
    """Estimate at each rho, or refuse one so small that rounding would decide the answer."""
    problem = analysis.problem
    smallest = rhos.min()
    if np.isfinite(smallest):
        floor = smallest_accurate_rho(problem.system.moments, problem.unbounded_naive)
        if smallest < min(floor, problem.penalty_scale.unguarded, problem.penalty_scale.lowest):
            raise InputError(
                f"rho={smallest:.3g} is too small to compute accurately for these data. Use "
                f"{floor:.1g} or more; the path is flat long before that."
            )
    return [Fit(analysis, solution) for solution in analysis.solve(rhos)]


def _is_rule(rho: object) -> bool:
    return isinstance(rho, str) and rho in _RULES


def _choice(analysis: Analysis, rho: object, penalty: float) -> RhoChoice:
    """Record how the penalty was chosen and, if the guard raised it, the estimate set aside."""
    if not isinstance(rho, str):
        return RhoChoice("given")
    unguarded_rho = analysis.problem.penalty_scale.unguarded
    if penalty <= unguarded_rho:
        return RhoChoice(rho)
    with keeping([]), muted():
        (unguarded,) = fits_at(analysis, np.array([unguarded_rho]))
    return RhoChoice(rho, unguarded.solution, analysis.guarded.obstacle)
