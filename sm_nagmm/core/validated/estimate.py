"""Solve the validated moments, and test them."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats, smallest_scaled_eigenvalue, symmetric
from sm_nagmm.core.basis import REDUNDANT_VARIATION
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test, hotelling_test
from sm_nagmm.core.validated.moments import SamplePart, ValidatedMoments, validated_moments
from sm_nagmm.core.validated.sample import ValidatedSample
from sm_nagmm.core.validated.variance import (
    adjusted_scores,
    centred,
    cluster_count,
    informative_rows,
    moment_covariance,
)
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.exceptions import IdentificationError

_GMM_STEPS = 2


@dataclass(frozen=True)
class ValidatedEstimate:
    """The estimate from all rows, and 2SLS on the validated rows alone.

    Attributes
    ----------
    strength
        Each regressor's conditional first-stage F on the validated rows; infinite if exogenous.
    free_rows
        The number of validated rows, less the effects that were absorbed among them.
    clusters
        The number of clusters with informative validated rows, if there are clusters.
    """

    params: Floats
    covariance: Floats
    hansen: ChiSquareTest
    strength: Floats
    alone_params: Floats
    alone_covariance: Floats
    free_rows: int
    clusters: int | None


def _solver(slopes: Floats, covariance: Floats) -> Floats:
    """Return ``(D' S^-1 D)^-1 D' S^-1``, which maps the moments' intercept to the estimate."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    rotation, triangle = np.linalg.qr(whitener @ slopes)
    return np.linalg.solve(triangle, rotation.T @ whitener)


def _minimised_j(moments: ValidatedMoments, params: Floats, covariance: Floats) -> float:
    """Return ``min m' S^-1 m``, which is ``m'C (C'SC)^-1 C'm`` if C spans the null space of D'."""
    surplus = np.linalg.qr(moments.slopes, mode="complete")[0][:, len(params) :]
    if surplus.shape[1] == 0:
        return 0.0
    values = surplus.T @ (moments.intercept - moments.slopes @ params)
    covariance = surplus.T @ covariance @ surplus
    if smallest_scaled_eigenvalue(covariance) < 1e-12:
        return np.nan
    return float(values @ np.linalg.solve(covariance, values))


def _covariance_and_test(
    moments: ValidatedMoments, params: Floats, dependence: Dependence, clusters: int | None
) -> tuple[Floats, ChiSquareTest]:
    """Return the moments' covariance, and Hansen's J.

    With clusters, J takes scores centred within V and within N, and Hotelling's distribution
    for the number of validated clusters.
    """
    df = len(moments.intercept) - len(params)
    scores = adjusted_scores(moments, params, dependence)
    covariance = moment_covariance(moments, scores, dependence)
    if clusters is None:
        return covariance, chi_square_test(_minimised_j(moments, params, covariance), df)
    scores = (centred(moments.validated, scores[0]), centred(moments.others, scores[1]))
    statistic = _minimised_j(moments, params, moment_covariance(moments, scores, dependence))
    return covariance, hotelling_test(statistic, df, clusters)


def _alone_covariance(
    moments: ValidatedMoments, params: Floats, dependence: Dependence, solver: Floats
) -> Floats:
    """Return the sandwich of 2SLS on V, which has the moments m1 only."""
    width = solver.shape[1]
    scores = adjusted_scores(moments, params, dependence)[0][:, :width]
    influence = np.zeros((len(scores) + len(moments.others.rows), len(params)))
    influence[moments.validated.rows] = scores @ solver.T
    return dependence.meat(influence)


def _strength(part: SamplePart) -> Floats:
    """Return the conditional F of Sanderson and Windmeijer (2016), under homoskedasticity.

    With r the residual of one regressor in 2SLS on the others, L instruments and K regressors,
    ``F = (r'Pr / (L - K + 1)) / (r'(I - P)r / (rows - L))``.
    """
    instruments, count = part.slopes.shape
    outside = part.regressors - part.basis @ part.slopes
    variation = np.linalg.norm(part.regressors, axis=0)
    is_endogenous = np.linalg.norm(outside, axis=0) > REDUNDANT_VARIATION * variation
    inverse = np.linalg.inv(np.linalg.qr(part.slopes, mode="r"))
    strength = np.full(count, np.inf)
    for position in np.flatnonzero(is_endogenous):
        mix = inverse @ inverse[position]
        explained = np.sum((part.slopes @ mix) ** 2) / (instruments - count + 1)
        noise = np.sum((outside @ mix) ** 2) / (part.free_rows - instruments)
        strength[position] = explained / noise
    return strength


def estimate_validated(sample: ValidatedSample, dependence: Dependence) -> ValidatedEstimate:
    """Start at 2SLS on V, and take two GMM steps ``theta = (D' S^-1 D)^-1 D' S^-1 m(0)``.

    D holds the moments' slopes, and S is their covariance under homoskedasticity at the last
    estimate. The covariance is the sandwich of the last step, whose meat allows for unequal
    variances and for ``dependence``, which describes all the rows.
    """
    moments = validated_moments(sample)
    part = moments.validated
    clusters = cluster_count(dependence, informative_rows(part))
    if clusters is not None and clusters < 2:
        raise IdentificationError(
            "The validated rows lie in one cluster, so their sampling error cannot be measured. "
            "Validate rows in more clusters."
        )
    width = part.basis.shape[1]
    alone_solver = _solver(part.slopes, np.eye(width))
    alone_params = alone_solver @ moments.intercept[:width]
    params = alone_params
    for _ in range(_GMM_STEPS):
        solver = _solver(moments.slopes, moments.homoskedastic_covariance(params))
        params = solver @ moments.intercept
    covariance, hansen = _covariance_and_test(moments, params, dependence, clusters)
    return ValidatedEstimate(
        params=params,
        covariance=symmetric(solver @ covariance @ solver.T),
        hansen=hansen,
        strength=_strength(part),
        alone_params=alone_params,
        alone_covariance=_alone_covariance(moments, alone_params, dependence, alone_solver),
        free_rows=part.free_rows,
        clusters=clusters,
    )
