"""Labelled answers to what network errors could do to the true alpha."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_level, check_size
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm.default_rho import GRID_POINTS
from sm_nagmm.core.nagmm.sensitivity import bias_covariance
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.exceptions import InputError

Numbers: TypeAlias = float | Sequence[float] | Floats | pd.Series


def _numbers(values: Numbers, name: str) -> Floats:
    try:
        numbers = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(f"{name} must be a number or a sequence of numbers, not {values!r}.")
    return numbers


def required_adjustment(analysis: Analysis, values: Numbers, alpha: float) -> pd.Series:
    """Return, for each value of the true alpha, the least ``|d| / |W|`` that makes it plausible."""
    analysis.description.require_one_lag("required_adjustment")
    check_level(alpha)
    numbers = _numbers(values, "values")
    if not np.isfinite(numbers).all():
        raise InputError("The hypothesised values must be finite.")
    norms = np.maximum(analysis.anderson_rubin.shortfall(numbers, alpha), 0)
    sizes = norms / analysis.problem.inputs.sample.norm
    return pd.Series(sizes, pd.Index(numbers, name="value"), name="required_adjustment")


def default_values(analysis: Analysis, fitted: float) -> Floats:
    """Span zero and the estimates, with room on the far side."""
    analysis.description.require_one_lag("plot_sensitivity")
    estimate = analysis.anderson_rubin.estimate
    margin = 5 * analysis.anderson_rubin.standard_error
    return np.linspace(min(0, fitted, estimate - margin), max(0, fitted, estimate + margin), 301)


def conf_set(analysis: Analysis, budget: float, alpha: float) -> list[tuple[float, float]]:
    """Return the values of the true alpha that link errors within the budget could explain."""
    analysis.description.require_one_lag("conf_set")
    check_level(alpha)
    check_size("budget", budget)
    return analysis.anderson_rubin.accepted(budget * analysis.problem.inputs.sample.norm, alpha)


def worst_case_bias(fit: Fit, budget: float, kappas: Numbers | None) -> pd.DataFrame:
    """Bound each bias by ``budget |W| |alpha| sqrt(diag(K Phi K'))``; see ``bias_covariance``."""
    description = fit.analysis.description
    description.require_one_lag("worst_case_bias")
    check_size("budget", budget)
    problem = fit.analysis.problem
    if kappas is None:
        spreads = np.linalg.eigvalsh(problem.linear.searched.pairs[0, 0])
        if spreads.mean() > 0:
            middle = spreads.mean()
        else:
            middle = 1.0
        kappas = np.append(middle * np.geomspace(1e-3, 1e3, GRID_POINTS), np.inf)
    kappas = _numbers(kappas, "kappas")
    if not (kappas > 0).all():
        raise InputError("kappa is rho / alpha^2 and must be positive; np.inf is naive GMM.")
    scale = budget * fit.inputs.sample.norm * abs(fit.alpha)
    squares = [bias_covariance(problem.linear, kappa) for kappa in kappas]
    rows = [np.append(np.diag(square), np.linalg.eigvalsh(square)[-1]) for square in squares]
    return pd.DataFrame(
        scale * np.sqrt(np.maximum(rows, 0)),
        pd.Index(kappas, name="kappa"),
        [*description.params, "operator_norm"],
    )
