"""Read the options of the search: the estimator, the bounds and the starting point."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.solvers import Method
from sm_nagmm.data.description import Description
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.exceptions import InputError, UnstableWarning

Limits: TypeAlias = Sequence[float | None]
# One pair for alpha, or with user-defined moments one pair for each parameter.
Bounds: TypeAlias = Limits | Sequence[Limits] | Floats | None
Parameters: TypeAlias = Sequence[float] | Floats | pd.Series | Mapping[str, float]


def read_start(
    description: Description,
    method: Method,
    start_params: Parameters | None,
    alpha_dagger: float | Parameters | None,
) -> Floats | None:
    """Return the searched parameters' starting values, or ``None`` for the naive estimate."""
    searched = description.searched
    if alpha_dagger is not None:
        if method != "fixed" or start_params is not None or not description.is_linear:
            raise InputError(
                "alpha_dagger sets the weight of method='fixed' in a linear model, in place of "
                "start_params. Pass one of the two."
            )
        names = [description.params[position] for position in searched]
        return _vector(alpha_dagger, names, "alpha_dagger")
    if start_params is None:
        return None
    return read_params(description, start_params)[searched]


def check_rho(rho: object) -> float:
    """Require a positive penalty, which may be infinite."""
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
    """Return the user's values of all parameters, in the model's order."""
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


def read_bounds(description: Description, given: Any) -> Floats:
    """Return a lower and an upper bound for each searched parameter, infinite unless given."""
    searched = description.searched
    bounds = np.tile([-np.inf, np.inf], (len(searched), 1))
    if given is None:
        return bounds
    if description.is_linear:
        bounds[searched.index(description.lead)] = _pair(given)
        return bounds
    if not hasattr(given, "__len__") or len(given) != len(searched):
        raise InputError(f"bounds needs one pair for each of {some(description.params, 30)}.")
    bounds[:] = [_pair(pair) for pair in given]
    return bounds


def _pair(given: Any) -> tuple[float, float]:
    try:
        lower, upper = given
        lower = _limit(lower, -np.inf)
        upper = _limit(upper, np.inf)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise InputError(
            f"The bounds {given!r} must be (lower, upper) with lower < upper; None is no bound."
        )
    return lower, upper


def _limit(given: Any, open_side: float) -> float:
    if given is None:
        return open_side
    return float(given)


def stable_bounds(inputs: Inputs, naive_params: Floats) -> Floats:
    """Bound alpha by its stable range, widened if need be to hold the naive estimate."""
    lower, upper = inputs.loop.stable_range(naive_params)
    naive = naive_params[inputs.description.lead]
    if not lower < naive < upper:
        warn(
            UnstableWarning(
                f"The naive alpha, {naive:.4g}, lies outside the stable range ({lower:.4g}, "
                f"{upper:.4g}), so the bounds were widened to hold it. Check the weights and the "
                "model."
            )
        )
        held = naive * (1 + 1e-9)  # Just clear of the estimate, so that rounding cannot clip it.
        lower = min(lower, held)
        upper = max(upper, held)
    return read_bounds(inputs.description, (lower, upper))
