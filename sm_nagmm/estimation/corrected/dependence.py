"""Which rows' corrected moments may be dependent, and the sandwich meat that follows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.moments import CorrectedMoments, Residual
from sm_nagmm.core.corrected.observed import Rates
from sm_nagmm.core.corrected.solve import inverse_root
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.variance.dependence import CovType, Dependence
from sm_nagmm.estimation.corrected.effects import is_constant_within
from sm_nagmm.estimation.corrected.setting import CorrectionSetup
from sm_nagmm.estimation.corrected.shared_peers import Losses
from sm_nagmm.estimation.covariance import (
    FEW_CLUSTERS,
    LEAST_FREE_SHARE,
    CovarianceOptions,
    CovKeywords,
    read_covariance_options,
)
from sm_nagmm.exceptions import InputError

# Clusters need to be many. With few and large groups, each row's own share is accurate instead.
_MANY_GROUPS = 50
_SMALL_GROUP = 20


@dataclass(frozen=True)
class CorrectedDependence:
    """The covariance options in force.

    Attributes
    ----------
    pooled
        The unit of each row, if the options apply to the sums of each unit.
    splits_groups
        Whether the options take some rows of a small absorbed group for independent.
    """

    options: CovarianceOptions
    pooled: Ints | None = None
    splits_groups: bool = False

    def meat(
        self, setting: CorrectionSetup, moments: CorrectedMoments, residual: Residual
    ) -> Floats:
        """Return the covariance of the summed scores of a residual."""
        errors = self.options.errors
        scores = centred_scores(setting, moments, residual)
        columns = scores.T
        if self.pooled is not None:
            columns = indicator(self.pooled).T @ columns
        meat = errors.meat(columns)
        if moments.rates.unsampled:
            losses = Losses.of(setting.nodes, moments, residual, scores)
            shared = moments.rates.unsampled * losses.uncounted_products(errors, self.pooled)
            meat = _positive_sum(meat, shared)
        return meat


def _positive_sum(meat: Floats, addition: Floats) -> Floats:
    """Add a noisy term. If that would leave a negative variance, add only its positive part."""
    root = inverse_root(meat)
    values, vectors = np.linalg.eigh(root @ addition @ root.T)
    if np.all(values > -1):
        return meat + addition
    directions = meat @ root.T @ vectors
    return meat + (directions * np.maximum(values, 0)) @ directions.T


def centred_scores(
    setting: CorrectionSetup, moments: CorrectedMoments, residual: Residual
) -> Floats:
    """Return the scores of the regression's rows, less their mean, with a row for each moment."""
    scores = setting.nodes.on_rows(moments.scores(residual))
    counted = setting.nodes.on_rows(setting.counted(moments.rates))
    for row in scores:
        row -= counted * (row.sum() / counted.sum())
    return scores


def read_errors(
    setting: CorrectionSetup, cov_type: CovType, cov_kwds: CovKeywords
) -> CovarianceOptions:
    if cov_type == "nonrobust":
        raise InputError(
            "Link errors give the rows' moments unequal variances, so cov_type='nonrobust' does "
            "not hold. Use 'HC0', 'HC1', 'cluster' or 'HAC'."
        )
    return read_covariance_options(setting.inputs, cov_type, cov_kwds, False)


def dependence_under(
    setting: CorrectionSetup, options: CovarianceOptions, rates: Rates
) -> CorrectedDependence:
    """Widen the dependence that was asked for by what the link errors add to it.

    A unit's wrong links last over the periods of a panel, and the pairs that remove group effects
    share their rows.
    """
    errors = options.errors
    nodes = setting.nodes
    groups = setting.equation.groups
    description = setting.inputs.description
    # Small groups need clusters even without link errors, or the errors would be too small.
    if rates.are_zero and (
        errors.kind != "HC0" or description.df_resid >= LEAST_FREE_SHARE * description.nobs
    ):
        return CorrectedDependence(options)
    if groups is not None:
        groups = nodes.on_rows(groups)
    is_ours_to_choose = errors.kind in ("HC0", "HC1")
    if nodes.units is None or nodes.periods is None or not np.ptp(nodes.on_rows(nodes.periods)):
        if groups is None or not is_ours_to_choose:
            return CorrectedDependence(options, splits_groups=_splits(errors, groups))
        if groups.max() + 1 < _MANY_GROUPS and not _are_small(groups):
            return CorrectedDependence(options)
        return CorrectedDependence(_clustered(options, groups, "absorbed group"))
    units = pd.factorize(nodes.on_rows(nodes.units))[0]
    if is_ours_to_choose:
        return CorrectedDependence(
            _panel_clusters(options, units, nodes.on_rows(nodes.periods), groups)
        )
    if errors.kind == "HAC" and errors.kernel is not None:
        pool = sparse.csr_array(indicator(units).T)
        total, periods = (pool @ x @ pool.T for x in (errors.kernel, 1.0 * (errors.kernel != 0)))
        pooled = Dependence("HAC", kernel=sparse.csr_array(total.multiply(periods.power(-1))))
        words = f"{options.words}, over all periods"
        return CorrectedDependence(
            replace(options, errors=pooled, words=words), units, _splits(errors, groups)
        )
    ways = [x for x in (errors.groups, errors.second_groups) if x is not None]
    if not any(is_constant_within(units, codes) for codes in ways):
        raise InputError(
            "A unit's link errors last over the periods, so its rows are dependent. Cluster by "
            "the unit or by groups of whole units, or use cov_type='HC0', which clusters by unit."
        )
    return CorrectedDependence(options, splits_groups=_splits(errors, groups))


def _are_small(groups: Ints) -> bool:
    return bool(len(groups) < _SMALL_GROUP * (groups.max() + 1))


def _splits(errors: Dependence, groups: Ints | None) -> bool:
    if groups is None or not _are_small(groups):
        return False
    ways = [x for x in (errors.groups, errors.second_groups) if x is not None]
    return not any(is_constant_within(groups, codes) for codes in ways)


def _panel_clusters(
    options: CovarianceOptions, units: Ints, periods: Ints, groups: Ints | None
) -> CovarianceOptions:
    """Keep a unit's periods together and, where it matters, the rows of an absorbed group too."""
    by_unit = _clustered(options, units, "unit")
    if groups is None:
        return by_unit
    memberships = indicator(groups).T @ indicator(units)
    graph = sparse.bmat([[None, memberships], [memberships.T, None]])
    count, labels = csgraph.connected_components(graph, directed=False)
    joined = labels[groups]
    in_period = pd.factorize(joined.astype(np.int64) * (periods.max() + 1) + periods)[0]
    keep_members = is_constant_within(in_period, groups)
    are_small = _are_small(groups)
    if keep_members and (count >= _MANY_GROUPS or (are_small and count >= FEW_CLUSTERS)):
        return _clustered(options, joined, "absorbed group over all periods")
    if not are_small:
        return by_unit
    counts = [int(units.max()) + 1, int(groups.max()) + 1]
    return replace(
        by_unit,
        errors=Dependence("cluster", units, None, groups),
        words=f"clustered by unit and absorbed group ({counts[0]:,} and {counts[1]:,} clusters)",
        clusters=min(counts),
        is_two_way=True,
    )


def _clustered(options: CovarianceOptions, codes: Ints, noun: str) -> CovarianceOptions:
    count = int(codes.max()) + 1
    if options.errors.kind == "HC1" and count > 1:
        factor = count / (count - 1)
    else:
        factor = 1.0
    words = f"clustered by {noun} ({count:,} clusters), whose rows are dependent"
    errors = Dependence("cluster", codes)
    return replace(options, errors=errors, words=words, factor=factor, clusters=count)
