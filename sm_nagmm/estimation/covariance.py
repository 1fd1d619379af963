"""Read the covariance options, and compute the covariance that they ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_flag, check_option, valid_choices
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.variance.dependence import CovType, ErrorStructure
from sm_nagmm.data.problem import Description, Problem
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.kernels import kernel_from_points, kernel_from_weights
from sm_nagmm.network.uncertainty import group_codes

_KEYWORDS: dict[str, tuple[str, ...]] = {
    "cluster": ("groups", "use_correction"),
    "HAC": ("kernel_weights", "coords", "bandwidth", "k", "kernel", "metric", "max_links"),
}


@dataclass(frozen=True)
class CovarianceOptions:
    """The errors' dependence, in words too, and the small-sample factor."""

    errors: ErrorStructure
    pseudo_true: bool
    words: str
    factor: float = 1.0
    clusters: int | None = None

    def without_data(self) -> "CovarianceOptions":
        return replace(self, errors=ErrorStructure(self.errors.kind))


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, the name of its form, and the bound on its approximation error."""

    matrix: Floats
    form: str
    error: float
    warnings: list[NAGMMWarning]


def read_covariance_options(
    description: Description,
    problem: Problem,
    cov_type: CovType,
    cov_kwds: Mapping[str, Any] | None,
    pseudo_true: bool,
) -> CovarianceOptions:
    check_option("cov_type", cov_type, get_args(CovType))
    check_flag("pseudo_true", pseudo_true)
    keywords, valid = dict(cov_kwds or {}), _KEYWORDS.get(cov_type, ())
    for name in keywords:
        if name not in valid:
            choices = valid_choices(name, valid) if valid else "Choose cov_type='cluster' or 'HAC'."
            raise InputError(f"cov_type={cov_type!r} does not take {name!r} in cov_kwds. {choices}")
    n, df_resid = description.nobs, description.df_resid
    if cov_type == "cluster":
        return _clustered(problem, keywords, pseudo_true, (n - 1) / df_resid)
    if cov_type == "HAC":
        return _spatial(problem, keywords, pseudo_true)
    words = "iid errors" if cov_type == "nonrobust" else f"heteroskedasticity-robust ({cov_type})"
    factor = n / df_resid if cov_type == "HC1" else 1.0
    return CovarianceOptions(ErrorStructure(cov_type), pseudo_true, words, factor)


def _column(problem: Problem, value: Any, keyword: str) -> Any:
    """Look up the names of columns; return anything else as it is."""
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, list) and len(names) <= 3 and all(isinstance(x, str) for x in names)):
        return value
    if problem.frame is None:
        raise InputError(
            f"{keyword}={value!r} names a column, but the model holds no data frame (it was "
            "built from arrays, or loaded). Pass the values themselves."
        )
    for name in names:
        check_option(keyword, name, map(str, problem.frame.columns))
    return problem.frame[value]


def _clustered(
    problem: Problem, keywords: dict[str, Any], pseudo_true: bool, df_factor: float
) -> CovarianceOptions:
    if "groups" not in keywords:
        raise InputError("cov_type='cluster' needs cov_kwds={'groups': a column or its name}.")
    groups = problem.sample.rows.take(
        _column(problem, keywords["groups"], "groups"), "the clusters"
    )
    if np.ndim(groups) == 2 and groups.shape[1] > 1:
        raise InputError("Only one-way clustering is supported. Pass a single column of groups.")
    codes = group_codes(groups, "the clusters")
    count = int(codes.max()) + 1
    if count < 2:
        raise InputError("All rows fall in one cluster. Clustered errors need many clusters.")
    corrected = keywords.get("use_correction", False)
    check_flag("use_correction", corrected)
    name = f" by {groups.name}" if isinstance(groups, pd.Series) and groups.name else ""
    words = f"clustered{name} ({count:,} clusters{', small-sample corrected' * bool(corrected)})"
    factor = count / (count - 1) * df_factor if corrected else 1.0
    return CovarianceOptions(ErrorStructure("cluster", codes), pseudo_true, words, factor, count)


def _spatial(problem: Problem, keywords: dict[str, Any], pseudo_true: bool) -> CovarianceOptions:
    rows = problem.sample.rows
    if set(keywords) == {"kernel_weights"}:
        kernel, words = kernel_from_weights(keywords["kernel_weights"], rows), "the given kernel"
    elif "coords" in keywords and "kernel_weights" not in keywords:
        keywords["coords"] = _column(problem, keywords["coords"], "coords")
        kernel = kernel_from_points(rows, **keywords)
        k, bandwidth = keywords.get("k"), keywords.get("bandwidth")
        reach = f"{k} nearest" if k else f"bandwidth {bandwidth:g}"
        words = f"{keywords.get('kernel', 'triangular')} kernel, {reach}"
    else:
        raise InputError(
            "cov_type='HAC' needs cov_kwds with either 'kernel_weights' alone, or 'coords' and "
            "one of 'bandwidth' and 'k'."
        )
    errors = ErrorStructure("HAC", kernel=kernel)
    return CovarianceOptions(errors, pseudo_true, f"spatial HAC ({words})")
