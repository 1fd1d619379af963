"""The coefficients on the best member, with a covariance and tests that count its estimation."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.core.family import inference
from sm_nagmm.core.family.profile import Profile, trace_profile
from sm_nagmm.core.hypothesis_tests import ChiSquareTest, chi_square_test
from sm_nagmm.core.regression import two_stage
from sm_nagmm.estimation.covariance import CovarianceOptions
from sm_nagmm.estimation.family.equation import independent_basis
from sm_nagmm.estimation.family.searches import FamilySearch
from sm_nagmm.exceptions import IdentificationError


class Linearisation:
    r"""The model at the best member, with the Jacobian :math:`[R(g), \partial_g R(g) \theta]`.

    Attributes
    ----------
    slopes
        The derivatives of the weights in the free parameters; none if the weights do not change.
    covariance
        That of the coefficients, followed by the free parameters that have a slope.
    """

    def __init__(
        self,
        search: FamilySearch,
        member: Floats,
        matrix: sparse.csr_array,
        options: CovarianceOptions,
    ) -> None:
        self._search = search
        self._member = member
        self._options = options
        self._equation = search.equation
        self._regressors = self._equation.regressors(matrix)
        self.params = self._coefficients()
        self._residuals = self._equation.outcome - self._regressors @ self.params
        self.slopes = [slope for slope in search.slopes(member) if slope.nnz]
        lag_params = self.params[self._equation.positions]
        moves = [self._equation.lags(slope) @ lag_params for slope in self.slopes]
        self._jacobian = np.column_stack([self._regressors, *moves])
        self._basis = self._identifying_basis(self._jacobian)
        covariance, self._bread = inference.sandwich(
            self._jacobian, self._residuals, self._basis, options.errors
        )
        self.covariance = covariance * options.factor

    def _identifying_basis(self, columns: Floats) -> Floats:
        """Return the instruments for the columns, which lead them if they are all exogenous."""
        basis = self._search.instruments.basis
        width = columns.shape[1]
        if self._equation.is_least_squares:
            kept, basis = independent_basis(np.hstack([columns, basis]))
            is_identified = kept[:width] == list(range(width))
        else:
            explained = basis @ (basis.T @ columns) / len(basis)
            is_identified = len(independent_basis(explained)[0]) == width
        if not is_identified:
            raise IdentificationError(
                "The network's parameters cannot be told from the coefficients: at the best "
                "member, a change in them does what a change in the coefficients would do. Add a "
                "regressor that varies among peers, raise w_lags, or use another family."
            )
        return basis

    def _coefficients(self) -> Floats:
        basis = self._identifying_basis(self._regressors)
        columns = np.column_stack([self._regressors, self._equation.outcome])
        return two_stage(basis.T @ columns / len(basis))[0]

    def _network_diagonal(self, matrix: Floats) -> Floats:
        """Return the diagonal for all of the network's parameters, from a matrix of the free."""
        directions = self._search.directions
        free = slice(len(self.params), None)
        return np.diag(directions @ matrix[free, free] @ directions.T)

    @cached_property
    def network_bse(self) -> Floats:
        """The standard errors of the network's parameters."""
        if not self.slopes:
            return np.full(len(self._member), np.inf)
        return standard_errors(self._network_diagonal(self.covariance))

    @cached_property
    def _fits_exactly(self) -> bool:
        return bool(np.mean(self._residuals**2) <= self._equation.inputs.regression.rounding)

    def profiles(self) -> list[Profile]:
        r"""Trace the criterion along each of the network's parameters.

        Its rise is divided by :math:`V_{gg} / B_{gg}`, the variance over the bread. That is the
        disturbances' variance in the classical case, and makes the test robust in the others.
        """
        divisors = np.full(len(self._member), np.mean(self._residuals**2))
        if self.slopes:
            divisors = self.network_bse**2 / self._network_diagonal(self._bread)
        divisors = np.maximum(divisors, self._equation.inputs.regression.rounding)
        profiles = []
        for i, estimate in enumerate(self._member.tolist()):
            evaluate = partial(self._search.profiled, i)
            profiles.append(
                trace_profile(
                    evaluate, self._search.grid, estimate, self.network_bse[i], divisors[i]
                )
            )
        return profiles

    def lag_divisors(self) -> Floats:
        """Return the variance over the bread for each coefficient of a lag on the network."""
        positions = self._equation.positions
        return np.diag(self.covariance)[positions] / np.diag(self._bread)[positions]

    def _calibrated(self, test: ChiSquareTest) -> ChiSquareTest:
        if self._options.errors.is_robust:
            return self._options.calibration.moment_test(test)
        return self._options.calibration.classical_test(test)

    def hansen(self) -> ChiSquareTest:
        """Test the moments that neither the coefficients nor the network's parameters can move."""
        test = inference.surplus_test(
            self._jacobian, self._residuals, self._basis, self._options.errors
        )
        if self._fits_exactly:
            return chi_square_test(0.0, test.df)
        return self._calibrated(test)

    def no_spillover(self) -> ChiSquareTest:
        """Test that every lag on the network has a zero coefficient, which needs no member."""
        fixed = self._equation.fixed
        basis = self._search.instruments.basis
        residuals = inference.two_stage_residuals(fixed, self._equation.outcome, basis)
        test = inference.surplus_test(fixed, residuals, basis, self._options.errors)
        return self._calibrated(test)

    def strengths(self) -> dict[str, float]:
        """Return the first-stage F of each endogenous regressor, given the other regressors."""
        description = self._equation.inputs.description
        strengths = {}
        for name in description.endogenous:
            strengths[name] = inference.conditional_f(
                self._regressors,
                description.params.index(name),
                self._basis,
                self._options.errors,
                description.absorbed_rank,
            )
        return strengths
