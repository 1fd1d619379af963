"""The order of work of the correction, and what it finds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sm_nagmm._notices import distinct, keeping, muted
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.solve import CorrectedSolution, CorrectedSystem
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test, hotelling_test
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.sample_words import Facts, network_facts, uncertainty_words
from sm_nagmm.estimation.corrected import remarks
from sm_nagmm.estimation.corrected.dependence import dependence_under
from sm_nagmm.estimation.corrected.rates import Assumed, DropRate, read_rates
from sm_nagmm.estimation.corrected.setup import CorrectionOptions, CorrectionSetup
from sm_nagmm.estimation.covariance import CovarianceOptions
from sm_nagmm.estimation.estimate import FindingsEstimate
from sm_nagmm.exceptions import InputError, NAGMMWarning


@dataclass(frozen=True)
class Findings:
    """All that a corrected fit found. It is small, and is what a saved file holds.

    Attributes
    ----------
    strengths
        The first-stage F of each regressor that is a lag or is endogenous.
    uncertainty
        The uncertainty set in words, if it played a part.
    mean_strength
        For weights that are sums, the estimated mean of a true row's sum; else None.
    start_differs
        Why the estimate at rates of zero is not 2SLS; empty if it is.
    first_lags
        The estimates without second lags, if the fit used some and first lags alone suffice.
    is_first_lags_fit
        Whether the user asked for ``first_lags=True``.
    """

    params: Floats
    covariance: Floats
    cov_options: CovarianceOptions
    hansen: ChiSquareTest
    strengths: dict[str, float]
    two_stage: Floats
    assumed: Assumed
    facts: Facts
    uncertainty: str
    instruments: list[str]
    mean_strength: float | None
    start_differs: str
    notes: list[str]
    warnings: list[NAGMMWarning]
    first_lags: Floats | None = None
    is_first_lags_fit: bool = False


class CorrectedFit(FindingsEstimate):
    """The findings of one fit together with the model's inputs, as the results need them."""

    findings: Findings

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model and of the fit."""
        return distinct([*self.description.warnings, *self.findings.warnings])


def correct(
    inputs: Inputs,
    options: CorrectionOptions,
    rates: Iterable[tuple[DropRate, float, float | None]],
    skip_impossible: bool = False,
) -> list[Findings]:
    """Correct a model at each of some rates ``(p_drop, p_add, p_false)``.

    The model is prepared once. Warnings are kept in the findings, and are not raised.
    ``skip_impossible`` passes over the positive values of ``p_drop`` that cannot be true.
    """
    notices: list[NAGMMWarning] = []
    points = []
    with keeping(notices), muted():
        setup = CorrectionSetup(inputs, options)
        for p_drop, p_add, p_false in rates:
            try:
                errors, assumed = read_rates(setup, p_drop, p_add, p_false)
            except InputError:
                # Whatever passed at zero can fail further on only by being impossible.
                if skip_impossible and p_drop != 0:
                    continue
                raise
            points.append(_estimate(setup, errors, assumed, notices))
    return points


def _estimate(
    setup: CorrectionSetup, errors: LinkErrors, assumed: Assumed, notices: list[NAGMMWarning]
) -> Findings:
    """Build the corrected moments, solve them, and gather the diagnostics."""
    moments = setup.moments(errors)
    dependence = dependence_under(setup, errors)
    system = CorrectedSystem(moments, dependence.meat)
    solution = system.solve()

    cov_options = dependence.options
    divisor = _strength_divisor(cov_options, solution.surplus + 1)
    strengths = {}
    for name, position in setup.instrumented.items():
        strengths[name] = system.strength(position) / divisor
    warnings = [
        *notices,
        *remarks.estimate_warnings(setup, solution, strengths),
        *remarks.model_warnings(setup, errors),
        *remarks.dependence_warnings(dependence, moments, solution),
    ]

    if errors.unsampled:
        words = f"{cov_options.words}; allowing for shared missing peers"
        cov_options = replace(cov_options, words=words)
    uncertainty = ""
    if errors.add:
        uncertainty = uncertainty_words(setup.inputs.sample, False)
    return Findings(
        params=solution.params,
        covariance=solution.covariance * cov_options.factor,
        cov_options=cov_options.without_data(),
        hansen=_hansen_test(solution, cov_options),
        strengths=strengths,
        two_stage=setup.two_stage,
        assumed=assumed,
        facts=network_facts(setup.inputs.sample),
        uncertainty=uncertainty,
        instruments=list(setup.equation.instruments),
        mean_strength=_mean_strength(setup, moments),
        start_differs=remarks.start_differs(setup),
        notes=remarks.notes(setup, errors),
        warnings=warnings,
        first_lags=system.first_lags_estimate(),
        is_first_lags_fit=bool(setup.options.first_lags),
    )


def _mean_strength(setup: CorrectionSetup, moments: CorrectedMoments) -> float | None:
    """Estimate the mean of a true row's sum of weights, unless the weights are averages."""
    if setup.links.averages:
        return None
    true_sums, _ = moments.rows.sums.plain(np.ones(setup.nodes.size))
    return float(setup.nodes.on_rows(true_sums).mean())


def _hansen_test(solution: CorrectedSolution, options: CovarianceOptions) -> ChiSquareTest:
    if not solution.surplus:
        return chi_square_test(0.0, 0)
    if options.clusters is None:
        return chi_square_test(solution.hansen, solution.surplus)
    return hotelling_test(solution.hansen, solution.surplus, options.clusters)


def _strength_divisor(options: CovarianceOptions, tested: int) -> float:
    """Return what puts a first-stage statistic on the scale of F, as for Hansen's J."""
    if options.clusters is None or options.clusters <= tested:
        return options.factor
    return max(options.factor, options.clusters / (options.clusters - tested))
