"""Read the options of the search: the estimator, the bounds and the starting point."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_count, check_option, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.solvers import Method, Search
from sm_nagmm.data.description import Description
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.exceptions import InputError, UnstableWarning

Limits: TypeAlias = Sequence[float | None]
# One pair for alpha, or with user-defined moments one pair for each parameter.
Bounds: TypeAlias = Limits | Sequence[Limits] | Floats | None
Parameters: TypeAlias = Sequence[float] | Floats | pd.Series | Mapping[str, float]


def read_search(
    problem: Problem,
    method: Method,
    bounds: Bounds,
    start_params: Parameters | None,
    alpha_dagger: float | Parameters | None,
    maxiter: int,
) -> Search:
    check_option("method", method, get_args(Method))
    check_count("maxiter", maxiter)
    description = problem.inputs.description
    searched = problem.system.searched_params
    if start_params is None:
        start = None
    else:
        start = read_params(description, start_params)[searched]
    if alpha_dagger is not None:
        if method != "fixed" or start is not None or not description.is_linear:
            raise InputError(
                "alpha_dagger sets the weight of method='fixed' in a linear model, in place of "
                "start_params. Pass one of the two."
            )
        start = _vector(alpha_dagger, [description.params[i] for i in searched], "alpha_dagger")
    return Search(method, _bounds(description, problem, bounds), start, maxiter)


def check_rho(rho: object) -> float:
    if isinstance(rho, bool) or not isinstance(rho, numbers.Real) or np.isnan(float(rho)):
        raise InputError(
            f"rho={rho!r} is not valid. Pass a positive number, np.inf, 'auto' or 'unguarded'."
        )
    if float(rho) <= 0:
        raise InputError(
            f"rho={rho!r} is not valid. Here rho is the penalty on adjusting links and must be "
            "positive; the spatial coefficient, which spreg and R call rho, is alpha. Pass "
            "rho=np.inf for no adjustment, or rho='auto'."
        )
    return float(rho)


def read_params(description: Description, params: Parameters) -> Floats:
    return _vector(params, description.params, "The parameters")


def _vector(values: Any, names: list[str], role: str) -> Floats:
    if isinstance(values, dict):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        values = values.reindex(names)
    try:
        vector = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(names),) or not np.isfinite(vector).all():
        raise InputError(f"{role} must be {len(names)} finite numbers, for {some(names, 30)}.")
    return vector


def _bounds(description: Description, problem: Problem, given: Any) -> Floats:
    searched = problem.system.searched_params
    bounds = np.tile([-np.inf, np.inf], (len(searched), 1))
    if not description.is_linear:
        if given is not None:
            if not hasattr(given, "__len__") or len(given) != len(searched):
                raise InputError(
                    f"bounds needs one pair for each of {some(description.params, 30)}."
                )
            bounds[:] = [_pair(pair) for pair in given]
    elif given is not None:
        bounds[searched == description.lead] = _pair(given)
    elif description.lags_outcome:
        bounds[searched == description.lead] = _stable_range(problem)
    return bounds


def _pair(given: Any) -> tuple[float, float]:
    try:
        lower, upper = given
        if lower is None:
            lower = -np.inf
        else:
            lower = float(lower)
        if upper is None:
            upper = np.inf
        else:
            upper = float(upper)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise InputError(
            f"The bounds {given!r} must be (lower, upper) with lower < upper; None is no bound."
        )
    return lower, upper


def _stable_range(problem: Problem) -> tuple[float, float]:
    params = problem.system.to_reported @ problem.unbounded_naive
    lower, upper = problem.inputs.loop.stable_range(params)
    naive = params[problem.inputs.description.lead]
    if lower < naive < upper:
        return lower, upper
    warn(
        UnstableWarning(
            f"The naive alpha, {naive:.4g}, lies outside the stable range ({lower:.4g}, "
            f"{upper:.4g}), so the bounds were widened to hold it. Check the weights and the model."
        )
    )
    held = naive * (1 + 1e-9)  # Just clear of the estimate, so that rounding cannot clip it.
    return min(lower, held), max(upper, held)
