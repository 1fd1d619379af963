"""One model under one choice of estimator and errors: all that does not depend on rho."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.core.nagmm import diagnostics
from sm_nagmm.core.nagmm.diagnostics import FirstStage
from sm_nagmm.core.nagmm.fit_measures import measure
from sm_nagmm.core.nagmm.guard import GUARD_ERRORS, GuardedRho, Obstacle, guarded_rho
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.sensitivity import AndersonRubin
from sm_nagmm.core.nagmm.solvers import Search, Solution, is_certified, naive_solution, solve, trace
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.core.variance.influence import local_covariance
from sm_nagmm.data.sample_words import Facts, network_facts, uncertainty_notes, uncertainty_words
from sm_nagmm.estimation.calibration import Calibration
from sm_nagmm.estimation.covariance import CovarianceOptions, classical_factor
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.estimation.nagmm.remarks import analysis_warnings
from sm_nagmm.estimation.nagmm.search import check_rho
from sm_nagmm.estimation.spatial_error import ErrorTerm, error_term
from sm_nagmm.exceptions import (
    NAGMMWarning,
)


@dataclass(frozen=True)
class Options:
    """The choices made in ``fit``, apart from rho, and the warnings that reading them raised."""

    search: Search
    covariance: CovarianceOptions
    warnings: list[NAGMMWarning]


class PathRange(NamedTuple):
    """The least and the greatest alpha, and whether either is far from the naive one."""

    low: float
    high: float
    is_wide: bool


class Analysis:
    """Results shared by the fits along a path. Each is computed on first use."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        self._searched: dict[float, Solution] = {}
        self.description = problem.inputs.description
        self.errors = options.covariance.errors

    def settle_naive(self) -> None:
        """Run the naive searches now, so that any warning they raise can be kept."""
        _ = self.naive, self.problem.penalty

    @cached_property
    def naive(self) -> Solution:
        return naive_solution(self.problem.system, self.options.search)

    def solve(self, rhos: Floats) -> list[Solution]:
        """Estimate at each rho. A search from many starts is never repeated."""
        system = self.problem.system
        search = self.options.search
        if search.method != "cu" or is_certified(system):
            return solve(system, search, self.naive, rhos)
        for rho in (rho for rho in rhos.tolist() if rho not in self._searched):
            (self._searched[rho],) = solve(system, search, self.naive, np.array([rho]))
        return [self._searched[rho] for rho in rhos.tolist()]

    def _trace(self, rhos: Floats) -> list[Solution]:
        with keeping([]), muted():
            return trace(self.problem.system, self.options.search, self.naive, rhos, self.solve)

    @cached_property
    def classical_errors(self) -> Floats:
        """The textbook standard errors of the naive estimate, scaled as a fit reports them."""
        covariance = local_covariance(self.problem.system, self.naive, Dependence())
        return standard_errors(np.diag(covariance) * classical_factor(self.description))

    @cached_property
    def guarded(self) -> GuardedRho:
        """The default rho: the rule's, raised as far as the guard asks."""
        scale = self.problem.penalty
        naive = self.naive
        loop = self.problem.inputs.loop
        if np.isinf(scale.auto):
            return GuardedRho(np.inf)
        if naive.on_bound:
            return GuardedRho(np.inf, Obstacle("bound"))
        guarded = [lag.position for lag in self.description.lags] or scale.moving
        margins = GUARD_ERRORS * self.classical_errors
        # With one lag of the outcome the bounds stand for stability; with more they cannot.
        must_be_stable = len(loop.terms) > 1 and loop.is_stable(naive.params)

        def obstacle_at(solution: Solution) -> Obstacle | None:
            if solution.on_bound:
                return Obstacle("bound")
            moves = abs(solution.params - naive.params)
            for position in guarded:
                if moves[position] > margins[position]:
                    return Obstacle("band", self.description.params[position])
            if must_be_stable and not loop.is_stable(solution.params):
                return Obstacle("unstable")
            return None

        return guarded_rho(scale.auto, scale.highest, self._trace, obstacle_at)

    def read_rho(self, rho: object) -> float:
        """Turn the user's rho into a number."""
        if isinstance(rho, str) and rho in ("auto", "unguarded"):
            if rho == "auto":
                return self.guarded.rho
            return self.problem.penalty.auto
        return check_rho(rho)

    @cached_property
    def path_range(self) -> PathRange | None:
        """The range of alpha along the default path; ``None`` if a saved file lacks it."""
        if not self.problem.inputs.has_data:
            return None
        lead = self.description.lead
        rhos = self.problem.penalty.grid()[-2::-1]
        solutions = [self.naive, *(self._trace(rhos) if len(rhos) else ())]
        alphas = np.array([solution.params[lead] for solution in solutions])
        is_wide = np.abs(alphas - alphas[0]).max() > GUARD_ERRORS * self.classical_errors[lead]
        return PathRange(float(min(alphas)), float(max(alphas)), bool(is_wide))

    @property
    def alpha_bounds(self) -> list[float]:
        """The two ends of the range in which alpha is searched."""
        description = self.description
        return self.options.search.bounds[description.searched.index(description.lead)].tolist()

    @cached_property
    def naive_misfit(self) -> float:
        return measure(self.problem.system, self.naive).misfit

    def _overidentification(self, errors: Dependence) -> ChiSquareTest:
        return diagnostics.overidentification(self.problem.system, self.problem.two_stage, errors)

    @property
    def calibration(self) -> Calibration:
        """What the tests allow for: absorbed effects, and few clusters."""
        return self.options.covariance.calibration

    @cached_property
    def sargan(self) -> ChiSquareTest:
        return self.calibration.classical_test(self._overidentification(Dependence()))

    @cached_property
    def hansen(self) -> ChiSquareTest:
        errors = self.errors
        if not errors.is_robust:
            errors = Dependence("HC0")
        return self.calibration.moment_test(self._overidentification(errors))

    @cached_property
    def no_spillover(self) -> ChiSquareTest | None:
        if not self.description.is_linear:
            return None
        test = diagnostics.no_spillover(self.problem.linear, self.errors)
        return self.calibration.moment_test(test)

    @cached_property
    def anselin_kelejian(self) -> ChiSquareTest | None:
        if not self.description.is_linear:
            return None
        problem = self.problem
        sample = problem.inputs.sample
        if sample.fitted is None:
            network = sample.sent
        else:
            network = sample.sent[:, sample.fitted]
        # A filter is fitted to remove what this test looks for, which would void its p-value.
        system = problem.unfiltered
        assert isinstance(system, LinearSystem)
        test = diagnostics.anselin_kelejian(system, diagnostics.two_stage(system), network)
        return self.calibration.classical_test(test)

    @cached_property
    def error_term(self) -> ErrorTerm | None:
        if not self.description.error_moments or self.problem.spatial_error is None:
            return None
        return error_term(self.problem.spatial_error, self.problem.inputs)

    @cached_property
    def first_stages(self) -> list[FirstStage]:
        if not self.description.is_linear:
            return []
        stages = diagnostics.first_stages(self.problem.linear, self.errors)
        return [self.calibration.first_stage(stage) for stage in stages]

    @cached_property
    def anderson_rubin(self) -> AndersonRubin:
        return AndersonRubin.of(self.problem.linear, self.errors, self.calibration.robust)

    @cached_property
    def facts(self) -> Facts:
        return network_facts(self.problem.inputs.sample)

    @cached_property
    def uncertainty(self) -> str:
        return uncertainty_words(self.problem.inputs.sample, self.problem.keep_row_sums)

    @cached_property
    def notes(self) -> list[str]:
        return uncertainty_notes(self.problem.inputs.sample)

    @cached_property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings that hold at every rho."""
        return analysis_warnings(self)
