"""One model under one choice of options: all that does not depend on rho."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.feedback.products import NetworkProducts
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.core.nagmm import diagnostics
from sm_nagmm.core.nagmm.diagnostics import FirstStage
from sm_nagmm.core.nagmm.fit_measures import measure
from sm_nagmm.core.nagmm.guard import GUARD_ERRORS, GuardedRho, Obstacle, guarded_rho
from sm_nagmm.core.nagmm.linear import LinearSystem
from sm_nagmm.core.nagmm.sensitivity import AndersonRubin
from sm_nagmm.core.nagmm.solvers import Solution, is_certified, naive_solution, solve, trace
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.core.variance.influence import local_covariance
from sm_nagmm.data.sample_words import Facts, network_facts, uncertainty_notes, uncertainty_words
from sm_nagmm.estimation.calibration import Calibration
from sm_nagmm.estimation.covariance import classical_factor, uncounted_degrees_of_freedom
from sm_nagmm.estimation.nagmm import remarks
from sm_nagmm.estimation.nagmm.options import Options
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.estimation.spatial_error import ErrorTerm, error_term
from sm_nagmm.exceptions import NAGMMWarning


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
        self.dependence = options.covariance.errors

    def settle_naive(self) -> None:
        """Run the naive searches now, so that any warning they raise can be kept."""
        _ = self.naive
        if self.options.adjusts:
            _ = self.problem.penalty_scale

    @cached_property
    def _describes_set(self) -> bool:
        """Whether the summary shows the set and the path. A naive fit does if that is cheap."""
        return self.options.adjusts or self.problem.inputs.sample.build_set_if_modest()

    @cached_property
    def naive(self) -> Solution:
        """The estimate without any adjustment, within the bounds."""
        return naive_solution(self.problem.system, self.options.search)

    def solve(self, rhos: Floats) -> list[Solution]:
        """Estimate at each rho. A search from many starts is never repeated."""
        system = self.problem.system
        search = self.options.search
        if search.method != "cu" or is_certified(system):
            return solve(system, search, self.naive, rhos)
        for rho in rhos.tolist():
            if rho not in self._searched:
                (solution,) = solve(system, search, self.naive, np.array([rho]))
                self._searched[rho] = solution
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
        scale = self.problem.penalty_scale
        naive = self.naive
        loop = self.problem.inputs.loop
        if np.isinf(scale.unguarded):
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

        return guarded_rho(scale.unguarded, scale.highest, self._trace, obstacle_at)

    @cached_property
    def path_range(self) -> PathRange | None:
        """The range of alpha along the default path; ``None`` without the data or the set."""
        if not self.problem.inputs.has_data or not self._describes_set:
            return None
        lead = self.description.lead
        with keeping([]), muted():
            finite_rhos = self.problem.penalty_scale.grid()[:-1]
        solutions = [self.naive]
        if len(finite_rhos):
            solutions += self._trace(finite_rhos[::-1])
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
        """The misfit of the moments at the naive estimate, against which r(rho) is measured."""
        return measure(self.problem.system, self.naive).misfit

    def _overidentification(self, dependence: Dependence) -> ChiSquareTest:
        return diagnostics.overidentification(
            self.problem.system, self.problem.two_stage, dependence
        )

    @property
    def calibration(self) -> Calibration:
        """What the tests allow for: absorbed effects, and few clusters."""
        return self.options.covariance.calibration

    @cached_property
    def sargan(self) -> ChiSquareTest:
        """Sargan's test of over-identification, at 2SLS."""
        return self.calibration.classical_test(self._overidentification(Dependence()))

    @cached_property
    def hansen(self) -> ChiSquareTest:
        """Hansen's test, under the fit's robust covariance or else under HC0."""
        dependence = self.dependence
        if not dependence.is_robust:
            dependence = Dependence("HC0")
        return self.calibration.moment_test(self._overidentification(dependence))

    @cached_property
    def no_spillover(self) -> ChiSquareTest | None:
        """The test that every lag coefficient is zero; ``None`` for user-defined moments."""
        if not self.description.is_linear:
            return None
        test = diagnostics.no_spillover(self.problem.linear, self.dependence)
        return self.calibration.moment_test(test)

    @cached_property
    def anselin_kelejian(self) -> ChiSquareTest | None:
        """The test for dependence in the 2SLS residuals; ``None`` for user-defined moments."""
        if not self.description.is_linear:
            return None
        problem = self.problem
        sample = problem.inputs.sample
        if sample.fitted is None:
            network = problem.inputs.loop.products
        else:
            network = NetworkProducts(sample.sent[:, sample.fitted])
        # A filter is fitted to remove what this test looks for, which would void its p-value.
        system = problem.unfiltered
        assert isinstance(system, LinearSystem)
        test = diagnostics.anselin_kelejian(system, diagnostics.two_stage(system), network)
        return self.calibration.classical_test(test)

    @cached_property
    def error_term(self) -> ErrorTerm | None:
        """The spatial error's lambda, if the model has one."""
        if not self.description.error_moments or self.problem.spatial_error is None:
            return None
        return error_term(self.problem.spatial_error, self.problem.inputs)

    @cached_property
    def first_stages(self) -> list[FirstStage]:
        """The strength of the instruments for each endogenous regressor."""
        if not self.description.is_linear:
            return []
        stages = diagnostics.first_stages(self.problem.linear, self.dependence)
        return [self.calibration.first_stage(stage) for stage in stages]

    @cached_property
    def anderson_rubin(self) -> AndersonRubin:
        """The test of a true alpha that allows for link dependence of a limited size."""
        return AndersonRubin.of(self.problem.linear, self.dependence, self.calibration.robust)

    @cached_property
    def facts(self) -> Facts:
        """The sample and the network, in words."""
        return network_facts(self.problem.inputs.sample)

    @cached_property
    def uncertainty(self) -> str:
        """The uncertainty set, in words."""
        sample = self.problem.inputs.sample
        if not self._describes_set:
            return f"{sample.set_description}; not built, as it is large and nothing is adjusted"
        return uncertainty_words(sample, self.problem.keep_row_sums)

    @cached_property
    def notes(self) -> list[str]:
        """Sentences that say when the uncertainty set is wider than the theory allows."""
        if not self._describes_set:
            return []
        return uncertainty_notes(self.problem.inputs.sample)

    @cached_property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings that hold at every rho."""
        problem = self.problem
        covariance = self.options.covariance
        found = self.options.warnings + problem.island_warnings
        if self.error_term is not None:
            found += self.error_term.warnings
        found += remarks.no_adjustment(problem, self.options.adjusts)
        found += remarks.weak_instruments(problem, self.first_stages)
        found += uncounted_degrees_of_freedom(problem.inputs, covariance)
        return found + covariance.warnings
