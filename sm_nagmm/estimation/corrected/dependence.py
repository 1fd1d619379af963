"""Which rows' corrected moments may be dependent, and the sandwich meat that follows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm.core.absorb import indicator
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.observed import Rates
from sm_nagmm.core.variance.dependence import CovType, ErrorStructure
from sm_nagmm.estimation.corrected.effects import is_constant_within
from sm_nagmm.estimation.corrected.setting import Setting
from sm_nagmm.estimation.covariance import (
    LEAST_FREE_SHARE,
    CovarianceOptions,
    CovKeywords,
    read_covariance_options,
)
from sm_nagmm.exceptions import InputError

# Clusters need to be many. With few and large groups, each row's own share is accurate instead.
_MANY_GROUPS, _SMALL_GROUP = 50, 20


@dataclass(frozen=True)
class Dependence:
    """The covariance options in force. With ``pool``, they apply to the sums of each unit."""

    options: CovarianceOptions
    pool: sparse.csr_array | None = None

    def meat(self, setting: Setting, rates: Rates, scores: Floats) -> Floats:
        """Return the covariance of the summed scores, which are centred in place."""
        scores, counted = map(setting.nodes.on_rows, (scores, setting.counted(rates)))
        for row in scores:
            row -= counted * (row.sum() / counted.sum())
        columns = scores.T if self.pool is None else self.pool @ scores.T
        return self.options.errors.meat(columns)


def read_errors(setting: Setting, cov_type: CovType, cov_kwds: CovKeywords) -> CovarianceOptions:
    if cov_type == "nonrobust":
        raise InputError(
            "Link errors give the rows' moments unequal variances, so cov_type='nonrobust' does "
            "not hold. Use 'HC0', 'HC1', 'cluster' or 'HAC'."
        )
    return read_covariance_options(setting.inputs, cov_type, cov_kwds, False)


def dependence_under(setting: Setting, options: CovarianceOptions, rates: Rates) -> Dependence:
    """Widen the dependence that was asked for by what the link errors add to it.

    A unit's wrong links last over the periods of a panel, and the pairs that remove group effects
    share their rows.
    """
    errors, nodes, groups = options.errors, setting.nodes, setting.equation.groups
    description = setting.inputs.description
    # Small groups need clusters even without link errors, or the errors would be too small.
    if rates.are_zero and (
        errors.kind != "HC0" or description.df_resid >= LEAST_FREE_SHARE * description.nobs
    ):
        return Dependence(options)
    if nodes.units is None or nodes.periods is None or not np.ptp(nodes.on_rows(nodes.periods)):
        if groups is None or errors.kind not in ("HC0", "HC1"):
            return Dependence(options)
        groups = nodes.on_rows(groups)
        count = int(groups.max()) + 1
        if count < _MANY_GROUPS and len(groups) >= _SMALL_GROUP * count:
            return Dependence(options)
        return Dependence(_clustered(options, groups, "absorbed group"))
    units = pd.factorize(nodes.on_rows(nodes.units))[0]
    if errors.kind in ("HC0", "HC1"):
        return Dependence(_clustered(options, units, "unit"))
    if errors.kind == "HAC" and errors.kernel is not None:
        pool = sparse.csr_array(indicator(units).T)
        total, periods = (pool @ x @ pool.T for x in (errors.kernel, 1.0 * (errors.kernel != 0)))
        pooled = ErrorStructure("HAC", kernel=sparse.csr_array(total.multiply(periods.power(-1))))
        words = f"{options.words}, over all periods"
        return Dependence(replace(options, errors=pooled, words=words), pool)
    ways = [x for x in (errors.groups, errors.second_groups) if x is not None]
    if not any(is_constant_within(units, codes) for codes in ways):
        raise InputError(
            "A unit's link errors last over the periods, so its rows are dependent. Cluster by "
            "the unit or by groups of whole units, or use cov_type='HC0', which clusters by unit."
        )
    return Dependence(options)


def _clustered(options: CovarianceOptions, codes: Ints, noun: str) -> CovarianceOptions:
    count = int(codes.max()) + 1
    factor = count / (count - 1) if options.errors.kind == "HC1" and count > 1 else 1.0
    words = f"clustered by {noun} ({count:,} clusters), whose rows are dependent"
    errors = ErrorStructure("cluster", codes)
    return replace(options, errors=errors, words=words, factor=factor, clusters=count)
