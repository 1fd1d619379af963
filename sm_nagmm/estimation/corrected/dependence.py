"""Which rows' corrected moments may be dependent, and the sandwich meat that follows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.equation import LinkResidual
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.solve import inverse_root
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.estimation.corrected.effects import is_constant_within
from sm_nagmm.estimation.corrected.setup import CorrectionSetup
from sm_nagmm.estimation.corrected.shared_peers import Losses
from sm_nagmm.estimation.covariance import FEW_CLUSTERS, LEAST_FREE_SHARE, CovarianceOptions
from sm_nagmm.exceptions import InputError

# Clusters need to be many. With few and large groups, each row's own share is accurate instead.
_MANY_GROUPS = 50
_SMALL_GROUP = 20
# Under these kinds the user has named no dependence, so the correction may choose the clusters.
_WITHOUT_CLUSTERS = ("HC0", "HC1")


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

    setup: CorrectionSetup
    options: CovarianceOptions
    pooled: Ints | None = None
    splits_groups: bool = False

    def meat(self, moments: CorrectedMoments, residual: LinkResidual) -> Floats:
        """Return the covariance of the summed scores of a residual."""
        dependence = self.options.errors
        scores = centred_scores(self.setup, moments, residual)
        columns = scores.T
        if self.pooled is not None:
            columns = indicator(self.pooled).T @ columns
        meat = dependence.meat(columns)
        if moments.errors.unsampled:
            losses = Losses.of(self.setup.nodes, moments, residual, scores)
            shared = moments.errors.unsampled * losses.uncounted_products(dependence, self.pooled)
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
    setup: CorrectionSetup, moments: CorrectedMoments, residual: LinkResidual
) -> Floats:
    """Return the scores of the regression's rows, less their mean, with a row for each moment."""
    scores = setup.nodes.on_rows(moments.scores(residual))
    counted = setup.nodes.on_rows(setup.counted(moments.errors))
    for row in scores:
        row -= counted * (row.sum() / counted.sum())
    return scores


def dependence_under(setup: CorrectionSetup, errors: LinkErrors) -> CorrectedDependence:
    """Widen the dependence that was asked for by what the link errors add to it.

    A unit's wrong links last over the periods of a panel, and the pairs that remove group effects
    share their rows.
    """
    options = setup.cov_options
    description = setup.inputs.description
    nodes = setup.nodes
    # With many small groups HC0 is too small even without link errors, and needs clusters too.
    has_few_free_rows = description.df_resid < LEAST_FREE_SHARE * description.nobs
    if errors.are_zero and not (options.errors.kind == "HC0" and has_few_free_rows):
        return CorrectedDependence(setup, options)

    groups = setup.equation.groups
    if groups is not None:
        groups = nodes.on_rows(groups)
    if nodes.units is not None and nodes.periods is not None:
        periods = nodes.on_rows(nodes.periods)
        if np.ptp(periods):
            units = pd.factorize(nodes.on_rows(nodes.units))[0]
            return _in_a_panel(setup, units, periods, groups)
    return _in_a_cross_section(setup, groups)


def _in_a_cross_section(setup: CorrectionSetup, groups: Ints | None) -> CorrectedDependence:
    options = setup.cov_options
    if groups is None or options.errors.kind not in _WITHOUT_CLUSTERS:
        return CorrectedDependence(setup, options, None, _splits(options.errors, groups))
    if groups.max() + 1 < _MANY_GROUPS and not _are_small(groups):
        return CorrectedDependence(setup, options)
    return CorrectedDependence(setup, _clustered(options, groups, "absorbed group"))


def _in_a_panel(
    setup: CorrectionSetup, units: Ints, periods: Ints, groups: Ints | None
) -> CorrectedDependence:
    options = setup.cov_options
    asked = options.errors
    if asked.kind in _WITHOUT_CLUSTERS:
        return CorrectedDependence(setup, _panel_clusters(options, units, periods, groups))
    splits_groups = _splits(asked, groups)
    if asked.kind == "HAC" and asked.kernel is not None:
        between_units = Dependence("HAC", kernel=_mean_kernel(asked.kernel, units))
        pooled = replace(options, errors=between_units, words=f"{options.words}, over all periods")
        return CorrectedDependence(setup, pooled, units, splits_groups)
    if not _keeps_together(asked, units):
        raise InputError(
            "A unit's link errors last over the periods, so its rows are dependent. Cluster by "
            "the unit or by groups of whole units, or use cov_type='HC0', which clusters by unit."
        )
    return CorrectedDependence(setup, options, None, splits_groups)


def _mean_kernel(kernel: sparse.csr_array, units: Ints) -> sparse.csr_array:
    """Turn a kernel between rows into one between units, by its mean over their periods."""
    pool = sparse.csr_array(indicator(units).T)
    total = pool @ kernel @ pool.T
    count = pool @ (kernel != 0).astype(float) @ pool.T
    return sparse.csr_array(total.multiply(count.power(-1)))


def _are_small(groups: Ints) -> bool:
    return bool(len(groups) < _SMALL_GROUP * (groups.max() + 1))


def _keeps_together(dependence: Dependence, groups: Ints) -> bool:
    """Say whether some set of clusters holds each of the groups whole."""
    return any(is_constant_within(groups, codes) for codes in dependence.clusterings)


def _splits(dependence: Dependence, groups: Ints | None) -> bool:
    if groups is None or not _are_small(groups):
        return False
    return not _keeps_together(dependence, groups)


def _panel_clusters(
    options: CovarianceOptions, units: Ints, periods: Ints, groups: Ints | None
) -> CovarianceOptions:
    """Keep a unit's periods together and, where it matters, the rows of an absorbed group too."""
    by_unit = _clustered(options, units, "unit")
    if groups is None:
        return by_unit

    # Join the groups that share a unit. If groups keep their members, each period has one of each.
    memberships = indicator(groups).T @ indicator(units)
    graph = sparse.bmat([[None, memberships], [memberships.T, None]])
    count, components = csgraph.connected_components(graph, directed=False)
    joined = components[groups]
    joined_by_period = pd.factorize(joined.astype(np.int64) * (periods.max() + 1) + periods)[0]
    keep_their_members = is_constant_within(joined_by_period, groups)

    are_small = _are_small(groups)
    are_enough = count >= _MANY_GROUPS or (are_small and count >= FEW_CLUSTERS)
    if keep_their_members and are_enough:
        return _clustered(options, joined, "absorbed group over all periods")
    if not are_small:
        return by_unit
    unit_count = int(units.max()) + 1
    group_count = int(groups.max()) + 1
    return replace(
        by_unit,
        errors=Dependence("cluster", units, None, groups),
        words=(
            f"clustered by unit and absorbed group ({unit_count:,} and {group_count:,} clusters)"
        ),
        clusters=min(unit_count, group_count),
        is_two_way=True,
    )


def _clustered(options: CovarianceOptions, codes: Ints, noun: str) -> CovarianceOptions:
    count = int(codes.max()) + 1
    factor = 1.0
    if options.errors.kind == "HC1" and count > 1:
        factor = count / (count - 1)
    return replace(
        options,
        errors=Dependence("cluster", codes),
        words=f"clustered by {noun} ({count:,} clusters), whose rows are dependent",
        factor=factor,
        clusters=count,
    )
