"""Read the covariance options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_flag, check_option, valid_choices
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.variance.dependence import CovType, ErrorStructure
from sm_nagmm.data.inputs import Inputs, ModelData
from sm_nagmm.exceptions import CovarianceWarning, InputError, NAGMMWarning
from sm_nagmm.network.kernels import kernel_from_points, kernel_from_weights
from sm_nagmm.network.points import Metric
from sm_nagmm.network.types import Column, Locations, Weights
from sm_nagmm.network.uncertainty import group_codes


class ClusterKeywords(TypedDict, total=False):
    groups: Column
    use_correction: bool


class HACKeywords(TypedDict, total=False):
    kernel_weights: Weights
    coords: Locations | list[str]
    bandwidth: float
    k: int
    kernel: str
    metric: Metric
    max_links: float


# The mapping admits a dict that was built apart from the call.
CovKeywords: TypeAlias = ClusterKeywords | HACKeywords | Mapping[str, Any] | None
Form = Literal["local", "plugin", "per_unit", "undefined"]
FEW_CLUSTERS = 30
_KEYWORDS = {"cluster": ClusterKeywords.__annotations__, "HAC": HACKeywords.__annotations__}


@dataclass(frozen=True)
class CovarianceOptions:
    """The errors' dependence, in words too, and the small-sample factor."""

    errors: ErrorStructure
    pseudo_true: bool
    words: str
    factor: float = 1.0
    clusters: int | None = None

    @property
    def warnings(self) -> list[NAGMMWarning]:
        if self.clusters is None or self.clusters >= FEW_CLUSTERS:
            return []
        text = f"There are only {self.clusters} clusters, so the intervals may be too narrow."
        return [CovarianceWarning(text)]

    def without_data(self) -> "CovarianceOptions":
        return replace(self, errors=ErrorStructure(self.errors.kind))


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, the name of its form, and the bound on its approximation error."""

    matrix: Floats
    form: Form
    error: float
    warnings: list[NAGMMWarning]


def read_covariance_options(
    inputs: Inputs,
    cov_type: CovType,
    cov_kwds: CovKeywords,
    pseudo_true: bool,
) -> CovarianceOptions:
    check_option("cov_type", cov_type, get_args(CovType))
    check_flag("pseudo_true", pseudo_true)
    keywords: dict[str, Any] = dict(cov_kwds or {})
    valid = _KEYWORDS.get(cov_type, {})
    for name in keywords:
        if name not in valid:
            choices = valid_choices(name, valid) if valid else "Choose cov_type='cluster' or 'HAC'."
            raise InputError(f"cov_type={cov_type!r} does not take {name!r} in cov_kwds. {choices}")
    data, n, df_resid = inputs.data, inputs.description.nobs, inputs.description.df_resid
    if cov_type == "cluster":
        return _clustered(data, keywords, pseudo_true, (n - 1) / df_resid)
    if cov_type == "HAC":
        return _spatial(data, keywords, pseudo_true)
    words = "iid errors" if cov_type == "nonrobust" else f"heteroskedasticity-robust ({cov_type})"
    factor = n / df_resid if cov_type == "HC1" else 1.0
    return CovarianceOptions(ErrorStructure(cov_type), pseudo_true, words, factor)


def _column(data: ModelData, value: Any, keyword: str) -> Any:
    """Look up the names of columns; return anything else as it is."""
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, list) and len(names) <= 3 and all(isinstance(x, str) for x in names)):
        return value
    if data.frame is None:
        raise InputError(
            f"{keyword}={value!r} names a column, but the model holds no data frame (it was "
            "built from arrays, or loaded). Pass the values themselves."
        )
    for name in names:
        check_option(keyword, name, map(str, data.frame.columns))
    return data.frame[value]


def _clustered(
    data: ModelData, keywords: dict[str, Any], pseudo_true: bool, df_factor: float
) -> CovarianceOptions:
    if "groups" not in keywords:
        raise InputError("cov_type='cluster' needs cov_kwds={'groups': a column or its name}.")
    groups = data.sample.rows.take(_column(data, keywords["groups"], "groups"), "the clusters")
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


def _spatial(data: ModelData, keywords: dict[str, Any], pseudo_true: bool) -> CovarianceOptions:
    rows = data.sample.rows
    if set(keywords) == {"kernel_weights"}:
        kernel, words = kernel_from_weights(keywords["kernel_weights"], rows), "the given kernel"
    elif "coords" in keywords and "kernel_weights" not in keywords:
        keywords["coords"] = _column(data, keywords["coords"], "coords")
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
