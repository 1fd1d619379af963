"""The estimate at one rho, and what follows from it. Each result is computed on first use."""

from functools import cached_property

import numpy as np

from sm_nagmm._checks import critical_value
from sm_nagmm._notices import distinct, keeping, muted, warn
from sm_nagmm.core.arrays import Floats, scattered, smallest_scaled_eigenvalue
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.core.nagmm.adjustment import Adjustment
from sm_nagmm.core.nagmm.default_rho import smallest_accurate_rho
from sm_nagmm.core.nagmm.fit_measures import FitMeasures, internal_point, measure
from sm_nagmm.core.nagmm.solvers import Solution, is_certified
from sm_nagmm.core.variance import influence
from sm_nagmm.core.variance.filtered import filtered_covariance
from sm_nagmm.core.variance.plugin import VARIANCE_TOLERANCE, plugin_covariance
from sm_nagmm.core.variance.plugin_path import SHARED_UNITS, shared_plugin_covariances
from sm_nagmm.estimation.covariance import Covariance, Form
from sm_nagmm.estimation.estimate import Estimate
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.rho_choice import RhoChoice
from sm_nagmm.exceptions import (
    BoundWarning,
    ConvergenceWarning,
    CovarianceWarning,
    InputError,
    NAGMMWarning,
    SmallRhoWarning,
    UnstableWarning,
)

# Sharing costs as much as about this many fits on their own.
_LEAST_SHARING = 4
FLAGS = {
    BoundWarning: "bound",
    UnstableWarning: "unstable",
    SmallRhoWarning: "small rho",
    ConvergenceWarning: "not converged",
}


class Fit(Estimate):
    """The NA-GMM estimate at one rho."""

    def __init__(self, analysis: Analysis, solution: Solution) -> None:
        super().__init__(analysis.problem.inputs, solution.params, analysis.options.covariance)
        self.analysis = analysis
        self.solution = solution

    @cached_property
    def _stages(self) -> list[influence.Stage]:
        analysis = self.analysis
        return influence.linearise(
            analysis.problem.system, analysis.options.search, self.solution, analysis.naive
        )

    @property
    def _wants_plugin(self) -> bool:
        is_iid = self.cov_options.pseudo_true and not self.cov_options.errors.is_robust
        return is_iid and self.description.is_plain_sar

    def settle_covariance(self) -> None:
        """Compute the covariance without holding on to arrays of the sample's size."""
        self.covariance = Fit(self.analysis, self.solution).covariance

    @cached_property
    def certified(self) -> bool:
        return is_certified(self.analysis.problem.system)

    @cached_property
    def measures(self) -> FitMeasures:
        return measure(self.analysis.problem.system, self.solution)

    @property
    def j_rho(self) -> float:
        measures = self.measures
        if not measures.misfit:
            return 0.0
        variance = measures.sigma2 * self.analysis.calibration.classical
        return self.description.nobs * measures.misfit / variance

    @property
    def fit_improvement(self) -> float:
        before = self.analysis.naive_misfit
        return before and 1 - (self.measures.misfit / before) ** 0.5

    @cached_property
    def adjustment_size(self) -> float:
        return self.measures.adjustment_norm / self.inputs.sample.norm

    @property
    def adjustment(self) -> Adjustment:
        return Adjustment(self.analysis.problem.system, self.solution)

    @cached_property
    def residuals(self) -> Floats:
        problem = self.analysis.problem
        return problem.residuals(*internal_point(problem.system, self.solution))

    @property
    def _reduced_form(self) -> ReducedForm:
        return self.inputs.loop.reduced_form(self.params)

    @cached_property
    def expected_outcome(self) -> Floats:
        """The outcome that the model predicts with the errors set to zero."""
        endog = self.inputs.endog
        if not self.description.lags_outcome:
            return endog - self.residuals
        sample = self.inputs.sample
        errors = scattered(self.residuals, sample.fitted, sample.nodes.nobs)
        return endog - sample.on_rows(self._reduced_form.dot(errors, tolerance=1e-10))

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
        solution = self.solution
        problem = self.analysis.problem
        method = self.analysis.options.search.method
        found: list[NAGMMWarning] = []
        if solution.on_bound:
            found.append(
                BoundWarning(
                    "The estimate lies on a bound, so it is no interior minimum and its standard "
                    "errors are not valid. Use a larger rho, or pass wider bounds."
                )
            )
        if not self.is_stable:
            limit = self.inputs.sample.network.stable_limit
            cause = f"Alpha is not inside the stable range ({-limit:.4g}, {limit:.4g})"
            if not self.inputs.loop.is_single:
                cause = "The lags of the outcome together have a spectral radius of one or more"
            found.append(UnstableWarning(f"{cause}, so there are no impacts and no reduced form."))
        if method == "cu" and solution.rho < problem.penalty.risky_below:
            found.append(
                SmallRhoWarning(
                    "There is no clear spillover, and with a small rho (below "
                    f"{problem.penalty.risky_below:.3g}) noise alone can carry the estimate far "
                    "from zero. Use rho='auto' or a larger rho."
                )
            )
        if not solution.converged:
            found.append(ConvergenceWarning(self._why_not_converged()))
        return found

    def _why_not_converged(self) -> str:
        solution = self.solution
        if self.analysis.options.search.method != "iterated":
            return (
                "The search did not converge: the criterion keeps falling far from the naive "
                "estimate, and the best point at rest is shown. Pass bounds, or a larger rho."
            )
        if solution.cycle_length:
            return (
                f"The iteration did not converge: it cycles among {solution.cycle_length} points, "
                "of which the last is shown. Use method='cu' or a larger rho."
            )
        return (
            f"The iteration did not converge in {solution.iterations} steps; the last is shown. "
            "Raise maxiter, or use method='cu'."
        )

    @property
    def warnings(self) -> list[NAGMMWarning]:
        analysis = self.analysis
        shared = [*analysis.description.warnings, *analysis.warnings]
        return distinct([*shared, *self.flags, *self.covariance.warnings])

    @cached_property
    def covariance(self) -> Covariance:
        found: list[NAGMMWarning] = []
        try:
            matrix, form, error = self._unscaled_covariance(found)
        except np.linalg.LinAlgError:
            matrix = np.full((len(self.solution.params),) * 2, np.nan)
            form = "undefined"
            error = 0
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
        if error > VARIANCE_TOLERANCE:
            found.append(
                CovarianceWarning(
                    f"The simulated part of the plug-in variance is noisy: standard errors may be "
                    f"off by {error / 2:.1%}. cov_type='HC0' needs no simulation."
                )
            )
        for notice in found:
            warn(notice)
        return Covariance(matrix * self.analysis.options.covariance.factor, form, error, found)

    def _unscaled_covariance(self, found: list[NAGMMWarning]) -> tuple[Floats, Form, float]:
        analysis = self.analysis
        solution = self.solution
        system = analysis.problem.system
        options = analysis.options
        if not options.covariance.pseudo_true:
            textbook = analysis.problem.refiltered
            return influence.local_covariance(textbook, solution, analysis.errors), "local", 0.0
        stages = self._stages
        if self._wants_plugin:
            if self.is_stable:
                linear = analysis.problem.linear
                reduced_form = self._reduced_form
                plugin = plugin_covariance(
                    linear,
                    stages,
                    reduced_form,
                    self.residuals,
                    self.expected_outcome,
                    self.description.lead,
                )
                return plugin.matrix, "plugin", plugin.error
            found.append(
                CovarianceWarning(
                    "The plug-in variance does not exist at an unstable alpha, so the per-unit "
                    "form is used."
                )
            )
        error = analysis.problem.spatial_error
        if error is not None:
            matrix = filtered_covariance(analysis.problem.linear, stages, error, analysis.errors)
        else:
            matrix = influence.per_unit_covariance(system, stages, analysis.errors)
        return matrix, "per_unit", 0.0


def share_covariances(fits: list[Fit]) -> None:
    """Compute together the plug-in covariances of a large path's fits, as far as that is accurate.

    What the middle fit cannot serve is tried again in two halves.
    """
    if (
        len(fits) < _LEAST_SHARING
        or not fits[0]._wants_plugin
        or fits[0].description.nobs < SHARED_UNITS
    ):
        return
    try:
        fits = sorted(
            (x for x in fits if x.is_stable and np.isfinite(x._stages[0].gain).all()),
            key=lambda x: x.solution.rho,
        )
    except np.linalg.LinAlgError:  # Each fit then reports its own flat criterion.
        return
    if len(fits) < _LEAST_SHARING:
        return
    middle = Fit(fits[0].analysis, fits[len(fits) // 2].solution)
    found = shared_plugin_covariances(
        middle.analysis.problem.linear,
        [fit._stages for fit in fits],
        middle._stages,
        middle._reduced_form,
        middle.expected_outcome,
        middle.description.lead,
    )
    for fit, plugin in zip(fits, found, strict=True):
        if plugin is not None:
            matrix = plugin.matrix * fit.cov_options.factor
            fit.covariance = Covariance(matrix, "plugin", plugin.error, [])
    if any(found):  # Otherwise even the middle fit needs more than sharing offers.
        for half in (fits[: len(fits) // 2], fits[len(fits) // 2 :]):
            share_covariances([fit for fit in half if "covariance" not in vars(fit)])


def _squared_correlation(first: Floats, second: Floats) -> float:
    first = first - first.mean()
    second = second - second.mean()
    scale = (first @ first) * (second @ second)
    if scale:
        return float((first @ second) ** 2 / scale)
    return np.nan


def fits_at(analysis: Analysis, rhos: Floats) -> list[Fit]:
    problem = analysis.problem
    floor = smallest_accurate_rho(problem.system.moments, problem.unbounded_naive)
    if rhos.min() < min(floor, problem.penalty.auto, problem.penalty.lowest):
        raise InputError(
            f"rho={rhos.min():.3g} is too small to compute accurately for these data. Use "
            f"{floor:.1g} or more; the path is flat long before that."
        )
    return [Fit(analysis, solution) for solution in analysis.solve(rhos)]


def fit_at(analysis: Analysis, rho: object) -> tuple[Fit, RhoChoice]:
    """Estimate at the user's rho, and say how it was chosen."""
    (fit,) = fits_at(analysis, np.array([analysis.read_rho(rho)]))
    rule = analysis.problem.penalty.auto
    if not isinstance(rho, str):
        return fit, RhoChoice("given")
    if rho == "unguarded" or fit.solution.rho <= rule:
        return fit, RhoChoice(rho)
    with keeping([]), muted():
        (unguarded,) = fits_at(analysis, np.array([rule]))
    return fit, RhoChoice(rho, unguarded.solution, analysis.guarded.obstacle)
