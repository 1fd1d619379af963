"""Read the covariance options."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_flag, check_option, some, valid_choices
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.variance.dependence import CovType, Dependence
from sm_nagmm.data.description import Description
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.periods import period_numbers
from sm_nagmm.data.row_labels import column_named, column_names
from sm_nagmm.estimation.calibration import Calibration
from sm_nagmm.exceptions import CovarianceWarning, InputError, NAGMMWarning
from sm_nagmm.network.groups import group_codes
from sm_nagmm.network.hac_kernels.build import kernel_from_points, kernel_from_weights
from sm_nagmm.network.input_types import Column, Locations, Weights
from sm_nagmm.network.points import Metric


class ClusterKeywords(TypedDict, total=False):
    """What ``cov_kwds`` may hold for clustered standard errors."""

    groups: Column
    use_correction: bool


class HACKeywords(TypedDict, total=False):
    """What ``cov_kwds`` may hold for spatial HAC standard errors."""

    kernel_weights: Weights
    coords: Locations | list[str]
    bandwidth: float
    k: int
    kernel: str
    metric: Metric
    max_links: float


class PanelKeywords(TypedDict, total=False):
    """What ``cov_kwds`` may hold for Driscoll-Kraay standard errors."""

    maxlags: int


# The mapping admits a dict that was built apart from the call.
CovKeywords: TypeAlias = ClusterKeywords | HACKeywords | PanelKeywords | Mapping[str, Any] | None
Form = Literal["local", "plugin", "per_unit", "undefined"]
CLASSICAL_WORDS = "classical (independent disturbances of equal variance)"
# Simulated intervals fall well short with 30 clusters each way, and with 40 periods.
FEW_CLUSTERS = 30
FEW_CLUSTERS_EACH_WAY = 50
FEW_PERIODS = 50
# Standard errors that divide by n are too small when less of the degrees of freedom is left.
LEAST_FREE_SHARE = 0.75
# So many coefficients are effects, whose share does not fall as the sample grows.
_MANY_COEFFICIENTS = 20
_NOTABLE_SHARE = 0.1
# Clusters are uneven if they are worth under this number of equal ones, and this share of theirs.
_EVEN_CLUSTERS = 50
_EVEN_SHARE = 0.75
# What other packages call each covariance. The first pattern that matches counts.
_OTHER_NAMES = {
    "nonrobust": r"non.?robust|iid|unadjusted|classic|homo|^(const|ols|standard|conventional)$",
    "cluster": r"cluster|^crv?\d|two.?way|one.?way",
    "driscoll-kraay": r"driscoll|kraay|^dk$|scc",
    "HAC": r"hac|kernel|conley|spatial",
    "HC0": r"^hc0$",
    "HC1": r"robust|white|huber|het|sandwich|^hc|^r$",
}
_KEYWORDS = {
    "cluster": ClusterKeywords.__annotations__,
    "HAC": HACKeywords.__annotations__,
    "driscoll-kraay": PanelKeywords.__annotations__,
}


@dataclass(frozen=True)
class CovarianceOptions:
    """The dependence of the disturbances, in words too, and the small-sample factor."""

    errors: Dependence
    pseudo_true: bool
    words: str
    factor: float = 1.0
    clusters: int | None = None
    periods: int | None = None
    is_two_way: bool = False
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """A warning if there are too few periods or clusters, or the clusters are too uneven."""
        if self.periods is not None and self.periods < FEW_PERIODS:
            text = (
                f"Driscoll-Kraay standard errors need many periods; with {self.periods} they are "
                "too small."
            )
            return [CovarianceWarning(text)]
        if self.clusters is None:
            return []
        enough = FEW_CLUSTERS
        if self.is_two_way:
            enough = FEW_CLUSTERS_EACH_WAY
        if self.clusters < enough:
            text = (
                f"There are only {self.clusters} clusters, so the intervals may be too narrow. "
                "Read them with caution, or use smaller clusters if those are independent."
            )
            return [CovarianceWarning(text)]
        for codes in self.errors.clusterings:
            sizes = np.bincount(codes).astype(float)
            worth = sizes.sum() ** 2 / (sizes @ sizes)
            if worth < min(_EVEN_CLUSTERS, _EVEN_SHARE * len(sizes)):
                text = (
                    f"The {len(sizes):,} clusters are so uneven that they are worth {worth:.0f} of "
                    "equal size, so intervals may be too narrow, and tests may reject too often."
                )
                return [CovarianceWarning(text)]
        return []

    def without_data(self) -> "CovarianceOptions":
        """Return a copy without the clusters or the kernel, which grow with the sample."""
        return replace(self, errors=Dependence(self.errors.kind))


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
    """Check the arguments that choose the standard errors, and match them to the sample."""
    _check_cov_type(cov_type)
    check_flag("pseudo_true", pseudo_true)
    keywords: dict[str, Any] = dict(cov_kwds or {})
    valid = _KEYWORDS.get(cov_type, {})
    for name in keywords:
        if name not in valid:
            if valid:
                choices = valid_choices(name, valid)
            else:
                choices = "Choose cov_type='cluster' or 'HAC'."
            raise InputError(f"cov_type={cov_type!r} does not take {name!r} in cov_kwds. {choices}")
    if cov_type == "cluster":
        options = _clustered(inputs, keywords, pseudo_true)
    elif cov_type == "driscoll-kraay":
        options = _driscoll_kraay(inputs, keywords, pseudo_true)
    elif cov_type == "HAC":
        options = _spatial(inputs, keywords, pseudo_true)
    else:
        options = _independent(inputs.description, cov_type, pseudo_true)
    n = inputs.description.nobs
    calibration = Calibration(
        classical=n / (n - inputs.description.absorbed_rank),
        robust=n / (n - effects_counted(inputs, options.errors)),
        clusters=options.clusters,
    )
    return replace(options, calibration=calibration)


def _check_cov_type(cov_type: object) -> None:
    """Require one of our names, and translate those of other packages in the message."""
    valid = get_args(CovType)
    if isinstance(cov_type, str) and cov_type not in valid:
        for ours, pattern in _OTHER_NAMES.items():
            if re.search(pattern, cov_type.lower()):
                raise InputError(
                    f"cov_type={cov_type!r} is not known. Did you mean {ours!r}? Valid choices: "
                    f"{some(valid, len(valid))}."
                )
    check_option("cov_type", cov_type, valid)


def classical_factor(description: Description) -> float:
    """Return the factor on the classical variance: ``n / df_resid`` if effects are absorbed.

    Their number can grow with the sample, so that leaving them out would be wrong at any size.
    Without them the divisor is n, as in spreg.
    """
    if not description.absorbed_rank:
        return 1.0
    return description.nobs / description.df_resid


def effects_counted(inputs: Inputs, errors: Dependence) -> int:
    """Count the absorbed effects that shrink the summed scores: those not nested in clusters."""
    if not inputs.description.absorbed_rank:
        return 0
    effects = inputs.regression.fixed_effects
    assert effects is not None
    return effects.rank_beside(errors.clusterings)


def _independent(
    description: Description, cov_type: CovType, pseudo_true: bool
) -> CovarianceOptions:
    if cov_type == "nonrobust" and description.error_moments == "het":
        # The model itself allows for unequal variances.
        cov_type = "HC0"
        if description.absorbed_rank:
            cov_type = "HC1"
    words = f"heteroskedasticity-robust ({cov_type})"
    factor = 1.0
    if cov_type == "HC1":
        factor = description.nobs / description.df_resid
    if cov_type == "nonrobust":
        words = CLASSICAL_WORDS
        factor = classical_factor(description)
        if description.absorbed_rank:
            words += ", counting the absorbed effects"
    return CovarianceOptions(Dependence(cov_type), pseudo_true, words, factor)


def named_column(inputs: Inputs, value: Any, keyword: str) -> Any:
    """Look up the names of columns; return anything else as it is."""
    if isinstance(value, str):
        names = [value]
    else:
        names = value
    is_short = isinstance(names, list | tuple) and len(names) <= 3
    if not (is_short and all(isinstance(x, str) for x in names)):
        return value
    if inputs.frame is None:
        raise InputError(
            f"{keyword}={value!r} names a column, but the model holds no data frame (it was "
            "built from arrays, or loaded). Pass the values themselves."
        )
    for name in names:
        check_option(keyword, name, map(str, column_names(inputs.frame)))
    columns = [column_named(inputs.frame, name) for name in names]
    if isinstance(value, str):
        return columns[0]
    return pd.concat(columns, axis=1)


def _cluster_columns(inputs: Inputs, groups: Any) -> list[pd.Series]:
    """Return the one or two columns of clusters, in the order of the sample."""
    given = named_column(inputs, groups, "groups")
    is_pair = isinstance(given, list | tuple) and len(given) == 2 and np.ndim(given[0]) == 1
    if not is_pair:
        given = [given]
    columns = []
    for values in given:
        table = pd.DataFrame(inputs.sample.rows.take(values, "the clusters"))
        columns += [column for _, column in table.items()]
    if len(columns) > 2:
        raise InputError("Clustering is one-way or two-way. Pass one or two columns of groups.")
    return columns


def _cluster_words(columns: list[pd.Series], counts: list[int], corrected: bool) -> str:
    words = "clustered"
    names = [column.name for column in columns if isinstance(column.name, str)]
    if names:
        words += " by " + " and ".join(names)
    sizes = " and ".join(f"{count:,}" for count in counts) + " clusters"
    if corrected:
        sizes += ", small-sample corrected"
    return f"{words} ({sizes})"


def _clustered(inputs: Inputs, keywords: dict[str, Any], pseudo_true: bool) -> CovarianceOptions:
    if "groups" not in keywords:
        raise InputError("cov_type='cluster' needs cov_kwds={'groups': a column or its name}.")
    columns = _cluster_columns(inputs, keywords["groups"])
    codes = [group_codes(column, "the clusters") for column in columns]
    counts = [int(own.max()) + 1 for own in codes]
    count = min(counts)
    if count < 2:
        raise InputError(
            "All rows fall in one cluster. Clustered standard errors need many clusters."
        )
    corrected = keywords.get("use_correction", False)
    check_flag("use_correction", corrected)
    words = _cluster_words(columns, counts, corrected)
    second_codes = None
    if len(codes) > 1:
        second_codes = codes[1]
    errors = Dependence("cluster", codes[0], None, second_codes)
    factor = 1.0
    if corrected:
        n = inputs.description.nobs
        used = len(inputs.description.params) + effects_counted(inputs, errors)
        factor = count / (count - 1) * (n - 1) / (n - used)
    return CovarianceOptions(errors, pseudo_true, words, factor, count, is_two_way=len(codes) > 1)


def _driscoll_kraay(
    inputs: Inputs, keywords: dict[str, Any], pseudo_true: bool
) -> CovarianceOptions:
    """Sum the scores by period, and weight the sums' products by Bartlett's kernel."""
    rows = inputs.sample.rows
    if rows.times is None or rows.keep(rows.times).nunique() < 2:
        raise InputError(
            "cov_type='driscoll-kraay' needs a panel. Pass ids= and time= to the model."
        )
    numbers = rows.keep(period_numbers(rows.times, inputs.description.periods))
    numbers, codes = np.unique(numbers, return_inverse=True)
    lags = keywords.get("maxlags", int(4 * (len(numbers) / 100) ** (2 / 9)))
    check_count("maxlags", lags, least=0)
    errors = Dependence("driscoll-kraay", codes, _bartlett_kernel(numbers, lags))
    words = f"Driscoll-Kraay ({len(numbers):,} periods, Bartlett kernel, maxlags = {lags})"
    return CovarianceOptions(errors, pseudo_true, words, periods=len(numbers))


def _bartlett_kernel(periods: Ints, lags: int) -> sparse.csr_array:
    """Return ``1 - |s - t| / (lags + 1)`` for the sorted periods s and t, where it is positive."""
    count = len(periods)
    ends = np.searchsorted(periods, periods + lags, side="right")
    earlier = np.arange(count).repeat(ends - np.arange(count))
    later = np.concatenate([np.arange(start, end) for start, end in enumerate(ends)])
    heights = 1 - (periods[later] - periods[earlier]) / (lags + 1)
    heights[earlier == later] /= 2  # The diagonal is in both triangles.
    upper = sparse.csr_array((heights, (earlier, later)), shape=(count, count))
    return upper + upper.T


def _spatial(inputs: Inputs, keywords: dict[str, Any], pseudo_true: bool) -> CovarianceOptions:
    rows = inputs.sample.rows
    if set(keywords) == {"kernel_weights"}:
        kernel = kernel_from_weights(keywords["kernel_weights"], rows)
        words = "the given kernel"
    elif "coords" in keywords and "kernel_weights" not in keywords:
        keywords["coords"] = named_column(inputs, keywords["coords"], "coords")
        kernel = kernel_from_points(rows, **keywords)
        k = keywords.get("k")
        bandwidth = keywords.get("bandwidth")
        if k:
            reach = f"{k} nearest"
        else:
            reach = f"bandwidth {bandwidth:g}"
        words = f"{keywords.get('kernel', 'triangular')} kernel, {reach}"
    else:
        raise InputError(
            "cov_type='HAC' needs cov_kwds with either 'kernel_weights' alone, or 'coords' and "
            "one of 'bandwidth' and 'k'."
        )
    errors = Dependence("HAC", kernel=kernel)
    return CovarianceOptions(errors, pseudo_true, f"spatial HAC ({words})")


def uncounted_degrees_of_freedom(inputs: Inputs, options: CovarianceOptions) -> list[NAGMMWarning]:
    """Warn if the standard errors divide by n, though the model uses up much of that."""
    description = inputs.description
    if options.factor > 1:
        return []
    used = effects_counted(inputs, options.errors)
    # Dummies in the formula may be nested in the clusters too.
    if options.clusters is None:
        used += len(description.params)
    share = used / description.nobs
    are_many = used >= _MANY_COEFFICIENTS and share > _NOTABLE_SHARE
    if not are_many and share <= 1 - LEAST_FREE_SHARE:
        return []
    remedy = "Use cov_type='HC1' or 'cluster'."
    if options.clusters is not None:
        remedy = "Add 'use_correction': True to cov_kwds."
    return [
        CovarianceWarning(
            f"Coefficients and effects use {share:.0%} of the degrees of freedom, and these "
            f"standard errors divide by n, so they are too small. {remedy}"
        )
    ]
