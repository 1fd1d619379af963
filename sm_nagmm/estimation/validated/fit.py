"""One estimate from validated rows: its numbers, its warnings, and the words that describe it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_nagmm._notices import about, keeping, muted
from sm_nagmm.core.arrays import Bools, Floats, standard_errors
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.core.validated.estimate import estimate_validated
from sm_nagmm.core.validated.share import share_named
from sm_nagmm.core.variance.dependence import CovType, Dependence
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.sample_words import Facts, network_facts
from sm_nagmm.estimation.covariance import (
    CovarianceOptions,
    CovKeywords,
    read_covariance_options,
)
from sm_nagmm.estimation.estimate import FindingsEstimate
from sm_nagmm.estimation.validated import remarks
from sm_nagmm.estimation.validated.columns import require_supported_model, validated_sample
from sm_nagmm.estimation.validated.true_network import (
    TrueNetwork,
    read_true_network,
    read_validated_rows,
)
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.input_types import Weights


@dataclass(frozen=True)
class ValidationFacts:
    """What the validated rows are, and what they show of the reports.

    Attributes
    ----------
    rows, links, islands
        The number of validated rows, of their true links, and of those without a true peer.
    treatment
        What was done to the true weights, in words.
    mean_row_sum
        For true weights that are sums, the mean of a validated row's sum; else None.
    """

    rows: int
    links: int
    islands: int
    treatment: str
    mean_row_sum: float | None
    share_named: float
    share_named_se: float


@dataclass(frozen=True)
class ValidatedFindings:
    """All that a fit with validated rows found. It is small, and is what a saved file holds.

    Attributes
    ----------
    strengths
        The conditional first-stage F of each endogenous regressor, on the validated rows.
    two_stage
        2SLS on the reported network.
    alone_params, alone_bse
        2SLS on the validated rows alone.
    """

    params: Floats
    covariance: Floats
    cov_options: CovarianceOptions
    hansen: ChiSquareTest
    strengths: dict[str, float]
    two_stage: Floats
    alone_params: Floats
    alone_bse: Floats
    validation: ValidationFacts
    facts: Facts
    warnings: list[NAGMMWarning]


class ValidatedFit(FindingsEstimate):
    """The findings of a fit with validated rows, joined to the model's inputs."""

    findings: ValidatedFindings

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model and of the fit."""
        return [*self.description.warnings, *self.findings.warnings]


def fit_with_validated_rows(
    inputs: Inputs, true_w: Weights, rows: Any, cov_type: CovType, cov_kwds: CovKeywords
) -> ValidatedFindings:
    """Read the validated rows, solve the moments and gather the warnings, without raising them."""
    require_supported_model(inputs)
    notices: list[NAGMMWarning] = []
    with keeping(notices), muted():
        options = _read_covariance(inputs, cov_type, cov_kwds)
        validated = read_validated_rows(inputs, rows)
        remarks.require_enough_rows(int(validated.sum()))
        with about("true_w"):
            true = read_true_network(inputs, true_w, validated)
    sample = inputs.sample
    dependence = options.errors
    estimate = estimate_validated(validated_sample(inputs, validated, true), dependence)
    remarks.require_enough_information(estimate)
    strengths = {}
    for name, strength in zip(inputs.description.params, estimate.strength, strict=True):
        if np.isfinite(strength):
            strengths[name] = float(strength)
    validation = _validation_facts(sample, validated, true, dependence)

    notices += remarks.overlap_warnings(validation.share_named)
    notices += remarks.island_warnings(sample, validated, true)
    notices += remarks.precision_warnings(estimate, strengths)
    notices += remarks.grouping_warnings(sample, validated, true, dependence)
    notices += remarks.selection_warnings(sample, validated, dependence)
    notices += remarks.stability_warnings(inputs.description, estimate.params, true)
    options = _among_validated_rows(options, estimate.clusters)
    notices += options.warnings

    return ValidatedFindings(
        params=estimate.params,
        covariance=estimate.covariance,
        cov_options=options.without_data(),
        hansen=estimate.hansen,
        strengths=strengths,
        two_stage=inputs.regression.two_stage()[0],
        alone_params=estimate.alone_params,
        alone_bse=standard_errors(np.diag(estimate.alone_covariance)),
        validation=validation,
        facts=network_facts(sample),
        warnings=notices,
    )


def _validation_facts(
    sample: SampleNetwork, validated: Bools, true: TrueNetwork, dependence: Dependence
) -> ValidationFacts:
    count = int(validated.sum())
    mean_row_sum = None
    if not true.averages:
        mean_row_sum = float(true.matrix.sum() / count)
    reported = sample.sent[np.flatnonzero(validated)]
    share, share_se = share_named(true.matrix, reported, validated, dependence)
    return ValidationFacts(
        rows=count,
        links=int(true.matrix.nnz),
        islands=int(true.is_island.sum()),
        treatment=true.treatment,
        mean_row_sum=mean_row_sum,
        share_named=share,
        share_named_se=share_se,
    )


def _read_covariance(inputs: Inputs, cov_type: CovType, cov_kwds: CovKeywords) -> CovarianceOptions:
    if cov_type == "nonrobust":
        raise InputError(
            "Link errors give the rows unequal variances, so cov_type='nonrobust' would be wrong. "
            "Use 'HC0', 'cluster' or 'HAC'."
        )
    options = read_covariance_options(inputs, cov_type, cov_kwds, pseudo_true=False)
    if options.is_two_way:
        raise InputError(
            "fit_validated does not extend to two-way clusters. Cluster by one column, which "
            "should hold the groups that were validated together, if any were."
        )
    return options


def _among_validated_rows(options: CovarianceOptions, clusters: int | None) -> CovarianceOptions:
    """Count only the validated clusters, and drop the factor that the scores already hold."""
    words = f"{options.words}, adjusted for leverage"
    if clusters is not None:
        words += f"; {clusters:,} clusters hold validated rows"
    return replace(options, words=words, factor=1.0, clusters=clusters)
