"""The estimate at one rho, and what follows from it. Each result is computed on first use."""

from functools import cached_property

import numpy as np

from sm_nagmm._checks import critical_value
from sm_nagmm._notices import distinct, warn
from sm_nagmm.core.arrays import Floats, scattered, smallest_scaled_eigenvalue
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.nagmm.adjustment import Adjustment
from sm_nagmm.core.nagmm.fit_measures import FitMeasures, internal_point, measure
from sm_nagmm.core.nagmm.solvers import Solution, is_certified
from sm_nagmm.core.variance import influence
from sm_nagmm.core.variance.filtered import filtered_covariance
from sm_nagmm.core.variance.plugin import VARIANCE_TOLERANCE, PluginCovariance, plugin_covariance
from sm_nagmm.estimation.covariance import Covariance
from sm_nagmm.estimation.estimate import Estimate
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.flags import solution_flags
from sm_nagmm.exceptions import (
    CovarianceWarning,
    NAGMMWarning,
)


class Fit(Estimate):
    """The NA-GMM estimate at one rho."""

    def __init__(self, analysis: Analysis, solution: Solution) -> None:
        super().__init__(analysis.problem.inputs, solution.params, analysis.options.covariance)
        self.analysis = analysis
        self.solution = solution

    @cached_property
    def stages(self) -> list[influence.Stage]:
        """The estimator's linearisation in the data, on which the pseudo-true variances rest."""
        analysis = self.analysis
        return influence.linearise(
            analysis.problem.system, analysis.options.search, self.solution, analysis.naive
        )

    @property
    def wants_plugin(self) -> bool:
        """Whether to use the plug-in variance: a plain SAR model with iid disturbances."""
        is_iid = self.cov_options.pseudo_true and not self.cov_options.errors.is_robust
        return is_iid and self.description.is_plain_sar

    def settle_covariance(self) -> None:
        """Compute the covariance without holding on to arrays of the sample's size."""
        self.covariance = Fit(self.analysis, self.solution).covariance

    @cached_property
    def certified(self) -> bool:
        """Whether the search is certain to have found the global minimum."""
        return is_certified(self.analysis.problem.system)

    @cached_property
    def measures(self) -> FitMeasures:
        """The criterion, the misfit and the size of the adjustment at the estimate."""
        return measure(self.analysis.problem.system, self.solution)

    @property
    def j_rho(self) -> float:
        """The misfit of the adjusted moments, ``n * misfit / sigma2``."""
        measures = self.measures
        if not measures.misfit:
            return 0.0
        variance = measures.sigma2 * self.analysis.calibration.classical
        return self.description.nobs * measures.misfit / variance

    @property
    def fit_improvement(self) -> float:
        """The share of the misfit removed, ``1 - sqrt(misfit / naive misfit)``."""
        before = self.analysis.naive_misfit
        if not before:
            return 0.0
        return 1 - (self.measures.misfit / before) ** 0.5

    @cached_property
    def adjustment_size(self) -> float:
        """The Frobenius norm of the adjustment over that of the weights."""
        return self.measures.adjustment_norm / self.inputs.sample.norm

    @property
    def adjustment(self) -> Adjustment:
        """The change in each uncertain link."""
        return Adjustment(self.analysis.problem.system, self.solution)

    @cached_property
    def residuals(self) -> Floats:
        """The structural residuals on the observed network, less any fixed effects."""
        problem = self.analysis.problem
        return problem.residuals(*internal_point(problem.system, self.solution))

    @property
    def reduced_form(self) -> ReducedForm:
        """The inverse of ``I - alpha W`` at the estimate."""
        return self.inputs.loop.reduced_form(self.params)

    @cached_property
    def expected_outcome(self) -> Floats:
        """The outcome that the model predicts with the disturbances set to zero."""
        endog = self.inputs.endog
        if not self.description.lags_outcome:
            return endog - self.residuals
        sample = self.inputs.sample
        disturbances = scattered(self.residuals, sample.fitted, sample.nodes.nobs)
        return endog - sample.on_rows(self.reduced_form.dot(disturbances, tolerance=1e-10))

    @cached_property
    def pseudo_r2(self) -> tuple[float, float]:
        """Squared correlations of the outcome with the structural and reduced-form predictions."""
        endog = self.inputs.endog
        structural = _squared_correlation(endog, endog - self.residuals)
        if not (self.description.is_linear and self.is_stable) or self.inputs.loop.obstacle:
            return structural, np.nan
        return structural, _squared_correlation(endog, self.expected_outcome)

    @cached_property
    def may_be_unstable(self) -> bool:
        """Whether alpha is stable, but the upper end of its 95% interval is not."""
        # Without the data, this is a file of an earlier release, which did not keep the answer.
        if not self.inputs.has_data or not self.description.lags_outcome:
            return False
        lead = self.description.lead
        upper = self.params.copy()
        upper[lead] += critical_value(0.05) * self.bse[lead]
        if not self.is_stable or np.isnan(upper[lead]):
            return False
        return not self.inputs.loop.is_stable(upper)

    @cached_property
    def flags(self) -> list[NAGMMWarning]:
        """The warnings about this estimate in particular."""
        method = self.analysis.options.search.method
        return solution_flags(self.analysis.problem, method, self.solution, self.is_stable)

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model, of this estimate, and of its covariance."""
        analysis = self.analysis
        shared = [*analysis.description.warnings, *analysis.warnings]
        return distinct([*shared, *self.flags, *self.covariance.warnings])

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of the estimates, whose warnings are raised when it is first used."""
        try:
            unscaled = self._unscaled_covariance()
        except np.linalg.LinAlgError:
            count = len(self.params)
            unscaled = Covariance(np.full((count, count), np.nan), "undefined", 0, [])
        return self._scaled_and_checked(unscaled)

    def adopt_plugin(self, plugin: PluginCovariance) -> None:
        """Take a plug-in covariance that was computed together with those of other fits."""
        unscaled = Covariance(plugin.matrix, "plugin", plugin.error, [])
        self.covariance = self._scaled_and_checked(unscaled)

    def _scaled_and_checked(self, unscaled: Covariance) -> Covariance:
        found = unscaled.warnings + _covariance_warnings(unscaled.matrix, unscaled.error)
        for notice in found:
            warn(notice)
        matrix = unscaled.matrix * self.cov_options.factor
        return Covariance(matrix, unscaled.form, unscaled.error, found)

    def _unscaled_covariance(self) -> Covariance:
        """Choose among the local, the plug-in and the per-unit form."""
        problem = self.analysis.problem
        dependence = self.analysis.dependence
        if not self.cov_options.pseudo_true:
            matrix = influence.local_covariance(problem.refiltered, self.solution, dependence)
            return Covariance(matrix, "local", 0.0, [])
        if self.wants_plugin and self.is_stable:
            plugin = plugin_covariance(
                problem.linear,
                self.stages,
                self.reduced_form,
                self.residuals,
                self.expected_outcome,
                self.description.lead,
            )
            return Covariance(plugin.matrix, "plugin", plugin.error, [])
        found: list[NAGMMWarning] = []
        if self.wants_plugin:
            found.append(
                CovarianceWarning(
                    "The plug-in variance does not exist at an unstable alpha, so the per-unit "
                    "form is used."
                )
            )
        spatial_error = problem.spatial_error
        if spatial_error is None:
            matrix = influence.per_unit_covariance(problem.system, self.stages, dependence)
        else:
            matrix = filtered_covariance(problem.linear, self.stages, spatial_error, dependence)
        return Covariance(matrix, "per_unit", 0.0, found)


def _covariance_warnings(matrix: Floats, approximation_error: float) -> list[NAGMMWarning]:
    found: list[NAGMMWarning] = []
    if not np.isfinite(matrix).all():
        found.append(
            CovarianceWarning(
                "The criterion is flat at the estimate, so there are no standard errors. "
                "Use a larger rho."
            )
        )
    elif smallest_scaled_eigenvalue(matrix) < -1e-8:
        found.append(
            CovarianceWarning(
                "The covariance is not positive semidefinite, so some standard errors and "
                "tests are missing or invalid. Try another kernel or bandwidth, or one set "
                "of clusters."
            )
        )
    if approximation_error > VARIANCE_TOLERANCE:
        found.append(
            CovarianceWarning(
                "The simulated part of the plug-in variance is noisy: standard errors may be "
                f"off by {approximation_error / 2:.1%}. cov_type='HC0' needs no simulation."
            )
        )
    return found


def _squared_correlation(first: Floats, second: Floats) -> float:
    first = first - first.mean()
    second = second - second.mean()
    scale = (first @ first) * (second @ second)
    if scale:
        return float((first @ second) ** 2 / scale)
    return np.nan
