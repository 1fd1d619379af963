"""The covariance of the validated moments under heteroskedasticity or dependence."""

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.validated.moments import SamplePart, ValidatedMoments
from sm_nagmm.core.variance.dependence import Dependence

# A row with less of its variance left than this is fitted exactly, and its residual is rounding.
_EXACT_FIT = 1e-8


def cluster_count(dependence: Dependence, rows: Ints) -> int | None:
    """Count the clusters that hold any of the rows; with two ways, the smaller count."""
    ways = [codes for codes in (dependence.groups, dependence.second_groups) if codes is not None]
    if not ways:
        return None
    return min(int(np.count_nonzero(np.bincount(codes[rows]))) for codes in ways)


def informative_rows(part: SamplePart) -> Ints:
    """Return the rows that are not alone in their part of an absorbed group."""
    is_kept = np.ones(len(part.rows), dtype=bool)
    if part.effects is not None:
        for codes in part.effects.codes:
            is_kept &= np.bincount(codes)[codes] > 1
    return part.rows[is_kept]


def _is_within_clusters(codes: Ints, rows: Ints, dependence: Dependence) -> bool:
    for clusters in (dependence.groups, dependence.second_groups):
        if clusters is None:
            continue
        home = np.empty(codes.max() + 1, dtype=clusters.dtype)
        home[codes] = clusters[rows]
        if np.array_equal(home[codes], clusters[rows]):
            return True
    return False


def _left_by_effects(part: SamplePart, dependence: Dependence) -> Floats:
    """Return the share of each row's variance that demeaning leaves: ``1 - 1 / size``.

    The size is that of its group in the finest set, within its part. Other sets take an equal
    share from every row. Groups that lie within clusters take nothing from the clusters' sums.
    """
    left = np.ones(len(part.rows))
    if part.effects is None or part.free_rows == 0:
        return left
    finest = part.effects.distinct_sets[0]
    if _is_within_clusters(finest, part.rows, dependence):
        return left
    weights = np.ones(len(finest))
    if part.effects.roots is not None:
        weights = part.effects.roots**2
    left -= weights / np.bincount(finest, weights)[finest]
    return left * part.free_rows / left.sum()


def _inflation(left: Floats) -> Floats:
    return 1 / np.sqrt(np.where(left > _EXACT_FIT, left, 1))


def adjusted_scores(
    moments: ValidatedMoments, params: Floats, dependence: Dependence
) -> tuple[Floats, Floats]:
    """Return the scores of V and of N, each divided by ``sqrt(1 - h_i)``.

    h is the leverage of the absorbed effects and, on V, that of Z. Residuals are too small by
    this factor, which matters however large the sample: a tenth of a class is two or three rows.
    With G validated clusters, the scores of V are also multiplied by ``sqrt(G / (G - 1))``.
    """
    on_validated, on_others = moments.scores(params)
    leverage = np.sum(moments.shared_basis**2, axis=1)
    on_validated *= _inflation(_left_by_effects(moments.validated, dependence) - leverage)[:, None]
    clusters = cluster_count(dependence, informative_rows(moments.validated))
    if clusters is not None:
        on_validated *= np.sqrt(clusters / (clusters - 1))
    if moments.others.effects is not None:
        on_others *= _inflation(_left_by_effects(moments.others, dependence))[:, None]
    return on_validated, on_others


def moment_covariance(
    moments: ValidatedMoments, scores: tuple[Floats, Floats], dependence: Dependence
) -> Floats:
    """Sum the scores' products over dependent rows, whichever parts they are in."""
    on_validated, on_others = scores
    size = len(on_validated) + len(on_others)
    together = np.zeros((size, on_validated.shape[1]))
    together[moments.validated.rows] = on_validated
    together[moments.others.rows, moments.validated.basis.shape[1] :] = on_others
    return dependence.meat(together)


def centred(part: SamplePart, scores: Floats) -> Floats:
    """Subtract the mean score of a part from each of its informative rows."""
    is_informative = np.isin(part.rows, informative_rows(part), kind="table")
    mean = scores.sum(axis=0) / max(np.count_nonzero(is_informative), 1)
    return scores - np.outer(is_informative, mean)
