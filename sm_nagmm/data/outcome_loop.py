"""How the outcome acts on itself through a model's lag terms."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.feedback import stability
from sm_nagmm.core.feedback.reduced_form import ReducedForm
from sm_nagmm.data.description import Description, LagTerm
from sm_nagmm.data.variables import Columns
from sm_nagmm.exceptions import InputError, UnstableError
from sm_nagmm.network.align.sample import MAIN
from sm_nagmm.network.transform import Network

Horizon = Literal["short", "long"]
# A lag term's network, factor and sender; ``None`` is the identity.
Operator = tuple[str, str | None, str | None] | None
PLAIN = (MAIN, None, None)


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


class OutcomeLoop:
    """The reduced form ``(I - sum_k alpha_k diag(z_k) G_k)^-1``, on given networks and factors."""

    def __init__(
        self, description: Description, networks: Mapping[str, Network], factors: Columns
    ) -> None:
        self.description = description
        self.networks = networks
        self.factors = factors
        self.terms = [lag for lag in description.lags if lag.feeds == "linear"]
        self.is_single = [lag.operator for lag in self.terms] == [PLAIN]
        self._built: dict[Operator, sparse.csr_array] = {}

    def matrix(self, operator: Operator) -> sparse.csr_array:
        if operator not in self._built:
            if operator is None:
                found = sparse.identity(self.networks[MAIN].matrix.shape[0])
            else:
                found = self.networks[operator[0]].matrix
                if operator[1] is not None:
                    found = (
                        sparse.diags(np.nan_to_num(self.factors[operator[1]], posinf=0, neginf=0))
                        @ found
                    )
                if operator[2] is not None:
                    found = found @ sparse.diags(self.factors[operator[2]])
            self._built[operator] = sparse.csr_array(found)
        return self._built[operator]

    def _sum(self, parts: Iterable[tuple[int, Operator]], params: Floats) -> sparse.csr_array:
        empty = sparse.csr_array(self.networks[MAIN].matrix.shape)
        return sum((params[i] * self.matrix(operator) for i, operator in parts), empty)

    def _combined(self, terms: Iterable[LagTerm], params: Floats) -> sparse.csr_array:
        return self._sum(((lag.position, lag.operator) for lag in terms), params)

    def reduced_form(self, params: Floats) -> ReducedForm:
        if self.is_single:
            return ReducedForm(self.networks[MAIN].matrix, float(params[self.description.lead]))
        return ReducedForm(self._combined(self.terms, params), 1.0)

    def is_stable(self, params: Floats) -> bool:
        if self.is_single:
            return self.networks[MAIN].is_stable(params[self.description.lead])
        return not self.terms or stability.is_stable(self._combined(self.terms, params))

    def stable_range(self, params: Floats) -> tuple[float, float]:
        """Return the stable values of alpha, with the other coefficients held at ``params``."""
        limit = self.networks[MAIN].stable_limit
        lead = self.description.lead
        if self.is_single or not self.is_stable(params):
            return -limit, limit
        others = self._combined((lag for lag in self.terms if lag.position != lead), params)
        own = self.matrix(PLAIN)
        # For row-standardised weights the row sums give the radius, or all but, at no cost.
        by_row_sums = all(self.networks[lag.network].has_unit_radius for lag in self.terms)
        by_row_sums &= stability.row_sum_norm(others + params[lead] * own) < 1
        if by_row_sums:
            size = stability.row_sum_norm
        else:
            size = stability.radius
        return stability.stable_range(others, own, params[lead], size)

    @cached_property
    def obstacle(self) -> str:
        """Why there is no reduced form, if there is none."""
        names = [lag.name for lag in self.description.lags if lag.feeds == "other"]
        if names:
            return (
                f"{some(names)} is a function of the outcome for which none is known. Write it as "
                "lag(y), lag(y):z or lag(y * z), or work from params and cov_params()"
            )
        used = {lag.factor for lag in self.description.lags if self.terms and lag.factor}
        names = sorted(x for x in used if not np.isfinite(self.factors[x]).all())
        if names:
            return f"{some(names)} is missing for some peers outside the regression. Fill it in"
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
        by_steps: dict[int, list[tuple[int, Operator]]] = {}
        for position, name, operator in self._columns():
            if name in description.pasts and description.pasts[name][0] == description.outcome:
                by_steps.setdefault(description.pasts[name][1], []).append((position, operator))
        pasts = [
            self._sum(by_steps.get(k + 1, []), params) for k in range(max(by_steps, default=0))
        ]
        if pasts and not stability.dies_out(self._combined(self.terms, params), pasts):
            raise UnstableError(
                "Long-run impacts need shocks to die out, but at these estimates they do not. Use "
                "horizon='short', or model the outcome in differences."
            )

    def _columns(self) -> list[tuple[int, str, Operator]]:
        """List each parameter's position, its variable, and what is done to that variable."""
        description = self.description
        own = [(i, description.params[i], None) for i in description.unlagged]
        return [*own, *((lag.position, lag.source, lag.operator) for lag in description.lags)]

    def picks(self, horizon: Horizon) -> tuple[list[Operator], Floats, dict[str, Floats]]:
        """Return the operators, and the matrices that pick their coefficients from the parameters.

        The first matrix is the outcome's, and the others are the variables', by name.
        """
        description = self.description
        feeding = {lag.position for lag in self.terms}
        operators = list(dict.fromkeys([None, *(lag.operator for lag in description.lags)]))
        shape = len(operators), len(description.params)
        outcome = np.zeros(shape)
        variables: dict[str, Floats] = {}
        for position, name, operator in self._columns():
            present = description.pasts.get(name, (name,))[0]
            if position in feeding or (horizon == "long" and present == description.outcome):
                outcome[operators.index(operator), position] = 1
            elif present not in (description.outcome, description.constant, description.island):
                column = name
                if horizon == "long":
                    column = present
                for variable, scale in description.respelt.get(column, {column: 1.0}).items():
                    picked = variables.setdefault(variable, np.zeros(shape))
                    picked[operators.index(operator), position] = scale
        return operators, outcome, variables
