"""How the outcome acts on itself through a model's lag terms."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.feedback import stability
from sm_nagmm.core.feedback.products import NetworkProducts
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.data.description import PLAIN, Description, LagTerm
from sm_nagmm.data.variables import Columns
from sm_nagmm.exceptions import InputError, UnstableError
from sm_nagmm.network.align.sample import MAIN
from sm_nagmm.network.transform import Network

Horizon = Literal["short", "long"]
# What is done to a variable, as in ``LagTerm.operator``. ``None`` is the identity.
Operator = tuple[str, str | None, str | None] | None


def require_long_run(description: Description) -> None:
    """Raise an error unless the terms of a model define its long-run impacts."""
    if not description.pasts and description.has_past_outcome == "no":
        raise InputError("horizon='long' needs a model with past(...) terms. Leave it out.")
    if description.has_past_outcome == "other":
        raise NotImplementedError(
            "Long-run impacts need the past outcome to enter only as past(y), lag(past(y)) or "
            "lag(past(y)):z, where y is the outcome itself. Use horizon='short', or write a model "
            "of the change y - past(y) in levels, as in 'y ~ x + past(y) + lag(past(y))'."
        )
    if description.recoded:
        raise NotImplementedError(
            f"Long-run impacts add up a variable and its past, but {some(description.recoded)} "
            "has another scale or base category in each. Make it a column of the data, with a "
            "first category that occurs in every period."
        )


class _Coefficient(NamedTuple):
    """A parameter's position, the variable that it multiplies, and what is first done to that."""

    position: int
    variable: str
    operator: Operator


class OutcomeLoop:
    r"""The reduced form :math:`(I - A)^{-1}`, on given networks and factors.

    Each term that lags the outcome adds to the feedback matrix,

    .. math:: A = \sum_k \alpha_k \, \mathrm{diag}(z_k) \, G_k \, \mathrm{diag}(s_k),

    where z is the focal unit's factor and s the peer's.

    Attributes
    ----------
    terms
        The lag terms that are linear in the outcome.
    is_single
        Whether the only one is the plain lag on the uncertain network.
    """

    def __init__(
        self, description: Description, networks: Mapping[str, Network], factors: Columns
    ) -> None:
        self.description = description
        self.networks = networks
        self.factors = factors
        self.terms = [lag for lag in description.lags if lag.feeds == "linear"]
        self.is_single = len(self.terms) == 1 and self.terms[0].operator == PLAIN
        self._matrices: dict[Operator, sparse.csr_array] = {}

    @cached_property
    def products(self) -> NetworkProducts:
        """The uncertain network, with the work on it that every alpha can share."""
        return NetworkProducts(self.networks[MAIN].matrix)

    def matrix(self, operator: Operator) -> sparse.csr_array:
        """Return an operator as a matrix on the nodes, which is built only once."""
        if operator not in self._matrices:
            self._matrices[operator] = self._build_matrix(operator)
        return self._matrices[operator]

    def _build_matrix(self, operator: Operator) -> sparse.csr_array:
        if operator is None:
            size = self.networks[MAIN].matrix.shape[0]
            return sparse.csr_array(sparse.identity(size))
        network, focal_factor, peer_factor = operator
        matrix = self.networks[network].matrix
        if focal_factor is not None:
            # A peer outside the regression may lack its own factor.
            scales = np.nan_to_num(self.factors[focal_factor], posinf=0, neginf=0)
            matrix = sparse.diags(scales) @ matrix
        if peer_factor is not None:
            matrix = matrix @ sparse.diags(self.factors[peer_factor])
        return sparse.csr_array(matrix)

    def _combined(
        self, terms: Iterable[LagTerm | _Coefficient], params: Floats
    ) -> sparse.csr_array:
        """Add up the terms' matrices, each times its parameter."""
        total = sparse.csr_array(self.networks[MAIN].matrix.shape)
        for term in terms:
            total = total + params[term.position] * self.matrix(term.operator)
        return total

    def reduced_form(self, params: Floats) -> ReducedForm:
        """Return :math:`(I - A)^{-1}` at the given parameters."""
        if self.is_single:
            alpha = float(params[self.description.lead])
            return ReducedForm(self.products, alpha)
        return ReducedForm(self._combined(self.terms, params), 1.0)

    def is_stable(self, params: Floats) -> bool:
        """Say whether the spectral radius of the feedback matrix is below one."""
        if not self.terms:
            return True
        if self.is_single:
            return self.networks[MAIN].is_stable(params[self.description.lead])
        return stability.is_stable(self._combined(self.terms, params))

    def stable_range(self, params: Floats) -> tuple[float, float]:
        """Return the stable values of alpha, with the other coefficients held at ``params``."""
        if self.is_single or not self.is_stable(params):
            limit = self.networks[MAIN].stable_limit
            return -limit, limit
        lead = self.description.lead
        alpha = params[lead]
        network = self.matrix(PLAIN)
        other_terms = [lag for lag in self.terms if lag.position != lead]
        others = self._combined(other_terms, params)
        # For row-standardised weights the row sums give the radius, or all but, at no cost.
        have_unit_radius = all(self.networks[lag.network].has_unit_radius for lag in self.terms)
        if have_unit_radius and stability.row_sum_norm(others + alpha * network) < 1:
            return stability.stable_range(others, network, alpha, stability.row_sum_norm)
        return stability.stable_range(others, network, alpha, stability.radius)

    @cached_property
    def obstacle(self) -> str:
        """Why there is no reduced form, or nothing if there is one."""
        lags = self.description.lags
        nonlinear = [lag.name for lag in lags if lag.feeds == "other"]
        if nonlinear:
            return (
                f"{some(nonlinear)} is a function of the outcome for which none is known. Write it "
                "as lag(y), lag(y):z or lag(y * z), or work from params and cov_params()"
            )
        if not self.terms:
            return ""
        used = {lag.factor for lag in lags if lag.factor}
        lacking = sorted(name for name in used if not np.isfinite(self.factors[name]).all())
        if lacking:
            return f"{some(lacking)} is missing for some peers outside the regression. Fill it in"
        return ""

    def require(self, params: Floats, what: str) -> None:
        """Raise an error unless the reduced form exists."""
        if self.obstacle:
            raise NotImplementedError(f"{what} need a reduced form, but {self.obstacle}.")
        if self.is_single:
            self.networks[MAIN].require_stable(params[self.description.lead], what)
        elif not self.is_stable(params):
            raise UnstableError(
                f"{what} need a stable model, but the lags of the outcome together have a spectral "
                "radius of one or more. Reconsider the weights and the instruments. After fit() a "
                "larger rho may help, and after fit_corrected() lower rates."
            )

    def require_steady_state(self, params: Floats) -> None:
        """Raise an error unless the effect of a lasting change settles down."""
        description = self.description
        require_long_run(description)
        by_steps: dict[int, list[_Coefficient]] = {}
        for coefficient in self._coefficients():
            if coefficient.variable not in description.pasts:
                continue
            present, steps = description.pasts[coefficient.variable]
            if present == description.outcome:
                by_steps.setdefault(steps, []).append(coefficient)
        if not by_steps:
            return
        past_matrices = []
        for steps in range(1, max(by_steps) + 1):
            past_matrices.append(self._combined(by_steps.get(steps, []), params))
        if not stability.dies_out(self._combined(self.terms, params), past_matrices):
            raise UnstableError(
                "Long-run impacts need shocks to die out, but at these estimates they do not. Use "
                "horizon='short', or model the outcome in differences."
            )

    def _coefficients(self) -> list[_Coefficient]:
        description = self.description
        coefficients = []
        for position in description.unlagged:
            coefficients.append(_Coefficient(position, description.params[position], None))
        for lag in description.lags:
            coefficients.append(_Coefficient(lag.position, lag.source, lag.operator))
        return coefficients

    def picks(self, horizon: Horizon) -> tuple[list[Operator], Floats, dict[str, Floats]]:
        """Return the operators, and the matrices that pick their coefficients from the parameters.

        Each matrix has a row for each operator and a column for each parameter. The first is the
        outcome's, and the others are the variables', by name. In the long run, a past value counts
        as its present.
        """
        description = self.description
        operators: list[Operator] = [None]
        operators += dict.fromkeys(lag.operator for lag in description.lags)
        feeding = {lag.position for lag in self.terms}
        without_impact = (description.outcome, description.constant, description.island)
        shape = (len(operators), len(description.params))
        of_outcome = np.zeros(shape)
        of_variables: dict[str, Floats] = {}
        for position, name, operator in self._coefficients():
            row = operators.index(operator)
            present = name
            if name in description.pasts:
                present = description.pasts[name][0]
            if position in feeding or (horizon == "long" and present == description.outcome):
                of_outcome[row, position] = 1
                continue
            if present in without_impact:
                continue
            if horizon == "long":
                name = present
            scales = description.respelt.get(name, {name: 1.0})
            for variable, scale in scales.items():
                of_variables.setdefault(variable, np.zeros(shape))
                of_variables[variable][row, position] = scale
        return operators, of_outcome, of_variables
