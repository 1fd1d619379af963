"""Estimate a model and its network: the steps in order, and the estimate that results."""

from dataclasses import replace

import numpy as np
from scipy import special

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.family.profile import Profile
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.data.sample_words import network_facts
from sm_nagmm.estimation.covariance import (
    CovarianceOptions,
    CovKeywords,
    read_covariance_options,
)
from sm_nagmm.estimation.estimate import FindingsEstimate
from sm_nagmm.estimation.family.findings import FamilyFindings
from sm_nagmm.estimation.family.inference import Linearisation
from sm_nagmm.estimation.family.on_member import inputs_on
from sm_nagmm.estimation.family.remarks import family_warnings
from sm_nagmm.estimation.family.searches import FamilySearch
from sm_nagmm.estimation.island_check import island_warnings
from sm_nagmm.exceptions import NAGMMWarning


class FamilyFit(FindingsEstimate):
    """The coefficients of a model whose ``inputs`` hold the estimated network."""

    findings: FamilyFindings

    def intervals(self, level: float) -> Floats:
        """Return the coefficients' intervals. Under a decay, those of its lags follow the profile.

        Such a coefficient and its standard error both shrink as the decay steepens, so a normal
        interval would cover too seldom. Under a mix the model is nearly linear, and it does not.
        """
        limits = super().intervals(level)
        findings = self.findings
        if findings.is_mix:
            return limits
        for lag, position in enumerate(findings.lag_positions):
            rise = critical_value(level) ** 2 * findings.lag_divisors[lag]
            low, high = findings.profiles[0].coefficient_interval(lag, rise)
            if findings.no_spillover.pvalue > level:  # The search alone may have moved it off zero.
                low = min(low, 0)
                high = max(high, 0)
            limits[position] = (low, high)
        return limits

    @property
    def pvalues(self) -> Floats:
        """The p-values that agree with the intervals."""
        pvalues = super().pvalues
        findings = self.findings
        if findings.is_mix:
            return pvalues
        for lag, position in enumerate(findings.lag_positions):
            statistic = findings.profiles[0].rise_at_zero(lag) / findings.lag_divisors[lag]
            pvalues[position] = np.fmax(special.chdtrc(1, statistic), findings.no_spillover.pvalue)
        return pvalues

    def alphas(self, profile: Profile) -> Floats:
        """Return the spillover coefficient along a profile."""
        return profile.coefficients[:, self.findings.lag_positions.index(self.description.lead)]

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the inputs and of the fit."""
        return list(self.findings.warnings)


def covariance_options(
    inputs: Inputs, free: int, cov_type: CovType, cov_kwds: CovKeywords
) -> CovarianceOptions:
    """Read the covariance options, counting the network's ``free`` parameters as coefficients."""
    description = inputs.description
    network_params = [f"network {i}" for i in range(free)]
    counted = replace(description, params=[*description.params, *network_params])
    return read_covariance_options(replace(inputs, description=counted), cov_type, cov_kwds, False)


def fit_family(
    search: FamilySearch, options: CovarianceOptions, notices: list[NAGMMWarning]
) -> FamilyFit:
    """Find the best member, fit the model on it, and trace the profiles.

    ``notices`` are the warnings that reading the model and the family gave.
    """
    member = search.best()
    matrix = search.matrix(member)
    linearised = Linearisation(search, member, matrix, options)
    first_inputs = search.equation.inputs
    inputs = inputs_on(first_inputs, matrix)
    facts = replace(
        network_facts(first_inputs.sample),
        links=network_facts(inputs.sample).links,
        weights=search.words,
    )
    findings = FamilyFindings(
        params=linearised.params,
        covariance=linearised.covariance,
        cov_options=options.without_data(),
        slopes=linearised.slopes,
        is_mix=search.is_mix,
        network_names=search.names,
        network_params=member,
        network_bse=linearised.network_bse,
        profiles=linearised.profiles(),
        lag_positions=search.equation.positions,
        lag_divisors=linearised.lag_divisors(),
        hansen=linearised.hansen(),
        no_spillover=linearised.no_spillover(),
        strengths=linearised.strengths(),
        instruments=search.instruments.names,
        facts=facts,
        notes=search.notes,
        warnings=[],
    )
    found = [*notices, *family_warnings(findings, inputs, options), *island_warnings(inputs)]
    return FamilyFit(inputs, replace(findings, warnings=found))
