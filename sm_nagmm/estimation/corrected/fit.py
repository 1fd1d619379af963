"""One corrected estimate: its numbers, its warnings, and the words that describe it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.groups import PairedMoments
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.observed import Rates
from sm_nagmm.core.corrected.solve import CorrectedSolution, CorrectedSystem
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test, hotelling_test
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.sample_words import Facts, network_facts, uncertainty_words
from sm_nagmm.estimation.corrected import remarks
from sm_nagmm.estimation.corrected.dependence import dependence_under
from sm_nagmm.estimation.corrected.rates import Assumed
from sm_nagmm.estimation.corrected.setting import CorrectionSetup
from sm_nagmm.estimation.covariance import Covariance, CovarianceOptions
from sm_nagmm.estimation.estimate import Estimate
from sm_nagmm.exceptions import NAGMMWarning

_RATE_STEP = 1e-6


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


class CorrectedFit(Estimate):
    def __init__(self, inputs: Inputs, findings: Findings) -> None:
        super().__init__(inputs, findings.params, findings.cov_options)
        self.findings = findings

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.findings.covariance, "local", 0.0, [])

    @cached_property
    def residuals(self) -> Floats:
        regression = self.inputs.regression
        weights = self.inputs.design.weights
        residuals = regression.endog - regression.exog @ self.params
        if weights is None:
            return residuals
        return residuals / np.sqrt(weights)

    @property
    def warnings(self) -> list[NAGMMWarning]:
        return [*self.description.warnings, *self.findings.warnings]


def correct(
    setting: CorrectionSetup,
    rates: Rates,
    assumed: Assumed,
    errors: CovarianceOptions,
    notices: list[NAGMMWarning],
) -> Findings:
    """Solve the corrected moments of a setting at given rates."""
    setting.require_fixed_weights(rates)
    inputs = setting.inputs
    links = setting.links_under(rates)
    if setting.equation.groups is None:
        kind = CorrectedMoments
    else:
        kind = PairedMoments
    moments_at = partial(kind, setting.equation, links, use_islands=setting.use_islands)
    dependence = dependence_under(setting, errors, rates)
    system = CorrectedSystem(moments_at(rates), partial(dependence.meat, setting))
    shifted = None
    if assumed.p_drop_se:
        shifted = moments_at(replace(rates, drop=rates.drop + _RATE_STEP))
    solution = system.solve(shifted, assumed.p_drop_se / _RATE_STEP)
    del shifted
    names = inputs.description.params
    options = dependence.options
    divisor = _strength_divisor(options, solution.surplus + 1)
    strengths = {names[i]: system.strength(i) / divisor for i in setting.instrumented}
    flags = remarks.warnings(setting, rates, solution, strengths)
    flags += remarks.dependence_warnings(setting, dependence, system.moments, solution)
    if rates.unsampled:
        options = replace(options, words=f"{options.words}; allowing for shared missing peers")
    mean_strength = None
    if not links.averages:
        sums = system.moments.rows.correction.plain(np.ones(len(links.degrees)))[0]
        mean_strength = float(setting.nodes.on_rows(sums).mean())
    return Findings(
        params=solution.params,
        covariance=solution.covariance * options.factor,
        cov_options=options.without_data(),
        hansen=_hansen_test(solution, options),
        strengths=strengths,
        two_stage=setting.two_stage,
        assumed=assumed,
        facts=network_facts(inputs.sample),
        uncertainty=uncertainty_words(inputs.sample, False) if rates.add else "",
        instruments=setting.instrument_names,
        mean_strength=mean_strength,
        start_differs=remarks.start_differs(setting),
        notes=remarks.notes(setting, rates),
        warnings=[*notices, *flags, *options.warnings],
    )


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
