"""Read the covariance options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_flag, check_option, valid_choices
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.variance.dependence import CovType, ErrorStructure
from sm_nagmm.data.inputs import Inputs, ModelData
from sm_nagmm.data.periods import period_numbers
from sm_nagmm.data.rows import column_named, column_names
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


class PanelKeywords(TypedDict, total=False):
    maxlags: int


# The mapping admits a dict that was built apart from the call.
CovKeywords: TypeAlias = ClusterKeywords | HACKeywords | PanelKeywords | Mapping[str, Any] | None
Form = Literal["local", "plugin", "per_unit", "undefined"]
# Simulated intervals fall well short with 30 clusters each way, and with 40 periods.
FEW_CLUSTERS, FEW_CLUSTERS_EACH_WAY, FEW_PERIODS = 30, 50, 50
# Errors that divide by n are too small when less of the degrees of freedom is left.
LEAST_FREE_SHARE = 0.75
_KEYWORDS = {
    "cluster": ClusterKeywords.__annotations__,
    "HAC": HACKeywords.__annotations__,
    "driscoll-kraay": PanelKeywords.__annotations__,
}


@dataclass(frozen=True)
class CovarianceOptions:
    """The errors' dependence, in words too, and the small-sample factor."""

    errors: ErrorStructure
    pseudo_true: bool
    words: str
    factor: float = 1.0
    clusters: int | None = None
    periods: int | None = None
    is_two_way: bool = False

    @property
    def warnings(self) -> list[NAGMMWarning]:
        if self.periods is not None and self.periods < FEW_PERIODS:
            text = (
                f"Driscoll-Kraay errors need many periods; with {self.periods} they are too small."
            )
            return [CovarianceWarning(text)]
        enough = FEW_CLUSTERS_EACH_WAY if self.is_two_way else FEW_CLUSTERS
        if self.clusters is None or self.clusters >= enough:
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
    if cov_type == "driscoll-kraay":
        return _driscoll_kraay(inputs, keywords, pseudo_true)
    if cov_type == "HAC":
        return _spatial(data, keywords, pseudo_true)
    if cov_type == "nonrobust" and inputs.description.error_moments == "het":
        cov_type = "HC0"  # The model itself allows for unequal variances.
    words = "iid errors" if cov_type == "nonrobust" else f"heteroskedasticity-robust ({cov_type})"
    factor = n / df_resid if cov_type == "HC1" else 1.0
    return CovarianceOptions(ErrorStructure(cov_type), pseudo_true, words, factor)


def named_column(data: ModelData, value: Any, keyword: str) -> Any:
    """Look up the names of columns; return anything else as it is."""
    names = [value] if isinstance(value, str) else value
    is_short = isinstance(names, list | tuple) and len(names) <= 3
    if not (is_short and all(isinstance(x, str) for x in names)):
        return value
    if data.frame is None:
        raise InputError(
            f"{keyword}={value!r} names a column, but the model holds no data frame (it was "
            "built from arrays, or loaded). Pass the values themselves."
        )
    for name in names:
        check_option(keyword, name, map(str, column_names(data.frame)))
    columns = [column_named(data.frame, name) for name in names]
    return columns[0] if isinstance(value, str) else pd.concat(columns, axis=1)


def _clustered(
    data: ModelData, keywords: dict[str, Any], pseudo_true: bool, df_factor: float
) -> CovarianceOptions:
    if "groups" not in keywords:
        raise InputError("cov_type='cluster' needs cov_kwds={'groups': a column or its name}.")
    given, rows = named_column(data, keywords["groups"], "groups"), data.sample.rows
    is_pair = isinstance(given, list | tuple) and len(given) == 2 and np.ndim(given[0]) == 1
    tables = [rows.take(x, "the clusters") for x in (given if is_pair else [given])]
    ways = [column for table in tables for _, column in pd.DataFrame(table).items()]
    if len(ways) > 2:
        raise InputError("Clustering is one-way or two-way. Pass one or two columns of groups.")
    codes = [group_codes(way, "the clusters") for way in ways]
    counts = [int(x.max()) + 1 for x in codes]
    if (count := min(counts)) < 2:
        raise InputError("All rows fall in one cluster. Clustered errors need many clusters.")
    corrected = keywords.get("use_correction", False)
    check_flag("use_correction", corrected)
    names = " and ".join(way.name for way in ways if isinstance(way.name, str))
    sizes = " and ".join(f"{x:,}" for x in counts) + " clusters"
    sizes += ", small-sample corrected" * bool(corrected)
    words = f"clustered{names and f' by {names}'} ({sizes})"
    factor = count / (count - 1) * df_factor if corrected else 1.0
    errors = ErrorStructure("cluster", codes[0], None, codes[1] if len(codes) > 1 else None)
    return CovarianceOptions(errors, pseudo_true, words, factor, count, is_two_way=len(codes) > 1)


def _driscoll_kraay(
    inputs: Inputs, keywords: dict[str, Any], pseudo_true: bool
) -> CovarianceOptions:
    """Sum the scores by period, and weight the sums' products by Bartlett's kernel."""
    rows = inputs.data.sample.rows
    if rows.times is None or rows.keep(rows.times).nunique() < 2:
        raise InputError(
            "cov_type='driscoll-kraay' needs a panel. Pass ids= and time= to the model."
        )
    numbers = rows.keep(period_numbers(rows.times, inputs.description.periods))
    numbers, codes = np.unique(numbers, return_inverse=True)
    lags = keywords.get("maxlags", int(4 * (len(numbers) / 100) ** (2 / 9)))
    check_count("maxlags", lags, least=0)
    ends = np.searchsorted(numbers, numbers + lags, side="right")
    first = np.arange(len(numbers)).repeat(ends - np.arange(len(numbers)))
    second = np.concatenate([np.arange(*span) for span in enumerate(ends)])
    heights = (1 - (numbers[second] - numbers[first]) / (lags + 1)) / (1 + (first == second))
    upper = sparse.csr_array((heights, (first, second)), shape=(len(numbers),) * 2)
    errors = ErrorStructure("driscoll-kraay", codes, upper + upper.T)
    words = f"Driscoll-Kraay ({len(numbers):,} periods, Bartlett kernel, maxlags = {lags})"
    return CovarianceOptions(errors, pseudo_true, words, periods=len(numbers))


def _spatial(data: ModelData, keywords: dict[str, Any], pseudo_true: bool) -> CovarianceOptions:
    rows = data.sample.rows
    if set(keywords) == {"kernel_weights"}:
        kernel, words = kernel_from_weights(keywords["kernel_weights"], rows), "the given kernel"
    elif "coords" in keywords and "kernel_weights" not in keywords:
        keywords["coords"] = named_column(data, keywords["coords"], "coords")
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
