"""One model under one choice of estimator and errors: all that does not depend on rho."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_nagmm.core import diagnostics
from sm_nagmm.core.diagnostics import ChiSquareTest, FirstStage
from sm_nagmm.core.fit_measures import measure
from sm_nagmm.core.sensitivity import AndersonRubin
from sm_nagmm.core.solvers import Search, Solution, naive_solution
from sm_nagmm.core.variance.dependence import ErrorStructure
from sm_nagmm.data.facts import Facts, network_facts, uncertainty_notes, uncertainty_words
from sm_nagmm.estimation.covariance import CovarianceOptions
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.exceptions import (
    CovarianceWarning,
    NAGMMWarning,
    NoAdjustmentWarning,
    WeakInstrumentWarning,
)

WEAK_F = 10
LEAST_FREE_SHARE = 0.75


@dataclass(frozen=True)
class Options:
    """The choices made in ``fit``, apart from rho, and the warnings that reading them raised."""

    search: Search
    covariance: CovarianceOptions
    warnings: list[NAGMMWarning]


class Analysis:
    """Results shared by the fits along a path. Each is computed on first use."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.description, self.errors = problem.inputs.description, options.covariance.errors

    def settle_naive(self) -> None:
        """Run the naive searches now, so that any warning they raise can be kept."""
        _ = self.naive, self.problem.penalty

    @cached_property
    def naive(self) -> Solution:
        return naive_solution(self.problem.system, self.options.search)

    @cached_property
    def naive_misfit(self) -> float:
        return measure(self.problem.system, self.naive).misfit

    def _overidentification(self, errors: ErrorStructure) -> ChiSquareTest:
        return diagnostics.overidentification(self.problem.system, self.problem.two_stage, errors)

    @cached_property
    def sargan(self) -> ChiSquareTest:
        return self._overidentification(ErrorStructure())

    @cached_property
    def hansen(self) -> ChiSquareTest:
        return self._overidentification(
            self.errors if self.errors.is_robust else ErrorStructure("HC0")
        )

    @cached_property
    def no_spillover(self) -> ChiSquareTest | None:
        if not self.description.is_linear:
            return None
        return diagnostics.no_spillover(self.problem.linear, self.errors)

    @cached_property
    def anselin_kelejian(self) -> ChiSquareTest | None:
        if not self.description.is_linear:
            return None
        problem = self.problem
        network = problem.inputs.data.sample.network.matrix
        return diagnostics.anselin_kelejian(problem.linear, problem.two_stage, network)

    @cached_property
    def first_stages(self) -> list[FirstStage]:
        if not self.description.is_linear:
            return []
        return diagnostics.first_stages(self.problem.linear, self.errors)

    @cached_property
    def anderson_rubin(self) -> AndersonRubin:
        return AndersonRubin.of(self.problem.linear, self.errors)

    @cached_property
    def facts(self) -> Facts:
        return network_facts(self.problem.inputs.data.sample)

    @cached_property
    def uncertainty(self) -> str:
        return uncertainty_words(self.problem.inputs.data.sample, self.problem.keep_row_sums)

    @cached_property
    def notes(self) -> list[str]:
        return uncertainty_notes(self.problem.inputs.data.sample)

    @cached_property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings that hold at every rho."""
        found = list(self.options.warnings)
        if np.isinf(self.problem.penalty.auto):
            cause = (
                "The model is just identified"
                if len(self.description.instruments) == len(self.description.params)
                else "The fit is exact, or no uncertain link can move the moments"
            )
            found.append(
                NoAdjustmentWarning(
                    f"{cause}, so nothing can be adjusted and every rho gives the naive estimate. "
                    "An adjustment needs more instruments than regressors (see w_lags)."
                )
            )
        for stage in self.first_stages:
            if (strength := np.fmin(stage.f_statistic, stage.conditional_f)) < WEAK_F:
                kind = "conditional " * (len(self.first_stages) > 1)
                found.append(
                    WeakInstrumentWarning(
                        f"The instruments for {self.description.params[stage.position]} are weak "
                        f"({kind}first-stage F = {strength:.3g}, below {WEAK_F}), so the estimates "
                        "and intervals are unreliable. The test of no spillover does not need "
                        "strong instruments for a lag."
                    )
                )
        share = self.description.df_resid / self.description.nobs
        if share < LEAST_FREE_SHARE and self.errors.kind not in ("HC1", "cluster"):
            found.append(
                CovarianceWarning(
                    f"Coefficients and effects use {1 - share:.0%} of the degrees of freedom, "
                    "and these errors divide by n, so they are too small and the chi-square tests "
                    "too large. Use cov_type='cluster' or 'HC1'."
                )
            )
        return found + self.options.covariance.warnings
